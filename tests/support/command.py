"""Running the command line."""

import json
import subprocess
import sys

# No bytecode: under a cap on the size of files, Python would leave it cut short for later runs.
WLKF = [sys.executable, "-B", "-m", "wlkf"]


def wlkf(line, status=0, **options):
    """What it printed: bytes on stdout, and text on stderr."""
    options = {"stdout": subprocess.PIPE} | options
    done = subprocess.run([*WLKF, *line.split()], stderr=subprocess.PIPE, **options)
    assert done.returncode == status, done.stderr
    assert b"Traceback" not in done.stderr
    return done.stdout, done.stderr.decode()


def figures(line, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(wlkf(f"{line} --json", **options)[0], parse_constant=refuse)
