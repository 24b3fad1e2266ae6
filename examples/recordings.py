"""The recordings of the examples, as east + j north, from the folder that WLKF_DATA names.

- ocean/s08010.json and wind/46002c2016.txt: NOAA, by way of MHKiT-Software/MHKiT-Python (BSD-3).
- wind/TOA5_*.dat: Todd Skaggs and Ray Anderson, USDA-ARS, in usda-ars-ussl/fluxpart (CC0).
- wind/bnfmet*.cdf: US DOE ARM, doi:10.5439/1786358, in ARM-DOE/arm-test-data (MIT).
- iq/*.wav, which are radio: Daniel Estévez, in daniestevez/satellite-recordings.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

import wlkf


def find(name):
    path = Path(os.environ.get("WLKF_DATA", ""), name)
    if not os.environ.get("WLKF_DATA") or not path.is_file():
        sys.exit(f"This example needs {name} in the folder that WLKF_DATA names.")
    return path


def toward(speed, degrees):
    return 1j * speed * np.exp(-1j * np.radians(degrees))


def tidal_current():
    """Times in epoch ms, and the current in cm/s, in the order of time."""
    columns = json.loads(find("ocean/s08010.json").read_text())
    keys = sorted(columns["s"], key=int)  # a few rows are out of order
    speed, direction = (np.array([columns[name][key] for key in keys]) for name in "sd")
    return np.array(keys, np.int64), toward(speed, direction)


def sonic_wind():
    return wlkf.io.read(find("wind/TOA5_6843.ts_Above_2012_06_07_1245.dat")).samples


def buoy_wind():
    return wlkf.io.read(find("wind/46002c2016.txt")).samples


def station_winds():
    """A day of minutes (1440, 4); the first station lies among the other three."""

    def station(name):
        with netcdf_file(find(f"wind/bnfmet{name}.b1.20250619.000000.cdf"), mmap=False) as file:
            speed, direction = (file.variables[f"w{key}_vec_mean"][:] for key in ("spd", "dir"))
        return -toward(speed.astype(float), direction.astype(float))

    return np.column_stack([station(name) for name in ("M1", "S20", "S30", "S40")])
