"""Each way of installing the last commit, into a new environment outside the checkout."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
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


def install(requirements, folder, python=sys.executable):
    run(f"{python} -m venv env && env/bin/pip install --quiet {requirements}", folder)


def pythons():
    """One of each version from 3.11 on that the path or pyenv offers."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    found = {"{}.{}".format(*sys.version_info): sys.executable}
    for folder in (*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))):
        for path in sorted(folder.glob("python3.[1-9][0-9]")):
            # A shim of pyenv is there also for a version that it will not run.
            works = subprocess.run([path, "-c", "import ensurepip"], capture_output=True)
            if works.returncode == 0 and path.name != "python3.10":
                found.setdefault(path.name.removeprefix("python"), path)
    return found


PYTHONS = pythons()


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with a clone and its sdist."""
    folder = tmp_path_factory.mktemp("built")
    run(f"git clone --quiet {ROOT} clone && {sys.executable} -m build --sdist -o . clone", folder)
    return folder


@pytest.fixture(scope="module")
def wheel_for(built):
    """Makes a wheel from the sdist, and has auditwheel check it and tag it for manylinux."""

    def wheel_for(version):
        if not (folder := built / version).exists():
            folder.mkdir()
            run(f"{PYTHONS[version]} -m venv env", folder)
            run("env/bin/pip wheel --quiet --no-deps ../*.tar.gz", folder)
            run(f"{sys.executable} -m auditwheel repair *.whl", folder)
        (wheel,) = folder.glob("wheelhouse/*manylinux*.whl")
        return wheel

    return wheel_for


@pytest.mark.parametrize("way", ["wheel", "sdist", "git"])
@pytest.mark.parametrize("version", PYTHONS)
def test_the_commands_and_the_c_example_run(built, wheel_for, tmp_path, version, way):
    # The pip that comes with Python 3.11 refuses this URL without a host.
    sources = {"sdist": f"{built}/*.tar.gz", "git": f"'wlkf @ git+file://localhost{built}/clone'"}
    install(sources.get(way) or wheel_for(version), tmp_path, PYTHONS[version])
    assert re.search(r"ACKF.*dB", run("env/bin/wlkf demo", tmp_path))

    tone = np.exp(0.1j * np.arange(5000))
    noise = np.random.default_rng(0).standard_normal(10_000).view(complex) / 4
    (tone + noise).astype(np.complex64).tofile(tmp_path / "noisy.cf32")
    run("env/bin/wlkf filter noisy.cf32 -o clean.cf32", tmp_path)
    assert np.std(np.fromfile(tmp_path / "clean.cf32", np.complex64) - tone) < np.std(noise) / 3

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


def test_both_have_every_header_and_template_and_the_wheel_no_library(built, wheel_for):
    files = set(run("git ls-files include '*.h.in'", built / "clone").split())
    assert "include/wlkf/wlkf.h" in files
    assert files <= {name.partition("/")[2] for name in run("tar tzf *.tar.gz", built).split()}
    with zipfile.ZipFile(wheel_for(min(PYTHONS))) as wheel:
        names = set(wheel.namelist())
    assert {f"wlkf/{name.removeprefix('src/wlkf/')}" for name in files} <= names
    assert not any(re.match(r"wlkf\.libs/.", name) for name in names)


def test_the_suite_passes_on_the_oldest_dependencies(built, wheel_for, tmp_path):
    if "3.11" not in PYTHONS:
        pytest.skip("the oldest dependencies need Python 3.11")
    wheel = wheel_for("3.11")
    oldest = " ".join([*OLDEST, "pyarrow==14.0.2"])  # the newest pyarrow refuses that NumPy
    install(f"'{wheel}[test,files,plot,dask]' {oldest}", tmp_path, PYTHONS["3.11"])
    # Newer packages warn of what is old in these, which is not the point here.
    options = "-q -n auto -W ignore::DeprecationWarning --ignore-glob '*_mpi.py'"
    assert " passed" in run(f"{tmp_path}/env/bin/pytest {options} tests", built / "clone")
