"""Headers from `wlkf export-c`, compiled and run."""

import numpy as np
import pytest
from helpers import assert_close, correlated_arrays, random_arrays

import wlkf

PROGRAM = """
#include <stdio.h>
#include "first.h"
#include "first.h"
#include "other.h"
int main(void)
{
    static first_filter filter;
    REAL y[2 * first_observations], x[2 * first_states], output[2 * first_observations];
    if (first_init(&filter))
        return 1;
    while (fread(y, sizeof y, 1, stdin) && !first_run(&filter, y, 1, x, output).status)
        fwrite(x, sizeof x, 1, stdout), fwrite(output, sizeof output, 1, stdout);
    return 0;
}
"""


@pytest.mark.parametrize("compiler", ["gcc -std=c99", "clang++ -std=c++17 -x c++"])
@pytest.mark.parametrize("options", ["", "--settled", "--settled --strictly-linear"])
@pytest.mark.parametrize("arrays", [random_arrays, correlated_arrays])
def test_the_header_gives_the_values_of_python(
    run, tmp_path, rng, compiler, options, precision, arrays
):
    model = wlkf.LinearModel(**arrays(rng, 3, 2))
    model.save(tmp_path / "first.toml")
    real, dtype = ("double", np.complex128) if precision == "double" else ("float", np.complex64)
    y = model.simulate(200, rng)[1].astype(dtype)
    y.tofile(tmp_path / "y")
    (tmp_path / "main.c").write_text(PROGRAM)
    run(f"wlkf export-c first.toml -o first.h --precision {precision} {options}")
    run("wlkf export-c first.toml --name other > other.h")
    strict = f"-Wall -Wextra -Wpedantic -Wconversion -Werror -I{wlkf.get_include()}"
    run(f"{compiler} {strict} -DREAL={real} main.c -lm -o main && ./main < y > results")
    kf = wlkf.KalmanFilter(model, widely_linear="strictly" not in options)
    expected = np.hstack(list(kf.filter(y, keep=("state", "output")).as_dict().values()))
    start = 100 if options else 0  # a fixed gain has to forget its start
    results = np.fromfile(tmp_path / "results", dtype).reshape(200, 5)
    assert_close(results[start:], expected[start:], 1e-9 if precision == "double" else 1e-5)


@pytest.mark.parametrize(
    "name",
    [
        "",
        "2fast",
        "a b",
        "a-b",
        "x;abort()",
        "int",
        "class",
        "_x",
        "a__b",
        "a_",
        "wlkf_a",
        "é",
        "a\n",
        "a" * 41,
    ],
)
def test_bad_names_are_refused(name):
    with pytest.raises(ValueError, match=r"the name .* is (no usable C identifier|taken)"):
        wlkf.export_c(wlkf.LinearModel(1, 1, 1, 1), name)


def test_models_that_cannot_be_exported():
    with pytest.raises(ValueError, match=r"Q has values of size 1e\+40"):
        wlkf.export_c(wlkf.LinearModel(1, 1, 1e40, 1))
    with pytest.raises(ValueError, match="steady state"):
        wlkf.export_c(wlkf.LinearModel(2, 0, 1, 1), settled=True)


def test_rounding_is_not_taken_for_a_value():
    for F in (0.9j, 0.5 + 0.5j):
        assert "model_gain[]" in wlkf.export_c(wlkf.LinearModel(F, 1, 1, 1), settled=True)


@pytest.mark.parametrize("q", [2, 6, 18])
@pytest.mark.parametrize("missing", [[0], [0, -1]])
def test_a_settled_filter_stays_bounded_with_sensors_missing(run, tmp_path, rng, q, missing):
    R = 100 * np.eye(q)
    R[:2, :2] = [[1, 1.9], [1.9, 4]]
    model = wlkf.LinearModel(0.95, np.ones((q, 1)), 1, R)
    x, y = model.simulate(400, rng)
    y[200:300, missing] = np.nan
    y.astype(np.complex64).tofile(tmp_path / "y")
    for name in ("first", "other"):
        (tmp_path / f"{name}.h").write_text(wlkf.export_c(model, name, settled=True))
    (tmp_path / "main.c").write_text(PROGRAM)
    run(f"gcc -I{wlkf.get_include()} -DREAL=float main.c -lm -o main && ./main < y > results")
    states = np.fromfile(tmp_path / "results", np.complex64).reshape(400, -1)[:, :1]
    assert np.linalg.norm((states - x)[200:300]) < 1.1 * np.linalg.norm(x[200:300])
    expected = wlkf.KalmanFilter(model).filter(y).state
    assert_close(states[350:], expected[350:], 1e-5)
    if len(missing) == 1 and q <= 16:
        assert_close(states[250:300], expected[250:300], 1e-5)


@pytest.mark.parametrize("p", [1, 3])
def test_the_output_may_overwrite_the_samples(run, tmp_path, rng, p):
    model = wlkf.LinearModel(**random_arrays(rng, p, 1))
    y = model.simulate(1000, rng)[1]
    y.tofile(tmp_path / "y")
    (tmp_path / "own.h").write_text(wlkf.export_c(model, "own", precision="double"))
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "own.h"
        static own_filter filter;
        static double y[2000], x[2000 * own_states];
        int main(void)
        {
            return !fread(y, sizeof y, 1, stdin) || own_init(&filter) ||
                   own_run(&filter, y, 1000, x, y).status || !fwrite(y, sizeof y, 1, stdout) ||
                   !fwrite(x, sizeof x, 1, stdout);
        }""")
    run(f"gcc -I{wlkf.get_include()} main.c -lm -o main && ./main < y > results")
    expected = wlkf.KalmanFilter(model).filter(y, ("output", "state")).as_dict().values()
    assert_close(np.fromfile(tmp_path / "results", complex), np.concatenate([*expected], None))
