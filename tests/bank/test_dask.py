"""KalmanBank.filter_dask, in this process and on a real cluster."""

import time
import tracemalloc

import numpy as np
import pytest
from helpers import assert_close, assert_same_bits, noise, random_model, with_gaps

import wlkf

da = pytest.importorskip("dask.array")
MODEL = wlkf.LinearModel(0.999j, 1, 0.001, 1, Q_pseudo=0.0005)


def test_equals_the_bank_bit_for_bit(rng):
    bank = wlkf.KalmanBank([random_model(rng, 2, 2) for _ in range(11)])
    y, H, R = (
        with_gaps(rng, noise(rng, 50, 11, 2)),
        noise(rng, 50, 11, 2, 2),
        2 + rng.random((50, 1)),
    )
    bank.filter(y)
    given = {"keep": ("state", "cov", "nis"), "R": R, "R_pseudo": 0 * R}
    chunked = da.from_array(y, ((7, 0, 30, 13), (0, 1, 6, 0, 4, 0), (1, 1)))
    lazy = bank.filter_dask(chunked, H=da.from_array(H, 9), **given).as_dict()
    for name, expected in bank.filter(y, H=H, **given).as_dict().items():
        assert (lazy[name].shape, lazy[name].dtype) == (expected.shape, expected.dtype)
        assert_same_bits(lazy[name].compute(), expected)
        assert_same_bits(lazy[name][40:, 3].compute(), expected[40:, 3])


@pytest.mark.parametrize(
    "chunks", [((5,), (2, 0, 2)), ((0, 5, 0), (0, 1)), ((0,), (2, 0, 2)), ((0, 0), (1, 0))]
)
def test_empty_chunks(rng, chunks):
    y, H = noise(rng, 2, *map(sum, chunks))
    bank = wlkf.KalmanBank(MODEL, y.shape[1])
    state = bank.filter_dask(da.from_array(y, chunks), H=H).state
    assert state.chunks[:2] == chunks
    assert_same_bits(state.compute(), bank.filter(y, H=H).state)


def test_a_chunk_of_channels_costs_the_same_in_any_bank():
    def bytes_touched(channels):
        bank = wlkf.KalmanBank(MODEL, channels)
        tracemalloc.start()
        bank._select(slice(40, 80))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert bytes_touched(40_000) < 2 * bytes_touched(400)


def test_errors_say_where():
    bank, y = wlkf.KalmanBank(MODEL, 4), np.ones((9, 4))
    y[7, 3] = np.inf
    with pytest.raises(wlkf.FilterError, match="sample 7: counting channels from 2, in channel 1"):
        bank.filter_dask(da.from_array(y, 2)).state.compute()
    with pytest.raises(TypeError, match="must be a Dask array"):
        bank.filter_dask(y)
    with pytest.raises(ValueError, match=r"y must have shape \(T, 4\)"):
        bank.filter_dask(da.ones((4, 9)))
    with pytest.raises(ValueError, match="H must start with the axes"):
        bank.filter_dask(da.ones((9, 4)), H=np.ones((8, 4)))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("is_one_stream", [False, True])
def test_larger_than_memory_on_two_workers_with_a_restart(tmp_path, is_one_stream):
    distributed = pytest.importorskip("distributed")
    length, width, steps, limit = 2048, 128, 150, 400e6

    def chunk(block_id=None):
        return np.outer(
            np.exp(0.3j * np.arange(2048) ** 2), np.cos(sum(block_id) + np.arange(width))
        )

    shapes = ((length,) * steps, (width, width))
    y = da.map_blocks(chunk, chunks=shapes, meta=np.empty((0, 0), complex))
    assert y.nbytes > 3 * limit
    bank = wlkf.KalmanBank(MODEL, 2 * width)
    if is_one_stream:
        bank, length = wlkf.KalmanFilter(MODEL), length * width
        y = da.map_blocks(
            lambda block_id=None: chunk(block_id).ravel(),
            chunks=((length,) * steps,),
            meta=np.empty(0, complex),
        )
    last_of_each_chunk = bank.filter_dask(y).state[length - 1 :: length].map_blocks(np.copy)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit=limit, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):

        def chunks_done(dask_scheduler):
            prefix = dask_scheduler.task_prefixes.get("wlkf-filter")
            return prefix.state_counts["memory"] if prefix else 0

        own = pytest.importorskip("psutil").Process()
        sockets = [s for each in [own, *own.children(True)] for s in each.net_connections()]
        assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}
        workers = set(client.scheduler_info()["workers"])
        future = client.compute(last_of_each_chunk)
        while client.run_on_scheduler(chunks_done) < 20 and not future.done():
            time.sleep(0.02)
        busy = next(
            w for w, keys in client.has_what().items() if any("wlkf" in str(k) for k in keys)
        )
        assert not future.done()
        client.restart_workers([busy])
        result = future.result(timeout=300)
        assert set(client.scheduler_info()["workers"]) != workers

    if is_one_stream:
        assert_close(
            result, [bank.filter(chunk((t,)).ravel()).state[-1] for t in range(steps)], 1e-9
        )
        return
    blocks = (np.hstack([chunk((t, c)) for c in range(2)]) for t in range(steps))
    assert_same_bits(result, np.array([bank.filter(block).state[-1] for block in blocks]))
