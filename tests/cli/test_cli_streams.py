"""Streams that are closed, slow or full, and runs that meet or are killed."""

import array
import contextlib
import errno
import fcntl
import json
import os
import resource
import signal
import subprocess
import sys
import termios
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from command import WLKF, figures, wlkf
from helpers import noise

from wlkf import FixedLagSmoother, KalmanFilter, LinearModel, io, pipeline
from wlkf.apps import IQBalancer
from wlkf.cli import wlkf as command

MODEL = LinearModel(0.9j, 1, 1, 1)
FILTER = "filter a.cf32 --model m.toml"
INPUTS = {"a.cf32", "m.toml"}
UNBUFFERED = os.environ | {"PYTHONUNBUFFERED": "1"}
WRITER = [sys.executable, "-Bc", "import wlkf; wlkf.io.write('-', wlkf.io.read('a.cf32'))"]


@pytest.fixture(autouse=True)
def _inputs(folder, rng):
    MODEL.save("m.toml")
    noise(rng, 20_000).astype(np.complex64).tofile("a.cf32")


def files_up_to(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.005)


def bytes_in(pipe):
    count = array.array("i", [0])
    fcntl.ioctl(pipe, termios.FIONREAD, count)
    return count[0]


def is_asleep(process):
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[0] == "S"


@pytest.mark.parametrize(
    "line",
    [
        f"{FILTER} -o -",
        f"{FILTER} -o /dev/null --json",
        "grid-frequency grid.npy --sample-rate 1000 -o -",
        "export-c m.toml",
        "filter --help",
    ],
)
def test_output_that_is_cut_short_is_an_error(line):
    np.save("grid.npy", np.exp(0.1j * np.pi * np.arange(500)))
    with open("out", "wb") as out:
        text = wlkf(line, 1, stdout=out, env=UNBUFFERED, preexec_fn=files_up_to(100))[1]
    assert text == "Error: File too large\n"


def test_so_it_is_in_python_and_for_figures_on_stderr():
    options = {"env": UNBUFFERED, "preexec_fn": files_up_to(100)}
    with open("out", "wb") as out:
        assert b"too large" in subprocess.run(WRITER, stdout=out, stderr=-1, **options).stderr
    line = [*WLKF, *f"{FILTER} -o - --json".split()]
    with open("err", "wb") as err:
        assert subprocess.run(line, stdout=-1, stderr=err, **options).returncode == 1
    assert subprocess.run(line, stdout=-1, preexec_fn=lambda: os.close(2)).returncode == 1


@pytest.mark.parametrize(("blocks", "unbuffered"), [(True, "1"), (False, "1"), (False, "")])
def test_a_slow_pipe_gets_all_bytes(blocks, unbuffered):
    reading, writing = os.pipe()
    os.set_blocking(writing, blocks)
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with subprocess.Popen(WRITER, stdout=writing, env=environment) as run, open(reading, "rb") as r:
        os.close(writing)
        wait_until(lambda: bytes_in(reading), run)
        run.send_signal(signal.SIGSTOP)  # which ends a write halfway
        os.waitpid(run.pid, os.WUNTRACED)
        run.send_signal(signal.SIGCONT)
        assert r.read() == Path("a.cf32").read_bytes()
    assert run.returncode == 0


@pytest.mark.parametrize("format", ["cf32", "npy"])
def test_a_pause_in_a_pipe_that_does_not_block_is_not_its_end(format):
    io.write(f"b.{format}", io.read("a.cf32"))
    data, (reading, writing) = Path(f"b.{format}").read_bytes(), os.pipe()
    os.set_blocking(reading, False)
    os.write(writing, data[:800])
    line = f"filter - --format {format} --model m.toml -o out.cf32 --json"
    with subprocess.Popen([*WLKF, *line.split()], stdin=reading, stdout=-1) as run:
        os.close(reading)
        with open(writing, "wb") as pipe:
            wait_until(lambda: not bytes_in(writing) and is_asleep(run), run)
            pipe.write(data[800:])
        assert json.load(run.stdout)["samples"] == 20_000


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("inspect - --format cf32", "input"),
        ("filter - --format cf32 -o b.cf32", "input"),
        ("filter a.cf32 -o -", "output"),
        ("balance-iq a.cf32 -o -", "output"),
        ("predict a.cf32", "output"),
        ("export-c m.toml", "output"),
        ("--version", "output"),
    ],
)
def test_a_closed_stream_is_named(line, name):
    text = wlkf(line, 1, preexec_fn=lambda: os.close(name == "output"))[1]
    assert text == f"Error: standard {name} is closed\n"
    assert set(os.listdir()) == INPUTS


def test_closed_streams_in_python(monkeypatch):
    for name, call in ("stdin", lambda: io.read("-")), ("stdout", lambda: io.write("-", [1j])):
        with monkeypatch.context() as patch:
            patch.setattr(sys, name, None)
            with pytest.raises(OSError, match=f"standard {name[3:]}put is closed"):
                call()


def test_a_run_needs_no_stream_that_it_does_not_use():
    expected = wlkf(f"{FILTER} -o -")[0]
    wlkf(f"{FILTER} -o b.cf32", preexec_fn=lambda: os.closerange(0, 3))
    assert Path("b.cf32").read_bytes() == expected
    assert wlkf(f"{FILTER} -o -", preexec_fn=lambda: os.close(2))[0] == expected
    assert wlkf("filter none.cf32 -o -", 1, preexec_fn=lambda: os.close(2))[0] == b""


@pytest.mark.parametrize("source", ["a.csv", "- --format text"])
@pytest.mark.parametrize("rows", [100, 5000])  # within a buffer, and past it
def test_a_full_temporary_folder_is_named(folder, source, rows):
    Path("a.csv").write_text(table := "u,v\n" + "1,2\n" * rows)
    options = {"env": os.environ | {"TMPDIR": str(folder)}, "preexec_fn": files_up_to(100)}
    text = wlkf(f"inspect {source}", 1, input=table.encode(), **options)[1]
    cause = "File too large in this temporary folder; set TMPDIR to another"
    assert text == f"Error: {folder}: {cause}\n"


def run(filter=None, source="a.cf32", output="b.cf32", checkpoint="ck", **options):
    with io.Reader(source) as reader:
        return pipeline.filter_file(
            filter or KalmanFilter(MODEL), reader, output, checkpoint=checkpoint, **options
        )


@pytest.fixture
def break_off(monkeypatch):
    """Makes a run that ends in its third chunk."""
    monkeypatch.setattr("wlkf.io._formats.raw._FILE_CHUNK", 4096)

    def interrupt(samples, output, count):
        if count > 10_000:
            raise KeyboardInterrupt

    def broken_run(*arguments, **options):
        with pytest.raises(KeyboardInterrupt):
            run(*arguments, checkpoint_interval=0, observer=interrupt, **options)

    return broken_run


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("output", "checkpoint", "taken"),
    [("b.cf32", "ck", "ck"), ("c.cf32", "./ck", "ck"), ("b.cf32", "other", "b.cf32.part")],
)
def test_a_second_run_is_refused_and_harms_nothing(output, checkpoint, taken):
    def second(*_):
        before, message = contents(), f"{taken} is in use by another run"
        with pytest.raises(ValueError, match=message):
            run(output=output, checkpoint=checkpoint)
        assert message in wlkf(f"{FILTER} -o {output} --checkpoint {checkpoint}", 1)[1]
        assert contents() == before

    run(observer=second)
    assert set(os.listdir()) == {*INPUTS, "b.cf32"}
    assert Path("b.cf32").read_bytes() == wlkf(f"{FILTER} -o -")[0]


def test_it_is_refused_while_the_first_fits_its_model(monkeypatch):
    def second(*_, **__):
        raise SystemExit(wlkf(f"{FILTER} -o b.cf32 --checkpoint ck", 1)[1])

    monkeypatch.setattr("wlkf.fit.autoregressive", second)
    with pytest.raises(SystemExit, match="ck is in use by another run"):
        command(["filter", "a.cf32", "-o", "b.cf32", "--checkpoint", "ck"])
    assert set(os.listdir()) == INPUTS


def test_a_file_system_with_no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert run().samples == 20_000
    assert set(os.listdir()) == {*INPUTS, "b.cf32"}


@pytest.mark.parametrize("checkpoint", ["--checkpoint ck --checkpoint-interval 0", ""])
def test_a_kill_and_another_run_leave_no_litter(checkpoint):
    pytest.importorskip("sigmf")
    # With a checkpoint, this dies while it saves the second.
    dying = f"""
import os, wlkf.cli
calls = iter(range({3 * bool(checkpoint)}))
os.fsync = lambda _: next(calls, None) is None and os.kill(os.getpid(), 9)
wlkf.io._formats.raw._FILE_CHUNK = 4096
wlkf.cli.main()"""
    line = f"{FILTER} -o b.sigmf-meta {checkpoint}"
    assert subprocess.run([sys.executable, "-c", dying, *line.split()]).returncode == -9
    assert len(list(Path().glob(".*.part"))) == 2
    assert figures(line)["samples"] == 20_000
    assert set(os.listdir()) == {*INPUTS, "b.sigmf-meta", "b.sigmf-data"}


def test_a_part_that_is_being_written_or_read_is_no_litter():
    with io.Writer("b.cf32") as writer:
        writer.write([1j])
        run(checkpoint=None)
    assert io.read("b.cf32").samples.tolist() == [1j]
    os.rename("a.cf32", part := ".b.cf32.0123abcd.part")
    wlkf(f"filter {part} --format cf32 --model m.toml -o b.cf32")
    assert os.path.exists(part)


def used(filter):
    filter.filter([1j, 2, 3])
    return filter


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"format": "csv"}, {"format": "tsv"}, "separator"),
        ({}, {"format": "cs16"}, "output"),
        ({}, {"source": "same.cs16"}, "format or sample rate"),
        ({}, {"source": "same_1M_250k.cf32"}, "format or sample rate"),
        ({}, {"source": "twin.cf32"}, "input"),
        ({}, {"filter": used(KalmanFilter(MODEL))}, "state of the filter"),
        ({"filter": used(IQBalancer())}, {"filter": IQBalancer()}, "state of the filter"),
        ({"filter": IQBalancer(100)}, {"filter": IQBalancer(200)}, "memory"),
    ],
)
def test_a_resume_never_mixes_two_runs(break_off, first, second, message):
    os.link("a.cf32", "same.cs16")
    os.link("a.cf32", "same_1M_250k.cf32")
    np.fromfile("a.cf32", np.complex64)[::-1].tofile("twin.cf32")
    os.utime("twin.cf32", ns=(0, os.stat("a.cf32").st_mtime_ns))
    break_off(**first)
    before = contents()
    with pytest.raises(ValueError, match=f"ck is of a run with another {message}"):
        run(**second)
    assert contents() == before
    assert run(**first).resumed_at == 8192


@pytest.mark.parametrize("make", [KalmanFilter, lambda model: FixedLagSmoother(model, 2)])
def test_a_filter_that_was_reset_counts_as_unused(break_off, make):
    break_off(make(MODEL))
    filter = make(MODEL)
    filter.filter(np.ones(500))
    filter.reset()
    assert run(filter).resumed_at == 8192


def test_a_resume_takes_no_other_run_s_output(break_off):
    break_off()
    os.remove("b.cf32.part")
    break_off(IQBalancer(), checkpoint="other")
    with pytest.raises(ValueError, match=r"b\.cf32\.part is not the output of ck"):
        run()
    KalmanFilter(MODEL).save("own")
    with pytest.raises(ValueError, match="own is not of a run through a file"):
        run(checkpoint="own")


def test_a_checkpoint_keeps_the_filter_s_metadata_and_its_filter_can_go_on(break_off):
    kf = used(KalmanFilter(MODEL))
    kf.metadata["fit"] = {"limit": 5}
    break_off(kf)
    break_off(KalmanFilter.load("ck"))
    assert KalmanFilter.load("ck").metadata.keys() == {"fit", "job", "place"}
    assert run(kf).filter.metadata["fit"] == {"limit": 5}
    assert kf.metadata == {"fit": {"limit": 5}}


def test_a_checkpoint_of_version_0_1_resumes(break_off):
    break_off(FixedLagSmoother(MODEL, 3))
    saved, status = FixedLagSmoother.load("ck"), os.stat("a.cf32")
    saved.metadata = {
        "job": {
            "input, or one that has changed": [[status.st_size, status.st_mtime_ns]],
            "way of reading the input": {},
            "output": ["b.cf32", "cf32"],
            "carrier": None,
        },
        "place": {"taken": 8192, "written": 8189, "bytes": 8 * 8189, "missing": 0},
    }
    saved.save("ck")
    assert run(FixedLagSmoother(MODEL, 3)).resumed_at == 8192
    assert Path("b.cf32").read_bytes() == wlkf(f"{FILTER} -o - --lag 3")[0]


def test_a_resume_with_no_sample_left_writes_the_right_header(rng, monkeypatch):
    np.save("a.npy", y := noise(rng, 50))
    with monkeypatch.context() as patch, contextlib.suppress(ZeroDivisionError):
        patch.setattr(io.Writer, "write", lambda *_: 1 / 0)
        run(source="a.npy", output="b.npy")
    kf = KalmanFilter.load("ck")
    io.write("whole.npy", kf.filter(y, keep="output").output)
    Path("b.npy.part").write_bytes(whole := Path("whole.npy").read_bytes())
    kf.metadata["place"] = {"taken": 50, "written": 50, "bytes": len(whole), "missing": 0}
    kf.save("ck")
    assert run(source="a.npy", output="b.npy").resumed_at == 50
    assert Path("b.npy").read_bytes() == whole


def test_deeply_nested_files_are_refused():
    pytest.importorskip("sigmf")
    os.link("a.cf32", "a.sigmf-data")
    for depth, message in (700, "nested too deeply"), (100_000, "not valid JSON"):
        nest = "[" * depth + "]" * depth
        meta = f'{{"global": {{"core:datatype": "cf32_le", "x:y": {nest}}}}}'
        Path("a.sigmf-meta").write_text(meta)
        with pytest.raises(ValueError, match=message):
            run(source="a.sigmf-meta", output="b.sigmf-meta", checkpoint=None)

        KalmanFilter(MODEL).save("plain")
        with zipfile.ZipFile("plain") as plain, zipfile.ZipFile("ck", "w") as nested:
            for name in plain.namelist():
                deep = f'"metadata": {{"a": {nest}}}'.encode()
                nested.writestr(name, plain.read(name).replace(b'"metadata": {}', deep))
        with pytest.raises(ValueError, match="ck is damaged"):
            run()
