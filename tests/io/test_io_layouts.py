"""Tables with more in them than a header and rows, and the two ways in which rows are read."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, noise

from wlkf import LinearModel, io

pytestmark = pytest.mark.usefixtures("folder")
Z = [1.5 + 2j, 3 + 4j, 5 + 6.5j]
HOURS = ["2024-01-01 09:00", "2024-01-01 10:00", "2024-01-01 11:00"]


def read(text, **options):
    Path("a.csv").write_bytes(text.encode())
    return io.read("a.csv", **options)


def rows(*fronts, end="", separator=","):
    cells = ([front, z.real, z.imag] for front, z in zip(fronts, Z, strict=True))
    return "".join(separator.join(map(str, row)) + end + "\n" for row in cells)


LVM = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t2\t\n"
LVM += "Samples\t3\t3\nX0\t0.0E+0\t0.0E+0\nDelta_X\t0.5\t0.5\n***End_of_Header***\t\t\n"
LVM += "X_Value\tA\tB\tComment\n"
AB = {"real": "A", "imag": "B"}


@pytest.mark.parametrize(
    ("text", "options", "rate"),
    [
        ("Lat,Lon,Depth\n40.1,-70.2,12\ntime,u,v\n" + rows(0, 1, 2), {}, 1),
        ("time,u,v\n40.1,-70.2,12\nt,A,B\n" + rows(0, 1, 2), AB, 1),
        ("Lat,Lon,Depth\n40.1,-70.2,12\nn,A,B\n" + rows(0, 1, 2), {"real": 1, "imag": 2}, None),
        (
            "Source,ID,City,Lat,Lon,Zone,Height,Version\nNSRDB,7,-,40.1,-70.2,-5,12,3\n"
            "Year,Month,Day,Hour,Minute,u,v,\n"
            + rows(*(f"2024,1,1,{h},30" for h in "012"), end=","),
            {},
            1 / 3600,
        ),
        (LVM + rows(0.0, 0.5, 1.0, separator="\t"), AB, 2),
        (LVM + rows("", "", "", separator="\t"), AB, 2),
        (
            "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-3,2e-6\n" + rows(0, 1, 2, end=","),
            {"real": "CH1", "imag": "CH2"},
            5e5,
        ),
        ("time,u,v,Remarks,Operator\n" + rows(0, 1, 2), {}, 1),
        ("Date,Time,u,v\n" + rows("2024-01-01,23:00", "2024-01-02,00:00", ",01:00"), {}, 1 / 3600),
        ('"u","v"\n' + rows('"1"', '"2"', '"3"'), {}, None),
        ('"u","v","site"\n' + rows('"1"', '"2"', '"3"', end=',"A"'), {}, None),
        ("n,u,v\n" + rows(1, 2, 3, end=",ok"), {}, None),
        ("time,0,1\n" + rows(*HOURS), {}, 1 / 3600),
        ('"u","v"\n' + rows(*HOURS), {}, 1 / 3600),
        ("u,v\n" + rows(*"ABC"), {}, None),
        (",10,20\n" + rows(*HOURS), {"real": "10", "imag": "20"}, 1 / 3600),
        ("time,10,20\n" + rows(0, 1, 2), {"real": "10", "imag": "20"}, 1),
        ("MATLAB export\nt,u,v\n" + rows(0, 1, 2), {}, 1),
        ("RIFFLE CREEK\nt,u,v\n" + rows(0, 1, 2), {}, 1),
        ("time,u,v\n" + rows("0900", "1000", "1100"), {}, 1 / 3600),
        ("time,u,v\n" + rows(1050, 1100, 1110), {}, 1 / 600),
        ("1.5+2i,3+4i,5+6.5i\n", {}, None),
        ("1.5 + 2i   3 + 4i   5 + 6.5i\n", {}, None),
    ],
)
def test_layouts(text, options, rate):
    recording = read(text, **options)
    assert recording.samples.tolist() == Z
    assert recording.sample_rate == (rate and pytest.approx(rate))


@pytest.mark.parametrize(
    "footer", ["Mean,3.2,4.2\n", ",3.2,4.2\n", "\n" + "u10: the wind at 10 m, in m/s\n" * 40]
)
def test_what_stands_below_a_table(footer):
    with pytest.warns(UserWarning, match="left out"):
        assert read("time,u,v\n" + rows(*HOURS) + footer).samples.tolist() == Z


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time (hours since 1900-01-01)", [1086969, 1086970, 1086971]),
        ("days since 2023-12-31 21:00:00", [0.5, 0.541666667, 0.583333333]),
        ("time [minutes since 2024-1-1 4:00 -5:00]", [0, 60, 120]),
        ("hours since 1-1-1 00:00:0.0", [17733297, 17733298, 17733299]),
        ("Timestamp", [45292.375, 45292.416666667, 45292.458333333]),
        ("Year,Month,Day,Time", ["2024,1,1,09:00", "2024,1,1,10:00", "2024,1,1,11:00"]),
        ("Year,Month,Day,Time", ["2024,1,1,900", "2024,1,1,1000", "2024,1,1,1100"]),
        ("Date,Time", ["20240101,0900", "20240101,1000", "20240101,1100"]),
        ("time", ["20240101:0900", "20240101:1000", "20240101:1100"]),
        ("time", ["2024-01-01 04:00 EST", "2024-01-01 05:00 EST", "2024-01-01 07:00 EDT"]),
    ],
)
def test_units_of_time(header, cells):
    np.testing.assert_array_equal(
        read(f"{header},u,v\n" + rows(*cells)).times, np.array(HOURS, "M8")
    )


def test_loose_names():
    assert read("Wind Speed,Avg Wind Direction,Direct Normal\n10,270,90\n").samples.tolist() == [10]
    assert read("U (V),V (V),W (V)\n1,2,3\n").kind == "phases"
    assert read("U,V,W\nm/s,m/s,m/s\n1,2,3\n").samples.tolist() == [1 + 2j]
    with pytest.raises(ValueError, match="where the flow goes; give toward"):
        read("DEP01 DIR01 SPD01\n2 90 10\n")
    with pytest.raises(ValueError, match="line 1 has 5 names"):
        read("u, m/s,v, m/s,T\n1,2,3\n")


def test_magnitudes_and_angles():
    assert read("magnitude,angle\n2,90\n1,180\n").samples.tolist() == [2j, -1]
    assert_close(read(f"Mag (dB),Phase (rad)\n20,{np.pi / 2}\n").samples, [10j])
    with pytest.raises(ValueError, match="may be in degrees or in radians"):
        read("a,b\n2,1\n", magnitude="a", angle="b")
    assert_close(read("a,b\n2,1\n", magnitude="a", angle="b (rad)").samples, [2 * np.exp(1j)])
    np.save("a.npy", np.int16([[2, 90]] * 3))
    assert io.read("a.npy", magnitude=0, angle="1 (deg)").samples.tolist() == [2j] * 3


def test_numbers_as_accountants_write_them():
    assert read("I,Q\n1,2\n(0.75),0.5-\n\uff11\uff0e\uff15,2\n").samples.tolist() == [
        1 + 2j,
        -0.75 - 0.5j,
        1.5 + 2j,
    ]


def test_two_first_rows_on_one_line_are_refused():
    with pytest.raises(ValueError, match="line 2, there are 6 values"):
        read("time,u,v\nlater,1,2," + rows(*HOURS) + rows(*HOURS))


def test_a_first_row_without_its_time_is_refused():
    with pytest.raises(ValueError, match="line 2, the time"):
        read("t,u,v\n" + rows("", 1, 2))


def test_a_model_file_that_was_copied_from_a_page():
    Path("m.toml").write_text(
        "```toml\nF =\u00a0\u201c\u22120.5j\u201d\nH = 1\nQ = 1\nR = 1\n```\n", "utf-8"
    )
    assert LinearModel.load("m.toml").F == -0.5j


def test_fill_values_in_full():
    samples = read("u,v\n9.969209968386869e+36,1\n1,-99.9000015258789\n1,2\n").samples
    assert np.isnan(samples).tolist() == [True, True, False]


def test_a_long_row_vector(rng):
    z = noise(rng, 10_000)
    assert_close(read(",".join(map(str, z.tolist()))).samples, z, 1e-15)


def test_rates_that_change_and_times_that_only_jitter(rng):
    def of(times):
        return read("t,u,v\n" + "".join(f"{t:.6f},1,2\n" for t in times))

    changed = of(np.cumsum(np.repeat([0.25, 0.2], 40)))
    assert (changed.sample_rate, changed.metadata["rates"]) == (None, (4, 5))
    assert of(np.cumsum(rng.normal(1, 0.005, 20_000))).sample_rate == pytest.approx(1, 1e-3)
    thinned = of(np.cumsum(np.repeat([1, 6, 1], [500, 40, 500])))
    assert (thinned.sample_rate, len(thinned.gaps)) == (1, 40)


def table_of(rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    count, separator = 900, pick(",", ";", "\t", " ", ", ")
    mark, quote = "." if "," in separator else pick(".", ","), pick("", "", '"')
    steps = np.cumsum(1 + (rng.random(count) < 0.02)) * pick(50, 1000, 600_000, 3_600_000)
    dates = (np.datetime64("2023-12-31T23:59:30", "ms") + steps).tolist()
    header, form = pick(
        ("time", "{0:%Y-%m-%dT%H:%M:%S}.{2}Z"),
        ("time", "{0:%d.%m.%Y %H:%M:%S.%f}"),
        ("time", "{0.month}/{0.day}/{0.year} {0:%I:%M:%S}.{2} {0:%p}"),
        ("Date|Time", "{0:%d-%b-%Y}|{0.hour}:{0:%M:%S}.{2}"),
        ("YY|MM|DD|hh|mm|ss", "{0:%Y|%m|%d}|{0.hour}|{0.minute}|{0.second}.{2}"),
        ("time", "{0:%Y%m%dT%H%M%S}.{2}"),
        ("time", "{0:%H:%M:%S}.{2}"),
        ("t (ms)", "{1}"),
        ("time", "17000{1:013}"),
        ("site", "A{1}"),
    )
    is_wind, spelling = rng.random() < 0.5, pick(".3f", ".17g", ".5e")
    odd = [
        "NaN",
        "",
        "NA",
        "-9999",
        "#DIV/0!",
        "nAn",
        "inf",
        "+1",
        " 2 ",
        "1D2",
        "####",
        "calm",
        "NE",
    ]
    odd = odd[: 13 if is_wind else 11] + pick([], [], ["1e999", "x", "-5", "nan(1)", "0x1"])
    lines = [f"{header}|{'speed|dir' if is_wind else 'u|v'}".replace("|", separator)]
    for date, step in zip(dates, steps, strict=True):
        cells = form.format(date, step, f"{date:%f}".rstrip("0") or "0").split("|")
        for own in (odd[:12] + odd[13:], odd):
            value = f"{rng.uniform(0, 90):{spelling}}".replace(".", mark)
            is_odd = rng.random() < 0.004 and len(lines) > 30
            cells.append((pick(*own) if is_odd else value) or "MM" * (separator == " "))
        lines.append(separator.join(quote + cell + quote for cell in cells))
        if rng.random() < 0.004:
            lines.append(pick("", "# 1,2,3", lines[0], separator * 2, "%" + lines[-1]))
    return pick("\n", "\r\n").join(lines + pick([], ["Mean" + separator + "1" + separator + "2"]))


def test_both_ways_of_reading_rows_agree(monkeypatch):
    from wlkf.io._formats.text import _bulk, _lines, _records

    def outcome(text, least):
        monkeypatch.setattr(_bulk, "_LEAST_BYTES", least)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                r = read(text)
            except ValueError as error:
                return str(error)
        times = None if r.times is None else r.times.tobytes()
        return str(r.samples.tolist()), times, r.notes, r.counts, [str(w.message) for w in caught]

    def counted(self, text, numbers, of_piece=_records.Records._of_piece):
        records = of_piece(self, text, numbers)
        in_bulk.append(len(records))
        return records

    in_bulk, read_whole = [], 0
    monkeypatch.setattr(_records.Records, "_of_piece", counted)
    for name, value in (("HEAD_LINES", 30), ("_PIECE", 8000), ("_LEAST_PIECE", 1000)):
        monkeypatch.setattr(_lines, name, value)
    for seed in range(80):
        text = table_of(np.random.default_rng(seed))
        expected = outcome(text, 1 << 60)
        assert outcome(text, 0) == expected, seed
        read_whole += not isinstance(expected, str)
    assert read_whole > 40
    assert sum(in_bulk) > 700 * read_whole
