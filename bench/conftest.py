"""Races between our call and its peers, and the tables that they end in.

A shared machine changes speed from second to second, so the contestants take turns: each round
runs every peer and then ours, each after a warm-up of its own.
"""

import platform
import re
import time
from collections import defaultdict

import numpy as np
import peers
import pytest

TABLES: dict[str, list[dict[str, str]]] = defaultdict(list)


@pytest.fixture
def race(benchmark):
    def race(ours, rivals=None, count=1, rounds=40):
        """Nanoseconds per item in each round, by name. `count` items make one call."""
        times = defaultdict(list)

        def before_ours():
            for name, rival in (rivals or {}).items():
                rival()
                start = time.perf_counter()
                rival()
                times[name].append(time.perf_counter() - start)
            ours()

        benchmark.pedantic(ours, setup=before_ours, rounds=rounds)
        times["wlkf"] = benchmark.stats.stats.data
        return {name: 1e9 * np.array(seconds) / count for name, seconds in times.items()}

    return race


@pytest.fixture
def row():
    """Adds a row to a table of the report."""
    return lambda table, cells: TABLES[table].append(cells)


def pytest_terminal_summary(terminalreporter):
    name = re.search(r"model name\s*: (.*)", peers.processor_info())
    lines = [
        f"{name[1] if name else platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}"
    ]
    for title, rows in TABLES.items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        lines += ["", f"### {title}", "", f"| {' | '.join(columns)} |", "|---" * len(columns) + "|"]
        lines += [f"| {' | '.join(row.get(c, '') for c in columns)} |" for row in rows]
    peers.BUILD.mkdir(parents=True, exist_ok=True)
    (peers.BUILD / "results.md").write_text("\n".join([*lines, ""]))
    terminalreporter.write_line("\n".join(lines))
