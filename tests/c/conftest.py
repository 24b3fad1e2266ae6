import functools

import cortex
import pytest


@pytest.fixture
def run(tmp_path):
    """Runs a shell command in a new folder, and returns all that it printed."""
    return functools.partial(cortex.shell, folder=tmp_path)
