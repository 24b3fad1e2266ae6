"""Small files of each format that wlkf parses itself, damaged at random."""

import json
import struct
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

from wlkf import io

_WAV = b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 8000, 32_000, 4, 16)
_CFG = "a,b,2013\n3,3A,0D\n" + "".join(f"1,V{p},{p},,V,0.5,0,0,-9,9,1,1,S\n" for p in "ABC")
_CFG += "50\n2\n1000,4\n800,8\n02/01/2020,03:04:05.0\n02/01/2020,03:04:05.0\nASCII\n1\n0,0\n0,0\n"
_META = {
    "global": {"core:datatype": "ci16_le", "core:sample_rate": 10, "core:num_channels": 1},
    "captures": [{"core:sample_start": 0}, {"core:sample_start": 1, "core:global_index": 5}],
    "annotations": [{"core:sample_start": 0}],
}


def _table(header, row):
    return (header + "\n" + "".join(row.format(i) + "\n" for i in range(8))).encode()


FILES = {
    "day.csv": _table("Lat;Lon\n1;2\nDate;Time;speed;dir", "13.01.2024;00:0{0} CET;1,5;{0}"),
    "parts.txt": _table("#YY MM DD hh mm WDIR WSPD", "2024 01 13 00 0{0} 270 {0}.5"),
    "since.csv": _table('"time (hours since 1900-01-01)","mag","angle (deg)"', '"10{0}",1,{0}'),
    "scope.csv": _table("X,I,Q,Start,Increment,\nSequence,V,V,0,1e-6", "{0},1e-2,{0},"),
    "clock.csv": _table("time,z", "090{0},(1+{0}j)"),
    "kiwi.wav": _WAV + (b"kiwi\2\0\0\0ab" + b"data\x08\0\0\0" + bytes(range(8))) * 3,
    "fault.cff": b"--- file type: CFG ---\n%s--- file type: DAT ASCII ---%s"
    % (_CFG.encode(), _table("", "{0},{0}00,1,2,3")),
    "radio.sigmf-meta": json.dumps(_META).encode(),
}
_PIECES = [
    *(bytes([c]) for c in b'\0\xff\n\r\t ,;.:-"#09eij('),
    b"9" * 20,
    b"1e308",
    "²".encode(),
    b"",
]


def mutate(name, trials, seed):
    """How many damaged copies were read, and refused. Anything else raises."""
    rng, whole, counts = np.random.default_rng(seed), FILES[name], [0, 0]
    Path("radio.sigmf-data").write_bytes(bytes(40))
    Path(name).write_bytes(whole)
    io.read(name)  # which also loads the modules
    for trial in range(trials):
        data = bytearray(whole if trial % 10 else whole[: rng.integers(1, len(whole))])
        for place in rng.integers(len(data), size=rng.integers(1, 4)):
            data[place : place + rng.integers(3)] = _PIECES[rng.integers(len(_PIECES))]
        Path(name).write_bytes(data)
        if is_traced := trial % 5 == 0:
            tracemalloc.start()
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                io.read(name)
            counts[0] += 1
        except ValueError as error:
            if not str(error).startswith(name):
                raise
            counts[1] += 1
        except Exception as error:
            raise AssertionError(bytes(data)) from error
        finally:
            peak = tracemalloc.get_traced_memory()[1] if is_traced else 0
            tracemalloc.stop()
        assert peak < 2e7, bytes(data)
    return counts
