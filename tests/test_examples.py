import runpy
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


def test_prediction(data, run):
    gains = np.array([row.split()[-3:] for row in run("prediction")[1:]], float)
    # Fixed weights, by least squares on the first half, reach these on the two winds.
    for (persistence, strict, wide), fixed in zip(gains[[0, 2]], (12.69, 15.50), strict=True):
        assert persistence < fixed <= strict + 0.01
        assert wide == pytest.approx(strict, abs=0.05)
    persistence, strict, wide = gains[4]
    assert wide > strict > persistence


@pytest.mark.parametrize("name", ["irregular_sampling", "prediction"])
def test_an_example_says_when_a_recording_is_absent(run, monkeypatch, tmp_path, name):
    monkeypatch.setenv("WLKF_DATA", str(tmp_path))
    with pytest.raises(SystemExit, match="WLKF_DATA"):
        run(name)
