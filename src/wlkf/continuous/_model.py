"""`ContinuousModel`."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, dual
from .._linalg import covariances
from .._stream.blocks import block_length
from .._support import timestamps
from .._support.arguments import as_real
from .._support.memory import check_fits
from .._support.types import Array, ComplexArray
from ..models import LinearModel
from ..models._base import ModelArrays
from ..normal import ComplexNormal
from . import _discretize

_DYNAMICS = ("F", "F_conj", "Q", "Q_pseudo", "state_offset")


class ContinuousModel(ModelArrays):
    """A widely linear model whose state moves in continuous time. It is immutable.

    ::

        dx   = (F x + F_conj conj(x) + state_offset) dt + dw
        y[n] = H x(t[n]) + H_conj conj(x(t[n])) + v[n]

    The arguments, their short forms and the attributes are those of `LinearModel`.

    Parameters
    ----------
    F, F_conj, state_offset : array_like
        Rates, per unit of time.
    Q, Q_pseudo : array_like
        Spectral densities: E dw dwᴴ = Q dt and E dw dwᵀ = Q_pseudo dt.
    H, H_conj, R, R_pseudo : array_like
        Those of one sample, whatever the interval.

    Examples
    --------
    >>> import wlkf
    >>> walk = wlkf.ContinuousModel(F=0, H=1, Q=2, R=1)
    >>> matrices = walk.per_sample([0.0, 0.5, 3.0])
    >>> matrices["Q"].real.ravel()
    array([0., 1., 5.])
    >>> wlkf.KalmanFilter(walk.discretize(1)).filter([1j, 2j, 3j], **matrices).state.shape
    (3, 1)
    """

    def per_sample(
        self, times: ArrayLike, start: object = None, unit: object = None
    ) -> dict[str, ComplexArray]:
        """Compute the exact per-sample matrices for samples taken at `times`.

        Parameters
        ----------
        times : (T,) array_like of numbers, or the dates or durations of NumPy, pandas or Python
            They must not decrease. Equal times are several samples of one state. Dates may have
            a zone, if all do.
        start : scalar, optional
            The time of the prior, or of the filter's current estimate. By default it is
            ``times[0]``. To continue a stream, pass the last time of the previous chunk.
        unit : number or timedelta64, optional
            The model's unit of time, measured as `times` are: 1000 for a model in seconds and
            times in milliseconds. By default it is 1, or one second for dates and durations.

        Returns
        -------
        dict
            ``F``, ``F_conj``, ``Q``, ``Q_pseudo`` (T, p, p) and ``state_offset`` (T, p), to pass
            on as in ``kf.filter(y, **matrices)``.
        """
        intervals = timestamps.intervals(times, start, unit)
        check_fits(160 * len(intervals) * self.F.size, f"the steps of {len(intervals):,} samples")
        distinct, places = np.unique(intervals, return_inverse=True)
        return {name: array[places] for name, array in self._steps(distinct).items()}

    def discretize(self, step: float) -> LinearModel:
        """The exact model of samples that are `step` units of time apart."""
        if isinstance(step, np.timedelta64):
            raise TypeError(f"step must be a number, in the model's unit of time; got {step!r}")
        if as_real("step", step) < 0:
            raise ValueError(f"step must be at least 0, got {step!r}")
        arrays = {name: array[0] for name, array in self._steps(np.array([float(step)])).items()}
        return LinearModel._unchecked(**(self._arrays() | arrays))

    def stationary(self) -> ComplexNormal:
        """The stationary distribution of a stable model's state."""
        rates = np.linalg.eigvals(dual.map_to_real(self.F, self.F_conj))
        slowest = rates.real.max()
        if slowest >= -1e-13 * abs(rates).max():
            raise ValueError(
                f"the model has no stationary distribution: F with F_conj has an eigenvalue of "
                f"real part {slowest:.6g}, and all must be below 0 by more than rounding"
            )
        forgotten = self.discretize(-2000 / slowest)  # exp(-2000) is zero in double precision
        return ComplexNormal._unchecked(
            mean=forgotten.state_offset, cov=forgotten.Q, pseudo_cov=forgotten.Q_pseudo
        )

    def _steps(self, intervals: Array) -> dict[str, ComplexArray]:
        F = dual.map_to_real(self.F, self.F_conj)
        Q = dual.statistics_to_real(self.Q, self.Q_pseudo)
        offset = dual.to_real(self.state_offset)
        arrays = {n: np.empty((len(intervals), *vars(self)[n].shape), complex) for n in _DYNAMICS}
        length = block_length(4 * F.nbytes)
        for first in range(0, len(intervals), length):
            part = slice(first, first + length)
            transition, noise, shift = _discretize.steps(F, Q, offset, intervals[part])
            is_finite = np.isfinite(np.dstack([transition, noise, shift])).all(axis=(1, 2))
            if not is_finite.all():
                raise ValueError(
                    f"the state overflows in an interval of {intervals[part][~is_finite][0]:.6g}: "
                    "the model grows with time; check the sign of F and the unit of the times"
                )
            values = (*dual.map_from_real(transition), *_statistics(noise), dual.from_real(shift))
            for name, value in zip(_DYNAMICS, values, strict=True):
                arrays[name][part] = value
        if not self.F_conj.any():  # the real dual leaves rounding where these are zero
            arrays["F_conj"][...] = 0
            if not self.Q_pseudo.any():
                arrays["Q_pseudo"][...] = 0
        return arrays


def _statistics(real_covs: Array) -> tuple[ComplexArray, ComplexArray]:
    """Valid complex statistics from a stack, mending those that rounding left indefinite."""
    cov, pseudo_cov = dual.statistics_from_real(real_covs / 2 + real_covs.swapaxes(1, 2) / 2)
    n = 0
    while n < len(cov):
        status, index = _core.first_bad_statistics(cov[n:], pseudo_cov[n:], 1e-12)
        if not status:
            break
        n += index
        cov[n], pseudo_cov[n] = covariances.from_computed(real_covs[n])
        n += 1
    return cov, pseudo_cov
