"""The tests of IEC/IEEE 60255-118-1, on simulated signals.

The limits are those that NIST's PMUCalPostProcessing lists, and follow the reporting rate as they
do there.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import as_numbers, as_real, check_choice
from .._support.types import Array

# From times to a phasor's size, its angle, the frequency's offset and ROCOF.
Course: TypeAlias = Callable[[Array], tuple[Any, Any, Any, Any]]
_ERRORS = ("TVE", "FE", "RFE")


def compliance(
    estimator: Callable[[Array], Any],
    sample_rate: float,
    nominal: float = 50,
    reporting_rate: float | None = None,
    performance_class: Literal["P", "M"] = "P",
    phases: ArrayLike = (1, 1, 1),
) -> dict[str, dict[str, float]]:
    """Run the standard's tests on an estimator, and divide each worst error by its limit.

    A value of 1 or less passes. These are simulated tests of an algorithm, and certify no device.

    Parameters
    ----------
    estimator : callable
        Takes a whole signal (T, 3), and returns an object or a mapping with ``time``, ``positive``,
        ``frequency`` and ``rocof``, as `Synchrophasor` has them. It must start anew at each call.
        Reports near the ends of the signal do not count; elsewhere one that is absent or NaN fails.
    sample_rate, nominal, reporting_rate, performance_class
        As for `Synchrophasor`. Under 10 reports a second, only the steady tests apply.
    phases : three gains, or one
        ``(1, 0, 1)`` opens phase B. With one, the signal is a single phase (T,).

    Returns
    -------
    dict
        For each test, a dict with ``TVE``, ``FE`` and ``RFE`` where it limits those. For the steps
        they are response times, beside ``delay`` and ``overshoot``.

    Examples
    --------
    >>> import wlkf
    >>> ratios = wlkf.apps.compliance(lambda v: wlkf.apps.Synchrophasor(800).filter(v), 800)
    >>> max(max(test.values()) for test in ratios.values()) < 1
    True
    """
    check_choice("performance_class", performance_class, ("P", "M"))
    f0, gains = as_real("nominal", nominal, 0), as_numbers("phases", phases).ravel()
    rate = f0 if reporting_rate is None else as_real("reporting_rate", reporting_rate, 0)
    if len(gains) not in (1, 3) or not abs(gains.mean()) > 0:
        raise ValueError("phases must be three gains or one, with a positive sequence")
    is_m = performance_class == "M"
    bench = _Bench(estimator, as_real("sample_rate", sample_rate, 4 * f0), f0, rate, is_m, gains)
    reach = min(max(rate / 5, 2), 5) if is_m else 2
    steady = 0.01, 0.005, 0.1 if is_m else 0.4
    sizes = np.linspace(0.1 if is_m else 0.8, 1.2, 5)
    harmonics = (h * f0 for h in range(2, 51) if h * f0 < bench.sample_rate / 2)
    tests = {
        "frequency": _over((bench.steady(d) for d in np.linspace(-reach, reach, 41)), steady),
        "magnitude": _over((bench.steady(0, size) for size in sizes), [0.01]),
        "harmonics": _over(
            (bench.steady(0, 1, (0.1 if is_m else 0.01, f)) for f in harmonics),
            (0.01, 0.025 if rate > 20 else 0.005) if is_m else steady,
        ),
    }
    if rate >= 10:
        if is_m:
            tests["out of band"] = _over(bench.out_of_band(), (0.013, 0.01))
        fastest = min(rate / 5, 5) if is_m else min(rate / 10, 2)
        rfe = 0.18 * np.pi * fastest**2
        limits = (
            0.03,
            round((0.06 if is_m else 0.03) * fastest + 1e-9, 2),
            round(rfe, int(rfe < 10)),
        )
        tests["modulation"] = _over(bench.modulated(fastest), limits)
        tests["ramp"] = _over(bench.ramps(reach), (0.01, 0.01, 0.2 if is_m else 0.4))
        tests["steps"] = bench.steps(steady)
    return tests | {"latency": {"latency": bench.latency() * rate / (7 if is_m else 2)}}


def _over(runs: Iterable[Array], limits: Iterable[float]) -> dict[str, float]:
    worst = np.max([errors.max(axis=1) for errors in runs], axis=0)
    return {name: float(e / limit) for name, e, limit in zip(_ERRORS, worst, limits, strict=False)}


@dataclass
class _Bench:
    estimator: Callable[[Array], Any]
    sample_rate: float
    nominal: float
    rate: float
    is_m: bool
    gains: Array

    @property
    def _margin(self) -> float:
        """Before and after the reports that count."""
        return math.ceil(max(9 if self.is_m else 3, 10 * self.rate / self.nominal)) / self.rate

    def _signal(self, course: Course, seconds: float, tone: tuple[float, float] = (0, 0)) -> Array:
        """`course` starts at the margin. A tone is of positive sequence, unless a harmonic."""
        n = np.arange(round((seconds + 2 * self._margin) * self.sample_rate))[:, None]
        t, lags = n / self.sample_rate, np.arange(len(self.gains)) / 3
        size, angle, *_ = course(t - self._margin)
        order = tone[1] / self.nominal if tone[1] % self.nominal == 0 else 1
        z = size * np.exp(1j * angle + 2j * np.pi * (self.nominal * t - lags))
        z = z + tone[0] * np.exp(2j * np.pi * (tone[1] * t - order * lags + 0.1))
        return np.asarray(np.sqrt(2) * (z * self.gains).real.squeeze())

    def _reports(self, v: Array, count: int) -> list[Array]:
        """The positive sequence, frequency and ROCOF of reports 0 to `count`, or NaN."""
        found, names = self.estimator(v), ("time", "positive", "frequency", "rocof")
        time, *parts = (
            np.asarray(found[n] if hasattr(found, "keys") else getattr(found, n)) for n in names
        )
        k = np.rint(time * self.rate).astype(int)
        if (abs(time - k / self.rate) > 1e-6).any():
            raise ValueError("the estimator's times must be multiples of 1 / reporting_rate")
        is_wanted, rows = (k >= 0) & (k < count), np.full((3, count), np.nan, complex)
        rows[:, k[is_wanted]] = np.array(parts)[:, is_wanted]
        return [rows[0] / self.gains.mean(), rows[1].real, rows[2].real]

    def _run(self, course: Course, seconds: float, *tone: Any) -> tuple[Array, Array, Array]:
        """The times from the margin on, the phasors, and the three errors."""
        first, t = (
            round(self._margin * self.rate),
            np.arange(int(seconds * self.rate) + 1) / self.rate,
        )
        reports = self._reports(self._signal(course, seconds, *tone), first + len(t))
        phasor, frequency, rocof = (each[first:] for each in reports)
        size, angle, offset, change = course(t)
        tve = abs(phasor / (size * np.exp(1j * angle)) - 1)
        errors = np.array([tve, abs(frequency - self.nominal - offset), abs(rocof - change)])
        return t, phasor, np.where(np.isnan(errors), np.inf, errors)

    def steady(self, offset: float, size: float = 1, *tone: tuple[float, float]) -> Array:
        seconds = max(1, 10 / self.rate)
        return self._run(lambda t: (size, 2 * np.pi * offset * t + 1, offset, 0), seconds, *tone)[2]

    def out_of_band(self) -> Iterator[Array]:
        """Most closely next to the band, where a filter is weakest."""
        f0, apart = self.nominal, self.rate * (0.5 + np.arange(16) / 50)
        apart = np.append(apart, np.arange(apart[-1], f0, 2.3))
        for f in [*(f0 - apart), *(f0 + apart), 10, 2 * f0]:
            if 10 <= f <= 2 * f0 and abs(f - f0) >= self.rate / 2 - 1e-9:
                for side in (-1, 0, 1):
                    yield self.steady(side * self.rate / 20, 1, (0.1, f))

    def modulated(self, fastest: float) -> Iterator[Array]:
        """Each starts in several phases, since the reports may keep missing the peaks."""
        for f in np.linspace(fastest / 5, fastest, 5):
            for depth, index, start in ((d, 0.1 - d, s) for d in (0.1, 0) for s in (0, 0.3, 1.57)):

                def course(t: Array, f: float = f, a: Any = (depth, index, start)) -> Any:
                    w = 2 * np.pi * f
                    cos, sin = np.cos(w * t + a[2]), np.sin(w * t + a[2])
                    return 1 + a[0] * cos, -a[1] * cos, a[1] * f * sin, a[1] * f * w * cos

                yield self._run(course, 2 / f)[2]

    def ramps(self, reach: float) -> Iterator[Array]:
        """Steady before and after."""
        excluded = (7 if self.is_m else 2) / min(self.rate, self.nominal)
        for slope in (1, -1):

            def course(t: Array, slope: int = slope) -> Any:
                inside = np.clip(t, 0, 2 * reach)
                cycles = inside * (t - inside / 2) - reach * t
                return 1, 2 * np.pi * slope * cycles, slope * (inside - reach), slope

            t, _, errors = self._run(course, 2 * reach)
            yield errors[:, abs(t - reach) <= reach - excluded + 1e-9]

    def steps(self, steady: tuple[float, ...]) -> dict[str, float]:
        """Each step moves through a reporting interval, and the runs make one response."""
        slow = min(self.rate, self.nominal)
        times = np.array([7, 14, 14]) / slow if self.is_m else np.array([2, 4.5, 6]) / self.nominal
        half, count = (
            math.ceil(times[2] * self.rate) / self.rate,
            max(20, round(20 * self.nominal / self.rate * (not self.is_m))),
        )
        worst = np.zeros(5)
        for rise, turn in ((0.1, 0), (-0.1, 0), (0, np.pi / 18), (0, -np.pi / 18)):
            runs = []
            for at in half + (np.arange(count) + 0.37) / (count * self.rate):

                def course(t: Array, step: Any = (at, rise, turn)) -> Any:
                    return 1 + step[1] * (t >= step[0]), 1 + step[2] * (t >= step[0]), 0, 0

                t, phasor, errors = self._run(course, 2 * half)
                done = (abs(phasor) - 1) / rise if rise else (np.angle(phasor) - 1) / turn
                runs.append(np.vstack([t - at, np.nan_to_num(done, nan=np.inf), errors]))
            joined = np.hstack(runs)
            t, done, *each_error = joined[:, joined[0].argsort()]
            outside = (t[each > limit] for each, limit in zip(each_error, steady, strict=True))
            spans = [np.ptp(each) + 1 / (count * self.rate) if len(each) else 0 for each in outside]
            crossing = max(1, int((done >= 0.5).argmax()))
            delay = np.interp(0.5, *(each[crossing - 1 : crossing + 1] for each in (done, t)))
            overshoot = (abs(done - 0.5).max() - 0.5) / (0.1 if self.is_m else 0.05)
            worst = np.fmax(worst, [*spans / times, abs(delay) * 4 * self.rate, overshoot])
        return dict(zip([*_ERRORS, "delay", "overshoot"], worst.tolist(), strict=True))

    def latency(self) -> float:
        """In seconds, to the last sample without which a report would be absent or different."""
        first = round(self._margin * self.rate)
        v = self._signal(
            lambda t: (1 + 0.1 * np.cos(7 * t), 0.1 * np.sin(9 * t), 0, 0), 4 / self.rate
        )
        whole, worst = np.array(self._reports(v, first + 4)), -math.inf
        for k in range(first, first + 4):
            low, high = round(k / self.rate * self.sample_rate), len(v)
            while low < high:
                part = np.array(self._reports(v[: (middle := (low + high) // 2)], k + 1))[:, k]
                is_final = np.allclose(part, whole[:, k], rtol=1e-9, atol=1e-9)
                low, high = (low, middle) if is_final else (middle + 1, high)
            worst = max(worst, (low - 1) / self.sample_rate - k / self.rate)
        return worst
