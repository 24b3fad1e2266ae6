"""Draws docs/figures/speed.png from the tables of docs/benchmarks.md."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"
PEERS = ("Eigen", "numba", "JAX scan", "statsmodels", "filterpy")


def leads() -> dict[str, dict[str, float]]:
    """How many times as fast wlkf is, by workload and by peer."""
    found: dict[str, dict[str, float]] = {}
    text = (DOCS / "benchmarks.md").read_text()
    for title in ("Beside Eigen", "Beside Python libraries"):
        section = text.split(f"## {title}\n")[1].split("\n## ")[0]
        for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
            names, _, *rows = (line.strip("| ").split(" | ") for line in table.splitlines())
            for row in rows if names[1] == "wlkf" else ():
                cells = dict(zip(names, row, strict=True))
                cells["Eigen"] = cells.get("times as fast", "")
                own = {
                    peer: float(cells[peer].replace(",", "")) for peer in PEERS if cells.get(peer)
                }
                found.setdefault(row[0], {}).update(own)
    return found


if __name__ == "__main__":
    figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
    workloads = leads()
    for peer, marker in zip(PEERS, "osD^v", strict=True):
        axes.plot([each[peer] for each in workloads.values()], list(workloads), marker, label=peer)
    axes.set(xscale="log", xlim=1, xlabel="wlkf is so many times as fast")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=len(PEERS), frameon=False)
    figure.savefig(DOCS / "figures" / "speed.png", dpi=110)
