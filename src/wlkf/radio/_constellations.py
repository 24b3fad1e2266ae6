"""The points of the constellations that have names."""

import math
import re

import numpy as np

from .._support.arguments import MAX_SIZE, as_constant, as_numbers, read_only, suggest
from .._support.types import Array

NAMES = ("bpsk", "pam4", "msk", "gmsk", "oqpsk", "qpsk", "8psk", "16qam")
# The values of wlkf_stagger.
STAGGERS = {"msk": 1, "gmsk": 1, "oqpsk": 2}
_ALIASES = {"bpsk": "pam2", "qpsk": "qam4", "pam": "pam4"} | dict.fromkeys(STAGGERS, "pam2")


def checked(constellation: object) -> str | Array:
    """A name in lower case, or a read-only array of points."""
    if isinstance(constellation, str):
        points_of(name := constellation.lower())
        return name
    given = as_numbers("constellation", constellation)
    if given.ndim != 1 or not 2 <= len(given) <= 2 * MAX_SIZE:
        raise ValueError(
            f"constellation must be a name, or 2 to {2 * MAX_SIZE} points; got shape {given.shape}"
        )
    points = as_constant("constellation", given, "vector", given.shape)
    if len(np.unique(points)) < len(points):
        raise ValueError("constellation has the same point twice")
    if not 1e-8 < np.mean(abs(points) ** 2) < 1e8:
        raise ValueError("the points of constellation must have a mean power from 1e-8 to 1e8")
    return read_only(points)


def stagger_of(constellation: str | Array) -> int:
    return STAGGERS.get(constellation, 0) if isinstance(constellation, str) else 0


def turns_of(constellation: str | Array, k: Array) -> Array:
    """What symbols k are multiplied by when they are sent."""
    return np.take([1, 1j, -1, -1j], k % (1, 4, 2)[stagger_of(constellation)])


def points_of(constellation: str | Array) -> Array:
    """A name's points have unit power, and point i carries the bits of i in Gray's code."""
    if not isinstance(constellation, str):
        is_real = abs(constellation.imag).max() < 1e-12 * abs(constellation).max()
        return constellation.real + 0j if is_real else constellation
    name = _ALIASES.get(constellation, constellation)
    match = re.fullmatch(r"(pam|psk|qam)-?(\d{1,4})", re.sub(r"^(\d+)-?(\D+)$", r"\2\1", name))
    kind, count = (match[1], int(match[2])) if match else ("", 0)
    size = math.isqrt(count) if kind == "qam" else count
    if not (2 <= count <= 2 * MAX_SIZE and count.bit_count() == 1):
        raise ValueError(
            f"constellation cannot be {constellation!r}; {suggest(constellation, NAMES)}"
        )
    if size**2 != count and kind == "qam":
        raise ValueError(f"{constellation} is not square; give its points")
    places = np.argsort(np.arange(size) ^ np.arange(size) >> 1)
    levels = 2.0 * places - (size - 1)
    points = {
        "pam": levels + 0j,
        "psk": np.exp(2j * np.pi * places / size).round(15),
        "qam": np.add.outer(levels, 1j * levels).ravel() if kind == "qam" else levels,
    }[kind]
    return np.asarray(points / np.sqrt(np.mean(abs(points) ** 2)))


def symbols_of(bits: Array, constellation: str) -> Array:
    """The first bit of a symbol is its highest."""
    points = points_of(constellation)
    width = len(points).bit_length() - 1
    if len(bits) % width:
        raise ValueError(f"{len(bits)} bits are no whole number of {constellation} symbols")
    return np.asarray(points[bits.reshape(-1, width) @ (1 << np.arange(width)[::-1])])


def bits_of(symbols: Array, constellation: str) -> Array:
    """Those of the nearest points, and -1 for NaN."""
    points = points_of(constellation)
    nearest = abs(symbols[:, None] - points).argmin(axis=1)
    bits = nearest[:, None] >> np.arange(len(points).bit_length() - 1)[::-1] & 1
    return np.where(np.isnan(symbols)[:, None], -1, bits).ravel()
