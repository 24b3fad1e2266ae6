import subprocess

import pytest


@pytest.fixture
def run(tmp_path):
    """Runs a shell command in a new folder, and returns all that it printed."""

    def run(command):
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
        return done.stdout + done.stderr

    return run
