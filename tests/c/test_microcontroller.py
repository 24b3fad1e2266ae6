"""The headers that stand alone: sizes, warnings, sanitizers, and a Cortex-M in QEMU."""

import re
import runpy
from pathlib import Path

import cortex
import numpy as np
import pytest
from exported import WARNINGS, Exported
from helpers import AR4, correlated_arrays, noise, random_model, random_prior

import wlkf
from wlkf.embedding import FixedPointFilter, FixedPointLMS, quantize

ROOT = Path(__file__).parents[2]
FORMATS = pytest.mark.parametrize("precision", ["q15", "q31"])
SANITIZE = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all"
INTEGER_ROUTINES = r"mem\w+|__aeabi_(lmul|lasr|llsl|llsr|ldivmod)"
RUN = """{{
    static {name}_filter filter;
    {real} y[40 * 2 * {name}_observations], x[40 * 2 * {name}_states];
    for (size_t i = 0; i < sizeof y / sizeof *y; i++)
        y[i] = i % 3 ? {extreme} : 1;
    {name}_init(&filter);
    if ({name}_run(&filter, y, 40, x, y).status ||
        {name}_run(&filter, NULL, 2, NULL, y).samples != 2)
        return 1;
}}
"""
LMS = """
#include <stdio.h>
#include <wlkf/fixed_point.h>
int main(void)
{{
    static int32_t weights[4 * 5];
    static {sample} history[2 * 5], pair[4], results[4];
    const wlkf_nlms_config_{q} config = {{5, {strictly}, 2, 1 << ({bits} - 1), 0}};
    const wlkf_nlms_config_{q} empty = {{0, 0, 0, 1, 0}};
    wlkf_nlms_{q} filter;
    FILE *from = fopen("pairs", "rb"), *to = fopen("results", "wb");
    if (wlkf_nlms_init_{q}(&filter, weights, history, &empty) != WLKF_BAD_SIZE ||
        wlkf_nlms_init_{q}(&filter, weights, history, &config))
        return 1;
    while (fread(pair, sizeof pair, 1, from)) {{
        wlkf_nlms_filter_{q}(&filter, pair, pair + 2, 1, results, results + 2);
        fwrite(results, sizeof results, 1, to);
    }}
    return fclose(to);
}}
"""


def dense(rng, p):
    return random_model(rng, p, 1).replace(state_offset=0)


@pytest.mark.parametrize(("p", "limits"), [(1, (1250, 48, 64, 450)), (4, (2400, 360, 450, 5300))])
def test_flash_ram_stack_and_instructions_do_not_creep(tmp_path, rng, p, limits):
    model = dense(rng, p)
    y = model.simulate(10, rng)[1]
    *sizes, needed = cortex.footprint(tmp_path, wlkf.export_c(model, "own", compact=True))
    count, states = cortex.instructions(tmp_path, "own.o", y.astype("F").view("f"), p)
    np.testing.assert_allclose(
        states.view("F"), wlkf.KalmanFilter(model).filter(y).state, atol=1e-5
    )
    assert np.less_equal([*sizes, count], limits).all(), [*sizes, count]
    assert needed <= {"memcpy", "memset"}


def test_structure_and_options_show_in_the_size(tmp_path, rng):
    def size(model, **options):
        return cortex.footprint(tmp_path, wlkf.export_c(model, "own", compact=True, **options))[:2]

    model, companion = dense(rng, 4), wlkf.LinearModel.autoregressive(AR4, Q_pseudo=0.9)
    flash, ram = size(model)
    assert size(companion)[0] < flash - 250
    assert size(model, widely_linear=False)[1] < 0.6 * ram
    assert size(model, covariance=True) == (flash, ram)  # until it is called
    assert size(model, gate=0.99)[0] > flash


@pytest.mark.parametrize(
    "compiler",
    ["gcc -std=c99", "g++ -std=c++17 -x c++", "clang -std=c99", "clang++ -std=c++17 -x c++"],
)
def test_no_warning_and_nothing_for_the_sanitizers(run, tmp_path, rng, compiler):
    models = [
        dense(rng, 1),
        wlkf.LinearModel(**correlated_arrays(rng, 2, 2)),
        random_model(rng, 2, 3),
    ]
    everything = {
        "gate": 0.99,
        "varying_H": True,
        "covariance": True,
        "prior": random_prior(rng, 2),
    }
    trend = wlkf.LinearModel([[1, 1], [0, 1]], [1, 0], 1, 1)
    cases = [(model, {"compact": True}) for model in (*models, trend)]
    cases += [(models[1], {"compact": True, "precision": "double", **everything})]
    cases += [(models[2], {"compact": True, "widely_linear": False, **everything})]
    cases += [(m, {"precision": q, "test_vectors": 40}) for m in models[:2] for q in ("q15", "q31")]
    reals = {"double": "double", "q15": "int16_t", "q31": "int32_t"}
    includes = calls = ""
    for i, (model, options) in enumerate(cases):
        (tmp_path / f"f{i}.h").write_text(wlkf.export_c(model, f"f{i}", **options))
        real = reals.get(options.get("precision"), "float")
        extreme = f"{real[:5].upper()}_MIN" if "int" in real else "-3"
        includes += f'#include "f{i}.h"\n' * 2
        calls += RUN.format(name=f"f{i}", real=real, extreme=extreme)
        calls += f"if (f{i}_self_test())\n    return 2;\n" * ("int" in real)
    (tmp_path / "main.c").write_text(f"{includes}int main(void)\n{{\n{calls}return 0;\n}}\n")
    assert run(f"{compiler} {WARNINGS} {SANITIZE} main.c -lm -o main && ./main") == ""
    beside = f"-I{wlkf.get_include()} -include wlkf/fixed_point.h"
    assert run(f"{compiler} {WARNINGS} -Os {beside} -c main.c") == ""


@FORMATS
@pytest.mark.filterwarnings("ignore:the states saturated")
def test_a_cortex_m0_gives_the_bits_of_python_without_floating_point(tmp_path, rng, precision):
    model = wlkf.LinearModel.autoregressive(AR4, Q_pseudo=0.9, mean=2)
    kf = FixedPointFilter(model, precision)
    y = model.simulate(40, rng)[1]
    y[15:25], y[30:] = kf.full_scale * (1 - 1j), 0
    expected = quantize(kf.filter(y).state, precision, kf.state_scales)
    y, header = (
        quantize(y, precision, kf.full_scale),
        wlkf.export_c(model, "own", precision=precision),
    )
    flash, ram, _, needed = cortex.footprint(tmp_path, header, cortex.M0, f"{y.dtype}_t")
    states = cortex.instructions(tmp_path, "own.o", y, 4, cortex.M0)[1]
    np.testing.assert_array_equal(states.reshape(expected.shape), expected)
    assert [name for name in needed if not re.fullmatch(INTEGER_ROUTINES, name)] == []
    assert flash < {"q15": 1150, "q31": 1600}[precision]
    assert ram <= 18 * y.itemsize


@FORMATS
def test_the_header_has_the_bits_of_python_with_gaps(rng, precision):
    model = wlkf.LinearModel(**correlated_arrays(rng, 3, 2))
    kf, own = FixedPointFilter(model, precision), Exported(model, precision=precision)
    for y in (model.simulate(300, rng)[1], np.full((5, 2), np.nan), np.zeros((300, 2))):
        given = None if np.isnan(y).any() else quantize(y, precision, kf.full_scale)
        expected, (states, output) = kf.filter(y, ("state", "output")), own.run(given, count=len(y))
        np.testing.assert_array_equal(states, quantize(expected.state, precision, kf.state_scales))
        np.testing.assert_array_equal(output, quantize(expected.output, precision, kf.full_scale))


@FORMATS
@pytest.mark.parametrize("strictly", [0, 1])
def test_the_lms_has_the_bits_of_python(run, tmp_path, rng, precision, strictly):
    levels = np.repeat([[0.1, 0.1], [9, 9], [1e-4, 9], [0, 9], [1e-9, 9], [9, 0]], 60, axis=0)
    pairs = (levels * noise(rng, 360, 2)).view(float).clip(-1, 1).view(complex)
    expected = FixedPointLMS(5, 0.5, precision, not strictly, post_shift=2).filter(*pairs.T)
    expected, bits = quantize(np.c_[expected.output, expected.error], precision), int(precision[1:])
    quantize(pairs, precision).tofile(tmp_path / "pairs")
    text = LMS.format(sample=f"int{bits + 1}_t", q=precision, bits=bits, strictly=strictly)
    (tmp_path / "main.c").write_text(text)
    flags = f"{WARNINGS} -I{wlkf.get_include()}"
    needed = re.findall(
        r"U (__\w+)", run(f"{cortex.M0} {flags} -c main.c && arm-none-eabi-nm main.o")
    )
    assert [name for name in needed if not re.fullmatch(INTEGER_ROUTINES, name)] == []
    for command in (
        f"{cortex.M0} main.o {cortex.BARE} -o main && {cortex.BOARDS[cortex.M0]} main",
        f"gcc -std=c99 {flags} {SANITIZE} main.c -o main && ./main",
    ):
        run(f"rm -f results && {command}")
        assert (tmp_path / "results").read_bytes() == expected.tobytes()


@pytest.mark.parametrize("page", ["c-library.md", "tutorials/microcontroller.md"])
def test_the_manual_from_a_recording_to_qemu(folder, monkeypatch, page):
    monkeypatch.setenv("MPLBACKEND", "agg")
    (folder / "examples").symlink_to(ROOT / "examples")
    runpy.run_path(str(ROOT / "tools/manual/pages.py"))["run"](ROOT / "docs" / page, shell=True)
    assert list(folder.glob("q15/filtered")) or (folder / "check").exists()
