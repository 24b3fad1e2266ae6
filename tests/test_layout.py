"""The rules of docs/code.md that import-linter cannot see."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from wlkf import _core
from wlkf._support.arguments import MAX_SIZE

ROOT = Path(__file__).parents[1]
SOURCES = {".py", ".pyx", ".pxi", ".pxd", ".pyi", ".c", ".h"}


@pytest.mark.parametrize("top", ["src", "include", "tests"])
def test_no_folder_has_over_twenty_modules(top):
    files = [path for path in (ROOT / top).rglob("*") if path.suffix in SOURCES]
    sizes = {path.parent: sum(other.parent == path.parent for other in files) for path in files}
    assert {folder: size for folder, size in sizes.items() if size > 20} == {}


def test_io_needs_no_compiled_code():
    code = "import sys, wlkf.io; sys.exit('wlkf._core' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_python_has_the_limit_of_the_headers():
    assert f"#define WLKF_MAX_SIZE {MAX_SIZE}\n" in (ROOT / "include/wlkf/model.h").read_text()


def test_released_fields_keep_their_places():
    """C programs may fill in the structs by position."""
    released = {
        "MODEL_ARRAYS": "F H Q R F_conj H_conj Q_pseudo R_pseudo state_offset",
        "KALMAN_RESULTS": "state predicted_state output innovation cov pseudo_cov gain gain_conj "
        "nis loglik rejected",
        "ADAPTIVE_RESULTS": "output error forecast weights weights_conj",
        "GRID_RESULTS": "frequency unbalance positive negative live",
    }
    for table, names in released.items():
        assert " ".join(getattr(_core, table)).startswith(names)


def test_the_map_names_files_and_functions_that_exist():
    text = (ROOT / "docs" / "code.md").read_text()
    files = [path for top in ("src", "include", "tests") for path in (ROOT / top).rglob("*.*")]
    code = "".join(path.read_text() for path in files if path.suffix in SOURCES)
    for name in re.findall(r"`([\w/]+\.(?:[ch]|py|pyx|pxi))`", text):
        assert (ROOT / name).exists() or any(path.match(name) for path in files), name
    for function in re.findall(r"`([A-Z\d]+\(\w+\))`", text):
        assert function + "(" in code, function
