"""The posterior Cramér-Rao bound where noise enters f or h in any way.

Let u be the whitened noise, and A(u) how u must move to make up for a change of the parameters. The
score is then uᵀA - div A, and its covariance E[AᵀA + tr(∇A ∇A)]. For additive noise that is the
usual information. With more noises than outputs it may be more, and the bound is then not tight.
"""

from collections.abc import Callable

import numpy as np

from .. import dual
from .._linalg import covariances
from .._support.memory import check_fits
from .._support.types import Array
from ..nonlinear_model._model import NonlinearModel, Probe
from ..normal import ComplexNormal

_STEP = 1e-2


class _Function:
    """f or h of the wider model, at states x and white noises u, one of each for a run."""

    def __init__(self, name: str, model: NonlinearModel, probe: Probe, p: int) -> None:
        self._name, self._probe, self._n = name, probe, 2 * p
        self._is_inside, a = name in model.nonadditive, probe.arrays
        wide = dual.statistics_to_real(a["Q"], a["Q_pseudo"])
        self._deviations = np.sqrt(wide.diagonal())
        first_v = len(wide) - 2 * max(
            len(np.atleast_1d(each)) for each in (model.R, model.R_pseudo)
        ) * ("h" in model.nonadditive)
        if self._is_inside:
            is_own = np.zeros(len(wide), bool)
            is_own[slice(2 * p, first_v) if name == "f" else slice(first_v, None)] = True
            root = covariances.root(wide * np.outer(is_own, is_own))
        elif name == "f":
            root = covariances.root(wide[: 2 * p, : 2 * p])
        elif model._is_real:
            root = covariances.root(np.kron(a["R"].real, np.diag([1, 0])))[::2]
        else:
            root = covariances.root(dual.statistics_to_real(a["R"], a["R_pseudo"]))
        self.root = root[:, root.any(axis=0)]

    def _points(self, x: Array, u: Array) -> Array:
        points = np.pad(x, ((0, 0), (0, len(self._deviations) - self._n)))
        return dual.from_real(points + u @ self.root.T if self._is_inside else points)

    def advance(self, x: Array, u: Array, t: int) -> Array:
        values = dual.to_real(self._probe.values("f", self._points(x, u), t))[:, : self._n]
        return values if self._is_inside else np.asarray(values + u @ self.root.T)

    def slopes(self, x: Array, u: Array, t: int, P: Array) -> tuple[Array, Array]:
        """By x, and by u."""
        deviations = np.append(np.sqrt(abs(P.diagonal())), self._deviations[self._n :])
        slopes = self._probe.slopes(self._name, self._points(x, u), t, deviations)
        slopes = slopes[:, : self._n if self._name == "f" else None]
        slopes = np.broadcast_to(slopes, (len(x), *slopes.shape[1:]))
        by_u = slopes @ self.root if self._is_inside else self.root[None]
        return slopes[..., : self._n], by_u


def bounds_over_time(
    model: NonlinearModel,
    steps: int,
    prior: ComplexNormal,
    runs: int,
    rng: "np.random.Generator",
    inputs: object,
) -> dict[str, Array]:
    wider, widening = model._widened(p := len(prior.mean))
    check_fits(512 * runs * widening.size**3 + 64 * steps * p**2, f"a bound from {runs:,} runs")
    probe = Probe(wider, widening.widened(prior).mean, wider._inputs(inputs, steps))
    f, h = (_Function(name, model, probe, p) for name in "fh")
    x, P = (
        dual.to_real(prior.sample(runs, rng)),
        dual.statistics_to_real(prior.cov, prior.pseudo_cov),
    )
    bounds = np.empty((steps, *P.shape))
    for t in range(steps):
        w, v = (rng.standard_normal((runs, each.root.shape[1])) for each in (f, h))
        P = _predicted(lambda u, x=x, t=t, P=P: f.slopes(x, u, t, P), w, P)  # type: ignore[misc]
        x = f.advance(x, w, t)
        P = bounds[t] = _updated(lambda u, x=x, t=t, P=P: h.slopes(x, u, t, P), v, P)  # type: ignore[misc]
    return dict(zip(("cov", "pseudo_cov"), dual.statistics_from_real(bounds), strict=True))


def _predicted(slopes: Callable[[Array], tuple[Array, Array]], w: Array, P: Array) -> Array:
    """The parameters are a and b of x = root a, and next x = mean(F) x + reach b."""
    (F, G), root = slopes(w), covariances.root(P)
    mean, reach = F.mean(axis=0), covariances.root((G @ G.swapaxes(1, 2)).mean(axis=0))
    reach = reach[:, np.linalg.norm(reach / _units(reach), axis=0) > 1e-6]

    def wanted(F: Array) -> Array:
        return np.dstack([(mean - F) @ root, np.broadcast_to(reach, (len(F), *reach.shape))])

    both = np.hstack([mean @ root, reach])
    failure = "f is nonlinear in a direction where it has no noise, so the bound is 0 there"
    J = _information(slopes, wanted, w, _units(both), failure)
    return np.asarray(both @ np.linalg.solve(J + np.diag(np.arange(len(J)) < len(P)), both.T))


def _updated(slopes: Callable[[Array], tuple[Array, Array]], v: Array, P: Array) -> Array:
    root, (H, G) = covariances.root(P), slopes(v)
    units = _units(np.hstack([abs(G).mean(axis=0), abs(H @ root).mean(axis=0)]))
    failure = "h has a direction without noise, so the information of a nonlinear model is infinite"
    J = _information(slopes, lambda H: H @ root, v, units, failure)
    return np.asarray(root @ np.linalg.solve(J + np.eye(len(J)), root.T))


def _units(matrix: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.where(sizes > 1e-9 * sizes.max(initial=0), sizes, sizes.max(initial=0) or 1)


def _information(
    slopes: Callable[[Array], tuple[Array, Array]],
    wanted: Callable[[Array], Array],
    u: Array,
    units: Array,
    failure: str,
) -> Array:
    def moves(u: Array) -> Array:
        by_x, by_u = slopes(u)
        target, by_u = wanted(by_x) / units, by_u / units
        if not (np.isfinite(target).all() and np.isfinite(by_u).all()):
            raise ValueError("a slope of f or h is NaN or infinite on a simulated trajectory")
        A = np.linalg.pinv(by_u, rcond=1e-7) @ target
        if abs(by_u @ A - target).max() > 1e-4:
            raise ValueError(failure)
        return np.asarray(A)

    A = moves(u)
    J = np.einsum("rki,rkj->ij", A, A)
    if u.shape[1]:
        bends = np.array([moves(u + d) - moves(u - d) for d in _STEP * np.eye(u.shape[1])])
        J += np.einsum("krli,lrkj->ij", bends, bends) / (2 * _STEP) ** 2
    return np.asarray(J / len(u))
