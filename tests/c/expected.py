"""Writes expected.h: one problem, and what Python makes of it."""

import numpy as np
from helpers import noise, random_arrays, with_gaps
from scenes import equalized

import wlkf

P, Q, COUNT, LAG, TAPS = 3, 2, 120, 4, 5


def with_fixed_gain(model, steady, y):
    x, states = np.zeros(P), []
    for sample in y:
        x = model.F @ x + model.F_conj @ x.conj() + model.state_offset
        e = np.where(np.isnan(sample), 0, sample - model.H @ x - model.H_conj @ x.conj())
        x = x + steady.gain @ e + steady.gain_conj @ e.conj()
        states.append(x)
    return states


def kalman_nodes(parts, y):
    models = [
        wlkf.LinearModel(parts["F"][0, 0], H, 1, parts["R"]) for H in ([[1], [1j]], [[0], [2]])
    ]
    shares = ([0.75, 0.25], [0.5, 0.5])
    nodes = [wlkf.network.KalmanNode(i, [0, 1], shares[i], models[i]) for i in range(2)]
    rounds = ([node.update(sample) for node in nodes] for sample in y)
    return [[node.combine(sent) for node in nodes] for sent in rounds]


def radio(rng):
    sent, other = rng.choice([-1, 1], (2, COUNT))
    x = (sent + 0.4 * np.exp(1j) * other + 0.05 * noise(rng, COUNT)) * np.exp(
        0.002j * np.arange(COUNT)
    )
    found = {"sent": sent, "jammed": x, "derotated": wlkf.radio.CarrierTracker(1).filter(x).output}
    for rule in ("rls", "nlms", "kalman"):
        eq = wlkf.radio.Equalizer("bpsk", TAPS, 1, 1, rule, 0.99, track_carrier=True)
        found[f"equalized_{rule}"] = equalized(eq, x, sent[: COUNT // 2])["output"]
    return found


def synchrophasors():
    """A ramp with a phase open, and its last reports. The reals go in pairs."""
    t = np.arange(4 * COUNT)[:, None] / 1010
    v = np.cos(2 * np.pi * ((51.5 + t / 2) * t - np.arange(3) / 3)) * [1, 0, 1]
    found = {"phases": v.ravel().view(complex)}
    for kind in "PM":
        reports = wlkf.apps.Synchrophasor(1010, performance_class=kind).filter(v)
        both = reports.positive, reports.frequency - 50 + 1j * reports.rocof
        found[f"reports_{kind}"] = np.column_stack(both)[-8:]
    return found


def arrays():
    rng = np.random.default_rng(0)
    parts = random_arrays(rng, P, Q)
    model = wlkf.LinearModel(**parts)
    y = model.simulate(COUNT, rng)[1]
    y[:20] = with_gaps(rng, y[:20])  # the rest lets the gain settle
    H, x, desired = noise(rng, COUNT, Q, P), noise(rng, COUNT), with_gaps(rng, noise(rng, COUNT))
    filtered = wlkf.KalmanFilter(model).filter(y, keep=("state", "cov"))
    lagged = wlkf.FixedLagSmoother(model, LAG)
    bent = wlkf.NonlinearModel(
        parts["F"],
        lambda x: x[:Q] + 0.1 * x[:Q].conj() * x[Q],
        **{name: parts[name] for name in ("Q", "R", "Q_pseudo", "R_pseudo")},
    )
    network = wlkf.network.Network([[1, 1], [1, 1]], weights=[[0.75, 0.25], [0.5, 0.5]])
    pair = wlkf.network.DiffusionRLS(network, TAPS, 0.98)
    steady = wlkf.analysis.steady_state(model)
    return (
        parts
        | radio(rng)
        | synchrophasors()
        | {
            "deskewed": wlkf.apps.IQBalancer(100, 3).filter(x).output,
            "mixed": wlkf.InteractingModels(
                [model, model.replace(F_conj=0)], [[0.75, 0.25], [0.5, 0.5]]
            )
            .filter(y)
            .state,
            "gain": steady.gain,
            "gain_conj": steady.gain_conj,
            "fixed": with_fixed_gain(model, steady, y),
            "nodes": kalman_nodes(parts, y),
            "y": y,
            "H_per_sample": H,
            "x": x,
            "desired": desired,
            "filtered": filtered.state,
            "filtered_cov": filtered.cov,
            "tracked": wlkf.KalmanFilter(model).filter(y, H=H).state,
            "smoothed": np.concatenate([lagged.filter(y).state, lagged.flush().state]),
            "extended": wlkf.ExtendedKalmanFilter(bent).filter(y).state,
            "unscented": wlkf.UnscentedKalmanFilter(bent, alpha=1).filter(y).state,
            "lms": wlkf.LMS(TAPS, 0.5, normalized=True).filter(x, desired).output,
            "rls": wlkf.RLS(TAPS, 0.98).filter(x, desired).output,
            "forecast": wlkf.Predictor(wlkf.RLS(TAPS, 0.98, 1), LAG).filter(x).forecast,
            "balanced": wlkf.apps.IQBalancer(100).filter(x).output,
            "diffused": pair.filter(np.c_[x, x[::-1]], np.c_[desired, x]).output,
        }
    )


def write(path):
    lines = [f"enum {{ STATES = {P}, ROWS = {Q}, COUNT = {COUNT}, LAG = {LAG}, TAPS = {TAPS} }};"]
    for name, array in arrays().items():
        reals = np.array(array, complex).ravel().view(float).tolist()
        numbers = ", ".join(f"(REAL){real!r}".replace("nan", "NAN") for real in reals)
        lines.append(f"static const REAL the_{name}[] = {{{numbers}}};")
    path.write_text("\n".join([*lines, ""]))
