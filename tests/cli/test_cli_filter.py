import io
import os
import pty
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from command import WLKF, wlkf
from helpers import assert_close, noise
from reference import augmented_filter

from wlkf import LinearModel, _core
from wlkf.io._formats.raw import RawFormat, arriving

LOWPASS = Path(__file__).parents[2] / "examples" / "lowpass.toml"


@pytest.fixture(autouse=True)
def _through(folder):
    Path("through.toml").write_text("F = 0\nH = 1\nQ = 1\nR = 0\n")  # the output is the input


def test_demo():
    text = wlkf("demo")[0].decode()
    measured, predicted = np.array(re.findall(r"(-[\d.]+) dB +(-[\d.]+) dB", text), float).T
    np.testing.assert_allclose(predicted, 10 * np.log10([0.738286644, 0.575273695]), atol=0.005)
    np.testing.assert_allclose(measured, predicted, atol=0.03)
    assert "samples per second" in text


def test_a_real_recording(data):
    recording = data / "iq" / "g001_868.3M_250k.cu8"
    summary = wlkf(f"filter {recording} -o out.cf32 --model {LOWPASS}")[1]
    assert "393,216 cu8 samples" in summary
    assert ("avx2" if "avx2" in _core.INSTRUCTION_SETS else "baseline") in summary
    y = ((np.fromfile(recording, np.uint8) - 127.5) / 127.5).view(complex)
    # The reference runs in full for a while, and then on with its own last gain.
    model = LinearModel.load(LOWPASS)
    start = augmented_filter(model, y[:1000])
    F, G, G_conj = model.F.item(), start["gain"][-1].item(), start["gain_conj"][-1].item()
    expected = start["output"][:, 0].tolist()
    for sample in y[1000:].tolist():
        innovation = sample - F * expected[-1]
        expected.append(F * expected[-1] + G * innovation + G_conj * innovation.conjugate())
    assert_close(np.fromfile("out.cf32", np.complex64), expected, 2e-7)


@pytest.mark.parametrize(
    ("name", "options", "parts", "expected"),
    [
        ("a.cu8", "", np.uint8([0, 255, 127, 128]), [-1 + 1j, (-1 + 1j) / 255]),
        ("a.CU8", "--center 128", np.uint8([0, 192]), [-1 + 0.5j]),
        ("a.cs8", "", np.int8([64, -128]), [0.5 - 1j]),
        ("a.cs16", "", np.array([16384, -16384], "<i2"), [0.5 - 0.5j]),
        ("a.cs16", "--format cs16_be", np.array([16384, -16384], ">i2"), [0.5 - 0.5j]),
        ("a.cf32", "", np.array([3, -4], "<f4"), [3 - 4j]),
        ("a.bin", "--format CF64", np.array([3, -4], "<f8"), [3 - 4j]),
    ],
)
def test_formats(name, options, parts, expected):
    parts.tofile(name)
    output = wlkf(f"filter {name} -o - --model through.toml {options}")[0]
    assert_close(np.frombuffer(output, "<c8"), expected, 1e-7)


@pytest.mark.parametrize("options", ["", "--strictly-linear", "--square-root"])
def test_npy_output_keeps_double_precision_and_channels(rng, options):
    model, y = LinearModel(0.9j, [[1], [1j]], 1, 1, R_pseudo=0.5), noise(rng, 100, 2)
    y[5, 1] = np.nan
    model.save("m.toml")
    line = f"filter - --format cf64 --channels 2 -o out.npy --model m.toml {options}"
    assert "100 cf64 samples, 1 missing" in wlkf(line, input=y.tobytes())[1]
    reference = model.replace(R_pseudo=0) if "linear" in options else model
    assert_close(np.load("out.npy"), augmented_filter(reference, y)["output"])


def test_the_gate_is_reported():
    np.complex64([0, 0, 50, 0]).tofile("a.cf32")
    assert "1 rejected" in wlkf(f"filter a.cf32 -o o.npy --model {LOWPASS} --gate 0.999")[1]
    assert not np.load("o.npy").any()


def test_samples_split_between_reads():
    data = io.BytesIO(np.complex64([1 + 2j, 3 + 4j]).tobytes() + b"abc")

    class Trickle(io.RawIOBase):
        def readinto1(self, buffer):
            return data.readinto(buffer[:5])

    with pytest.warns(UserWarning, match="3 bytes left over"):
        chunks = [chunk.samples for chunk in arriving(Trickle(), RawFormat.named("cf32"), 1)]
    assert np.vstack(chunks).tolist() == [[1 + 2j], [3 + 4j]]
    output, text = wlkf("filter - --format cf32 -o - --model through.toml", input=data.getvalue())
    assert np.frombuffer(output, "<c8").tolist() == [1 + 2j, 3 + 4j]
    assert "Warning: 3 bytes left over" in text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.cf32 -o old.cf32", "none.cf32: No such file"),
        ("a.bin -o old.cf32", "a.bin: cannot tell its format; give --format"),
        ("empty.cf32 -o old.cf32", "empty.cf32: it holds no samples"),
        ("inf.cf32 -o old.cf32", "inf.cf32, sample 100000: the observation is infinite"),
        ("vast.cf64 -o old.cf32", "too large for cf32"),
        ("a.cf32 -o a.cf32", "the output a.cf32 is the input a.cf32"),
        ("a.cf32 -o link.cf32", "the output link.cf32 is the input a.cf32"),
        ("a.cf32 -o through.toml --output-format cf32", "is the input through.toml"),
        ("a.cf32 -o out.xyz", "cannot tell how to write out.xyz"),
        ("a.cf32 -o none/out.cf32", "none/out.cf32: No such file"),
        ("a.cf32 -o old.cf32 --center 128", "goes with unsigned samples"),
        ("a.cf32 -o old.cf32 --gate 5", "gate must be above 0 and below 1"),
        ("a.cf32 -o old.cf32 --channels 2", "has 1 observations.*2 channels"),
        ("a.cf32 -o old.cf32 --model a.cf32", "model file a.cf32: it holds binary data"),
        ("a.cf32 -o old.cf32 --model none.toml", "none.toml: No such file"),
    ],
)
def test_bad_input_gets_one_message_and_touches_no_file(line, message):
    for name, samples in [
        ("a", [1j, 2j]),
        ("old", [2]),
        ("empty", []),
        ("inf", [0] * 10**5 + [np.inf]),
    ]:
        np.array(samples, np.complex64).tofile(f"{name}.cf32")
    np.array([1e100j]).tofile("vast.cf64")
    Path("a.bin").write_bytes(bytes(8))
    os.symlink("a.cf32", "link.cf32")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    text = wlkf(f"filter --model through.toml {line}", status=1)[1]
    assert re.fullmatch(f"Error: .*{message}.*\n", text)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_redirected_input_is_not_overwritten():
    np.complex64([1j]).tofile("a.cf32")
    with open("a.cf32") as file:
        text = wlkf("filter - --format cf32 -o a.cf32 --model through.toml", 1, stdin=file)[1]
    assert "is the input" in text


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk():
    np.complex64([1j]).tofile("a.cf32")
    with open("/dev/full", "wb") as full:
        text = wlkf("filter a.cf32 -o - --model through.toml", 1, stdout=full)[1]
    assert text == "Error: No space left on device\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_file(number):
    line = "filter - --format cu8 -o out.cf32 --model through.toml"
    with subprocess.Popen(
        [*WLKF, *line.split()],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(bytes(1 << 21))  # more than a pipe holds, so it is under way
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert os.listdir() == ["through.toml"]


def test_a_terminal_shows_progress():
    np.zeros(300_000, np.complex64).tofile("a.cf32")
    screen, terminal = pty.openpty()
    line = "filter a.cf32 -o out.cf32 --model through.toml"
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    subprocess.run([*WLKF, *line.split()], stderr=terminal, env=environment, check=True)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert "0%" in shown
