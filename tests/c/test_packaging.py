"""The example program, built in each way that a C project can take the library."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, noise

import wlkf

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "filter_cf32.c"
PROJECT = """cmake_minimum_required(VERSION 3.15)
project(user C)
{}
add_executable(example {})
target_link_libraries(example wlkf::wlkf)
"""


def test_the_citation_and_the_changelog_have_the_version():
    assert f"\nversion: {wlkf.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert re.findall(r"## (\d\S+)", (ROOT / "CHANGELOG.md").read_text())[0] == wlkf.__version__


@pytest.mark.parametrize("way", ["find_package", "add_subdirectory", "pkg-config"])
def test_the_example_builds_and_equals_python(run, tmp_path, rng, way):
    run(f"cmake -S {ROOT} -B library && cmake --install library --prefix first && mv first moved")
    if way == "pkg-config":
        flags = "$(PKG_CONFIG_PATH=moved/share/pkgconfig pkg-config --cflags --libs wlkf)"
        run(f"mkdir built && cc {EXAMPLE} {flags} -o built/example")
    else:
        arguments = f"wlkf {wlkf.__version__} REQUIRED" if way == "find_package" else f"{ROOT} wlkf"
        (tmp_path / "CMakeLists.txt").write_text(PROJECT.format(f"{way}({arguments})", EXAMPLE))
        run("cmake -S . -B built -DCMAKE_PREFIX_PATH=$PWD/moved && cmake --build built")
    y = noise(rng, 5000).astype(np.complex64)
    y.tofile(tmp_path / "in.cf32")
    run("built/example < in.cf32 > out.cf32")
    expected = wlkf.KalmanFilter(wlkf.LinearModel(0.99, 1, 0.02, 1, Q_pseudo=0.018)).filter(y)
    assert_close(np.fromfile(tmp_path / "out.cf32", np.complex64), expected.state[:, 0], 1e-5)
