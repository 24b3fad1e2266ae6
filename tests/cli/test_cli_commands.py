"""From a file to an answer, with each command."""

import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import satellites
from click.testing import CliRunner
from command import WLKF, figures, wlkf
from helpers import assert_close, noise
from reference import augmented_filter

from wlkf import FixedLagSmoother, KalmanFilter, LinearModel, io, pipeline, smooth
from wlkf.cli import wlkf as group

pytest.importorskip("matplotlib")
MODEL = LinearModel.autoregressive([0.9j], Q=1, R=0.5, Q_pseudo=0.9)


@pytest.fixture(autouse=True)
def _model(folder):
    MODEL.save("m.toml")


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG") and os.path.getsize(path) > 10_000


def table_with_a_gap(count=60):
    """Writes a.csv, and returns the samples with NaN in the gap, and their times."""
    y = MODEL.simulate(count, rng=1)[1][:, 0]
    times = pd.date_range("2024-05-01", periods=count, freq="10min")
    y[20:23] = np.nan
    pd.DataFrame({"time": times, "u": y.real, "v": y.imag}).dropna()[::-1].to_csv(
        "a.csv", index=False
    )
    return y, times


def test_each_help_has_an_example_and_loads_no_numpy():
    code = "import sys, wlkf.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    for name in group.commands:
        assert re.search(rf"Examples?:\n +wlkf {name}", wlkf(f"{name} --help")[0].decode())


@pytest.mark.parametrize("option", ["", "--lag 3", "--smooth"])
def test_filter_keeps_the_times_and_fills_the_gaps(option):
    y, times = table_with_a_gap()
    found = figures(f"filter a.csv -o b.csv --model m.toml --plot p.png {option}")
    assert (found["samples"], found["missing"], found["gaps"]) == (60, 3, 1)
    if option == "--lag 3":
        expected = [smooth(MODEL, y[: t + 4], keep="output").output[t] for t in range(60)]
    else:
        expected = (
            smooth(MODEL, y, keep="output").output
            if option
            else augmented_filter(MODEL, y)["output"][:, 0]
        )
    table = pd.read_csv("b.csv", parse_dates=["time"])
    assert_close(table["real"] + 1j * table["imag"], expected)
    assert table["time"].tolist() == times.tolist()
    assert is_picture("p.png")


def test_filter_fits_a_model_to_a_pipe_as_fit_does_to_the_file():
    states, y = MODEL.simulate(3000, rng=0)
    (1e3 * y + 5e3).tofile("a.cf64")
    text = wlkf("filter - --format cf64 -o b.npy --limit 2000", input=Path("a.cf64").read_bytes())[
        1
    ]
    assert "model of 1 state to the first 2,000 samples, since there is no --model" in text
    errors = (np.load("b.npy") - 5e3) / 1e3 - states[:, 0]
    assert np.var(errors) < 1.05 * augmented_filter(MODEL, y[:50])["cov"][-1, 0, 0].real
    fitted = figures("fit a.cf64 -o f.toml --limit 2000 --plot p.png")
    assert fitted["states"] == 1
    assert min(fitted["checks"].values()) > 0.001
    assert "The innovations are white." in wlkf("fit a.cf64 -o f.toml --limit 2000")[0].decode()
    wlkf("filter a.cf64 -o c.npy --model f.toml --stationary-prior")
    assert_close(np.load("c.npy"), np.load("b.npy"), 1e-9)
    assert is_picture("p.png")


def test_channels_are_fitted_each_on_its_own():
    np.save("a.npy", np.hstack([MODEL.simulate(1000, rng=seed)[1] for seed in (0, 1)]))
    wlkf("filter a.npy -o both.npy")
    wlkf("filter a.npy -o one.npy --column 1")
    assert_close(np.load("both.npy")[:, 1], np.load("one.npy"), 1e-9)


def test_a_shift_is_removed_and_put_back():
    y, turns = MODEL.simulate(500, rng=0)[1][:, 0], np.exp(2j * np.pi * 0.12 * np.arange(500))
    np.save("a.npy", y * turns)
    wlkf("filter a.npy -o b.npy --model m.toml --shift 120 --sample-rate 1000")
    assert_close(np.load("b.npy"), augmented_filter(MODEL, y)["output"][:, 0] * turns)


def test_a_killed_run_resumes_to_the_same_bytes(rng):
    noise(rng, 3_000_000).astype(np.complex64).tofile("a.cf32")
    line = "filter a.cf32 --model m.toml --lag 4 --shift 0.1 --sample-rate 1 -o"
    wlkf(f"{line} unbroken.wav")
    line += " b.wav --checkpoint ck --checkpoint-interval 0"
    with subprocess.Popen([*WLKF, *line.split()]) as process:
        while process.poll() is None and not (
            os.path.exists("b.wav.part") and os.path.getsize("b.wav.part") > 1e7
        ):
            time.sleep(0.002)
        process.kill()
    assert not os.path.exists("b.wav")
    assert "another lag; delete it" in wlkf(line.replace("--lag 4", "--lag 5"), 1)[1]
    assert "another carrier" in wlkf(line.replace("0.1", "0.2"), 1)[1]
    assert figures(line)["resumed_at"] > 0
    assert Path("b.wav").read_bytes() == Path("unbroken.wav").read_bytes()
    assert not {"ck", "b.wav.part"} & set(os.listdir())


@pytest.mark.parametrize("output", ["b.csv", "b.npy", "b.sigmf-meta"])
@pytest.mark.parametrize("make", [KalmanFilter, lambda model: FixedLagSmoother(model, 70)])
def test_resuming_after_every_chunk(monkeypatch, output, make):
    for module in ("_timeline", "_writer"):
        monkeypatch.setattr(f"wlkf.io.{module}.CHUNK", 32)
    table_with_a_gap(200)
    os.mkdir("unbroken")
    calls = []

    def interrupt(*_):
        calls.append(0)
        if len(calls) % 3 == 0:
            raise KeyboardInterrupt

    with io.Reader("a.csv") as reader:
        pipeline.filter_file(make(MODEL), reader, f"unbroken/{output}")
        while not os.path.exists(output) and len(calls) < 100:
            try:
                pipeline.filter_file(
                    make(MODEL),
                    reader,
                    output,
                    checkpoint="ck",
                    checkpoint_interval=0,
                    observer=interrupt,
                )
            except KeyboardInterrupt:
                assert os.path.exists("ck")
    assert len(calls) > 6
    for path in Path("unbroken").iterdir():
        assert Path(path.name).read_bytes() == path.read_bytes()


def test_a_full_disk_and_a_closed_pipe_lose_no_file(rng):
    noise(rng, 200_000).tofile("a.cf64")

    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))

    earlier = {Path(name): name.encode() for name in ("b.sigmf-meta", "b.sigmf-data")}
    for path, content in earlier.items():
        path.write_bytes(content)
    text = wlkf("filter a.cf64 -o b.sigmf-meta --model m.toml", 1, preexec_fn=small_disk)[1]
    assert text == "Error: b.sigmf-data: File too large\n"
    assert {path: path.read_bytes() for path in Path().glob("*b.*")} == earlier
    reading, writing = os.pipe()
    os.close(reading)
    assert wlkf("filter a.cf64 -o - --model m.toml", 1, stdout=writing)[1] == ""
    os.close(writing)


def test_balance_iq(rng):
    tone = np.exp(0.3j * np.arange(100_000)) + 0.01 * noise(rng, 100_000)
    angle = np.radians(5)
    io.write(
        "a.wav",
        tone.real + 1.1j * (tone.imag * np.cos(angle) + tone.real * np.sin(angle)) + 0.2,
        8000,
    )
    found = figures("balance-iq a.wav -o b.wav --plot p.png")
    assert found["gain_imbalance"] == pytest.approx(20 * np.log10(1.1), abs=0.01)
    assert found["phase_imbalance"] == pytest.approx(5, abs=0.05)
    late, turns = io.read("b.wav").samples[50_000:], np.exp(0.3j * np.arange(50_000, 100_000))
    assert abs(late @ turns) < 1e-3 * abs(late @ turns.conj())
    assert is_picture("p.png")


def test_grid_frequency_finds_the_nominal_one():
    t = np.arange(4000) / 2000
    phases = np.cos(2 * np.pi * (59.9 * t[:, None] - np.arange(3) / 3)) * [1, 0, 1]
    np.savetxt("a.txt", np.c_[t, phases], header="time L1 L2 L3")
    found = figures("grid-frequency a.txt -o f.csv")
    assert found["nominal"] == 60
    assert found["frequency"]["median"] == pytest.approx(59.9, abs=1e-3)
    assert_close(pd.read_csv("f.csv").iloc[-1], [t[-1], 59.9, 0.5], 1e-4)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "inspect a.csv --real x --imag v",
            "a.csv: it has no column 'x'; there are 'time', 'u', 'v'",
        ),
        ("inspect a.csv --real u", "real and imag must be given together"),
        ("inspect a.csv --plot p.xyz", "cannot tell how to draw"),
        ("inspect two.npy", "2 real channels; give --real 0 --imag 1"),
        ("inspect a.csv --decimal x", "decimal cannot be 'x'"),
        ("fit a.csv -o a.csv", "is the input"),
        (
            "fit two.npy -o f.toml --column 0",
            "cannot fit a model to the start of two.npy: y is constant",
        ),
        ("predict a.csv --horizon 99", "need 64 runs"),
        ("predict two.npy --column 0 --shift 100", "--shift in Hz needs --sample-rate"),
        ("grid-frequency two.npy", "not read as three phases; give --phases"),
        ("balance-iq two.npy --column 0 -o b.npy", "not one channel of IQ"),
        ("filter a.csv -o - --model m.toml --checkpoint ck", "a checkpoint needs files"),
        ("filter a.csv -o b.csv --model m.toml --checkpoint b.csv", "needed for another output"),
        ("filter a.csv -o b.csv --model m.toml --checkpoint two.npy", "no checkpoint"),
        ("filter a.csv -o b.wav --model m.toml", "give --sample-rate"),
        ("export-c m.toml --name 1st", "no usable C identifier"),
    ],
)
def test_bad_input_gets_one_message_and_touches_no_file(line, message):
    table_with_a_gap()
    np.save("two.npy", np.ones((50, 2)))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert re.fullmatch(f"Error: .*{message}.*\n", wlkf(line, 1)[1])
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_inspect_finds_the_satellites_carrier(data):
    found = figures(f"inspect {data}/iq/picsat.wav --plot p.png")
    carrier = found["carrier"]
    assert found["circularity"] < 0.0005
    assert carrier["frequency"] + 0.65 * carrier["drift"] == pytest.approx(1512.01, abs=0.05)
    assert np.round(carrier["over_time"]["circularity"][5:10], 2).tolist() == [0.99] * 5
    assert re.search(r"1\.\d dB against noise.*--shift 1549.* --drift -57", found["verdict"])
    assert is_picture("p.png")


@pytest.mark.parametrize(
    "name", ["wind/46002c2016.txt", "wind/46097.txt", "iq/g001_868.3M_250k.cu8"]
)
def test_inspect_promises_nothing_where_there_is_nothing(data, name):
    assert wlkf(f"inspect {data}/{name}")[0].endswith(
        b"\nWidely linear filtering gains nothing here.\n"
    )


def test_predict_and_grid_frequency_on_real_recordings(data):
    found = figures(f"predict {data}/wind/TOA5_6843.ts_Above_2012_06_07_1245.dat --plot p.png")
    assert (round(found["strictly_linear"], 2), round(found["widely_linear"], 2)) == (12.69, 12.70)
    found = figures(f"grid-frequency {data}/power/wisp_3.cfg --plot q.png")
    assert found["frequency"]["median"] == pytest.approx(50.025, abs=0.02)
    assert 700 < found["live"] < 820
    assert is_picture("p.png")
    assert is_picture("q.png")


@pytest.mark.parametrize("source", ["burst.cf32", "- --format cf32"])
def test_the_fit_finds_a_burst_and_warns_if_it_is_told_to_miss_it(rng, source):
    tone = np.exp(0.2j * np.arange(8000)) * (np.arange(8000) >= 4000)
    (tone + 0.1 * noise(rng, 8000)).astype(np.complex64).tofile("burst.cf32")
    line = f"filter {source} -o out.npy --limit 2000"
    data = Path("burst.cf32").read_bytes()
    assert "try --fit-from 4092" in wlkf(f"{line} --fit-from 0", input=data)[1]
    said = wlkf(line, input=data)[1]
    assert re.search(r"to 2,000 samples from [4-6],\d00 on", said)
    assert "stronger" not in said
    assert np.mean(abs(np.load("out.npy") - tone)[5000:] ** 2) < 0.002
    assert "ends before sample 9,000" in wlkf(f"{line} --fit-from 9000", 1, input=data)[1]


@pytest.mark.usefixtures("isa")
def test_inspect_foretells_what_filter_gains_on_a_burst_in_noise(data):
    z = satellites.analytic(data, "picsat")
    np.save("clean.npy", z)
    np.save("noisy.npy", satellites.with_noise(z, 1, seed=5))
    clean, noisy = figures("inspect clean.npy"), figures("inspect noisy.npy")
    options, errors = re.search(r"with (--.*)\.$", noisy["verdict"])[1], []
    for kind in ("", "--strictly-linear"):
        wlkf(f"filter noisy.npy -o out.npy {options} {kind}")
        errors.append(satellites.error_db(np.load("out.npy"), z))
    assert errors[0] == pytest.approx(-10.4, abs=0.2)
    assert noisy["filtering"]["db"] == pytest.approx(-errors[0], abs=0.3)
    for told in (clean["carrier"]["denoising"]["db"], noisy["filtering"]["over_strictly_linear"]):
        assert told == pytest.approx(errors[1] - errors[0], abs=0.3)


def test_the_noise_of_a_fit_can_be_forced():
    np.save("a.npy", MODEL.simulate(3000, rng=0)[1])
    for option, kind in (("", "circular"), ("--noise improper", "improper")):
        assert figures(f"fit a.npy -o f.toml {option}")["noise"] == kind
        assert figures(f"filter a.npy -o b.npy {option}")["noise"] == kind
    assert (
        "--noise does not go" in wlkf("filter a.npy -o b.npy --model m.toml --noise circular", 2)[1]
    )


def test_the_gate_judges_each_channel_alone():
    LinearModel(1, [[1], [1]], 0.01, 1).save("two.toml")
    np.save("a.npy", np.full((200, 2), [1j, 1000]))
    line = "filter a.npy -o b.npy --model two.toml --gate 0.999 --gate-by entry"
    assert figures(line)["rejected"] == 200
    assert_close(np.load("b.npy")[-1], [1j, 1j], 1e-6)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("--fit-from 0", "--fit-from 100"),
        ("--fit-from 100", ""),
        ("--limit 2000", "--limit 3000"),
        ("--noise circular", ""),
        ("--model m.toml --stationary-prior", ""),
    ],
)
def test_a_resume_with_another_fit_is_refused(monkeypatch, first, second):
    def interrupt(self, z, output, done):
        if done > 10_000:
            raise KeyboardInterrupt

    MODEL.simulate(30_000, rng=0)[1].tofile("a.cf64")
    line = "filter a.cf64 -o b.cf32 --checkpoint ck --checkpoint-interval 0"
    monkeypatch.setattr("wlkf.io._formats.raw._FILE_CHUNK", 4096)
    monkeypatch.setattr("wlkf.cli._stream.Run.observe", interrupt)
    CliRunner().invoke(group, f"{line} {first}")
    assert f"another {first.split()[0]}; delete it" in wlkf(f"{line} {second}", 1)[1]
    assert figures(f"{line} {first}")["resumed_at"] > 0
