"""NetCDF, HDF5, MATLAB and .npz, against files that their own libraries write."""

import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from command import figures
from helpers import assert_close, noise

import wlkf
from wlkf import io
from wlkf.io._clocks import since

with warnings.catch_warnings(action="ignore"):
    netCDF4, h5py, xr = map(pytest.importorskip, ("netCDF4", "h5py", "xarray"))
pytestmark = pytest.mark.usefixtures("folder")
TIMES = np.datetime64("2024-01-13", "ns") + np.delete(np.arange(303), [5, 6, 7]).astype("m8[m]")
VEL = {"real": "vel[0]", "imag": "vel[1]"}


def profile(rng):
    z = np.cumsum(noise(rng, 300, 5), axis=0) / 10 + noise(rng, 300, 5) / 4
    z[20, 1] = z[:, 4] = complex(np.nan, np.nan)
    velocity = np.array([z.real.T, z.imag.T, z.real.T])
    coordinates = {
        "time": TIMES,
        "dir": ["E", "N", "U"],
        "range": ("range", range(5), {"units": "m"}),
    }
    variables = {"vel": (("dir", "range", "time"), velocity, {"units": "m s-1"}), "lat": 47.5}
    return z, xr.Dataset(variables, coordinates, {"title": "Töne = 1"})


@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_packed_values_by_their_standard_names(rng, version):
    z = noise(rng, 300, 2)
    z[3, 1] = complex(np.nan, np.nan)
    parts = {
        "a": (z.real, "eastward_wind"),
        "b": (z.imag, "northward_wind"),
        "u": (z.real, "other"),
    }
    variables = {k: (("time", "z"), v, {"standard_name": name}) for k, (v, name) in parts.items()}
    packing = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 2.0, "_FillValue": -32768}
    group = "mast/top" if version == "NETCDF4" else None
    xr.Dataset(variables, {"time": TIMES}).to_netcdf(
        "a.nc", format=version, group=group, encoding=dict.fromkeys(parts, packing)
    )
    Path("a.h5").write_bytes(Path("a.nc").read_bytes())
    for name in ["a.nc", "a.h5"][: 1 + bool(group)]:
        recording = io.read(name)
        assert_close(recording.samples, z, 1e-3)
        np.testing.assert_array_equal(recording.times, TIMES)
        assert recording.gaps.tolist() == [[5, 3]]
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"cut short|damaged"):
        io.read("a.nc")


def test_directions_calendars_and_disorder():
    time = ("time", [2, 0, 1], {"units": "days since 2000-02-28", "calendar": "noleap"})
    speed = ("time", [3, 1, 50], {"standard_name": "sea_water_speed", "valid_max": 10})
    direction = ("time", [90] * 3, {"standard_name": "direction_of_sea_water_velocity"})
    xr.Dataset({"s": speed, "d": direction}, {"time": time}).to_netcdf("a.nc")
    with pytest.warns(UserWarning, match="order of time"):
        recording = io.read("a.nc")
    assert_close(recording.samples, [1, complex(np.nan, np.nan), 3])
    io.write("b.nc", recording)
    with xr.open_dataset("b.nc") as written:
        assert (str(written.time.values[1])[:10], written.d.values[0]) == ("2000-03-01", 90)


@pytest.mark.parametrize("options", ["", "--smooth", "--model m.toml"])
def test_a_profile_goes_through_the_bank_and_back(rng, options):
    z, dataset = profile(rng)
    dataset.to_netcdf("a.nc")
    assert_close(io.read("a.nc", **VEL).samples, z)
    assert_close(io.read("a.nc", real="vel[0][2]", imag="vel[1,2]").samples, z[:, 2])
    model = wlkf.LinearModel(1, 1, 0.01, 0.06)
    model.save("m.toml")
    figures(f"filter a.nc -o b.nc {options}")
    y = np.insert(z[:, 1], [5] * 3, np.nan)
    prior = None
    if "--model" not in options:
        fit = wlkf.fit.autoregressive(y, max_order=6)
        model, prior = fit.model, fit.prior
    expected = wlkf.KalmanFilter(model, prior).filter(y, "output")
    expected = wlkf.smooth(model, y, prior, "output") if "--smooth" in options else expected
    with xr.open_dataset("b.nc") as written:
        assert (written.title, written.vel.units, written.range.units) == ("Töne = 1", "m s-1", "m")
        assert (written.lat, len(written.sel(time=TIMES).time)) == (47.5, 300)
        own = written.vel.sel(range=1)
        assert_close(own.sel(dir="E").values + 1j * own.sel(dir="N").values, expected.output, 1e-8)
        assert "--model" in options or np.isnan(written.vel.sel(range=4)).all()


def test_a_table_goes_to_netcdf():
    Path("a.csv").write_text(
        "time,u (m/s),v (m/s)\n2024-01-13 00:00:00.05,1,2\n2024-01-14 00:00,3,4\n"
    )
    io.write("a.nc", table := io.read("a.csv"))
    with xr.open_dataset("a.nc") as written:
        np.testing.assert_array_equal(written.time, table.times)
        assert (written.v.units, written.v.values.tolist()) == ("m/s", [2, 4])


def save_as_matlab_7_3(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            parts = np.atleast_2d(values).T
            kind = {"float64": "double"}.get(parts.real.dtype.name, parts.real.dtype.name)
            if parts.dtype.kind == "c":
                parts = np.rec.fromarrays([parts.real, parts.imag], names="real,imag")
            file.create_dataset(name.replace(".", "/"), data=parts).attrs["MATLAB_class"] = kind
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save(kind, variables):
    if kind == "7.3":
        save_as_matlab_7_3("a.mat", variables)
    elif kind == "mat":
        inner = {k[2:]: v for k, v in variables.items() if k.startswith("s.")}
        scipy.io.savemat("a.mat", {"s": inner} if inner else variables, do_compression=True)
    elif kind == "npz":
        np.savez_compressed("a.npz", **variables)
    else:
        with h5py.File("a.h5", "w") as file:
            file.update({name.replace(".", "/"): values for name, values in variables.items()})
    return "a.mat" if kind == "7.3" else f"a.{kind}"


@pytest.mark.parametrize("kind", ["mat", "7.3", "npz", "h5"])
def test_variables(rng, kind):
    z, t = noise(rng, 10, 3), np.arange(10) / 4
    one, pair = z[:, 0], np.c_[z[:, 0].real, z[:, 0].imag]
    for variables, options, expected, rate in [
        ({"t": t, "u": one.real, "v": one.imag}, {}, one, 4),
        ({"u": z.real, "v": z.imag, "fs": 50.0}, {}, z, 50),
        ({"time": t, "u": z.real.T, "v": z.imag.T}, {}, z, 4),
        ({"rxSig": one}, {"column": "rxsig"}, one, None),
        ({"iq": pair, "other": t[:5]}, {}, one, None),
        ({"data": pair, "other": t[:5]}, {"real": 0, "imag": 1}, one, None),
        ({"data": pair, "other": t[:5]}, {"column": "data", "real": 0, "imag": 1}, one, None),
        ({"s.x": pair.T, "s.y": t}, {"real": "s.x[0]", "imag": "x[1]"}, one, None),
        ({"s.z": one, "s.t": t}, {}, one, 4),
        ({"I": np.int16([16384] * 2), "Q": np.int16([0, 0])}, {}, [0.5] * 2, None),
    ]:
        recording = io.read(save(kind, variables), **options)
        assert_close(recording.samples, expected)
        assert recording.sample_rate == rate
    with pytest.raises(ValueError, match=r"there is no x\[2\]"):
        io.read(save(kind, {"x": pair}), real="x[0]", imag="x[2]")


def test_complex_integers_of_matlab():
    scipy.io.savemat("a.mat", {"z": [16384 - 8192j] * 2})
    whole = bytearray(Path("a.mat").read_bytes())
    whole[144] = 10  # the class int16
    Path("a.mat").write_bytes(whole)
    assert io.read("a.mat").samples.tolist() == [0.5 - 0.25j] * 2


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5", "a.nc"])
def test_what_unpacks_to_far_more_than_its_size_is_refused(name):
    zeros = np.broadcast_to(0.0, 10**7)
    if name in ("a.npz", "a.mat"):
        save(name[2:], {"s.z": zeros})
    else:
        with netCDF4.Dataset(name, "w") as file:
            file.createVariable("z", "f8", (file.createDimension("n", 10**11),), chunksizes=[1000])
    with pytest.raises(ValueError, match="claims to unpack to"):
        io.read(name)


def test_netcdf_is_read_in_constant_memory():
    with netCDF4.Dataset("a.nc", "w") as file:
        dims = file.createDimension("time", 3 * 10**6), file.createDimension("z", 2)
        file.createVariable("time", "f8", dims[:1])[:] = np.arange(3e6)
        for name in "uv":
            file.createVariable(name, "f4", dims)[:] = 1
    tracemalloc.start()
    with io.Reader("a.nc") as reader:
        count = sum(len(chunk.samples) for chunk in reader)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 15e6) == (3 * 10**6, True)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    Path("a.nc").write_bytes(b"CDF\1\0\0\0\0")
    with pytest.raises(ImportError, match=r'pip install "\.\[files\]"'):
        io.read("a.nc")


def test_the_real_containers(data):
    source = data / "ocean" / "vector_data01.nc"
    assert io.read(source).samples[0] == pytest.approx(-1.002 + 0.097j, abs=1e-6)
    matlab = io.read(data / "ocean" / "dat_vec.mat")
    assert matlab.samples[0] == pytest.approx(-0.922 + 0.239j, abs=1e-6)
    assert matlab.sample_rate == pytest.approx(32.5, 1e-3)  # by its times; its fs says 32
    assert str(matlab.times[0]).startswith("2012-06-12T12:00:02")
    for path in (data / "wind").glob("*.cdf"):
        with xr.open_dataset(path) as own:
            expected = -1j * own.wspd_vec_mean * np.exp(-1j * np.radians(own.wdir_vec_mean))
            assert_close(io.read(path).samples, expected.values, 1e-5)
            np.testing.assert_array_equal(io.read(path).times, own.time)
    figures(f"filter {source} -o b.nc")
    with xr.open_dataset(source) as given, xr.open_dataset("b.nc") as written:
        np.testing.assert_array_equal(written.time, given.time)
        assert written.vel.attrs == given.vel.attrs


def test_a_stopped_run_of_a_bank_goes_on_in_netcdf(rng, monkeypatch):
    monkeypatch.setattr("wlkf.io._formats._container.CHUNK", 50)
    profile(rng)[1].to_netcdf("a.nc")
    bank = wlkf.KalmanBank(wlkf.LinearModel(1, 1, 0.01, 0.06), 5)

    def stop(samples, results, done):
        if done > 150:
            raise KeyboardInterrupt

    with io.Reader("a.nc") as reader:
        wlkf.pipeline.filter_file(bank, reader, "whole.nc")
        how = {"checkpoint": "run.npz", "checkpoint_interval": 0}
        with pytest.raises(KeyboardInterrupt):
            wlkf.pipeline.filter_file(bank, reader, "b.nc", observer=stop, **how)
        assert wlkf.pipeline.filter_file(bank, reader, "b.nc", **how).resumed_at > 0
    assert Path("b.nc").read_bytes() == Path("whole.nc").read_bytes()


@pytest.mark.parametrize(
    ("units", "number", "time"),
    [
        ("ns since 1970-01-01", 1_700_000_000_000_000_001, "2023-11-14T22:13:20.000000001"),
        ("s since 1970-01-01", 1_700_000_000 + 2**-9, "2023-11-14T22:13:20.001953125"),
        ("days since 0000-00-00", 739_204 + 2**-16, "2023-11-14T00:00:01.318359375"),
        ("ms since 2000-01-01 00:00:00.000000001", -1.5, "1999-12-31T23:59:59.998500001"),
    ],
)
def test_a_clock_keeps_nanoseconds_that_no_double_holds(units, number, time):
    clock, times = since(units), np.array([time], "M8[ns]")
    assert clock.times(np.array([number])) == times
    assert clock.numbers(times) == float(number)
