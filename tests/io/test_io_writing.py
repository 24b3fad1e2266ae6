"""What is written, as other libraries read it."""

import csv
import datetime
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, noise

from wlkf import io
from wlkf.io._formats import wav

soundfile = pytest.importorskip("soundfile")
pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize(
    ("extension", "tolerance"),
    [
        ("csv", 0),
        ("tsv", 0),
        ("npy", 0),
        ("sigmf-meta", 0),
        ("cf64_be", 0),
        ("cf32", 1e-7),
        ("wav", 1e-7),
        ("cs16", 1e-4),
        ("cu8", 1e-2),
    ],
)
@pytest.mark.parametrize("channels", [(), (2,)])
def test_what_is_written_reads_back(rng, extension, tolerance, channels):
    z, path = noise(rng, 300, *channels) / 6, f"a.{extension}"
    if extension == "wav" and channels:
        with pytest.raises(ValueError, match="WAV holds one complex channel"):
            io.write(path, z, 50)
        return
    with io.Writer(path, sample_rate=50) as writer:
        writer.write(z[:7])
        writer.write(z[7:])
    is_raw = extension.startswith("c") and extension != "csv"
    recording = io.read(path, **({"channels": 2} if is_raw and channels else {}))
    assert_close(recording.samples, z, tolerance)
    assert recording.sample_rate == (None if is_raw or extension == "npy" else 50)


def test_wav_for_soundfile_also_as_rf64(rng):
    z = noise(rng, 100).astype(np.complex64)
    io.write("a.wav", z, 48_000)
    assert_close(soundfile.read("a.wav")[0] @ [1, 1j], z, 0)
    with open("long.wav", "wb") as file:  # sparse
        file.truncate(file.write(wav.header(48_000, 2, 2**29 + 1)) + 8 * (2**29 + 1))
    with io.Reader("long.wav") as reader:
        assert reader.length == soundfile.info("long.wav").frames == 2**29 + 1


def test_csv_keeps_times_and_gives_the_wind_back():
    Path("a.csv").write_text(
        "When,Speed,Dir\n2024-01-01T00:00:00.5+01:00,2,90\n2024-01-01T00:00:01+01:00,3,VRB\n"
    )
    io.write("b.csv", io.read("a.csv"))
    table = pd.read_csv("b.csv")
    assert list(table) == ["When", "real", "imag", "Speed", "Dir"]
    assert table.iloc[0].tolist() == ["2023-12-31 23:00:00.5Z", -2, 0, 2, 90]
    assert table.iloc[1].isna().tolist() == [False, True, True, True, True]
    np.testing.assert_array_equal(io.read("b.csv").times, io.read("a.csv").times)


ZONED = pd.date_range("2024-10-27 02:30+02:00", periods=2, freq="h").tz_convert("Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (ZONED, ["2024-10-27 00:30:00Z", "2024-10-27 01:30:00Z"]),
        (list(ZONED.to_pydatetime()), ["2024-10-27 00:30:00Z", "2024-10-27 01:30:00Z"]),
        (
            [datetime.date(1500, 1, 1), datetime.datetime(3000, 1, 1)],
            ["1500-01-01 00:00:00", "3000-01-01 00:00:00"],
        ),
        ([datetime.timedelta(0), datetime.timedelta(seconds=1.5)], ["0", "1.5"]),
    ],
)
def test_the_times_of_pandas_and_python(times, expected):
    with io.Writer("a.csv") as writer:
        writer.write([1j, 2j], times)
    assert pd.read_csv("a.csv", dtype=str).iloc[:, 0].tolist() == expected


def test_times_with_and_without_a_zone_do_not_mix():
    with io.Writer("a.csv") as writer:
        writer.write([1j, 2j], ZONED)
        with pytest.raises(ValueError, match="with a zone or without"):
            writer.write([1j, 2j], ZONED.tz_localize(None))


@pytest.mark.parametrize("name", ["=1+A1", "+cmd", "-x", "@SUM(A1)", "a;=b", "\t=x"])
def test_names_stay_text_in_a_spreadsheet(name):
    Path("a.csv").write_text(f'"{name}",u,v\n2024-01-01,1,2\n2024-01-02,1,2\n')
    io.write("b.csv", io.read("a.csv", separator=","))
    header = Path("b.csv").read_text().splitlines()[:1]
    for separator in ",;":
        assert not any(
            cell.strip()[0] in "=+-@" for cell in next(csv.reader(header, delimiter=separator))
        )
    assert name.strip() in header[0].replace("'", "")


def test_what_a_format_cannot_hold():
    with pytest.warns(UserWarning, match="clipped"):
        io.write("a.cs8", [2 - 2j])
    assert np.fromfile("a.cs8", np.int8).tolist() == [127, -128]
    for path, samples, message in [
        ("a.cs8", [np.nan], "missing, which cs8 cannot hold"),
        ("a.wav", [1j], "needs a sample rate"),
        ("a.mat", [1j], "cannot tell how to write"),
        ("a.npy", np.ones((2, 2, 2)), r"must have shape \(T,\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            io.write(path, samples)
    assert os.listdir() == ["a.cs8"]
    assert np.fromfile("a.cs8", np.int8).tolist() == [127, -128]
