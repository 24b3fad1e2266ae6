"""The last commit with Clang, and cross-compiled for the Pythons of Windows and of aarch64."""

import shutil
import sys

import pytest
from test_installs import ROOT, run

PYTHON = sys.executable
BUILD = f"{PYTHON} setup.py --quiet build_ext --inplace"
COMMON = "numpy scipy click rich tomli-w pytest mpmath pandas"
# SigMF needs rpds-py, whose later versions need a library that Wine 8 lacks.
FOR_WINE = "colorama tzdata xarray h5py netCDF4 sigmf soundfile comtrade pyarrow rpds-py==0.18.0"
# These tests need neither POSIX nor much time in an emulator.
ON_WINE = (
    "tests/cli/test_cli_portable.py tests/io/test_io_containers.py tests/io/test_io_writing.py "
    "tests/stream/test_checkpoints.py tests/models/test_models.py tests/kalman/test_fast_paths.py"
)
ON_AARCH64 = (
    "tests/kalman/test_fast_paths.py tests/kalman/test_range.py tests/bank/test_bank.py "
    "-k 'not python_exits'"  # the emulated Python cannot start another
)
needs_micromamba = pytest.mark.skipif(not shutil.which("micromamba"), reason="needs micromamba")


@pytest.fixture
def clone(tmp_path):
    run(f"git clone --quiet {ROOT} clone", tmp_path)
    return tmp_path / "clone"


def fetch_python(home, platform, packages, tag, names):
    """The Python of another system, with wheels of that `tag` in its folder of `packages`."""
    options = f"--quiet --yes --channel conda-forge --platform {platform} --prefix {home}"
    run(f"micromamba create {options} python=3.11", ROOT)
    options = f"--platform {tag} --python-version 3.11 --only-binary :all: --target {packages}"
    run(f"{PYTHON} -m pip install --quiet {options} {COMMON} {names}", ROOT)


def cross_compile(clone, compiler, platform, headers, packages, options=""):
    run(
        f"CC='{compiler}' LDSHARED='{compiler} -shared' _PYTHON_HOST_PLATFORM={platform} "
        f"SETUPTOOLS_EXT_SUFFIX={'.pyd' if 'win' in platform else '.so'} "
        f"CFLAGS='-I{headers} -I{packages}/numpy/_core/include' {BUILD} {options}",
        clone,
    )


def test_the_suite_passes_with_clang(clone):
    run(f"CC=clang {BUILD}", clone)
    python = f"PYTHONPATH={clone}/src {PYTHON}"
    module = run(f"{python} -c 'from wlkf import _core; print(_core.__file__)'", clone)
    assert "clang version" in run(f"readelf --string-dump .comment {module}", clone)
    assert " passed" in run(f"{python} -m pytest -q -n auto", clone)


@needs_micromamba
def test_files_and_commands_under_wine(clone, tmp_path):
    home, compiler = tmp_path / "python", "x86_64-w64-mingw32-gcc -DMS_WIN64 -static-libgcc"
    packages = home / "Lib/site-packages"
    fetch_python(home, "win-64", packages, "win_amd64", FOR_WINE)
    cross_compile(clone, compiler, "win-amd64", home / "include", packages, f"-L{home} -lpython311")
    # Wine's own C runtime lacks functions that NumPy calls, so it takes the one beside Python.
    wine = f"WINEPREFIX={tmp_path}/wine WINEDEBUG=-all WINEDLLOVERRIDES=ucrtbase=n,b"
    python = f"{wine} PYTHONPATH=Z:{clone}/src wine {home}/python.exe"
    assert " passed" in run(f"{python} -m pytest -q {ON_WINE} < /dev/null", clone)


@needs_micromamba
def test_the_kernels_on_aarch64(clone, tmp_path):
    home = tmp_path / "python"
    packages, headers = home / "lib/python3.11/site-packages", home / "include/python3.11"
    fetch_python(home, "linux-aarch64", packages, "manylinux_2_28_aarch64", "")
    cross_compile(clone, "aarch64-linux-gnu-gcc", "linux-aarch64", headers, packages)
    qemu = "PYTHONPATH=src qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu"
    assert " passed" in run(f"{qemu} {home}/bin/python3.11 -m pytest -q {ON_AARCH64}", clone)
