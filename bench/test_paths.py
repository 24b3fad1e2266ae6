"""What a step off the bare filter costs, settled streams, and one stream on two threads."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import workloads
from cells import duration, ratio
from scipy.signal import lfilter

import wlkf


def filtering(model, y, H, keep="state", dtype=complex, threads=1, **settings):
    """A call that filters y from the start, and the arrays that it leaves the results in."""
    kf, y = wlkf.KalmanFilter(model, **settings), y.astype(dtype)
    given = {} if H is None else {"H": H.astype(dtype)}
    out = kf.filter(y, keep, **given).as_dict()

    def call():
        kf.reset()
        kf.filter(y, out=out, threads=threads, **given)

    return call, out


def with_gaps(y):
    return np.where(np.random.default_rng(0).random(y.shape) < 0.15, np.nan, y)


@pytest.mark.parametrize("varying", [True, False])
@pytest.mark.parametrize("p", [1, 4])
def test_options(race, row, p, varying):
    model, y, H = workloads.linear(p, 1, (200_000 if varying else 1_000_000) // p, False, varying)
    options = {name: {"keep": ("state", name)} for name in ("nis", "loglik")}
    options["gate"] = {"gate": 0.999}
    if varying:
        options["square root"] = {"square_root": True}
        options["single precision"] = {"precision": "single", "dtype": np.complex64}
    ours, expected = filtering(model, y, H)
    others = {name: filtering(model, y, H, **own) for name, own in options.items()}
    times = race(ours, {name: call for name, (call, _) in others.items()}, len(y), rounds=15)
    for name, (_, out) in others.items():
        error = np.median(abs(out["state"] - expected["state"]))
        assert error < (1e-6 if "single" in name else 1e-12), name
    cells = {"workload": f"p={p}, {'H per sample' if varying else 'settled'}"}
    cells["bare"] = duration(times["wlkf"])
    cells |= {name: ratio(times[name], times["wlkf"]) for name in options}
    if varying:
        cells["single over square root"] = ratio(times["single precision"], times["square root"])
    row("Options, as multiples of the bare filter's time", cells)


def test_forms_of_f(race, row):
    dense, y, H = workloads.linear(4, 1, 20_000)
    companion = wlkf.LinearModel.autoregressive([1.79, -1.85, 1.27, -0.41], Q_pseudo=0.5)
    rivals = {
        "diagonal F": filtering(*workloads.linear(4, 1, 20_000, True))[0],
        "companion F": filtering(companion, y, H)[0],
        "p=5, dense F": filtering(*workloads.linear(5, 1, 20_000))[0],
    }
    times = race(filtering(dense, y, H)[0], rivals, len(y))
    cells = {name: ratio(times[name], times["wlkf"]) for name in rivals}
    row("Multiples of the time for p=4 and a dense F", cells)


@pytest.mark.parametrize("p", [1, 4])
def test_settled_beside_lfilter(race, row, p):
    model, y, _ = workloads.linear(p, 1, 1_000_000, varying=False)
    z = y[:, 0].astype(np.complex64)
    ours, out = filtering(model, z, None, "output", np.complex64)
    b, a, copy = np.ones(p + 1, z.dtype), np.poly([0.5j] * p).astype(z.dtype), z.copy()
    rivals = {"lfilter": lambda: lfilter(b, a, z), "copy": lambda: np.copyto(copy, z)}
    times = race(ours, rivals, len(z), rounds=15)
    expected = wlkf.KalmanFilter(model).filter(y[:, 0], "output").output
    np.testing.assert_allclose(out["output"], expected, atol=1e-4)
    row(
        "Settled, with complex64 in and `output` out",
        {
            "p": str(p),
            "wlkf": duration(times["wlkf"]),
            "times as fast as `lfilter`": ratio(times["lfilter"], times["wlkf"]),
            "over a copy": ratio(times["wlkf"], times["copy"]),
        },
    )


@pytest.mark.parametrize(
    ("job", "p", "gaps"),
    [
        ("filter", 1, False),
        ("filter", 2, False),
        ("filter", 4, False),
        ("filter", 4, True),
        ("smooth", 1, False),
        ("smooth", 4, False),
    ],
)
def test_two_threads(race, row, job, p, gaps):
    model, y, H = workloads.linear(p, 1, 1_000_000 // p)
    y, half = with_gaps(y) if gaps else y, len(y) // 2

    def prepared(part, threads):
        call, out = filtering(model, y[part], H[part], threads=threads)
        if job == "filter":
            return call, out
        return lambda: wlkf.smooth(model, y[part], out=out, threads=threads, H=H[part]), out

    (one, expected), (two, found) = (prepared(slice(None), threads) for threads in (1, 2))
    first, second = (prepared(part, 1)[0] for part in (slice(half), slice(half, None)))
    with ThreadPoolExecutor(1) as pool:
        rivals = {"one": one, "apart": lambda: (pool.submit(first), second())[0].result()}
        times = race(two, rivals, len(y), rounds=11)
    np.testing.assert_allclose(found["state"], expected["state"], rtol=0, atol=1e-9)
    row(
        "One stream with H per sample, on two threads",
        {
            "workload": f"`{job}`, p={p}" + ", 15 % missing" * gaps,
            "one thread": duration(times["one"]),
            "times as fast on two": ratio(times["one"], times["wlkf"]),
            "two separate streams": ratio(times["one"], times["apart"]),
        },
    )
