"""`along_time`, against the same estimators on plain arrays."""

from functools import partial

import numpy as np
import pytest
from helpers import assert_close, noise

import wlkf

pd, xr = map(pytest.importorskip, ("pandas", "xarray"))
MODEL = wlkf.LinearModel.autoregressive([0.9, -0.2], Q_pseudo=0.5)
PLACES = np.delete(np.arange(40), [5, 6, 20])
TIMES = pd.date_range("2024-03-31", periods=40, freq="10min", tz="Europe/Berlin")[PLACES]
SMOOTH = partial(wlkf.smooth, MODEL)


def expected(run, z, keep="output"):
    y = np.full(40, np.nan, complex)
    y[PLACES] = z
    return getattr(run(y, keep=keep), keep)[PLACES]


@pytest.mark.parametrize("index", [TIMES, TIMES.tz_convert(None).to_period("10min"), PLACES / 4])
def test_pandas(rng, index):
    frame = pd.DataFrame(noise(rng, 37, 2), index, ["low", "high"])
    series = wlkf.along_time(SMOOTH, frame.high)
    assert (series.name, series.index.equals(frame.index)) == ("high", True)
    assert_close(series.to_numpy(), expected(SMOOTH, frame.high))
    lagged = wlkf.along_time(wlkf.FixedLagSmoother(MODEL, 50), frame, "state")
    assert_close(lagged["high"].to_numpy(), expected(SMOOTH, frame.high, "state"), 1e-9)


@pytest.mark.parametrize("chunks", [None, {"depth": 1}, {"when": 10}])
def test_xarray(rng, chunks):
    labels = {"when": TIMES.tz_convert(None), "depth": [5, 10, 20]}
    data = xr.DataArray(noise(rng, 37, 3), labels, name="wind", attrs={"units": "m/s"})
    kf = wlkf.KalmanFilter(MODEL)
    result = wlkf.along_time(kf, data.chunk(chunks) if chunks else data)
    assert bool(result.chunks) == bool(chunks)
    assert (result.dims, result.name, result.attrs) == (data.dims, "wind", data.attrs)
    assert_close(result.sel(depth=10).values, expected(kf.copy().filter, data[:, 1]))
    assert wlkf.along_time(kf, data, "cov").dims == ("when", "depth", "cov_0", "cov_1")


def test_labels_that_cannot_be_followed():
    with pytest.raises(ValueError, match="times must rise"):
        wlkf.along_time(SMOOTH, pd.Series(1j, TIMES[::-1]))
    with pytest.warns(UserWarning, match="not evenly spaced"):
        wlkf.along_time(SMOOTH, pd.Series(1j, np.cumsum([1, 1.1, 2.5, 1, 1.6] * 4)))
    with pytest.raises(ValueError, match="give dim="):
        wlkf.along_time(SMOOTH, xr.DataArray(np.ones((3, 3))))
    with pytest.raises(TypeError, match="must be a Series"):
        wlkf.along_time(SMOOTH, [1j])
