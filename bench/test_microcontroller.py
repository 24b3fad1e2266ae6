"""The exports on a Cortex-M: sizes, and instructions in QEMU beside a filter on CMSIS-DSP."""

import functools
import sys
import tarfile

import cortex
import numpy as np
import peers
import pytest
import workloads

import wlkf
from wlkf.embedding import FixedPointFilter, quantize

CMSIS = "cmsisdsp-1.10.3"
FUNCTIONS = ("mult", "vec_mult", "add", "sub", "trans", "inverse")
# The peer takes the best of these.
BUILDS = [
    f"{level} {unroll}"
    for level in ("-Os", "-O2", "-O3")
    for unroll in ("", "-DARM_MATH_LOOPUNROLL")
]
AR4 = wlkf.LinearModel.autoregressive([1.79, -1.85, 1.27, -0.41], Q_pseudo=0.9)
MODELS = {
    "1 state": workloads.linear(1, 1, 1)[0],
    "2 states, dense": workloads.linear(2, 1, 1)[0],
    "4 states, dense": workloads.linear(4, 1, 1)[0],
    "4 states, diagonal F": workloads.linear(4, 1, 1, diagonal=True)[0],
    "4 states, companion F": AR4,
    "4 states, dense and circular": workloads.linear(4, 1, 1)[0].strictly_linear(),
}


@functools.cache
def cmsis():
    """The folder of CMSIS-DSP, which its Python package's source archive holds."""
    if not (peers.BUILD / CMSIS).exists():
        peers.BUILD.mkdir(parents=True, exist_ok=True)
        download = f"download --no-deps --no-binary cmsisdsp {CMSIS.replace('-', '==')}"
        cortex.shell(f"{sys.executable} -m pip {download}", peers.BUILD)
        with tarfile.open(peers.BUILD / f"{CMSIS}.tar.gz") as archive:
            archive.extractall(peers.BUILD, filter="data")
    return peers.BUILD / CMSIS


def peer_instructions(folder, model, y, expected):
    F, H, Q, R = model.real()
    arrays = {"F": F, "Ft": F.T, "H": H, "Ht": H.T, "Q": Q, "R": R}
    lines = [f"enum {{ M = {len(H)}, N = {len(F)} }};"]
    lines += [
        f"static const float {k}_data[] = {{{', '.join(map(str, a.ravel()))}}};"
        for k, a in arrays.items()
    ]
    (folder / "model.h").write_text("\n".join(lines))
    sources = " ".join(
        f"{cmsis()}/Source/MatrixFunctions/arm_mat_{name}_f32.c" for name in FUNCTIONS
    )
    include = f"-D__GNUC_PYTHON__ -I. -I{cmsis()}/Include -I{cmsis()}/PrivateInclude"
    counts = []
    for build in BUILDS:
        flags = f"{build} -ffp-contract=fast {include}"
        cortex.shell(f"{cortex.M4} {flags} -c {peers.HERE}/cmsis_peer.c {sources}", folder)
        count, states = cortex.instructions(folder, "cmsis_peer.o arm_*.o", y, model.n_states)
        np.testing.assert_allclose(states, expected, atol=1e-3)
        counts.append(count)
    return min(counts)


@pytest.mark.parametrize("name", ["1 state", "4 states, dense"])
def test_with_the_library(row, tmp_path, name):
    kinds = {
        "`--settled`": (True, ""),
        "no option": (False, ""),
        "no option, `-DWLKF_SMALL=1`": (False, "-DWLKF_SMALL=1"),
    }
    for kind, (settled, flags) in kinds.items():
        header = wlkf.export_c(MODELS[name], "own", settled=settled)
        flash, ram, *_ = cortex.footprint(tmp_path, header, flags=f"{flags} -I{wlkf.get_include()}")
        cells = {"model": name, "export": kind, "flash": f"{flash:,}", "RAM": f"{ram:,}"}
        row("Exports that use the library, on a Cortex-M4F", cells)


def size_cells(flash, ram, stack, _):
    return {"flash": f"{flash:,}", "RAM": f"{ram:,}", "stack": f"{stack:,}"}


@pytest.mark.parametrize("name", MODELS)
def test_compact(row, tmp_path, name):
    model = MODELS[name]
    y = model.simulate(20, 0)[1]
    expected = wlkf.KalmanFilter(model).filter(y).state.view(float)
    y = y.astype(np.complex64).view(np.float32)
    sizes = cortex.footprint(tmp_path, wlkf.export_c(model, "own", compact=True))
    count, states = cortex.instructions(tmp_path, "own.o", y, model.n_states)
    np.testing.assert_allclose(states, expected, atol=1e-4)
    theirs = peer_instructions(tmp_path, model, y, expected)
    cells = {
        "instructions": f"{count:,.0f}",
        "CMSIS-DSP": f"{theirs:,.0f}",
        "ratio": f"{count / theirs:.2f}",
    }
    row("`--compact` on a Cortex-M4F", {"model": name} | size_cells(*sizes) | cells)


@pytest.mark.parametrize("precision", ["q15", "q31"])
@pytest.mark.parametrize("name", ["1 state", "4 states, dense"])
def test_fixed_point(row, tmp_path, name, precision):
    model = MODELS[name]
    kf, y = FixedPointFilter(model, precision), model.simulate(20, 0)[1]
    expected = quantize(kf.filter(y).state, precision, kf.state_scales).reshape(len(y), -1)
    y, header = (
        quantize(y, precision, kf.full_scale),
        wlkf.export_c(model, "own", precision=precision),
    )
    cells = {"model": name, "format": precision.upper()}
    for label, core in (("M4", cortex.M4), ("M0", cortex.M0)):
        sizes = cortex.footprint(tmp_path, header, core, f"{y.dtype}_t")
        count, states = cortex.instructions(tmp_path, "own.o", y, model.n_states, core)
        np.testing.assert_array_equal(states, expected)
        cells[f"instructions, {label}"] = f"{count:,.0f}"
    row("Fixed point; sizes on a Cortex-M0", cells | size_cells(*sizes))
