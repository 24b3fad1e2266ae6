import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import satellites
import scenes
from command import figures, wlkf as run
from helpers import noise
from scipy import signal

import wlkf

pytestmark = pytest.mark.usefixtures("folder")
EXAMPLES = Path(__file__).parents[2] / "examples"


def text_of(bits):
    return "".join("01"[int(bit > 0)] for bit in bits)


def recorded(rng, x, lead=3000):
    """At 9 samples a symbol, off tune, and after some noise."""
    z = signal.resample_poly(np.concatenate([0.05 * noise(rng, lead, x.shape[1]), x]), 9, 2)
    return z * np.exp(0.03j * np.arange(len(z)))[:, None]


def test_the_documented_command_saves_a_frame(data):
    def python(*arguments):
        return subprocess.run(
            [sys.executable, EXAMPLES / arguments[0], *arguments[1:]], capture_output=True
        )

    assert python("two_satellites.py").returncode == 0
    page = (EXAMPLES.parent / "docs" / "radio.md").read_text()
    line = next(line for line in page.splitlines() if line.startswith("wlkf equalize jammed"))[5:]
    run(line)
    assert b"the CRC passes" in python("ax25.py", "bits.txt").stdout
    run(f"{line} --strictly-linear")
    assert b"No frame passes" in python("ax25.py", "bits.txt").stderr


def test_the_phase_may_jump_as_that_of_kr01_does(data):
    symbols = satellites.truth(data, "kr01")[3]
    np.save("x.npy", satellites.one_carrier(data, 60))
    run(f"equalize x.npy --symbol-rate 0.25 --preamble {text_of(symbols[:100])} -o y.npy")
    assert scenes.sinr(np.load("y.npy")[200:2500], symbols[200:2500]) > 18


@pytest.mark.parametrize(
    ("how", "name", "least"),
    [
        ({"level": 3}, "bpsk", 18),
        ({"antennas": 2}, "bpsk", 23),
        ({"shape": scenes.gmsk}, "gmsk", 9.5),
    ],
)
def test_from_a_pipe_to_soft_symbols(rng, how, name, least):
    x, b = scenes.scene(3, **how)
    line = f"equalize - --format cf32 --channels {x.shape[1]} --sample-rate 9000 --symbol-rate 1004"
    line += f" --constellation {name} --preamble {text_of(b[:150])} -o y.npy --plot y.png"
    found = figures(line, input=recorded(rng, x).astype(np.complex64).tobytes())
    true = scenes.sinr(np.load("y.npy")[150:3990], b[150:3990])
    assert true > least
    assert found["sinr"]["widely_linear"] == pytest.approx(true, abs=1)
    assert found["sinr"]["strictly_linear"] < true - 7
    assert found["symbol_rate"] == pytest.approx(1000, abs=0.5)
    assert found["preamble_at"] == pytest.approx(13_500, abs=40)
    assert Path("y.png").read_bytes().startswith(b"\x89PNG")


def test_bursts_with_a_gap_to_bits(rng):
    bits = rng.integers(2, size=(2, 2400))
    bits[:, :128] = np.unpackbits(known := rng.integers(256, size=16, dtype=np.uint8))
    symbols = ((2 * bits - 1).reshape(2, -1, 2) @ [1, 1j]) / np.sqrt(2)
    bursts = [scenes.shaped(np.pad(s, 400), h) for s, h in zip(symbols, scenes.WANTED, strict=True)]
    x = np.concatenate([bursts[0], [0], bursts[1] * np.exp(0.1j * np.arange(4000))])
    x += 0.03 * noise(rng, len(x))
    x[2000] = np.nan
    np.save("x.npy", x)
    line = "equalize x.npy --symbol-rate 0.5 --constellation QPSK"
    line += f" --preamble 0x{known.tobytes().hex()}"
    assert figures(f"{line} --bits -o bits.txt")["trainings"] == 2
    text = Path("bits.txt").read_text()
    assert text_of(bits[1]) in text
    assert all(got in (sent, "?") for got, sent in zip(text, text_of(bits[0]), strict=False))
    assert 0 < text.count("?") < 60


def test_a_doppler_shift_of_more_than_the_band(rng):
    x, b = scenes.scene(4, count=40_000)
    z = signal.resample_poly(x[:, 0], 4, 1)
    np.save("x.npy", z * np.exp(3e-5j * np.pi * (np.arange(len(z)) / 8) ** 2))
    np.save("known.npy", b[:100])
    run("equalize x.npy --symbol-rate 0.125 --preamble known.npy --shift track --bits -o b.txt")
    assert Path("b.txt").read_text().startswith(text_of(b[:-10]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            "--symbol-rate 1000 --preamble 0x1ACFFC1D1ACFFC1D",
            "preamble is not found in x.npy; check",
        ),
        ("--symbol-rate 1100 --preamble known.txt", "does not fit: a clock shows at 1000"),
        ("--symbol-rate 8000 --preamble known.txt", "does not fit the sample rate"),
        ("--symbol-rate 1000 --preamble 0101", "at least 24 symbols"),
        ("--symbol-rate 1000 --preamble absent.txt", "absent.txt is no file"),
        ("--symbol-rate 1000 --preamble known.txt --constellation qpsk", "no whole number"),
    ],
)
def test_equalize_names_the_cause(rng, options, message):
    x, b = scenes.scene(5)
    np.save("x.npy", recorded(rng, x))
    Path("known.txt").write_text(" ".join(text_of(b[:101])) + "\r\n", "utf-16")
    assert message in run(f"equalize x.npy --sample-rate 9000 {options} -o y.npy", status=1)[1]
    assert not Path("y.npy").exists()


def test_separate():
    z, waves = scenes.drifting(0, [(0.02, 0.05), (-0.04, -0.04)], (1, 0.7))
    np.save("z.npy", z)
    found = figures("separate z.npy --sample-rate 4000 --symbol-rate 1000 -o two.npy --plot a.png")
    assert (abs(np.mean(np.load("two.npy") * waves, axis=0)) > 0.97).all()
    assert np.array(found["frequencies"]) == pytest.approx(np.array([[20, 50], [-40, -40]]), abs=2)
    np.save("z.npy", scenes.drifting(0, [(0.02, 0.05)])[0])
    assert (
        "only one carrier shows in z.npy" in run("separate z.npy --symbol-rate 0.25 -o a.npy", 1)[1]
    )


@pytest.mark.parametrize("shape", [scenes.shaped, scenes.gmsk])
def test_inspect_names_the_commands_for_a_digital_signal_alone(rng, shape):
    np.save("x.npy", scenes.scene(0, shape=shape)[0])
    text = run("inspect x.npy --sample-rate 2000")[0].decode()
    assert "wlkf equalize FILE --symbol-rate" in text
    assert "wlkf separate" in text
    np.save(
        "x.npy", signal.lfilter([1], [1, -0.9], rng.standard_normal(9000)) + noise(rng, 9000) / 9
    )
    assert figures("inspect x.npy")["symbols"] is None


def test_shift_track_follows_a_wandering_carrier(rng):
    z = scenes.drifting(0, [(0.3, 0.1)], period=8, noise=0, count=12_000)[0]
    z *= np.exp(1j * np.cumsum(rng.standard_normal(len(z))) / 200)
    np.save("y.npy", z + 0.5 * noise(rng, len(z)))
    errors = []
    for shift in ("auto", "track"):
        said = run(f"filter y.npy -o out.npy --shift {shift} --lag 5 --fit-from 70000")[1]
        errors.append(satellites.error_db(np.load("out.npy"), z))
    assert errors[1] < errors[0] - 1.5
    assert "the carrier is tracked, and locked in 9" in said
    assert figures("inspect y.npy --shift track")["carrier"]["circularity"] > 0.6


def test_a_tracked_run_resumes_with_the_same_bytes(rng):
    np.save("y.npy", scenes.drifting(0, [(0.3, 0.1)], count=50_000)[0])

    def stream(name, observer=None):
        smoother = wlkf.FixedLagSmoother(wlkf.LinearModel(0.8, 1, 1, 1, Q_pseudo=1), 3)
        with wlkf.io.Reader("y.npy") as reader:
            carrier = wlkf.pipeline.TrackedCarrier(reader)
            return wlkf.pipeline.stream(smoother, reader, name, None, carrier, "at", 0, observer)

    with pytest.raises(ZeroDivisionError):
        stream("broken.cf32", lambda z, output, done: 1 / (done < 150_000))
    assert stream("broken.cf32").resumed_at > 0
    stream("whole.cf32")
    assert Path("broken.cf32").read_bytes() == Path("whole.cf32").read_bytes()


def test_balance_iq_takes_taps(rng):
    np.save("z.npy", z := noise(rng, 5000))
    assert figures("balance-iq z.npy -o out.npy --taps 5")["delay"] == 2
    assert (np.load("out.npy") == wlkf.apps.IQBalancer(taps=5).filter(z).output).all()


def test_the_demo():
    row = next(row for row in run("demo radio")[0].decode().splitlines() if "BPSK, as" in row)
    strict, _, _, wide, _, errors = row.split()[3:]
    assert (float(wide) - float(strict), errors) == (pytest.approx(13.5, abs=1), "0")


@pytest.mark.parametrize(("wanted", "neighbour"), [(0, 2), (0.75, None), (-3, None)])
def test_the_band_may_lie_off_centre_or_beside_a_stronger_one(rng, wanted, neighbour):
    b, other = rng.choice([-1, 1], (2, 2000))
    turns = 2j * np.pi * np.arange(20_000) / 10
    z = signal.resample_poly(scenes.shaped(b), 5, 1) * np.exp(wanted * turns)
    if neighbour:
        z += 3 * signal.resample_poly(scenes.shaped(other), 5, 1) * np.exp(neighbour * turns)
    np.save("x.npy", np.pad(z, (50_000, 0)) + 0.03 * noise(rng, 70_000))
    np.save("known.npy", (b[:64] > 0).astype(np.uint8))
    run("equalize x.npy --symbol-rate 0.1 --preamble known.npy --bits -o b.txt")
    assert Path("b.txt").read_text().startswith(text_of(b[:-10]))
