"""Each way of installing the last commit, into a new environment outside the checkout."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
# SciPy withdrew 1.11.0.
OLDEST = [
    requirement.replace(">=", "==").replace("scipy==1.11", "scipy==1.11.1")
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "dependencies"
    ]
]


def run(command, folder):
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout[-8000:]}{done.stderr[-8000:]}"
    return done.stdout


def install(requirements, folder):
    run(f"{sys.executable} -m venv env && env/bin/pip install --quiet {requirements}", folder)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with a clone, its sdist, and the wheel that is made from that sdist."""
    folder = tmp_path_factory.mktemp("built")
    run(f"git clone --quiet {ROOT} clone && {sys.executable} -m build -o . clone", folder)
    return folder


# The pip that comes with Python 3.11 refuses this URL without a host.
@pytest.mark.parametrize(
    "way", ["{0}/*.whl", "{0}/*.tar.gz", "'wlkf @ git+file://localhost{0}/clone'"]
)
def test_the_demo_and_the_c_example_run(built, tmp_path, way):
    install(way.format(built), tmp_path)
    assert re.search(r"ACKF.*dB", run("env/bin/wlkf demo", tmp_path))

    include = Path(
        run("env/bin/python -c 'import wlkf; print(wlkf.get_include())'", tmp_path).strip()
    )
    package = include.parent
    assert package.is_relative_to(tmp_path)
    stubs = [module.with_suffix("").with_suffix(".pyi") for module in package.rglob("*.so")]
    assert len(stubs) == len(list((ROOT / "src" / "wlkf").rglob("*.pyx")))
    assert all((package / name).exists() for name in ("py.typed", "capi.pxd", *stubs))

    np.ones(100, np.complex64).tofile(tmp_path / "in.cf32")
    run(
        f"cc -I{include} {ROOT}/examples/filter_cf32.c -lm && ./a.out < in.cf32 > out.cf32",
        tmp_path,
    )
    filtered = np.fromfile(tmp_path / "out.cf32", np.complex64)
    assert len(filtered) == 100
    assert 0.5 < filtered[-1].real <= 1


def test_the_sdist_has_no_generated_c(built):
    names = run("tar tzf *.tar.gz", built).split()
    assert [
        name for name in names if re.search(r"/build/|/src/wlkf/(_native/)?\w+\.c$", name)
    ] == []


def test_the_suite_passes_on_the_oldest_dependencies(built, tmp_path):
    (wheel,) = built.glob("*.whl")
    install(f"'{wheel}[test,files,plot,dask]' {' '.join(OLDEST)}", tmp_path)
    # Newer packages warn of what is old in these, which is not the point here.
    options = "-q -n auto -W ignore::DeprecationWarning --ignore-glob '*_mpi.py'"
    assert " passed" in run(f"{tmp_path}/env/bin/pytest {options} tests", built / "clone")
