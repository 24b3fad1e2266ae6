import os
from pathlib import Path

import numpy as np
import pytest
from helpers import SEED

from wlkf import _core

collect_ignore = [
    "support/mpi_ranks.py",
    "c",
    "gnuradio",
    "packages",
]  # test_mpi.py and make run these


@pytest.fixture(params=["avx512", "avx2", "baseline"])
def isa(request, monkeypatch):
    if request.param not in _core.INSTRUCTION_SETS:
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("WLKF_ISA", request.param)
    return request.param


@pytest.fixture(params=[False, True], ids=["covariance", "square_root"])
def square_root(request):
    return request.param


@pytest.fixture(params=["double", "single"])
def precision(request):
    return request.param


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Runs a test in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def rng():
    return np.random.default_rng(SEED)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("WLKF_DATA"):
        pytest.skip("WLKF_DATA does not name a folder of recordings")
    return Path(os.environ["WLKF_DATA"])
