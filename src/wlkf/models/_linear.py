"""`LinearModel`."""

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, dual
from .._linalg import covariances, lyapunov
from .._native.isa import widest_instruction_set
from .._support.arguments import as_constant, as_count, as_generator, as_numbers, check_size, zeros
from .._support.memory import check_fits
from .._support.types import Array, ComplexArray, FilePath, Seed
from ..normal import ComplexNormal, as_prior
from . import _file, _matrices
from ._base import ModelArrays


class Matrices(NamedTuple):
    """A model's matrices in the augmented or the real form."""

    F: Array
    H: Array
    Q: Array
    R: Array


class LinearModel(ModelArrays):
    """A widely linear model with p complex states and q complex observations. It is immutable.

    ::

        x[n] = F x[n-1] + F_conj conj(x[n-1]) + state_offset       + w[n]
        y[n] = H x[n]   + H_conj conj(x[n])   + observation_offset + v[n]

    Parameters
    ----------
    F, F_conj : (p, p) array_like or scalar
        A scalar, here and below, is that multiple of the identity.
    H, H_conj : (q, p) or (p,) array_like, or scalar
        A vector is the one row.
    Q, Q_pseudo : (p, p) or (p,) array_like, or scalar
        E w wᴴ and E w wᵀ. A vector is a diagonal. They may be singular.
    R, R_pseudo : (q, q) or (q,) array_like, or scalar
        E v vᴴ and E v vᵀ, likewise.
    state_offset, observation_offset : (p,) and (q,) array_like, or scalar
        A scalar is that value in each entry.
    S, S_pseudo : (p, q) or (p,) array_like, or scalar
        E w[n] v[n]ᴴ and E w[n] v[n]ᵀ, with n as in the equations above.

    Notes
    -----
    Each argument is also an attribute, as a full read-only array. p and q are at most 2,048.

    Examples
    --------
    >>> import wlkf
    >>> model = wlkf.LinearModel(F=[[1, 1], [0, 1]], H=[1, 0], Q=[0, 0.01], R=1, R_pseudo=0.9j)
    >>> states, y = model.simulate(100, rng=0)
    >>> states.shape, y.shape
    ((100, 2), (100, 1))
    """

    _FIELDS = tuple(_matrices.ARRAYS)
    S: ComplexArray
    S_pseudo: ComplexArray
    observation_offset: ComplexArray
    _extras: tuple[str, ...]  # those of the three that are not zero

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        F_conj: ArrayLike = 0,
        H_conj: ArrayLike = 0,
        Q_pseudo: ArrayLike = 0,
        R_pseudo: ArrayLike = 0,
        state_offset: ArrayLike = 0,
        S: ArrayLike = 0,
        S_pseudo: ArrayLike = 0,
        observation_offset: ArrayLike = 0,
    ) -> None:
        values = (F, H, Q, R, F_conj, H_conj, Q_pseudo, R_pseudo, state_offset)
        given = dict(zip(self._FIELDS, (*values, S, S_pseudo, observation_offset), strict=True))
        self.__setstate__(_matrices.checked(given))

    def __setstate__(self, fields: Mapping[str, Any]) -> None:
        q, p = np.shape(fields["H"])
        shapes = {"S": (p, q), "S_pseudo": (p, q), "observation_offset": (q,)}
        extras = tuple(k for k in shapes if k in fields and np.count_nonzero(fields[k]))
        absent = {name: zeros(shape) for name, shape in shapes.items() if name not in fields}
        super().__setstate__({**absent, **fields, "_extras": extras})

    @classmethod
    def _from_stored(cls, parts: dict[str, Any]) -> Self:
        extras = {name: parts[name] for name in _matrices.EXTRAS if name in parts}
        return cls._unchecked(**{name: parts[name] for name in _core.MODEL_ARRAYS}, **extras)

    def _arrays(self) -> dict[str, Array]:
        if self._extras:
            raise ValueError(
                f"the model has {' and '.join(self._extras)}, which this call cannot take; the "
                "linear filter, its smoothers and the bank can"
            )
        return {name: vars(self)[name] for name in _core.MODEL_ARRAYS}

    @classmethod
    def from_noise_matrix(
        cls,
        F: ArrayLike,
        H: ArrayLike,
        K: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        K_conj: ArrayLike = 0,
        Q_pseudo: ArrayLike = 0,
        **others: ArrayLike,
    ) -> Self:
        """A model whose state noise is K w + K_conj conj(w), as in Dini and Mandic's equation 75.

        K is (p, r), or (p,) for one noise. Q, Q_pseudo, S and S_pseudo are those of w. The `others`
        go to the constructor.
        """
        matrix = as_numbers("K", K)
        if matrix.ndim not in (1, 2):
            raise ValueError(f"K must have shape (p, r) or (p,); got {matrix.shape}")
        shape = (len(matrix), matrix[0].size)
        own, conj = (
            as_constant(k, as_numbers(k, v), "column", shape)
            for k, v in (("K", K), ("K_conj", K_conj))
        )
        cross = {name: others.pop(name, 0) for name in ("S", "S_pseudo")}
        model = cls(F, H, np.zeros(len(own)), R, **others)
        noises = {"Q_pseudo": Q_pseudo, "R_pseudo": model.R_pseudo} | cross
        w = cls(0, np.zeros((model.n_observations, shape[1])), Q, model.R, **noises)
        real, to_real = dual.map_to_real(own, conj), dual.statistics_to_real
        cov, pseudo_cov = covariances.from_computed(real @ to_real(w.Q, w.Q_pseudo) @ real.T)
        return model.replace(
            Q=cov,
            Q_pseudo=pseudo_cov,
            S=own @ w.S + conj @ w.S_pseudo.conj(),
            S_pseudo=own @ w.S_pseudo + conj @ w.S.conj(),
        )

    @classmethod
    def autoregressive(
        cls,
        coefficients: ArrayLike,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        *,
        coefficients_conj: ArrayLike = (),
        Q_pseudo: ArrayLike = 0,
        R_pseudo: ArrayLike = 0,
        mean: ArrayLike = 0,
    ) -> Self:
        """An autoregressive signal s around `mean`, observed in white noise.

        With d = s - mean, ``d[n] = Σ coefficients[k] d[n-1-k] + coefficients_conj[k]
        conj(d[n-1-k]) + w[n]``. The shorter list is padded with zeros. The state is the latest
        values of s, newest first. The variances and pseudo-variances are scalars.
        """
        lists = {"coefficients": coefficients, "coefficients_conj": coefficients_conj}
        rows = {name: np.atleast_1d(as_numbers(name, value)) for name, value in lists.items()}
        order = max(map(len, rows.values()))
        check_size("coefficients", order)
        F, F_conj = np.eye(order, k=-1, dtype=complex), np.zeros((order, order), complex)
        for matrix, (name, row) in zip((F, F_conj), rows.items(), strict=True):
            matrix[0, : len(row)] = as_constant(name, row, "vector", (len(row),))
        variance, pseudo_variance, level = (
            as_constant(name, as_numbers(name, value), "covariance", (1, 1)).item()
            for name, value in (("Q", Q), ("Q_pseudo", Q_pseudo), ("mean", mean))
        )
        first = np.eye(order)[0]
        offset = level - F[0].sum() * level - F_conj[0].sum() * level.conjugate()
        return cls(
            F,
            first,
            variance * first,
            R,
            F_conj=F_conj,
            Q_pseudo=pseudo_variance * first,
            R_pseudo=R_pseudo,
            state_offset=offset * first,
        )

    @classmethod
    def from_augmented(
        cls, F: ArrayLike, H: ArrayLike, Q: ArrayLike, R: ArrayLike, *, state_offset: ArrayLike = 0
    ) -> Self:
        """A model from matrices that act on [x; conj x]. `state_offset` is complex, (p,)."""
        return cls._from_forms((F, H, Q, R), dual.from_augmented, dual.from_augmented, state_offset)

    @classmethod
    def from_real(
        cls,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        state_offset: ArrayLike = 0,
        layout: dual.Layout = "interleaved",
    ) -> Self:
        """A model from its real dual (see `wlkf.dual`). `state_offset` is complex, (p,)."""
        return cls._from_forms(
            (F, H, Q, R),
            lambda matrix: dual.map_from_real(matrix, layout),
            lambda matrix: dual.statistics_from_real(matrix, layout),
            state_offset,
        )

    @classmethod
    def _from_forms(
        cls,
        matrices: tuple[ArrayLike, ...],
        split_map: Callable[[Array], tuple[Array, Array]],
        split_statistics: Callable[[Array], tuple[Array, Array]],
        state_offset: ArrayLike,
    ) -> Self:
        arrays: dict[str, ArrayLike] = {"state_offset": state_offset}
        names = zip(_matrices.REQUIRED, _matrices.WIDELY_LINEAR, matrices, strict=True)
        for name, partner, value in names:
            matrix = as_numbers(name, value)
            for size in matrix.shape:
                check_size(name, (size + 1) // 2)
            try:
                halves = (split_map if name in "FH" else split_statistics)(matrix)
            except (ValueError, TypeError) as error:
                raise type(error)(str(error).replace("matrix", name, 1)) from None
            arrays[name], arrays[partner] = halves
        return cls(**arrays)

    def augmented(self) -> Matrices:
        """(F, H, Q, R) for the augmented state [x; conj x]. It has no S and no offsets."""
        pairs = zip(_matrices.REQUIRED, _matrices.WIDELY_LINEAR, strict=True)
        return Matrices(*(dual.to_augmented(vars(self)[a], vars(self)[b]) for a, b in pairs))

    def real(self, layout: dual.Layout = "interleaved") -> Matrices:
        """(F, H, Q, R) of the real dual (see `wlkf.dual`). It has no S and no offsets."""
        return Matrices(
            dual.map_to_real(self.F, self.F_conj, layout),
            dual.map_to_real(self.H, self.H_conj, layout),
            dual.statistics_to_real(self.Q, self.Q_pseudo, layout),
            dual.statistics_to_real(self.R, self.R_pseudo, layout),
        )

    def strictly_linear(self) -> Self:
        """The model as a conventional filter sees it, with no conjugate or pseudo parts."""
        names = (*_matrices.WIDELY_LINEAR, "S_pseudo")
        return self._unchecked(
            **self._all_arrays() | {k: np.zeros_like(vars(self)[k]) for k in names}
        )

    def stationary(self) -> ComplexNormal:
        """The stationary distribution of a stable model's state."""
        F, _, Q, _ = self.real()
        radius = abs(np.linalg.eigvals(F)).max()
        if radius > 1 - 1e-12:
            raise ValueError(
                f"the model has no stationary distribution: the spectral radius of F with F_conj "
                f"is {radius:.6g}, and must be below 1"
            )
        mean = np.linalg.solve(np.eye(len(F)) - F, dual.to_real(self.state_offset))
        cov, pseudo_cov = covariances.from_computed(lyapunov.solve_closely(F, Q))
        if turn := self._turn_of_a_real_state():  # the solver's error would be a variance across it
            cov, pseudo_cov = cov.real + 0j, turn * cov.real
        return ComplexNormal._unchecked(mean=dual.from_real(mean), cov=cov, pseudo_cov=pseudo_cov)

    def _turn_of_a_real_state(self) -> complex:
        """u² if the state varies as a real one times some u with |u| = 1, and otherwise 0."""
        if self.F.imag.any() or self.F_conj.any() or self.Q.imag.any() or not self.Q.any():
            return 0
        turn = complex(self.Q_pseudo.trace() / self.Q.trace().real)
        is_turned = np.allclose(self.Q_pseudo, turn * self.Q, rtol=2e-15, atol=0)
        return turn / abs(turn) if is_turned and abs(abs(turn) - 1) < 2e-15 else 0

    def simulate(
        self,
        n: int,
        rng: Seed = None,
        prior: ComplexNormal | None = None,
        **per_sample: ArrayLike | None,
    ) -> tuple[ComplexArray, ComplexArray]:
        """Draw `n` states (n, p) and observations (n, q).

        The state before the first sample is drawn from `prior`, which has the filter's default:
        zero mean and identity covariance. Any array of the model may be given per sample.
        `rng` is a seed or a NumPy generator.
        """
        n = as_count("n", n)
        check_fits(80 * n * (self.n_states + self.n_observations), f"simulating {n:,} samples")
        sources = _matrices.per_sample_sources(self._all_arrays(), n, per_sample)
        a = self._all_arrays() | {name: source.take(0, n) for name, source in sources.items()}
        generator = as_generator(rng)
        start = as_prior(prior, self.n_states).sample(1, generator)[0]
        if a["S"].any() or a["S_pseudo"].any():
            both = covariances.draw(*_matrices.joint_noise(a), n, generator)
            w, y = np.split(both, [self.n_states], axis=1)
        else:
            w, y = (covariances.draw(a[c], a[p], n, generator) for c, p in _matrices.STATISTICS)
        drive, y = a["state_offset"] + w, a["observation_offset"] + y
        states = self._propagate(start, drive, {k: a[k] for k in sources.keys() & {"F", "F_conj"}})
        y += np.einsum("...ij,...j->...i", a["H"], states)
        y += np.einsum("...ij,...j->...i", a["H_conj"], states.conj())
        return states, y

    def _propagate(self, start: Array, drive: Array, per_sample: dict[str, Array]) -> ComplexArray:
        """x[n] = F x[n-1] + F_conj conj(x[n-1]) + drive[n]: a filter that is sure of its state."""
        zero, states = np.zeros_like(self.F), np.empty_like(drive)
        blind = {"F": self.F, "F_conj": self.F_conj, "H": zero[:1], "Q": zero, "R": np.eye(1)}
        core = _core.Filter(_matrices.for_core(blind), True, False, widest_instruction_set())
        core.start(start, zero, None)
        inputs = {"y": np.zeros(len(drive), complex), "state_offset": drive, **per_sample}
        status, done = core.run(len(drive), inputs, {"state": states})
        if status:
            raise ValueError(f"the simulation failed at sample {done}: {_core.message(status)}")
        return states

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a TOML model file, with the keys of the constructor or of `autoregressive`."""
        noises = [name for pair in _matrices.STATISTICS for name in pair]
        autoregressive = ("coefficients", "coefficients_conj", "mean")
        try:
            values = _file.read(path, (*cls._FIELDS, *autoregressive))
            is_autoregressive = "coefficients" in values
            for key in values:
                if key not in noises and (key in autoregressive) != is_autoregressive:
                    relation = "cannot go with" if is_autoregressive else "needs"
                    raise ValueError(f"the key {key!r} {relation} the key 'coefficients'")
            for key in ("Q", "R") if is_autoregressive else _matrices.REQUIRED:
                if key not in values:
                    raise ValueError(f"the key {key!r} is missing")
            return cls.autoregressive(**values) if is_autoregressive else cls(**values)
        except ValueError as error:
            raise ValueError(f"model file {os.fspath(path)}: {error}") from None

    def save(self, path: FilePath) -> None:
        """Write the model to a TOML file, atomically and without loss of precision."""
        _file.write(path, _matrices.for_core(self._all_arrays()))
