"""What Windows and macOS lack or forbid. On Linux their rules are imitated."""

import contextlib
import os
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from command import wlkf
from helpers import noise

from wlkf import KalmanFilter, LinearModel, io, pipeline
from wlkf._support import files

MODEL = LinearModel(0.9j, 1, 1, 1)
INPUTS = {"a.cf32", "m.toml"}


@pytest.fixture(autouse=True)
def _inputs(folder, rng):
    MODEL.save("m.toml")
    noise(rng, 20_000).astype(np.complex64).tofile("a.cf32")


@pytest.fixture
def windows(monkeypatch):
    """No open file is renamed or deleted, locks come from msvcrt, and select takes no pipe."""
    if sys.platform == "win32":
        return
    import fcntl

    def locking(descriptor, mode, count):
        try:
            fcntl.flock(descriptor, mode)
        except BlockingIOError:
            raise PermissionError from None

    def if_closed(function):
        def checked(*paths):
            in_use = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if in_use & set(map(os.path.realpath, paths)):
                raise PermissionError
            function(*paths)

        return checked

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(files, "_IS_WINDOWS", True)
    monkeypatch.setattr(files, "select", None)
    for name in ("replace", "remove", "unlink"):
        monkeypatch.setattr(os, name, if_closed(getattr(os, name)))


def run(checkpoint="ck", observer=None):
    options = {"checkpoint": checkpoint, "checkpoint_interval": 0, "observer": observer}
    with io.Reader("a.cf32") as reader:
        return pipeline.filter_file(KalmanFilter(MODEL), reader, "b.cf32", **options)


def test_a_run_keeps_out_another_and_resumes(windows, monkeypatch):
    def meet_and_break_off(samples, output, count):
        with pytest.raises(ValueError, match="ck is in use by another run"):
            run()
        if count > 10_000:
            raise KeyboardInterrupt

    monkeypatch.setattr("wlkf.io._formats.raw._FILE_CHUNK", 4096)
    with pytest.raises(KeyboardInterrupt):
        run(observer=meet_and_break_off)
    assert run().resumed_at == 8192
    assert set(os.listdir()) == {*INPUTS, "b.cf32"}
    assert Path("b.cf32").read_bytes() == wlkf("filter a.cf32 --model m.toml -o -")[0]


def test_litter_goes_and_a_part_that_is_being_written_stays(windows):
    Path(".b.cf32.0123abcd.part").touch()
    with io.Writer("b.cf32") as writer:
        writer.write([1j])
        run(checkpoint=None)
    assert io.read("b.cf32").samples.tolist() == [1j]
    assert set(os.listdir()) == {*INPUTS, "b.cf32"}


def test_a_failed_write_leaves_the_old_file(windows):
    io.write("b.cf32", [1j])
    with contextlib.suppress(KeyboardInterrupt), io.Writer("b.cf32") as writer:
        writer.write([2j])
        raise KeyboardInterrupt
    assert io.read("b.cf32").samples.tolist() == [1j]
    assert set(os.listdir()) == {*INPUTS, "b.cf32"}


def test_a_pipe_that_is_not_ready_is_waited_for(windows):
    class Hesitant(BytesIO):
        is_ready = True

        def readinto1(self, into):
            self.is_ready = not self.is_ready
            return super().readinto1(into) if self.is_ready else None

        def write(self, data):
            self.is_ready = not self.is_ready
            return super().write(data[:2]) if self.is_ready else None

    pipe, into = Hesitant(), bytearray(8)
    files.WholeWrites(SimpleNamespace(buffer=pipe, closed=False, flush=pipe.flush)).write(b"12345")
    pipe.seek(0)
    assert into[: files.read_some(pipe, memoryview(into))] == b"12345"


def test_a_name_that_the_code_page_lacks_is_escaped():
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert rb"\u03c6.toml" in wlkf("fit a.cf32 --order 1 --limit 200 -o φ.toml", env=narrow)[0]


def test_a_command_needs_nothing_that_only_linux_has():
    code = """
import os, signal, sys
import numpy, scipy.linalg, scipy.optimize, scipy.signal
sys.modules.update(dict.fromkeys(["fcntl", "resource", "termios", "pwd"]))
for name in "fork register_at_fork sched_getaffinity sysconf SIGHUP SIGPIPE longdouble".split():
    for module in os, signal, numpy:
        vars(module).pop(name, None)

def hide(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/")):
        raise FileNotFoundError

sys.addaudithook(hide)
import wlkf.cli, wlkf._support.memory as memory
memory._SMALL = 0
wlkf.cli.main()"""
    line = "filter a.csv --model m.toml --stationary-prior --threads 2 --checkpoint ck -o"
    rows = "".join(f"{k},{k % 7},1\n" for k in range(100))
    Path("a.csv").write_text("time (seconds since 2023-11-14),u,v\n" + rows)
    subprocess.run([sys.executable, "-c", code, *line.split(), "b.csv"], check=True)
    wlkf(f"{line} c.csv")
    assert Path("b.csv").read_bytes() == Path("c.csv").read_bytes()
    assert "2023-11-14" in Path("b.csv").read_text()
