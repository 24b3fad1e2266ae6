"""The compact export: all that can be worked out beforehand, as the tables of compact.h.in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import dual
from .._linalg import covariances
from .._support.arguments import option
from .._support.types import Array
from ..kalman import KalmanFilter
from ..models import LinearModel, _matrices
from ..models._widening import Extras
from ..normal import ComplexNormal
from . import _text
from ._trial import fit_for_float
from ._whitening import does_not_decay

MOST_SIZE = 63  # so that a byte counts the rows of both together
# Correlated entries take a table for each pattern of gaps. More of them become states.
_MOST_CORRELATED = 4
# A measurement with no noise gets this share of the state noise that it sees, for its rounding.
_NOISE_FLOOR = {"float": 1e-9, "double": 1e-22}
# One that no noise reaches, as across a turned real signal, still sees amplified rounding.
# This share of its entry's noises keeps that from passing for an exact copy of the state.
_LEAK_FLOOR = {"float": 1e-4, "double": 1e-11}
_RANGE = {"float": (1e-37, 1e30), "double": (1e-305, 1e300)}
_MOST_CANCELLED = {"float": 4e3, "double": 1e12}


class Measurement(NamedTuple):
    """``weights @ y``, and the variance of its noise."""

    weights: Array
    variance: float
    degrees: int


class Form:
    """The model as the header has it: complex if it is circular, and else on the real dual."""

    def __init__(self, model: LinearModel, prior: ComplexNormal) -> None:
        wide = [getattr(model, name) for name in _matrices.WIDELY_LINEAR]
        self.is_circular = not any(array.any() for array in (*wide, prior.pseudo_cov))
        self.per_entry = 1 if self.is_circular else 2
        self.F, self.H = self.map(model.F, model.F_conj), self.map(model.H, model.H_conj)
        self.G = self.triangle(model.Q, model.Q_pseudo)
        self.noise = self.triangle(model.R, model.R_pseudo)
        mean = prior.mean if self.is_circular else dual.to_real(prior.mean)
        self.start = np.column_stack([self.triangle(prior.cov, prior.pseudo_cov), mean])

    def map(self, own: Array, conj: Array) -> Array:
        return own if self.is_circular else dual.map_to_real(own, conj)

    def triangle(self, cov: Array, pseudo_cov: Array) -> Array:
        """A lower triangular square root, with no negative entry on its diagonal."""
        root: Array = covariances.root(dual.statistics_to_real(cov, pseudo_cov))
        if self.is_circular:
            root = root[::2] + 1j * root[1::2]
        lower, rest = np.zeros((len(root),) * 2, root.dtype), root.copy()
        for k, size in enumerate(np.linalg.norm(root, axis=1)):
            if (norm := np.linalg.norm(rest[k])) > 1e-12 * size:
                lower[k:, k] = rest[k:] @ rest[k].conj() / norm
                lower[k, k] = norm
                rest[k:] -= np.outer(lower[k:, k], rest[k] / norm)
        lower[abs(lower) < 1e-15 * np.linalg.norm(root, axis=1)[:, None]] = 0
        return lower

    def pairs(self, rows: Array) -> Array:
        """The rows of one entry as two columns."""
        return _text.interleaved(rows.T)

    def rows_of(self, entry: int) -> list[int]:
        return list(range(self.per_entry * entry, self.per_entry * (entry + 1)))

    def measurements(self, entries: list[int], real: str) -> Iterator[Measurement]:
        """Those of the last entry, less what the other entries tell of its noise."""
        weights, noise = np.eye(len(self.H), dtype=self.H.dtype), self.noise.copy()
        for entry in entries:
            rows = self.rows_of(entry)
            own, seen = np.sum(abs(self.noise[rows]) ** 2), self.reached(self.H[rows])
            for row in sorted(rows, key=lambda row: -np.linalg.norm(noise[row])):
                variance = np.vdot(noise[row], noise[row]).real
                has_noise = variance > 1e-20 * own
                if entry == entries[-1]:
                    h = weights[row] @ self.H
                    is_random = has_noise or self.reached(h) > 1e-20 * seen
                    size = seen or own or np.sum(np.abs(self.H[rows] @ self.start) ** 2)
                    leaks = not is_random and np.count_nonzero(h) > 1
                    least = max(_NOISE_FLOOR[real] * size, leaks * _LEAK_FLOOR[real] * (own + seen))
                    degrees = is_random * 2 // self.per_entry
                    yield Measurement(weights[row].copy(), max(variance, least), degrees)
                if has_noise:
                    shares = noise @ noise[row].conj() / variance
                    weights -= np.outer(shares, weights[row])
                    noise -= np.outer(shares, noise[row])

    def reached(self, h: Array) -> float:
        """The variance of the state noise that h sees, on its first way through F."""
        for _ in self.F:
            if variance := np.sum(abs(h @ self.G) ** 2):
                break
            h = h @ self.F
        return float(variance)


def header(kf: KalmanFilter, name: str, real: str, varying_H: bool, covariance: bool) -> str:
    """For a filter that has seen no sample."""
    model = kf.model if kf.widely_linear else kf.model.strictly_linear()
    p, q = model.n_states, model.n_observations
    if max(p, q) > MOST_SIZE:
        raise ValueError(f"a compact filter has at most {MOST_SIZE} states and observations")
    inner, T = (model, None) if real == "double" else fit_for_float(model, kf.estimate, varying_H)
    correlated = any((R - np.diag(R.diagonal())).any() for R in (model.R, model.R_pseudo))
    extras = Extras(inner._all_arrays(), correlated and q > _MOST_CORRELATED)
    correlated &= not extras.holds_v
    form = Form(extras.model, extras.widened(kf.estimate))
    if T is not None:
        own = slice(form.per_entry * p)
        form.start[own] = np.linalg.solve(form.map(*dual.map_from_real(T)), form.start[own])
    wanders = does_not_decay(inner)
    n, reals = len(form.F), 2 // form.per_entry

    patterns = [[entry] for entry in range(q)]
    if correlated:
        patterns = [[entry for entry in range(q) if bits >> entry & 1] for bits in range(1, 2**q)]
    groups = [list(form.measurements(entries, real)) for entries in patterns]
    if (
        varying_H
        and real == "float"
        and np.linalg.matrix_rank(form.noise) < len(form.noise)
        and not extras.holds_v
    ):
        raise ValueError(
            "in float, a varying H needs noise in every direction of R; give it some, or use "
            + option("precision", "double")
        )
    constant = form.H.copy()
    if varying_H:
        constant[:, : form.per_entry * p] = form.map(0 * model.H, model.H_conj)
    seen = max(_used_columns(constant), varying_H * form.per_entry * p, 1)

    def initialiser(group: list[Measurement], entry: int) -> str:
        weights, variances, degrees = map(np.array, zip(*reversed(group), strict=True))
        pairs = form.pairs((weights @ constant)[:, :seen])
        weights = dual.map_to_real(weights) if form.is_circular else weights
        weights = weights.T if correlated else weights.T[2 * entry :][:2]
        parts = [_text.braced(a, real) for a in (weights, pairs, variances.clip(_RANGE[real][0]))]
        parts += [str(degrees.sum())] * bool(kf.gate)
        if wanders:
            h = form.H[form.rows_of(entry)]
            deviation = np.sqrt(variances.sum() + form.reached(h))
            most = max(100 * _MOST_CANCELLED[real] * deviation, 1e3 * np.abs(h @ form.start).sum())
            parts += [_text.literal(value, real) for value in (deviation, most)]
        return "{" + ", ".join(parts) + "}"

    rows = [initialiser(group, each[-1]) for group, each in zip(groups, patterns, strict=True)]
    F = [form.pairs(form.F[form.rows_of(entry)]) for entry in range(n // form.per_entry)]
    tables = [
        "/* For each state, the weights that give its real and its imaginary part. */\n"
        + _banded(name, "F", F, real),
        "/* Q = G G' */\n" + _banded(name, "G", list(form.G), real),
        f"/* For each entry of y{', and each set of entries present before it' * correlated}. */\n"
        + _text.table(f"{name}_measurement_ {name}_measurements_[]", rows),
    ]
    output_map = dual.map_to_real(model.H * (not varying_H), model.H_conj)
    optional = {
        "output_map": output_map[:, : _used_columns(output_map)],
        "state_offset": extras.model.state_offset,
        "observation_offset": model.observation_offset,
        "state_map": None if T is None else T[np.tril_indices(2 * p)],
        "prior": None if kf.prior is None and T is None else form.start,
        "H": model.H.ravel() if varying_H else None,
        "limits": _limits(kf.gate, 2 * q) if kf.gate else None,
    }
    given = {
        k: a for k, a in optional.items() if a is not None and (k in ("prior", "H") or a.any())
    }
    tables += [_text.definition(f"{name}_{key}_", array, real) for key, array in given.items()]
    has_offset = "observation_offset" in given
    return _text.filled(
        "compact.h.in",
        **{key: key in given for key in optional},
        name=name,
        real=real,
        f="f" * (real == "float"),
        tiny=_text.literal(_RANGE[real][0], real),
        huge=_text.literal(_RANGE[real][1], real),
        tables="\n\n".join(tables),
        p=p,
        q=q,
        n=n,
        mean=reals * n,
        width=reals * (n + 1),
        seen=seen,
        entries=len(F),
        small=n == form.per_entry,
        helper=f"{name}_INLINE_" if n == form.per_entry else "static",
        is_float=real == "float",
        real_dual=not form.is_circular,
        output_reals=_used_columns(output_map),
        weights=2 * q if correlated else 2,
        circular=form.is_circular,
        twice="2 * " * form.is_circular,
        per_entry=form.per_entry,
        column_step=reals,
        holds_noise=extras.holds_v,
        own_rows=form.per_entry * p,
        correlated=correlated,
        less_offset=f" - {name}_observation_offset_[2 * entry + part]" * has_offset,
        sample="sample" if correlated or has_offset else "y",
        start="zero mean and identity covariance" if kf.prior is None else "the prior in the table",
        deviation=_text.literal(form.per_entry**-0.5, real),
        varying_H=varying_H,
        rows_of_H="H" if correlated else f"H + entry * 2 * {p}",
        wanders=wanders,
        most_cancelled=_text.literal(_MOST_CANCELLED[real], real),
        gate=kf.gate,
        patience=kf.gate_patience,
        covariance=covariance,
    )


def _used_columns(matrix: Array) -> int:
    return int(np.flatnonzero(matrix.any(axis=0)).max(initial=-1)) + 1


def _banded(name: str, key: str, rows: list[Array], real: str) -> str:
    """Each row from its first to its last entry that is not zero, and at least one entry."""
    used = [np.flatnonzero(row.reshape(len(row), -1).any(axis=1)).tolist() or [0] for row in rows]
    spans = ", ".join(f"{{{at[0]}, {at[-1] + 1 - at[0]}}}" for at in used)
    values = [
        _text.braced(row[at[0] : at[-1] + 1], real)[1:-1]
        for row, at in zip(rows, used, strict=True)
    ]
    table = _text.table(f"{real} {name}_{key}_[]{'[2]' * (rows[0].ndim == 2)}", values)
    return (
        _text.wrapped(f"static const {name}_span_ {name}_{key}_spans_[] = {{{spans}}};")
        + f"\n{table}"
    )


def _limits(gate: float, most_degrees: int) -> Array:
    from scipy.special import chdtri

    return np.asarray(chdtri(np.arange(1, most_degrees + 1), 1 - gate))
