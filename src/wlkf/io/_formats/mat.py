"""MATLAB's .mat."""

import contextlib
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._support.memory import check_fits
from .. import _columns
from .._recording import Options, Source
from ._arrays import array_source, time_axis
from .base import Format
from .raw import size_of

_RATES = ("fs", "samplerate", "samplingrate", "rate")
_NUMERIC = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_MOST_INFLATION = 1100  # of zlib


@contextlib.contextmanager
def _reading_mat() -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except NotImplementedError:
        raise ValueError("it is in MATLAB's HDF5 format; save it again with -v7") from None
    except (MatReadError, OSError, TypeError, LookupError, zlib.error, struct.error) as error:
        raise ValueError(f"it is damaged, or is no MATLAB file: {error}") from None


def open_mat(path: str, file: Any, options: Options, stack: contextlib.ExitStack) -> Source:
    """The variables are the columns. A single one may be a matrix, whose columns are numbered."""
    from scipy.io import loadmat, whosmat

    with _reading_mat():
        shapes = {name: shape for name, shape, kind in whosmat(file) if kind in _NUMERIC}
    rates = [name for name in shapes if _columns.plain(name) in _RATES and shapes[name] == (1, 1)]
    names = [name for name in shapes if math.prod(shapes[name]) > 1] or [
        n for n in shapes if n not in rates
    ]
    if _columns.as_names(options.column) + _columns.as_names(options.real) == []:
        names = [name for name in names if _columns.plain(name) not in ("t", "time")]
    is_by_number = len(names) == 1 and options.column != names[0]
    choice = None if is_by_number else _columns.asked_for(names, options) or _plain(names, options)
    wanted = names if choice is None else [names[i] for i in choice.indices]
    entries = sum(math.prod(shapes[name]) for name in wanted)
    if entries > _MOST_INFLATION * size_of(file):
        raise ValueError(f"its header claims {entries:,} values, more than the file can hold")
    check_fits(32 * entries, f"reading {path}")
    file.seek(0)
    with _reading_mat():
        variables = loadmat(file, variable_names=wanted + rates)
        kinds = {name: kind for name, _, kind in whosmat(file)}
    is_polar = options.speed is not None or bool(choice and choice.kind in ("from", "toward"))
    parts = []
    for name in wanted:
        array = variables[name]
        if array.dtype.kind in "iu":  # MATLAB stores whole doubles as small integers
            array = array.astype(kinds[name])
        array = array.astype(np.result_type(array, float)) if is_polar else array
        axis, length, channels = time_axis(array.shape, options)
        parts.append(np.moveaxis(array, axis, 0))
    if len(parts) > 1 and {(part.shape, part.dtype.kind in "iu") for part in parts} != {
        ((length, 1), parts[0].dtype.kind in "iu")
    }:
        raise ValueError(f"{_columns.listed(wanted)} must be vectors of one length and type")
    matrix = np.hstack(parts)
    size, dtype = (length, matrix.shape[1]), matrix.dtype
    source = array_source("mat", lambda at, count: matrix[at : at + count], *size, dtype, is_polar)
    if len(rates) == 1 and 0 < (rate := float(variables[rates[0]].real.item())) < math.inf:
        source.sample_rate = rate
        source.notes.append(f"the sample rate is its variable {rates[0]}")
    is_complex = matrix.dtype.kind == "c"
    if choice is None:
        return _columns.of_channels(source, channels, is_complex, options)
    if len(parts) == 1:
        return _columns.of_channels(source, channels, is_complex, Options())
    in_order = _columns.Choice(choice.kind, tuple(range(len(parts))), choice.is_paired)
    return _columns.chosen(source, wanted, is_complex, in_order, options)


def _plain(names: list[str], options: Options) -> _columns.Choice:
    if not names:
        raise ValueError("it has no numeric array outside structs and cells")
    if len(choices := _columns.by_name(names, options)) != 1:
        raise ValueError(f"it has the variables {_columns.listed(names)}; {_columns.HOW_TO_CHOOSE}")
    return choices[0]


FORMAT = Format("mat", open_mat, magic=(b"MATLAB ",), options=("channels",))
