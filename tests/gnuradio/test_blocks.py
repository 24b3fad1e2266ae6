"""The module is built and installed, and its blocks run in real flowgraphs beside the library."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scenes
from helpers import assert_close, noise, random_arrays, with_gaps

import wlkf

HERE = Path(__file__).parent
MODULE = HERE.parents[1] / "gr-wlkf"
PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    prefix, build = tmp_path_factory.mktemp("prefix"), MODULE.parent / "build" / "gr-wlkf"
    environment = {
        "PATH": "/usr/bin:/bin",
        "HOME": str(prefix),
        "PYTHONPATH": f"{prefix}/python",
        "GRC_BLOCKS_PATH": f"{prefix}/share/gnuradio/grc/blocks",
        "QT_QPA_PLATFORM": "offscreen",
    }

    def run(*command, fails=False):
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        return done.stdout + done.stderr

    places = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DGR_PYTHON_DIR={prefix}/python"
    run("cmake", "-S", MODULE, "-B", build, f"-DPYTHON_EXECUTABLE={PYTHON}", *places)
    run("cmake", "--build", build, "--parallel", "--target", "install")
    return run


@pytest.fixture
def through(run):
    def through(block, x, *tagged):
        """The outputs, and the places of the first one's tags."""
        np.save("in.npy", x.reshape(len(x), -1))
        run(PYTHON, HERE / "flowgraphs.py", block, *map(str, tagged))
        with np.load("out.npz") as outputs:
            return list(outputs.values())

    return through


def single(x):
    return x.astype(np.complex64).astype(complex)


def test_kalman_filter(through, rng):
    arrays = random_arrays(rng, 3, 2)
    y = single(with_gaps(rng, noise(rng, 3000, 2)))
    arguments = ", ".join(f"{name}={array.ravel().tolist()}" for name, array in arrays.items())
    *outputs, _ = through(f"kalman_filter({arguments})", y)
    expected = wlkf.KalmanFilter(wlkf.LinearModel(**arrays)).filter(y, "output").output
    assert_close(np.transpose(outputs), expected, 1e-6)


@pytest.mark.parametrize(
    ("how", "options"),
    [
        ({}, {}),
        ({"antennas": 2}, {"antennas": 2, "rule": "nlms", "widely_linear": False}),
        ({"offset": 0.001}, {"track_carrier": True, "rule": "kalman", "taps": 11}),
        ({"shape": scenes.gmsk}, {"stagger": "msk"}),
    ],
)
def test_equalizer_trains_at_each_tag(through, how, options):
    x, b = scenes.scene(0, count=1500, **how)
    x, known = single(np.tile(x, (2, 1))), np.full((2, 1500), np.nan)
    known[:, 100:300] = b[100:300]
    block = f"equalizer([-1, 1], {b[100:300].tolist()}, **{options})"
    output, locked, tags = through(block, x, 200, 3200)
    own = {name: value for name, value in options.items() if name != "stagger"}
    expected = wlkf.radio.Equalizer(options.get("stagger", "bpsk"), **own).filter(x, known.ravel())
    assert_close(output, expected.output, 1e-5)
    assert (locked == expected.locked).all()
    assert tags.tolist() == [100, 1600]
    assert scenes.sinr(output[1800:2990], b[300:1490]) > 9


def test_carrier_tracker(through):
    z = single(scenes.drifting(0, [(0.1, 0.2)])[0])
    output, frequency, locked, _ = through("carrier_tracker(4000)", z)
    expected = wlkf.radio.CarrierTracker(4000).filter(z)
    assert_close(output, expected.output, 1e-6)
    assert_close(frequency, expected.frequency, 1e-6)
    assert (locked == expected.locked).all()


@pytest.mark.parametrize("taps", [1, 5])
def test_iq_balancer(through, rng, taps):
    z = noise(rng, 5000)
    z = single(z + 0.1 * np.roll(z, 1).conj() + 0.2)
    output, tags = through(f"iq_balancer(1000, {taps})", z, 50)
    assert_close(output, wlkf.apps.IQBalancer(1000, taps).filter(z).output, 1e-6)
    assert tags.tolist() == [50 + taps // 2]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("kalman_filter([1, 2], [1], [1], [1])", "F must be a square"),
        ("kalman_filter([1], [1], [1j], [1])", "Hermitian"),
        ("equalizer([-1, 1], [], rule='lms')", "rule must be rls, nlms or kalman"),
    ],
)
def test_a_wrong_setting_is_refused(run, block, message):
    assert message in run(PYTHON, HERE / "flowgraphs.py", block, fails=True)


EXAMPLE = """
import sys, time, numpy, cancel_interferer as example
from gnuradio import blocks
application, sink = example.Qt.QApplication(sys.argv), blocks.vector_sink_c()
graph = example.cancel_interferer()
graph.connect(graph.wide, sink)
graph.start()
while len(sink.data()) < 4000:
    time.sleep(0.1)
graph.stop(), graph.wait()
numpy.save("out", [sink.data()[8:4000], graph.symbols[0, :3992]])
"""


def test_companion_compiles_the_example_and_it_cancels(run):
    run("grcc", "-o", ".", MODULE / "examples" / "cancel_interferer.grc")
    run(PYTHON, "-c", EXAMPLE)
    output, sent = np.load("out.npy")[:, 300:]
    assert scenes.sinr(output, sent.real) > 15


def test_companion_builds_each_block_from_its_defaults(run):
    names = [path.name.split(".")[0] for path in (MODULE / "grc").iterdir()]
    blocks = [("samp_rate", "variable", "{value: '1000'}"), ("source", "blocks_null_source", "{}")]
    blocks += [(f"{name}_0", name, "{}") for name in names]
    blocks += [(f"{name}_sink", "blocks_null_sink", "{}") for name in names]
    pairs = [pair for n in names for pair in (("source", f"{n}_0"), (f"{n}_0", f"{n}_sink"))]
    state = "states: {state: enabled}"
    Path("each.grc").write_text(
        f"options: {{parameters: {{id: each, generate_options: no_gui}}, {state}}}\nblocks:\n"
        + "".join(f"- {{name: {n}, id: {i}, parameters: {p}, {state}}}\n" for n, i, p in blocks)
        + "connections:\n"
        + "".join(f"- [{a}, '0', {b}, '0']\n" for a, b in pairs)
        + "metadata: {file_format: 1}\n"
    )
    run("grcc", "-o", ".", "each.grc")
    run(PYTHON, "-c", "import each; each.each()")
    assert Path("each.py").read_text().count("= wlkf.") == 4
