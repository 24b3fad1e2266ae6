"""Filters and smoothers along the time of pandas' and xarray's arrays."""

import functools
import sys
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ._support.types import Array
from .io._recording import Description
from .io._timeline import check_gaps, describe_if_rising, places_of


def along_time(estimator: Any, data: Any, keep: str = "output", *, dim: Hashable = None) -> Any:
    """Run a filter or a smoother along the time of a Series, a DataFrame or a DataArray.

    Each column, or each place along the other dimensions, is a signal of its own. Times that are
    absent count as missing samples. The result has the labels of `data`, and is lazy where that is
    a Dask array.

    Parameters
    ----------
    estimator : a filter, or a function of ``(y, keep=...)`` such as ``partial(wlkf.smooth, model)``
        Each signal gets its own copy of a filter, and the original is unchanged.
    keep : str
        The result that is wanted. Its own axes are named as ``state_0``, or become columns.
    dim : optional
        The dimension of time. By default, the one that has dates, or is named ``time``.

    Examples
    --------
    >>> import pandas, wlkf
    >>> wind = pandas.Series([2j, 4j, 6j], pandas.to_datetime([0, 1, 3], unit="h"))
    >>> kf = wlkf.KalmanFilter(wlkf.LinearModel(F=0, H=1, Q=1, R=1))
    >>> wlkf.along_time(kf, wind).to_numpy().imag.round(9)
    array([1., 2., 3.])
    """
    if not isinstance(keep, str):
        raise TypeError(f"keep must be the name of one result, got {keep!r}")
    if not (hasattr(estimator, "filter") or callable(estimator)):
        raise TypeError(f"estimator must be a filter or a function, got {type(estimator).__name__}")
    # A copy now, since a lazy result may be computed after the filter has moved.
    own = estimator.copy() if hasattr(estimator, "filter") else estimator
    run = functools.partial(_of_signal, own, keep)
    xarray, pandas = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xarray and isinstance(data, xarray.DataArray):
        return _of_data_array(xarray, run, data, keep, _time_of(data) if dim is None else dim)
    if pandas and isinstance(data, pandas.Series | pandas.DataFrame):
        return _of_pandas(pandas, run, data)
    raise TypeError(f"data must be a Series, a DataFrame or a DataArray, got {type(data).__name__}")


def _of_signal(estimator: Any, keep: str, y: Array) -> Array:
    if not hasattr(estimator, "filter"):
        return np.asarray(getattr(estimator(y, keep=keep), keep))
    own = estimator.copy()
    results = [own.filter(y, keep=keep), *([own.flush(keep=keep)] if hasattr(own, "flush") else [])]
    return np.concatenate([getattr(each, keep) for each in results])


def _of_block(run: Callable[[Array], Array], places: Array, block: Array) -> Array:
    """Time is the last axis of `block`. In the result, a result's own axes follow it."""
    results = []
    for signal in block.reshape(-1, len(places)):
        y = np.full(places[-1] + 1, np.nan, np.result_type(block, np.complex64))
        y[places] = signal
        result = run(y)
        if len(result) != len(y):
            raise ValueError(f"the estimator gave {len(result):,} results for {len(y):,} samples")
        results.append(result[places])
    return np.reshape(results, (*block.shape, *results[0].shape[1:]))


def _places(index: Any, length: int) -> Array:
    """Where the samples stand among evenly spaced ones."""
    rows, found = np.arange(length), Description()
    if not length:
        raise ValueError("data has no samples")
    if index is None or length < 2:
        return rows
    if str(index.dtype).startswith("period"):
        times = np.where(index.isna(), np.nan, index.asi8)
    elif index.dtype.kind in "iuf":
        times = np.asarray(index, float)
    else:
        try:
            times = (index - index[0]).as_unit("ns").to_numpy().view("M8[ns]")
        except (TypeError, AttributeError):
            raise TypeError(
                f"the labels of time must be times or numbers, got {index.dtype}"
            ) from None
    if not describe_if_rising([times], found):
        raise ValueError("the times must rise, with none missing or repeated; sort them first")
    if found.sample_rate is None:
        warnings.warn(
            "the times are not evenly spaced, and are taken as if they were", stacklevel=4
        )
    check_gaps(found.gaps, length)
    return places_of(rows, found.gaps)


def _of_pandas(pandas: Any, run: Callable[[Array], Array], data: Any) -> Any:
    is_single = all(kind in (np.float32, np.complex64) for kind in np.ravel(data.dtypes))
    values = data.to_numpy(np.complex64 if is_single else complex, na_value=np.nan)
    result = _of_block(run, _places(data.index, len(data)), values.T)
    own = result.shape[data.ndim :]
    if data.ndim == 1 and not own:
        labelled = pandas.Series(result, data.index, name=data.name)
    else:
        levels = [data.columns] if data.ndim == 2 else []
        levels += [pandas.RangeIndex(size) for size in own]
        columns = levels[0] if len(levels) == 1 else pandas.MultiIndex.from_product(levels)
        rows = np.moveaxis(result, data.ndim - 1, 0).reshape(len(data), -1)
        labelled = pandas.DataFrame(rows, data.index, columns)
    labelled.attrs = dict(data.attrs)
    return labelled


def _time_of(data: Any) -> Hashable:
    dated = [dim for dim in data.dims if data[dim].dtype.kind == "M"]
    found = ["time"] if "time" in data.dims else dated or list(data.dims)
    if len(found) != 1:
        raise ValueError(f"any of the dimensions {found} may be time; give dim=")
    return found[0]


def _of_data_array(
    xarray: Any, run: Callable[[Array], Array], data: Any, keep: str, dim: Hashable
) -> Any:
    if dim not in data.dims:
        raise ValueError(f"data has no dimension {dim!r}; there are {data.dims}")
    places = _places(data.indexes.get(dim), data.sizes[dim])
    probe = run(np.full(1, np.nan, np.result_type(data.dtype, np.complex64)))
    own = {f"{keep}_{axis}": size for axis, size in enumerate(probe.shape[1:])}
    if len(data.chunksizes.get(dim, ())) > 1:  # a signal has to be whole, so the others make room
        data = data.chunk(dict.fromkeys(data.dims, "auto") | {dim: -1})
    result = xarray.apply_ufunc(
        functools.partial(_of_block, run, places),
        data,
        input_core_dims=[[dim]],
        output_core_dims=[[dim, *own]],
        dask="parallelized",
        output_dtypes=[probe.dtype],
        dask_gufunc_kwargs={"output_sizes": own},
        keep_attrs=True,
    )
    if keep != "output":  # the units of the samples may not be its own
        result.attrs = {}
    return result.transpose(*data.dims, *own)
