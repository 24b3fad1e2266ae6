import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

MPIEXEC = Path(sysconfig.get_path("scripts"), "mpiexec")
# The ranks talk through shared memory, and the launcher through loopback.
LOCAL = {"FI_PROVIDER": "shm", "UCX_TLS": "self,sm", "MPIR_CVAR_CH4_NETMOD": "ofi"}


@pytest.mark.skipif(
    not (importlib.util.find_spec("mpi4py") and MPIEXEC.exists()), reason="needs the extra mpi"
)
def test_four_ranks_get_the_result_of_one_process():
    # This launcher forks its ranks and opens no port, where the default one listens on all.
    launcher = MPIEXEC.with_suffix(".gforker")
    script = Path(__file__).parents[1] / "support" / "mpi_ranks.py"
    command = [launcher, "-n", "4", sys.executable, "-m", "mpi4py", script]
    run = subprocess.run(
        command, capture_output=True, text=True, timeout=300, env=os.environ | LOCAL
    )
    assert run.returncode == 0, run.stderr
    assert sorted(re.findall(r"rank (\d) agrees", run.stdout)) == list("0123")
