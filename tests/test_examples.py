import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(name):
        monkeypatch.syspath_prepend(EXAMPLES)
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def test_irregular_sampling(data, run):
    first, *rows = run("irregular_sampling")
    assert first == "18,890 samples, circularity 0.946"
    wide, strict, even_wide, even_strict = (float(row.split()[-2]) for row in rows)
    assert wide > strict > max(even_wide, even_strict)


def test_bursts(data, run):
    for whole, burst, both in np.array(
        [row.split()[-3:] for row in run("bursts")[1:]], float
    ).reshape(2, 3, 3):
        assert both[0] > max(burst[0] - 0.2, whole[0])
        assert both[2] > max(whole[2], burst[2]) + 1


def test_prediction(data, run):
    gains = np.array([row.split()[-3:] for row in run("prediction")[1:]], float)
    # Fixed weights, by least squares on the first half, reach these on the two winds.
    for (persistence, strict, wide), fixed in zip(gains[[0, 2]], (12.69, 15.50), strict=True):
        assert persistence < fixed <= strict + 0.01
        assert wide == pytest.approx(strict, abs=0.05)
    persistence, strict, wide = gains[4]
    assert wide > strict > persistence


@pytest.mark.parametrize(
    ("name", "label", "expected", "figures"),
    [
        ("a_analysis", "AR(4), K=0.9, filtered", [10.21, 11.29], 2),
        ("c_distributed", "D-ACKF against R_pseudo", [0.831262], 1),
        ("d_markov", "widely linear, n₂ = 0.8", [0.022844, 0.231778, 0.026318], 3),
    ],
)
def test_a_paper_without_recordings(monkeypatch, tmp_path, name, label, expected, figures):
    """The values are those of plain NumPy on the augmented form."""
    monkeypatch.setenv("WLKF_DATA", str(tmp_path))
    monkeypatch.setenv("WLKF_FIGURES", str(tmp_path))
    script = EXAMPLES / "papers" / f"{name}.py"
    printed = subprocess.check_output([sys.executable, script], text=True)
    (line,) = (line for line in printed.splitlines() if line.startswith(label))
    found = [float(word) for word in line.split()[-len(expected) :]]
    assert found == pytest.approx(expected, rel=2e-3)
    assert ("The wind is left out" in printed) == (name != "d_markov")
    assert len(list(tmp_path.glob("*.png"))) == figures


@pytest.mark.parametrize("name", ["irregular_sampling", "prediction"])
def test_an_example_says_when_a_recording_is_absent(run, monkeypatch, tmp_path, name):
    monkeypatch.setenv("WLKF_DATA", str(tmp_path))
    with pytest.raises(SystemExit, match="WLKF_DATA"):
        run(name)
