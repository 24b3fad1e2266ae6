"""Text tables as people, loggers and spreadsheets write them."""

import datetime
import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, noise

from wlkf import io, stats

pytestmark = pytest.mark.usefixtures("folder")
NAN = complex(np.nan, np.nan)


def read(text, **options):
    Path("a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return io.read("a.csv", **options)


def test_wind_directions():
    assert read("speed,direction\n10,270\n10,360\n10,0\n10,E\n").samples.tolist() == [
        10,
        -10j,
        -10j,
        -10,
    ]
    assert read("speed,direction\n10,90\n", toward=True).samples.tolist() == [10]
    assert_close(read(f"speed,direction (rad)\n10,{1.5 * np.pi}\n").samples, [10])


def test_calm_and_variable_wind():
    recording = read("speed,direction\n2,VRB\n0,\n3,\n")
    assert_close(recording.samples, [NAN, 0, NAN])
    assert recording.counts == {"missing": 2, "calm": 1, "variable": 1}
    assert "2 missing, 1 calm, 1 variable" in recording.notes


def test_missing_value_codes():
    text = "WSPD WDIR\n99.0 10\n99.00 10\n-999 10\n5 999\n5 99\n"
    assert_close(read(text).samples, [NAN] * 4 + [-5j * np.exp(-1j * np.radians(99))])
    assert not np.isnan(read("speed,dir\n99.0,10\n103.5,10\n").samples).any()  # as in cm/s
    assert read("I,Q\n-999,5\n1200,-9999\n3,1\n").counts["missing"] == 1
    told = read("speed,dir\n99,10\n7,bad\n5,7\n", missing={"speed": [7], "dir": ["BAD"]})
    assert np.isnan(told.samples).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(1+2j)\n(-3.5e-01-4j)\n(nan+nanj)\n", [1 + 2j, -0.35 - 4j, NAN]),
        (" (1.0e+00+-2.0e+00j)\n", [1 - 2j]),
        ("1+2i,3-4i\n5+0i,NaN+NaNi\n", [[1 + 2j, 3 - 4j], [5, NAN]]),
        (
            "   1.0000 + 2.0000i   3.0000 - 4.0000i\n   0.5000 + 0.0000i   1.0000 + 1.0000i\n",
            [[1 + 2j, 3 - 4j], [0.5, 1 + 1j]],
        ),
        (
            "z\n1+2i\n3\n2i\n1-i\ni\n-i\n1.5E-05+2E+3i\n",
            [1 + 2j, 3, 2j, 1 - 1j, 1j, -1j, 1.5e-5 + 2e3j],
        ),
        ("n;z\n1;1,5+2,5i\n2;-0,5i\n", [1.5 + 2.5j, -0.5j]),
        (",0\n0,(1+2j)\n1,(3+4j)\n", [1 + 2j, 3 + 4j]),
        ("1 2\n3 4\n", [1 + 2j, 3 + 4j]),
        ("re,im\nNaN,NaN\n1,2\n", [NAN, 1 + 2j]),
        ("re,im\n-,-\n1,2\n", [1 + 2j]),
        ("re,im\n#N/A,1\n# a remark\n1,2\nre,im\n3,4\n", [NAN, 1 + 2j, 3 + 4j]),
        ('sep=;\nI;Q\n"1.234,5";\N{MINUS SIGN}2\n', [1234.5 - 2j]),
        ('note,I,Q\n"two\nlines",1,2\n"a, b",3,4\n', [1 + 2j, 3 + 4j]),
        ("Run,7\nRate,1000\n\nReal,Imag\n1,2\n3,4\n", [1 + 2j, 3 + 4j]),
        ("Va,Vb,Vc\n1,2,3\n", [[1, 2, 3]]),
        ("I;Q\n#WERT!;1\n1;2\n#NAME?;1\n####;1\n#### remark\nM;M\n", [NAN, 1 + 2j, NAN, NAN, NAN]),
        ("u,v\nmm,mm\n1,2\n", [1 + 2j]),
        ("t,u,v\ns,m,m\n0,1,2\n", [1 + 2j]),
        ("u,v\nMM,MM\n1,2\n", [NAN, 1 + 2j]),
        ("u,v\n-99.99,1\n9.9E+37,1\n999.99,1\n1,2\n", [NAN, NAN, NAN, 1 + 2j]),
        ("0\n(1+2j)\n", [1 + 2j]),
        ("Wind Spd,Wind Dir (10s deg),SpeedOfSound\n10,27,340\n", [10]),
    ],
)
def test_spellings(text, expected):
    assert_close(read(text).samples, expected)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%A, %B %d, %Y %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%d/%m/%Y;%H:%M",
        "%Y;%m;%d;%H;%M",
        "%y/%m/%d %H:%M",
        "%Y-%m-%d;%H%M",
        "%Y-%m-%d;%H;%M",
        "%m/%d/%Y;%I:%M;%p",
    ],
)
def test_dates(spelling):
    times = np.datetime64("2024-03-04T23:20") + np.array([0, 10, 20, 50, 60]).astype("m8[m]")
    header = {0: "when", 1: "Date;Time", 2: "Date;Hour;Minute", 4: "Year;Month;Day;Hour;Minute"}[
        spelling.count(";")
    ]
    rows = [f"{time.item():{spelling}};{i};0" for i, time in enumerate(times)]
    recording = read("\n".join([f"{header};u;v", *rows]))
    np.testing.assert_array_equal(recording.times, times)
    assert recording.sample_rate == pytest.approx(1 / 600)
    assert recording.gaps.tolist() == [[3, 2]]


def test_other_kinds_of_time():
    def times(header, *cells):
        return read("\n".join([f"{header},u,v", *(f"{cell},1,2" for cell in cells)]))

    summer = times("time", "2024-03-31 01:30+01:00", "2024-03-31 03:00+02:00")
    assert summer.times.astype("M8[m]").astype(str).tolist() == [
        "2024-03-31T00:30",
        "2024-03-31T01:00",
    ]
    assert times("time", "23:59:59", "00:00:00", "00:00:01").times.tolist() == [86399, 86400, 86401]
    assert times("time", "2024-01-01 23:00", "2024-01-01 24:00").sample_rate == pytest.approx(
        1 / 3600
    )
    assert times("t (ms)", 0, 2, 4).sample_rate == 500
    assert times("timestamp", 1478606640000, 1478606640500).sample_rate == 2
    assert times("time", *(45363 + np.arange(5) / 144)).times[1] == np.datetime64(
        "2024-03-12T00:10"
    )
    assert times("time", *(45363 + np.arange(5) / 20)).sample_rate == pytest.approx(20)
    assert times("time", *(np.arange(100) / 3).round(2)).sample_rate == pytest.approx(3)
    assert times("time", *np.cumsum([1, 1.1, 1, 2.5, 1, 1.6] * 3)).sample_rate is None
    for name in ("TimeMs", "time_msec", "Time (milliseconds)", "t_ms"):
        assert times(name, 0, 2, 4).sample_rate == 500
    assert times("time", 2024011322, 2024011323, 2024011400).sample_rate == pytest.approx(1 / 3600)
    assert times("time", *(739264 + np.arange(5) / 144)).times[1] == np.datetime64(
        "2024-01-13T00:10"
    )
    assert times("time", *(1705104000 * 10**9 + 100 * np.arange(5))).sample_rate == 1e7
    assert times("time", "08:00", "21:00", "22:00").times.tolist() == [28800, 75600, 79200]
    assert times("time", "00:01", "00:00", "23:59", "23:58").sample_rate == pytest.approx(1 / 60)
    assert times("date", "13/01/24", "14/01/24").times[1] == np.datetime64("2024-01-14")
    whole = times(
        "stamp,year,month,day", "2024-01-13 00:00,2024,1,13", "2024-01-13 00:01,2024,1,13"
    )
    assert whole.sample_rate == pytest.approx(1 / 60)
    assert read("u,v,T\n1,2,20.1\n1,2,20.4\n1,2,20.2\n1,2,20.3\n").times is None


@pytest.mark.parametrize("rate", [300, 400, 600, 800, 960])
def test_times_with_too_few_digits_are_no_gaps(rate):
    ticks = np.delete(np.arange(2000), np.r_[1500:1520])
    recording = read("t,u,v\n" + "".join(f"{i / rate:.3f},1,2\n" for i in ticks))
    assert recording.sample_rate == pytest.approx(rate, rel=1e-3)
    assert recording.gaps[:, 0].tolist() == [1500]
    assert abs(recording.gaps[0, 1] - 20) <= 1


def test_samples_lost_at_random_are_gaps(rng):
    ticks = np.flatnonzero(rng.random(2000) < 0.9)
    recording = read("t,u,v\n" + "".join(f"{i / 1000:.3f},1,2\n" for i in ticks))
    assert recording.sample_rate == pytest.approx(1000)
    assert recording.gaps[:, 1].sum() == np.ptp(ticks) + 1 - len(ticks)


def test_a_decimal_mark_that_shows_late():
    assert read("I;Q\n" + "0;0\n" * 600 + "1,234;2,5\n").samples[-1] == 1.234 + 2.5j


def test_what_may_be_misread_is_said():
    with pytest.warns(UserWarning, match="rows of empty cells are left out, first line 4"):
        assert len(read(",\nI,Q\n1,2\n,\n3,4\n,\n").samples) == 2
    with pytest.warns(UserWarning, match="the units 'm/s', 'cm/s' differ"):
        read("u,v\nm/s,cm/s\n1,2\n")
    assert "in I, -999 is taken for a value" in " ".join(read("I,Q\n-999,5\n1200,1\n").notes)
    assert_close(read("I,Q\nbad,bad\n1,2\n", missing=["bad"]).samples, [NAN, 1 + 2j])


def test_rows_out_of_order_and_repeated():
    with pytest.warns(UserWarning, match="put in the order of time, and lost 1 that repeat"):
        assert read("t,u,v\n0,0,0\n2,2,0\n1,1,0\n2,2,0\n3,3,0\n").samples.tolist() == [0, 1, 2, 3]
    assert read("t,u,v\n1,0,0\n1,2,0\n", time=False).samples.tolist() == [0, 2]


@pytest.mark.parametrize("last", ["3", "End of data,", "Total,4"])
def test_a_cut_row_or_a_footer_is_left_out_with_a_warning(last):
    with pytest.warns(UserWarning, match="the last row is left out: in line 4"):
        assert read(f"I,Q\n1,2\n1,2\n{last}").samples.tolist() == [1 + 2j] * 2


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "t,u,v\n01/02/2024,1,2\n02/02/2024,1,2\n",
            "dmy or mdy; give date_order=",
            {"date_order": "dmy"},
        ),
        ("I\tQ\n1,234\t7\n", "mark for thousands; give decimal=", {"decimal": ","}),
        ("a,b\n1,2\n", "how 'a', 'b' make the signal", {"real": "A", "imag": "b"}),
        ("t,I\n0,1\n", "how 'I' make the signal", {"column": "I"}),
        ("u,v,speed,dir\n1,2,3,4\n", "not plain", {"real": "u", "imag": "v"}),
        ("".join(f"{i / 10},{i**2 % 7}\n" for i in range(9)), "not plain", {"time": 0}),
        (
            "".join(f"{i % 3},{40 * i}\n" for i in range(9)),
            "not plain",
            {"speed": 0, "direction": 1},
        ),
        ("t,u,v\n1,0,0\n1,2,0\n", "lines 2 and 3 have the same time.*time=False", {"time": False}),
        ("speed,dir\n1,2\n1,777\n", "line 3, dir is '777'.*missing=", {"missing": [777]}),
        ("speed,dir\n-1,2\n1,2\n", "line 2, speed is '-1'", {"missing": [-1]}),
        ("I,Q\n1,oops\n1,2\n3,4\n", "line 2, Q is 'oops'", {"missing": ["oops"]}),
        ("current speed,current dir\n1,2\n", "toward=True", {"toward": True}),
        ("current_speed,direction\n1,2\n", "toward=True", {"toward": True}),
        ("speed,direction_to\n1,2\n", "toward=True", {"toward": True}),
        ("U,I,P,Q\n1,2,3,4\n", "not plain", {"real": "P", "imag": "Q"}),
        ("volts\n1,5\n2,25\n", "one column with decimal commas", {"separator": ";"}),
        ("I\tQ\n" + "0\t0\n" * 600 + "1,234\t7\n", "line 602.*thousands", {"decimal": ","}),
        ("I,Q\n1,2\n3\n1,2\n1,2\n", "line 3, there are 1 values", None),
        ("I,Q\n1,5,2,5\n1,5,2,5\n", "line 1 has 2 names, and the rows have 4", None),
        ('n,I,Q\n"a,1,2\nb,1,2\nc",1,2\nd,1,2\n', "line 2 opens a quotation", None),
        ("  1.0e+03 *\n\n  1.0 + 2.0i\n  1.0 + 2.0i\n", "factor for all values", None),
        ("t,u,v\n2024-01-01 00:00Z,1,2\n2024-01-01 00:01,1,2\n", "a date or a zone", None),
        ("I,Q\n1,\n2,\n", "no row has values", None),
        ("I,Q\n", "no rows of numbers", None),
        ("1," * 70_000 + "\n", "line 1 is over", None),
    ],
    ids=itertools.count(),
)
def test_what_is_ambiguous_or_bad_names_the_cause_and_the_cure(text, message, options):
    with pytest.raises(ValueError, match=f"^a.csv: .*{message}"):
        read(text)
    if options:
        assert len(read(text, **options).samples)


@pytest.mark.parametrize("seed", range(150))
def test_any_mix_of_dialects_gives_the_same_samples(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    count, separator = rng.integers(3, 60), pick(",", ";", "\t", "|", " ", "   ", ", ")
    mark, quote = "." if "," in separator else pick(".", ","), pick("", "", '"')
    z = (noise(rng, count) * 10.0 ** rng.integers(-2, 3)).round(5)
    z[1:-1][rng.random(count - 2) < 0.1] = NAN
    start = datetime.datetime(2021, 5, 17, 23, 59, 30)
    times = [start + datetime.timedelta(seconds=2 * i) for i in range(count)]
    date, number = (
        pick("%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"),
        pick(".5f", ".9e"),
    )
    gap = pick("NaN", "NA", "MM", "#N/A", "-9999", *[""] * (separator.strip(" ") != ""))
    rows = [
        [
            f"{time:{date}}",
            *(
                gap if part != part else f"{part:{number}}".replace(".", mark)
                for part in (v.real, v.imag)
            ),
            "Köln",
        ]
        for time, v in zip(times, z, strict=True)
    ][:: pick(1, -1)]
    names = [
        pick(str.lower, str.upper, str.title)(name)
        for name in ("time", *pick(("real", "imag"), ("i", "q"), ("ux", "uy")), "site")
    ]
    order = rng.permutation(4)
    table = [names, *pick([], [["UTC", "m/s", "m/s", "text"]]), *rows]
    lines = pick([], ["Mast 7 of 2021"], ["# logged at 0.5 Hz", ""])
    for row in table:
        lines += [
            separator.join(quote + row[i] + quote for i in order),
            *[""] * (rng.random() < 0.1),
        ]
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    recording = read(pick("\n", "\r\n", "\r").join(lines).encode(encoding))
    assert_close(recording.samples, z, 1e-12)
    assert recording.times.astype("M8[s]").tolist() == times
    assert recording.sample_rate == 0.5


def test_damage_never_crashes(rng):
    whole = b"title\nDate;Time;speed;dir\n" + b"".join(
        b"13.01.2024;00:0%d;1,5;%d\n" % (i, i) for i in range(6)
    )
    outcomes = set()
    for _ in range(600):
        data = bytearray(whole)
        for place in rng.integers(len(data), size=3):
            data[place] = rng.choice([*b'\0\n\r\t ,;.:-"#09eij(', rng.integers(256)])
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                outcomes.add(len(read(bytes(data)).samples) > 0)
            except ValueError as error:
                outcomes.add(str(error)[:5])
    assert outcomes == {True, "a.csv"}


def test_chunks_of_a_long_table_that_is_newest_first_with_gaps():
    ticks = np.delete(np.arange(140_000), np.r_[5:8, 65_539:135_000])
    Path("a.csv").write_text("t,u,v\n" + "".join(f"{t},{t},1\n" for t in ticks[::-1]))
    with io.Reader("a.csv") as reader:
        assert reader.gaps.tolist() == [[5, 3], [65_536, 69_461]]
        assert [chunk.gaps.tolist() for chunk in reader] == [[[5, 3]], [[0, 69_461]]]
        chunks = list(reader.chunks(3, fill_gaps=True))
    expected = np.where(np.isin(np.arange(140_000), ticks), np.arange(140_000) + 1j, NAN)
    assert_close(np.concatenate([chunk.samples for chunk in chunks]), expected[3:])
    np.testing.assert_array_equal(
        np.concatenate([chunk.times for chunk in chunks]), np.arange(3, 140_000)
    )


def test_a_wild_time_is_not_filled():
    Path("a.csv").write_text("t,u,v\n0,1,1\n1,1,1\n2,1,1\n1e9,1,1\n")
    with io.Reader("a.csv") as reader, pytest.raises(ValueError, match="absent before sample 3"):
        reader.read(fill_gaps=True)


@pytest.mark.parametrize(
    ("name", "options", "count", "interval", "gaps", "circularity"),
    [
        ("TOA5_6843.ts_Above_2012_06_07_1245.dat", {}, 18_000, 0.05, 0, 0.261),
        ("46002c2016.txt", {}, 28_468, 600, 52, 0.329),
        ("46097.txt", {}, 6490, 600, 9, 0.187),
        (
            "campbell_scientific_demo_data1.csv",
            {"speed": "Spd80mN", "direction": "Dir78mS"},
            188,
            600,
            1,
            0.749,
        ),
    ],
)
def test_the_real_winds(data, name, options, count, interval, gaps, circularity):
    recording = io.read(data / "wind" / name, **options)
    assert (len(recording.samples), len(recording.gaps)) == (count, gaps)
    assert recording.sample_rate == pytest.approx(1 / interval)
    assert stats.circularity(recording.samples) == pytest.approx(circularity, abs=5e-4)
    assert (np.diff(recording.times) > np.timedelta64(0)).all()
