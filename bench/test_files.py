"""Reading a million rows of time, u and v, beside `pandas.read_csv` with the dates parsed."""

import numpy as np
import pandas as pd
import pytest
from cells import duration, ratio

import wlkf

ROWS = 1_000_000
DAY_FIRST = "%d.%m.%Y %H:%M:%S"
# The format of the dates, and the options for writing and for reading.
DIALECTS = {
    "seconds": (None, {}, {}),
    "ISO dates": ("ISO8601", {}, {}),
    "quotes, and -9999 for missing": (
        "ISO8601",
        {"quoting": 1, "na_rep": -9999},
        {"na_values": -9999},
    ),
    "semicolons, decimal commas, day first": (DAY_FIRST, *[{"sep": ";", "decimal": ","}] * 2),
    "blanks, and MM for missing": (
        None,
        {"sep": " ", "na_rep": "MM"},
        {"sep": " ", "na_values": "MM"},
    ),
}


def report(race, row, name, ours, theirs):
    times = race(ours, {"pandas": theirs}, rounds=2 if "day first" in name else 7)
    cells = {"file": name, "wlkf": duration(times["wlkf"]), "pandas": duration(times["pandas"])}
    row("A million rows", cells | {"times as long": ratio(times["wlkf"], times["pandas"])})


@pytest.mark.parametrize("name", DIALECTS)
def test_tables(race, row, tmp_path, name):
    dates, writing, reading = DIALECTS[name]
    rng, path = np.random.default_rng(0), tmp_path / "wind.csv"
    table = pd.DataFrame(rng.normal(0, 3, (ROWS, 2)).round(3), columns=["u", "v"])
    table[rng.random(ROWS) < 0.01 * ("missing" in name)] = np.nan
    times = pd.date_range("2024-01-13", periods=ROWS, freq="s" if dates == DAY_FIRST else "50ms")
    times = times.strftime(dates) if dates == DAY_FIRST else times
    table.insert(0, "time", times if dates else np.arange(ROWS) / 20)
    table.to_csv(path, index=False, **writing)
    reading = reading | ({"parse_dates": ["time"], "date_format": dates} if dates else {})
    np.testing.assert_array_equal(wlkf.io.read(path).samples, table.u + 1j * table.v)
    report(race, row, name, lambda: wlkf.io.read(path), lambda: pd.read_csv(path, **reading))


def test_ascii_comtrade(race, row, tmp_path):
    cfg, dat = tmp_path / "a.cfg", tmp_path / "a.dat"
    lines = ["a,b,1999", "3,3A,0D", *(f"1,V{p},{p},,V,1,0,0,-9,9,1,1,S" for p in "ABC"), "50", "1"]
    cfg.write_text(
        "\n".join([*lines, f"4000,{ROWS}", *["02/01/2020,03:04:05.0"] * 2, "ASCII", "1"])
    )
    values, numbers = np.random.default_rng(0).integers(-30_000, 30_000, (ROWS, 3)), np.arange(ROWS)
    pd.DataFrame(np.c_[numbers + 1, 250 * numbers, values]).to_csv(dat, header=False, index=False)
    np.testing.assert_array_equal(wlkf.io.read(cfg).samples, values)
    report(
        race,
        row,
        "ASCII COMTRADE",
        lambda: wlkf.io.read(cfg),
        lambda: pd.read_csv(dat, header=None),
    )
