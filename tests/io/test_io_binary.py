"""Raw IQ, WAV, SigMF, .npy, .mat and COMTRADE, against files that the field's libraries write."""

import contextlib
import json
import struct
import tarfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from command import figures
from helpers import assert_close, assert_same_bits, noise

from wlkf import io

comtrade, sigmf, soundfile = map(pytest.importorskip, ("comtrade", "sigmf", "soundfile"))
pytestmark = pytest.mark.usefixtures("folder")
PAIR = np.array([[16384, -16384]] * 3, np.int16)


@pytest.fixture(autouse=True)
def _short_chunks(monkeypatch):
    monkeypatch.setattr("wlkf.io._formats.raw._FILE_CHUNK", 1 << 15)


def save_sigmf(datatype, data, captures=({"core:sample_start": 0},), annotations=(), **fields):
    known = {"datatype": datatype, "version": "1.2.0"} | fields
    metadata = {"global": {f"core:{key}": value for key, value in known.items()}}
    metadata |= {"captures": list(captures), "annotations": list(annotations)}
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    Path("a.sigmf-data").write_bytes(data)
    return "a.sigmf-meta"


def test_unsigned_iq():
    np.uint8([0, 255, 127, 128]).tofile("a.cu8")
    assert_close(io.read("a.cu8").samples, [-1 + 1j, (-1 + 1j) / 255], 1e-7)
    assert_close(
        io.read(save_sigmf("cu8", Path("a.cu8").read_bytes())).samples,
        [-1 + 1j, (-1 + 1j) / 255],
        1e-7,
    )
    assert io.read("a.cu8", center=128).samples[1] == -1 / 128
    assert io.read("a.cu8", center=127.4).samples[1] == pytest.approx((-0.4 + 0.6j) / 127.6, 1e-4)


@pytest.mark.parametrize("order", "<>")
def test_integer_iq_by_every_route(order):
    stored, end = PAIR.astype(f"{order}i2"), {"<": "le", ">": "be"}[order]
    stored.tofile("a.raw")
    np.save("a.npy", stored)
    scipy.io.savemat("a.mat", {"iq": stored})
    soundfile.write("a.wav", PAIR, 8000, endian={"<": "LITTLE", ">": "BIG"}[order])
    for recording in (
        io.read("a.raw", format=f"cs16_{end}"),
        io.read(save_sigmf(f"ci16_{end}", stored.tobytes())),
        io.read("a.wav"),
        io.read("a.npy", real=0, imag=1),
        io.read("a.mat", real=0, imag=1),
    ):
        assert recording.samples.tolist() == [0.5 - 0.5j] * 3


def test_raw_channels_leftovers_and_the_wrong_byte_order(rng):
    z = noise(rng, 100_000, 3).astype(np.complex64)
    Path("a.cf32").write_bytes(z.tobytes() + b"abc")
    with pytest.warns(UserWarning, match="3 bytes left over"):
        reader = io.Reader("a.cf32", channels=3)
    with reader:
        assert_same_bits(np.vstack([chunk.samples for chunk in reader]), z)
        assert_same_bits(next(reader.chunks(90_000)).samples[0], z[90_000])
    z.tofile("a.cf32")
    assert_same_bits(io.read("a.cf32", channels=3, column=1).samples, z[:, 1])
    with pytest.warns(UserWarning, match="may not be cf32_be"):
        io.read("a.cf32", format="cf32_be")


@pytest.mark.parametrize(
    "subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
)
@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("channels", [2, 3])
def test_wav_equals_soundfile(rng, subtype, container, channels):
    soundfile.write(
        "a.wav", rng.uniform(-1, 1, (1001, channels)), 44_100, subtype, format=container
    )
    recording, parts = io.read("a.wav"), soundfile.read("a.wav")[0]
    assert recording.sample_rate == 44_100
    np.testing.assert_array_equal(recording.samples, parts @ [1, 1j] if channels == 2 else parts)


@pytest.mark.parametrize("claimed", [100, 0, 2**32 - 1, 4000])
@pytest.mark.parametrize("trailer", [b"", b"LIST\4\0\0\0INFO"])
def test_a_wav_header_with_the_wrong_length(rng, claimed, trailer):
    frames = rng.integers(-30_000, 30_000, (1000, 2), "<i2")
    description = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 8000, 32_000, 4, 16)
    body = b"WAVEodd \3\0\0\0abc\0" + description + b"data" + struct.pack("<I", claimed)
    Path("a.wav").write_bytes(b"RIFF\0\0\0\0" + body + frames.tobytes() + trailer)
    with contextlib.nullcontext() if claimed == 4000 else pytest.warns(UserWarning, match="claims"):
        np.testing.assert_array_equal(io.read("a.wav").samples, frames @ [1, 1j] / 32768)


def test_mono_is_its_analytic_signal():
    tones = np.exp(2j * np.pi * np.outer(np.arange(300_000), [0.0004, 0.1, 0.4996])).sum(axis=1) / 3
    soundfile.write("a.wav", tones.real, 8000, "DOUBLE")
    z = io.read("a.wav").samples
    np.testing.assert_array_equal(z.real, tones.real)
    assert_close(z[9000:-9000], tones[9000:-9000], 1e-6)


@pytest.mark.parametrize("kind", "cr")
@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("part", ["f32", "f64", "i8", "i16", "i32", "u8", "u16", "u32"])
def test_every_sigmf_datatype(rng, kind, order, part):
    bits = int(part[1:])
    dtype = np.dtype(f"{'<' if order == 'le' else '>'}{part[0]}{bits // 8}")
    low, high = {"f": (-1, 1), "i": (-(2 ** (bits - 1)), 2 ** (bits - 1)), "u": (0, 2**bits - 1)}[
        part[0]
    ]
    stored = rng.uniform(low, high, (50, 3, 2 if kind == "c" else 1)).astype(dtype)
    datatype = f"{kind}{part}" + f"_{order}" * (bits > 8)
    recording = io.read(save_sigmf(datatype, stored.tobytes(), num_channels=3, sample_rate=1e6))
    scaled = (stored.astype(float) - (low + high) / 2) / ((high - low) / 2)
    assert_close(
        recording.samples, scaled @ [1, 1j][: scaled.shape[2]], 1e-7 if bits < 32 else 1e-15
    )
    assert recording.sample_rate == 1e6


def test_sigmf_archives_headers_and_hashes(rng):
    z = noise(rng, 10).astype(np.complex64)
    sigmf.fromfile(save_sigmf("cf32_le", z.tobytes())).tofile("b.sigmf")
    assert_same_bits(io.read("b.sigmf").samples, z)
    captures = [{"core:sample_start": start, "core:header_bytes": 4} for start in (0, 3)]
    Path("other.bin").write_bytes(b"head" + z[:3].tobytes() + b"head" + z[3:].tobytes() + b"end")
    path = save_sigmf("cf32_le", b"", captures, dataset="other.bin", trailing_bytes=3)
    assert_same_bits(io.read(path).samples, z)
    with pytest.warns(UserWarning, match="do not match core:sha512"):
        io.read(save_sigmf("cf32_le", z.tobytes(), sha512="0" * 128))


def test_sigmf_keeps_its_metadata_and_moves_it_past_filled_gaps(rng):
    from wlkf import KalmanFilter, LinearModel, pipeline

    z = noise(rng, 10).astype(np.complex64)
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e9},
        {"core:sample_start": 4, "core:global_index": 7},
    ]
    marks = [{"core:sample_start": 2, "core:sample_count": 4, "core:label": "döner"}]
    path = save_sigmf("cf32_le", z.tobytes(), captures, marks, sample_rate=1e3, hw="a radio")
    io.write("b.sigmf-meta", io.read(path))
    with io.Reader(path) as reader:
        assert reader.gaps.tolist() == [[4, 3]]
        pipeline.filter_file(KalmanFilter(LinearModel(0, 1, 1, 0)), reader, "c.sigmf-data")
    same, filled = sigmf.fromfile("b.sigmf-meta"), sigmf.fromfile("c.sigmf-meta")
    for each in (same, filled):
        each.validate()
        assert each.get_global_field("core:hw") == "a radio"
    assert (same.get_captures(), same.get_annotations()) == (captures, marks)
    assert_close(filled.read_samples(), np.insert(z, [4] * 3, 0), 1e-6)
    assert filled.get_captures()[1]["core:sample_start"] == 7
    assert filled.get_annotations() == [marks[0] | {"core:sample_count": 7}]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<c16", ">c8", "f8"])
def test_npy_and_mat(rng, order, dtype):
    z = noise(rng, 30_000, 3)
    z = np.array(z if "c" in dtype else z.real, dtype, order=order)
    for array, options, expected in [
        (z, {}, z),
        (z.T, {"channels": 3}, z),
        (z[:, :1].T, {}, z[:, 0]),
    ]:
        np.save("a.npy", array)
        scipy.io.savemat("a.mat", {"x": array, "Fs": 50.0, "note": "text"})
        np.testing.assert_array_equal(io.read("a.npy", **options).samples, expected)
        np.testing.assert_array_equal(io.read("a.mat", **options).samples, expected)
    assert io.read("a.mat").sample_rate == 50


def test_variables_of_a_mat_file():
    scipy.io.savemat("a.mat", {"I": [1.0, 2], "Q": [3.0, 4], "z": [1j, 2j]})
    assert io.read("a.mat").samples.tolist() == [1 + 3j, 2 + 4j]
    assert io.read("a.mat", column="Z").samples.tolist() == [1j, 2j]
    scipy.io.savemat("a.mat", {"x": [1.0, 2], "y": [3.0, 4, 5]})
    with pytest.raises(ValueError, match="variables 'x', 'y'; give real="):
        io.read("a.mat")
    with pytest.raises(ValueError, match="vectors of one length"):
        io.read("a.mat", real="x", imag="y")


def save_comtrade(kind, values, rates="1\n1000,{}", stamps=None, status=17, year=1999):
    count = len(values)
    lines = [f"station,device,{year}", f"{4 + status},4A,{status}D"]
    lines += [
        f"{i + 1},{name},{name[1]},,{name[0]},0.5,{i},0,-32767,32767,1,1,S"
        for i, name in enumerate(["AA", "VA", "VB", "VC"])
    ]
    lines += [f"{i + 1},switch,,,0" for i in range(status)]
    lines += [
        "60",
        rates.format(count),
        *["02/01/2020,03:04:05.000000"] * 2,
        kind,
        "2",
        "0,0",
        "0,0",
    ]
    stamps = np.arange(count) if stamps is None else stamps
    if kind == "ASCII":
        rows = (
            ",".join(map(str, [n + 1, stamps[n], *values[n], *[0] * status])) for n in range(count)
        )
        data = "\r\n".join(rows).encode() + b"\r\n\x1a"
    else:
        code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
        data = b"".join(
            struct.pack(f"<II4{code}2H", n + 1, stamps[n], *values[n], 0, 0) for n in range(count)
        )
    cfg = "\r\n".join([*lines, ""]).encode()
    Path("a.cfg").write_bytes(cfg)
    Path("a.dat").write_bytes(data)
    Path("a.cff").write_bytes(
        b"--- file type: CFG ---\r\n%s--- file type: DAT %s ---\r\n%s" % (cfg, kind.encode(), data)
    )
    return "a.cfg"


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("rates", ["1\n1000,{}", "0\n0,{}", "2\n1000,40\n500,{}"])
def test_comtrade_equals_its_package(rng, kind, rates):
    values = rng.integers(-30_000, 30_000, (50, 4))
    values[7, 2] = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": 0}[kind]
    save_comtrade(kind, values, rates, 500 * np.arange(50))
    expected = comtrade.load("a.cfg", use_double_precision=True)
    for path in ("a.cfg", "a.dat", "a.cff"):
        recording = io.read(path)
        assert_close(recording.samples, np.transpose(expected.analog[1:]))
        assert_close(recording.times, expected.time)
        assert recording.sample_rate == (None if rates[0] == "2" else 1000)
        assert recording.metadata["nominal"] == 60
    assert_close(io.read("a.cfg", phases=["vc", "VB", 1]).samples, recording.samples[:, ::-1])


def test_comtrade_faults():
    values = np.ones((20, 4), int)
    save_comtrade("BINARY", values, "0\n0,{}", (2**32 - 1200 + 500 * np.arange(20)) % 2**32)
    assert io.read("a.cfg").sample_rate == pytest.approx(1000)
    with pytest.raises(ValueError, match="differ in unit"):
        io.read("a.cfg", phases="AA,VB,VC")
    with pytest.warns(UserWarning, match="claims 5 samples, and there are 20"):
        assert len(io.read(save_comtrade("BINARY", values, "1\n1000,5")).samples) == 20
    with pytest.raises(ValueError, match="do not fit the configuration"):
        io.read(save_comtrade("BINARY", values, status=3))


def test_huge_claims_are_refused_without_allocating():
    np.save("a.npy", np.zeros(10))
    Path("a.npy").write_bytes(
        Path("a.npy").read_bytes().replace(b"(10,), }          ", b"(1000000000000,) }")
    )
    scipy.io.savemat("a.mat", {"x": np.zeros((77, 1))})
    Path("a.mat").write_bytes(
        Path("a.mat").read_bytes().replace(struct.pack("<2i", 77, 1), struct.pack("<2i", 2**30, 1))
    )
    save_comtrade("BINARY", np.ones((5, 4), int))
    Path("a.cfg").write_text(Path("a.cfg").read_text().replace(",4A,", ",4000000000A,"))
    save_sigmf("cf32_le", bytes(80), num_channels=10**12)
    tracemalloc.start()
    for path in ("a.npy", "a.mat", "a.cfg", "a.sigmf-meta"):
        with pytest.raises(ValueError, match=r"claims|num_channels must be"):
            io.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.cfg", "a.dat", "a.cff", "a.sigmf-meta"])
def test_damaged_files_are_read_or_refused_with_their_name(rng, name):
    soundfile.write("a.wav", PAIR, 8000)
    np.save("a.npy", PAIR)
    save_comtrade("BINARY", np.ones((5, 4), int), status=17)
    save_sigmf(
        "ci16_le",
        PAIR.tobytes(),
        [{"core:sample_start": 0}, {"core:sample_start": 1, "core:global_index": 5}],
        sample_rate=10,
        num_channels=1,
    )
    whole, outcomes = Path(name).read_bytes(), set()
    for trial in range(400):
        data = bytearray(whole)
        for place in rng.integers(len(data), size=2):
            data[place] = rng.choice([0, 255, *b'019-,"', rng.integers(256)])
        Path(name).write_bytes(data if trial % 10 else whole[: rng.integers(len(whole))])
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                outcomes.add(len(io.read(name).samples) > 0)
            except ValueError as error:
                outcomes.add(str(error).partition(":")[0])
    assert outcomes == {True, name}


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.cf32", b"\x93NUMPY\1\0", {}, "its content is npy"),
        ("a.npy", b"\x93NUMPY\1\0", {"format": "cf32"}, "its content is npy"),
        ("a.csv", b"PK\3\4", {}, "save the sheet as CSV"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", {}, "no HDF5 file"),
        ("a.mat", b"junk", {}, "no MATLAB file"),
        ("a.cf32", bytes(8), {"decimal": ","}, "does not go with the format cf32"),
        ("a.cf32", bytes(16), {"real": 0, "imag": 1, "channels": 2}, "complex already"),
        ("a.bin", bytes(8), {"format": "cf23"}, "did you mean 'cf32'"),
        ("a.cfg", b"a,b", {}, "needs a .cfg and a .dat"),
        ("a.sigmf-meta", b'{"global": {"core:dataset": "../a"}}', {}, "plain file name"),
    ],
)
def test_wrong_files_and_options(name, content, options, message):
    Path(name).write_bytes(content)
    with pytest.raises(ValueError, match=f"^{name}: .*{message}"):
        io.read(name, **options)


def test_the_real_recordings(data):
    doorbell = io.read(data / "iq" / "g001_868.3M_250k.cu8")
    assert (doorbell.samples.shape, doorbell.sample_rate) == ((393_216,), 250_000)
    audio, rate = soundfile.read(data / "iq" / "picsat.wav")
    satellite = io.read(data / "iq" / "picsat.wav")
    assert satellite.sample_rate == rate
    assert_close(satellite.samples[9000:-9000], scipy.signal.hilbert(audio)[9000:-9000], 2e-3)
    fault = io.read(data / "power" / "wisp_3.cfg")
    assert (fault.names, round(fault.sample_rate, 1)) == (("F5-VA", "F6-VB", "F7-VC"), 800.2)
    assert_close(
        fault.samples,
        np.transpose(comtrade.load(str(data / "power" / "wisp_3.cfg")).analog[4:7]),
        1e-7,
    )


def test_whole_speeds_and_directions_are_not_scaled():
    from scipy.io import savemat

    np.save("a.npy", np.array([[10, 270]] * 3, np.int16))
    assert io.read("a.npy", speed=0, direction=1).samples.tolist() == [10] * 3
    savemat("a.mat", {"speed": np.uint8([10, 5]), "direction": [270.0, 270.0]})
    assert io.read("a.mat").samples.tolist() == [10, 5]
    np.save("a.npy", np.array([[10, 999]] * 3))
    with pytest.raises(ValueError, match="a direction is beyond"):
        io.read("a.npy", speed=0, direction=1)
    savemat("a.mat", {"t": [0.0, 1.0], "z": [1j, 2j]})
    assert io.read("a.mat").samples.tolist() == [1j, 2j]


def wav_of(*chunks):
    description = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 12_000, 48_000, 4, 16)
    body = b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks)
    return b"RIFF" + struct.pack("<I", 28 + len(body)) + b"WAVE" + description + body


@pytest.mark.parametrize("count", [2, 200, 700])
def test_a_wav_of_many_data_chunks(rng, count):
    frames = rng.integers(-30_000, 30_000, (count, 512, 2), "<i2")
    pairs = [((b"kiwi", bytes(10)), (b"data", each.tobytes())) for each in frames]
    whole, z = wav_of(*(chunk for pair in pairs for chunk in pair)), frames @ [1, 1j] / 32768
    Path("a.wav").write_bytes(whole)
    np.testing.assert_array_equal(io.read("a.wav").samples, z.ravel())
    Path("a.wav").write_bytes(whole[:-400])
    with pytest.warns(UserWarning, match="its chunks end at byte"):
        np.testing.assert_array_equal(io.read("a.wav").samples, z.ravel()[:-100])


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a.flac", {"subtype": "PCM_24"}),
        ("a.ogg", {}),
        ("a.w64", {"subtype": "PCM_32"}),
        ("a.wav", {"subtype": "PCM_24", "endian": "BIG"}),
    ],
)
def test_other_kinds_of_sound(rng, name, how):
    soundfile.write(name, rng.uniform(-0.5, 0.5, (70_000, 2)), 48_000, **how)
    recording = io.read(name)
    assert recording.sample_rate == 48_000
    assert_close(recording.samples, soundfile.read(name)[0] @ [1, 1j], 1e-15)
    Path(name).write_bytes(Path(name).read_bytes()[:-30_000])
    with pytest.raises((ValueError, UserWarning), match=r"cut short|claims|cannot be decoded"):
        io.read(name)


@pytest.mark.parametrize(
    ("name", "kind", "rate"),
    [
        ("gqrx_20240101_120000_433920000_1800000_fc.raw", "cf32", 1.8e6),
        ("a.complex", "cf32", None),
        ("HackRF-433_92MHz-2_5MSps-1MHz.complex16s", "cs8", 2.5e6),
        ("a.complex16u", "cu8", None),
        ("a.complex32s", "cs16", None),
        ("g001_250k.cu8", "cu8", 250e3),
        ("g001_433.92M_1024k.cu8", "cu8", 1024e3),
        ("g001_433.92M.cu8", "cu8", None),
    ],
)
def test_usual_names_of_raw_files(name, kind, rate):
    io.write(name, [0.5 - 0.25j] * 4, format=kind)
    recording = io.read(name)
    assert (recording.format, recording.sample_rate) == (kind, rate)
    assert_close(recording.samples, [0.5 - 0.25j] * 4, 0.01)


def test_sigmf_as_it_is_found(rng):
    z = noise(rng, 10).astype(np.complex64)
    captures = [{"core:sample_start": 0.0}, {"core:sample_start": 50}]
    assert_same_bits(io.read(save_sigmf("cf32", z.tobytes(), captures)).samples, z)
    with tarfile.open("b.sigmf", "w") as archive:
        for name in ("a.sigmf-meta", "a.sigmf-data"):
            archive.add(name, f"b/._{name}")
            archive.add(name, f"b/{name}")
    assert_same_bits(io.read("b.sigmf").samples, z)


def test_writing_keeps_a_gap_or_says_so():
    captures = [{"core:sample_start": 0}, {"core:sample_start": 4, "core:global_index": 104}]
    path = save_sigmf("cf32_le", np.ones(10, np.complex64).tobytes(), captures, sample_rate=10)
    for name in ("b.csv", "c.sigmf-meta", "d.nc"):
        io.write(name, io.read(path))
        again, path = io.read(name), name
        assert (again.gaps.tolist(), again.sample_rate) == ([[4, 100]], 10)
    with pytest.warns(UserWarning, match="100 absent samples do not show"):
        io.write("e.npy", again)
    with io.Reader(path) as reader, io.Writer("f.sigmf-meta", reader) as writer:
        writer.write(reader.read(fill_gaps=True).samples)
    assert not len(io.read("f.sigmf-meta").gaps)


@pytest.mark.parametrize(
    ("year", "start", "missing"),
    [
        (1997, "13/04/2019,02:37:34", [99_999, 999_999]),
        (2000, "13/04/2019,02 : 37:34.000000", [99_999, 999_999]),
        (1999, "04/13/2019,02:37:34.0", [99_999, 999_999]),
        (2013, "13/04/2019,02:37:34.000000", []),
        ("", "04/13/19,02:37:34.000000", [999_999]),
    ],
)
def test_comtrade_revisions(year, start, missing):
    values = np.outer([1, 99_999, 999_999], np.ones(4, int))
    save_comtrade("ASCII", values, "0\n0,{}", [0, 500, 1000], year=year)
    Path("a.cfg").write_text(Path("a.cfg").read_text().replace("02/01/2020,03:04:05.000000", start))
    recording = io.read("a.cfg")
    assert (recording.sample_rate, recording.metadata["start"]) == (1000, "2019-04-13T02:37:34")
    assert np.isnan(recording.samples[:, 0]).tolist() == np.isin(values[:, 0], missing).tolist()


def test_long_ascii_comtrade(rng):
    values = rng.integers(-30_000, 30_000, (20_000, 4))
    values[15_000, 1] = 99_999
    expected = np.where(values == 99_999, np.nan, 0.5 * values + np.arange(4))[:, 1:]
    assert_close(io.read(save_comtrade("ASCII", values)).samples, expected)
    Path("a.dat").write_bytes(Path("a.dat").read_bytes().replace(b"99999", b"9x"))
    with pytest.raises(ValueError, match="line 15001 of its samples"):
        io.read("a.cfg")


@pytest.mark.parametrize("rates", [(5000, 4000), (1200, 4800), (2400, 2411)])
@pytest.mark.parametrize("name", ["a.cfg", "a.csv"])
def test_several_rates(rates, name):
    times = np.append(0, np.cumsum(np.repeat(1 / np.array(rates), [1999, 2000])))
    volts = np.rint(3e4 * np.cos(2 * np.pi * (50 * times[:, None] - np.arange(-1, 3) / 3)))
    save_comtrade("BINARY", volts.astype(int), "2\n{},2000\n{},4000".format(*rates))
    np.savetxt("a.csv", np.c_[times, volts[:, 1:]], "%.7f", ",", header="t,Va,Vb,Vc", comments="")
    recording = io.read(name)
    assert recording.sample_rate is None
    np.testing.assert_allclose(recording.times, times, atol=1e-7)
    found = figures(f"grid-frequency {name} --nominal 50 -o f.npy")
    assert "resampled" in " ".join(found["notes"])
    assert abs(np.load("f.npy")[max(rates) // 10 :, 0] - 50).max() < 0.02
    figures(f"phasors {name} --nominal 50 -o p.npy")
    reports = np.load("p.npy")
    assert reports[:, -1].mean() > 0.9
    assert np.nanmax(abs(reports[:, 7] - 50)) < 0.02


def test_the_real_record_of_many_rates(data):
    with io.Reader(data / "power" / "wisp_1.cfg") as reader:
        assert reader.sample_rate is None
        np.testing.assert_allclose(reader.metadata["rates"], [2395, 2411], atol=1)
        assert reader.resampled().read().samples.shape == (reader.resampled().length, 3)
