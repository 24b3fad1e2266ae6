import os
from pathlib import Path

import numpy as np
import pytest
from helpers import AR4, assert_close, random_model, random_per_sample, random_prior
from reference import matrices_at
from scipy.signal import lfilter

from wlkf import ComplexNormal, LinearModel


@pytest.mark.parametrize(
    ("arguments", "p", "q"),
    [
        ((1, 1, 1, 1), 1, 1),
        ((1, [1, 0, 0], 1, 1), 3, 1),
        ((1, [[1], [1]], 1, 1), 1, 2),
        ((1, 1, [1, 2], 1), 2, 2),
        ((1, 1, 1, [1, 2]), 2, 2),
        ((np.eye(3), 0, 1, [1, 2]), 3, 2),
    ],
)
def test_sizes_follow_from_the_arrays(arguments, p, q):
    model = LinearModel(*arguments)
    assert (model.n_states, model.n_observations) == (p, q)
    assert_close(model.F, np.eye(p))
    assert (model.H_conj.shape, model.R_pseudo.shape) == ((q, p), (q, q))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.ones((1, 2))}, r"Q must have shape \(2, 2\) or \(2,\) or a scalar; got \(1, 2\)"),
        ({"F": [1, 1]}, r"F must have shape \(2, 2\) or a scalar; got \(2,\)"),
        ({"F": np.ones((2, 3))}, r"F must have shape \(2, 2\).*got \(2, 3\)"),
        ({"H": [1, 0, 0]}, r"H must have shape \(1, 2\).*got \(3,\)"),
        ({"H_conj": 1}, r"H_conj must have shape \(1, 2\): a scalar means"),
        ({"R": [1, 1]}, r"R must have shape \(1, 1\)"),
        ({"state_offset": [1]}, r"state_offset must have shape \(2,\)"),
        ({"F": [[1, np.nan], [0, 1]]}, "F must be finite"),
        ({"Q_pseudo": 1.5}, "Q_pseudo is too large for Q"),
        ({"R": -1}, "R must be positive semidefinite"),
        ({"F": np.empty((0, 0))}, "F has a size of 0"),
        ({"F": np.broadcast_to(0, (10**6, 10**6))}, "F has a size of 1000000.*1 and 2048"),
        ({"H": np.ones((2049, 2))}, "H has a size of 2049"),
    ],
)
def test_bad_models(change, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(**{"F": np.eye(2), "H": [1, 0], "Q": 1, "R": 1} | change)


def test_autoregressive():
    model = LinearModel.autoregressive(
        [0.5j], 2, 3, coefficients_conj=[0, 0.25], Q_pseudo=1j, R_pseudo=-1, mean=4j
    )
    assert model == LinearModel(
        [[0.5j, 0], [1, 0]],
        [1, 0],
        [2, 0],
        3,
        F_conj=[[0, 0.25], [0, 0]],
        Q_pseudo=[1j, 0],
        R_pseudo=-1,
        state_offset=[2 + 5j, 0],
    )
    assert_close(model.stationary().mean, [4j, 4j])
    with pytest.raises(ValueError, match="coefficients has a size of 0"):
        LinearModel.autoregressive([])


def test_the_augmented_and_real_forms_both_ways(rng):
    model = random_model(rng, 3, 2).replace(state_offset=0)
    for actual, expected in zip(model.augmented(), matrices_at(model, {}, 0), strict=False):
        assert_close(actual, expected)
    assert LinearModel.from_augmented(*model.augmented()) == model
    for layout in ("interleaved", "stacked"):
        twin = LinearModel.from_real(*model.real(layout), layout=layout)
        for actual, expected in zip(twin.augmented(), model.augmented(), strict=True):
            assert_close(actual, expected)
    with pytest.raises(ValueError, match="H is not of the augmented form"):
        LinearModel.from_augmented(*model.augmented()._replace(H=1j * np.ones((4, 6))))


def test_the_stationary_distribution_is_the_limit(rng):
    model = random_model(rng, 3, 1)
    F, _, Q, _, offset = matrices_at(model, {}, 0)
    mean, cov = np.zeros(6), np.zeros((6, 6))
    for _ in range(1000):
        mean, cov = F @ mean + offset, F @ cov @ F.conj().T + Q
    stationary = model.stationary()
    assert_close(stationary.mean, mean[:3])
    assert_close(np.hstack([stationary.cov, stationary.pseudo_cov]), cov[:3])
    with pytest.raises(ValueError, match=r"spectral radius of F with F_conj is 1\.1"):
        LinearModel(0.6, 1, 1, 1, F_conj=0.5).stationary()


def test_simulation_follows_the_equations(rng):
    model = random_model(rng, 2, 3)
    x, y = model.simulate(200_000, rng=1)
    w = x[1:] - x[:-1] @ model.F.T - x[:-1].conj() @ model.F_conj.T - model.state_offset
    v = y - x @ model.H.T - x.conj() @ model.H_conj.T
    for error, cov, pseudo_cov in [(w, model.Q, model.Q_pseudo), (v, model.R, model.R_pseudo)]:
        moments = np.hstack([error.T @ error.conj(), error.T @ error]) / len(error)
        assert_close(moments, np.hstack([cov, pseudo_cov]), 0.01)
    np.testing.assert_array_equal(model.simulate(200_000, rng=1)[1], y)


def test_simulation_with_per_sample_arrays(rng):
    model, start = random_model(rng, 2, 1), random_prior(rng, 2).mean
    given = random_per_sample(rng, 5, 2, 1, ["F", "H_conj", "state_offset"])
    silent = dict.fromkeys(["Q", "Q_pseudo", "R", "R_pseudo"], np.zeros(5))
    x, y = model.simulate(5, prior=ComplexNormal(start, 0), **given, **silent)
    for n, before in enumerate([start, *x[:-1]]):
        ahead = given["F"][n] @ before + model.F_conj @ before.conj() + given["state_offset"][n]
        assert_close(x[n], ahead)
        assert_close(y[n], model.H @ x[n] + given["H_conj"][n] @ x[n].conj())


def test_a_simulation_that_overflows_says_so():
    with pytest.raises(ValueError, match=r"failed at sample \d+: the state .* overflowed"):
        LinearModel(10, 1, 1, 1).simulate(1000, rng=0)


@pytest.mark.parametrize(("p", "q"), [(1, 1), (1, 2), (3, 1), (4, 3)])
def test_a_saved_model_loads_back_equal(rng, tmp_path, p, q):
    model = random_model(rng, p, q).replace(state_offset=1e-300 - 1e300j)
    model.save(tmp_path / "model.toml")
    assert LinearModel.load(tmp_path / "model.toml") == model
    assert os.listdir(tmp_path) == ["model.toml"]


TYPED = """# a comment, with a µ, "a.b.c.d.e.f" and [[[[
format = 1
F = [["0.9 + 0.1i", 1], [0, "-5e-1J"]]
H = [1, "\N{MINUS SIGN}2j"]
Q = [1, 0.5]
R = 2
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_typed_file(tmp_path, encoding, newline):
    (tmp_path / "m.toml").write_text(TYPED, encoding, newline=newline)
    expected = LinearModel([[0.9 + 0.1j, 1], [0, -0.5j]], [1, -2j], [1, 0.5], 2)
    assert LinearModel.load(tmp_path / "m.toml") == expected


def test_dots_in_numbers_are_no_nesting(tmp_path):
    text = """coefficients = ["0.",".1",'0.',".1+.1j",0.1,"0.",".0"]\n'Q' = 1.0\n"R" = 1 # ...."""
    (tmp_path / "m.toml").write_text(text)
    expected = LinearModel.autoregressive([0, 0.1, 0, 0.1 + 0.1j, 0.1, 0, 0], Q=1, R=1)
    assert LinearModel.load(tmp_path / "m.toml") == expected


def test_the_example_file():
    model = LinearModel.load(Path(__file__).parents[2] / "examples" / "ar4.toml")
    assert model == LinearModel.autoregressive(AR4, Q_pseudo=0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F = 1\nq_pseudo = 1", "the key 'q_pseudo' is unknown; did you mean 'Q_pseudo'"),
        ("", "the key 'F' is missing"),
        ("F = 0.9+0.1j", "not valid TOML.*line 4.*go in quotes"),
        ('F = "0,9"', "F holds '0,9', where a number"),
        ('F = "1 2"', "F holds '1 2'"),
        ("F = true", "F holds True"),
        ("F = [[[1]]]", r"F holds \[1\]"),
        ("F = [[1, 0], [1]]", "F has rows of different lengths"),
        ("F = nan", "F must be finite"),
        ("F = 1\nformat = 2", "format is 2, and this version of wlkf reads format 1"),
        ("F = 1\nmean = 1", "'mean' needs the key 'coefficients'"),
        ("coefficients = [1]", "'H' cannot go with the key 'coefficients'"),
        ("F = " + "[" * 5000, "not valid TOML"),
        ("\0\0\0", "binary data"),
        *(
            pytest.param(
                form.format(part * 10_000), "line 4 has a deeply nested key", id=form + part
            )
            for form in ("F{} = 1", "[F{}]", "[[F{}]]", "F = {{a{} = 1}}")
            for part in (".a", ' . "\\",="', ".''")
        ),
        pytest.param('"#"' + ".a" * 10_000 + " = 1", "not valid TOML", id="no comment"),
        pytest.param("F = " + "{a = " * 5000, "nested too deeply", id="tables"),
        pytest.param("F = " + "{a.a.a.a = " * 270 + "1" + "}" * 270, "F holds {'a'", id="both"),
        pytest.param(f'F = "1{" " * 10**6}2"', "F holds '1  ", id="blanks"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text("H = 1\nQ = 1\nR = 1\n" + text)
    with pytest.raises(ValueError, match=f"model file .*bad.toml: .*{message}"):
        LinearModel.load(tmp_path / "bad.toml")


@pytest.mark.parametrize("poles", [[0.98] * 4, [0.999] * 3, [-0.999, 0.999j, 0.5]])
def test_the_stationary_variance_of_a_narrowband_signal(poles):
    polynomial = np.poly(poles)
    energy = (abs(lfilter([1], polynomial, np.eye(1, 100_000)[0])) ** 2).sum()
    variance = LinearModel.autoregressive(-polynomial[1:]).stationary().cov[0, 0]
    assert variance == pytest.approx(energy, rel=1e-4)
