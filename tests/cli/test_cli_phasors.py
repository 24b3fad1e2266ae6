from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from command import figures, wlkf as run

import wlkf

pytestmark = pytest.mark.usefixtures("folder")


def record(rates, skews=(0, 0, 0), unit="V", zone="+5h30"):
    """230 at 60.2 Hz, with an angle of 0 at 12:00:00 of the record's clock."""
    t = np.cumsum([0, *(1 / rate for rate, count in rates for _ in range(count))])
    t = t[1:] - t[1]
    cycles = 60.2 * (0.123456 + t[:, None] + np.array(skews) / 1e6) - np.arange(3) / 3
    rows = np.rint(100 * 230 * np.sqrt(2) * np.cos(2 * np.pi * cycles)).astype(int)
    ends = np.cumsum([count for _, count in rates])
    lines = ["a,b,2013", "3,3A,0D"]
    lines += [
        f"{i},{unit}{p},{p},,{unit},0.01,0,{s},-99998,99998,1,1,P"
        for i, p, s in zip("123", "ABC", skews, strict=True)
    ]
    lines += [
        "60",
        str(len(rates)),
        *(f"{r},{end}" for (r, _), end in zip(rates, ends, strict=True)),
    ]
    lines += ["21/03/2024,12:00:00.123456"] * 2 + ["ASCII", "1", f"{zone},{zone}", "0,0"]
    Path("r.cfg").write_text("\n".join(lines) + "\n")
    np.savetxt("r.dat", np.column_stack([1 + np.arange(len(t)), 1e6 * t, rows]), "%d", ",")


@pytest.mark.parametrize(
    ("rates", "options"),
    [
        ([(1920, 100_000)], {"skews": (0, 150, 300)}),
        ([(5000, 2000), (1200, 900), (4000, 2000)], {"unit": "A"}),
        ([(720, 900)], {}),
    ],
)
def test_a_record_gives_phasors_in_utc(rates, options):
    record(rates, **options)
    assert figures("phasors r.cfg -o out.csv --plot out.png")["nominal"] == 60
    table = pd.read_csv("out.csv")
    times = pd.to_datetime(table.time, format="ISO8601") - pd.Timestamp("2024-03-21 06:30Z")
    t, valid = times.dt.total_seconds().to_numpy(), table[3:]
    assert t * 60 == pytest.approx(8 + np.arange(len(t)), abs=1e-4)
    assert valid.valid.all()
    found = valid["positive magnitude"] * np.exp(1j * np.radians(valid["positive angle (deg)"]))
    assert abs(found - 230 * np.exp(0.4j * np.pi * t[3:])).max() < 0.05
    assert valid.unbalance.max() < 1e-4
    assert abs(valid["frequency (Hz)"] - 60.2).max() < 0.001


def test_one_phase_of_a_table_with_a_gap():
    t = np.delete(np.arange(8000), slice(4000, 4100)) / 2000
    np.savetxt(
        "v.csv",
        np.c_[7 + t, 10 * np.cos(2 * np.pi * 49.5 * t)],
        delimiter=",",
        header="time,V",
        comments="",
    )
    found = figures("phasors v.csv --column V --class m --reporting-rate 10 -o out.csv")
    assert found["frequency"] == pytest.approx(
        dict.fromkeys(("median", "least", "most"), 49.5), abs=1e-3
    )
    table = pd.read_csv("out.csv")
    assert table["time (s)"][table.valid == 1].tolist() == pytest.approx(
        [7.7, 7.8, 7.9, 8, 8.1, 8.2, 8.3, 9.8, 9.9, 10, 10.1, 10.2, 10.3]
    )
    assert (
        "too short for a report"
        in run("phasors v.csv --column V --sample-rate 1e6 --nominal 50", 1)[1]
    )


def test_a_recorded_fault_agrees_with_the_zero_crossings(data):
    path = data / "power" / "wisp_3.cfg"
    run(f"phasors {path} -o out.csv")
    recording, table = wlkf.io.read(path), pd.read_csv("out.csv")
    start = pd.Timestamp(recording.metadata["start"])
    t = (pd.to_datetime(table.time, format="ISO8601") - start).dt.total_seconds()
    assert table.valid[(t > 0.06) & (t < 0.95)].all()
    assert not table.valid[t > 1].any()
    sequences = [
        table[f"{name} magnitude"] * np.exp(1j * np.radians(table[f"{name} angle (deg)"]))
        for name in ("positive", "negative", "zero")
    ]
    for phase in (0, 2):
        v, times = recording.samples[:, phase], recording.times
        i = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
        rises = times[i] - v[i] * (times[i + 1] - times[i]) / (v[i + 1] - v[i])
        phasors = np.transpose(sequences) @ np.exp(2j * np.pi / 3 * phase * np.array([-1, 1, 0]))
        for first, last in ((0.08, 0.42), (0.62, 0.92)):
            inside, own = rises[(rises > first) & (rises < last)], (t > first) & (t < last)
            counted = (len(inside) - 1) / np.ptp(inside)
            assert table["frequency (Hz)"][own].mean() == pytest.approx(counted, abs=0.01)
            angles = np.interp(inside, t[own], np.unwrap(np.angle(phasors[own])))
            cycles = 50 * (inside + start.microsecond / 1e6) + 0.25
            assert abs(np.angle(np.exp(1j * (angles + 2 * np.pi * cycles)), deg=True)).max() < 1.5
