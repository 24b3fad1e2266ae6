"""`export_c`: which header its options ask for."""

from typing import Any

from .._support.arguments import as_count, as_flag, check_choice, check_type, option
from .._support.types import Precision
from ..kalman import KalmanFilter
from ..models import LinearModel
from ..normal import ComplexNormal, as_prior
from . import _compact, _fixed_header, _library
from ._fixed_point import BITS, FixedPointFilter, Format
from ._text import check_identifier

_REALS = {"double": "double", "single": "float"}
_COMPACT = "compact=True (--compact)"


def export_c(
    model: LinearModel,
    name: str = "model",
    *,
    settled: bool = False,
    widely_linear: bool = True,
    precision: Precision | Format = "single",
    compact: bool = False,
    prior: ComplexNormal | None = None,
    gate: float | None = None,
    varying_H: bool = False,
    covariance: bool = False,
    full_scale: float | None = None,
    headroom: float | None = None,
    max_loss: float | None = None,
    test_vectors: int | None = None,
) -> str:
    """The text of a C header that holds the model, with functions to run its filter.

    Parameters
    ----------
    model : LinearModel
    name : str
        A C identifier, which starts every name in the header.
    settled : bool
        True holds the settled gain, for a far smaller program that never updates it.
    widely_linear : bool
        False exports the conventional filter.
    precision : {"single", "double", "q15", "q31"}
        The last two are fixed point. They are always settled, and their header stands alone.
    compact : bool
        True writes the full recursion for this model alone, in a header that needs no other.
    prior, gate
        For a compact filter, as in `KalmanFilter`.
    varying_H : bool
        Adds ``NAME_run_with_H`` to a compact filter, which takes an H for each sample.
    covariance : bool
        Adds ``NAME_covariance`` to a compact filter.
    full_scale, headroom, max_loss
        For fixed point, as in `FixedPointFilter`.
    test_vectors : int, optional
        For fixed point: adds so many samples with their results, and ``NAME_self_test``.

    Raises
    ------
    ValueError
        If the model is too ill-conditioned for the precision. The message says what to use.

    Examples
    --------
    >>> import wlkf
    >>> header = wlkf.export_c(wlkf.LinearModel(F=0.5j, H=1, Q=1, R=1), "tone")
    >>> "static const float tone_F[] = {0.0f, 0.5f};" in header
    True
    """
    check_type("model", model, LinearModel)
    check_choice("precision", precision, (*_REALS, *BITS))
    check_identifier(name)
    settled, compact = as_flag("settled", settled), as_flag("compact", compact)
    varying_H, covariance = as_flag("varying_H", varying_H), as_flag("covariance", covariance)
    believed = model if as_flag("widely_linear", widely_linear) else model.strictly_linear()
    extras = _given(prior=prior, gate=gate, varying_H=varying_H, covariance=covariance)
    scaling = _given(full_scale=full_scale, headroom=headroom, max_loss=max_loss)
    if extras and not compact:
        raise ValueError(f"{option(next(iter(extras)))} needs {_COMPACT}")
    if compact and (settled or precision in BITS):
        raise ValueError(
            f"{_COMPACT} is the full recursion in floating point; leave it out for "
            "a settled filter, which is smaller still"
        )

    if precision == "q15" or precision == "q31":
        count = as_count("test_vectors", 0 if test_vectors is None else test_vectors, 0, 100_000)
        fixed = FixedPointFilter(model, precision, widely_linear, **scaling)
        return _fixed_header.header(fixed, name, count)
    for key in scaling | _given(test_vectors=test_vectors):
        raise ValueError(f"{option(key)} needs {option('precision', 'q15')} or q31")
    if not compact:
        return _library.header(believed, name, settled, widely_linear, _REALS[precision])
    as_prior(prior, model.n_states)  # refuses a diffuse one
    kf = KalmanFilter(model, prior, widely_linear, gate=gate)
    return _compact.header(kf, name, _REALS[precision], varying_H, covariance)


def _given(**options: Any) -> dict[str, Any]:
    return {
        key: value for key, value in options.items() if value is not None and value is not False
    }
