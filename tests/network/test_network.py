import pickle

import adaptive_reference as reference
import numpy as np
import pytest
import scipy.sparse
from helpers import (
    assert_close,
    assert_same_bits,
    chunks,
    noise,
    random_arrays,
    random_per_sample,
    random_prior,
    sliced,
    with_gaps,
)

import wlkf
from wlkf.network import DiffusionKalmanFilter, DiffusionRLS, Network

EDGES = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 6), (5, 6), (5, 7), (6, 8)]
TEN = Network.from_edges([*EDGES, (7, 8), (7, 9), (8, 9)])
KITE = Network.from_edges([(0, 1), (1, 2), (1, 3), (2, 3), (3, 4)])
ROWS = np.array([0, 0, 2, 1, 3])  # node 0 hears no sensor at all
kinds = pytest.mark.parametrize("wide", [True, False], ids=["widely", "strictly"])


@pytest.mark.parametrize(
    ("rule", "rows"),
    [
        ("nearest-neighbour", [[2 / 5, 3 / 5, 0, 0], [2 / 8, 3 / 8, 3 / 8, 0]]),
        ("metropolis", [[2 / 3, 1 / 3, 0, 0], [1 / 3, 1 / 3, 1 / 3, 0]]),
        ("uniform", [[1 / 2, 1 / 2, 0, 0], [1 / 3, 1 / 3, 1 / 3, 0]]),
    ],
)
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_rules_on_a_line(rule, rows, form):
    weights = Network(form(np.eye(4, k=1) + np.eye(4, k=-1)), rule).weights.toarray()
    assert_close(weights, np.vstack([rows, np.flip(rows)]))


def test_the_laplacian_rule_and_given_weights():
    adjacency = (KITE.weights.toarray() > 0) - np.eye(5)
    expected = np.eye(5) - (np.diag(adjacency.sum(axis=1)) - adjacency) / 4
    assert_close(Network(adjacency, "laplacian").weights.toarray(), expected)
    assert_close(Network(adjacency, weights=expected).weights.toarray(), expected)
    assert Network.from_edges([], nodes=2).neighbours(1).tolist() == [1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network([[0, 1], [0, 0]]), "links 0 to 1 and not back"),
        (lambda: Network(np.ones((2, 3))), "square"),
        (lambda: Network([[np.nan]]), "finite"),
        (lambda: Network([[1]], "best"), "metropolis"),
        (lambda: Network(np.eye(2), weights=np.full((2, 2), 0.5)), "not neighbours"),
        (lambda: Network(np.ones((2, 2)), weights=[[0.3, 0.4], [0.7, 0.6]]), "row 0 .* 0.7"),
        (lambda: Network(np.ones((2, 2)), weights=[[2, -1], [0, 1]]), "at least 0"),
        (lambda: Network.from_edges([(0, 3)], nodes=3), "node 3"),
        (lambda: Network.from_edges([(0.5, 1)]), "integers"),
        (lambda: DiffusionKalmanFilter(KITE, paper_model(0, 0), observations=1), "stack"),
        (
            lambda: DiffusionRLS(KITE, 1).filter(np.ones((1, 5)), np.ones((1, 5)), links=[1]),
            "links",
        ),
        (lambda: DiffusionRLS(KITE, 1).node(5), "node"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def problem(rng, wide=True, names=()):
    """The stacked arrays, per-sample ones, and samples with sensors and links that drop out."""
    arrays = random_arrays(rng, 2, 6)
    if not wide:
        arrays["F_conj"], arrays["H_conj"] = np.zeros((2, 2)), np.zeros((6, 2))
    varying = random_per_sample(rng, 80, 2, 6, names) if names else {}
    return arrays, varying, with_gaps(rng, noise(rng, 80, 6)), rng.random((80, 5)) > 0.2


@kinds
@pytest.mark.parametrize("cross_terms", [True, False])
@pytest.mark.parametrize(
    "names", [(), ("H",), ("F", "Q", "Q_pseudo", "R", "R_pseudo", "state_offset")]
)
def test_the_kalman_network_follows_its_equations(rng, isa, wide, cross_terms, names):
    arrays, varying, y, links = problem(rng, wide, names)
    prior = random_prior(rng, 2)
    dkf = DiffusionKalmanFilter(
        KITE, wlkf.LinearModel(**arrays), prior, wide, observations=ROWS, cross_terms=cross_terms
    )
    samples, owners = [arrays | sliced(varying, t) for t in range(80)], np.arange(5).repeat(ROWS)
    expected = reference.diffusion_kalman(KITE, samples, owners, prior, y, links, wide, cross_terms)
    assert_close(dkf.filter(y, links=links, **varying).state, expected)


@pytest.mark.parametrize("p", [1, 3])
def test_settled_nodes_follow_the_equations_too(rng, p):
    network, arrays, prior = (
        Network.from_edges([(0, 1), (1, 2)]),
        random_arrays(rng, p, 2),
        random_prior(rng, p),
    )
    y, links = noise(rng, 600, 2), np.ones((600, 2), bool)
    links[400:420, 0] = False
    dkf = DiffusionKalmanFilter(network, wlkf.LinearModel(**arrays), prior, observations=[1, 0, 1])
    expected = reference.diffusion_kalman(
        network, [arrays] * 600, [0, 2], prior, y, links, True, True
    )
    assert_close(dkf.filter(y, links=links).state, expected)


@kinds
def test_the_rls_network_follows_its_equations(rng, isa, wide):
    x, desired, links = (
        noise(rng, 200, 5),
        with_gaps(rng, noise(rng, 200, 5)),
        rng.random((200, 5)) > 0.2,
    )
    rows = np.stack([reference.delayed(column, 3) for column in x.T], axis=1)
    outputs, weights = reference.diffusion_rls(
        KITE, reference.augmented(rows, wide), desired, links, 0.95, 2
    )
    for signal in (x, rows):
        rls = DiffusionRLS(KITE, 3, 0.95, 2, wide)
        result = rls.filter(signal, desired, ("output", "weights", "weights_conj"), links=links)
        assert_close(result.output, outputs)
        assert_close(result.weights[-1], rls.weights)
        assert_close(result.weights_conj[-1], rls.weights_conj)
        assert_close(np.hstack([rls.weights, rls.weights_conj][: 1 + wide]), weights)


def test_a_network_streams_and_survives_a_bad_sample(rng):
    arrays, _, y, links = problem(rng)
    dkf, parts = DiffusionKalmanFilter(KITE, wlkf.LinearModel(**arrays), observations=ROWS), []
    whole = dkf.copy().filter(y, links=links).state
    for part in chunks(rng, 80):
        parts.append(dkf.filter(y[part], links=links[part]).state)
        dkf = pickle.loads(pickle.dumps(dkf))
    assert_same_bits(np.concatenate(parts), whole)
    dkf.reset()
    spoilt = y.copy()
    spoilt[30, -1] = np.inf
    with pytest.raises(wlkf.FilterError) as caught:
        dkf.filter(spoilt, links=links)
    assert caught.value.sample == 30
    assert_same_bits(dkf.filter(y[30:], links=links[30:]).state, whole[30:])


def test_nodes_on_their_own_make_the_network(rng):
    arrays, _, y, _ = problem(rng)
    dkf = DiffusionKalmanFilter(KITE, wlkf.LinearModel(**arrays), observations=ROWS)
    nodes, owners = (
        [pickle.loads(pickle.dumps(dkf.node(i))) for i in range(5)],
        np.arange(5).repeat(ROWS),
    )
    for sample, expected in zip(y, dkf.filter(y).state, strict=True):
        heard = [sample[np.isin(owners, node.neighbours)] for node in nodes]
        sent = np.array(
            [n.update(h if h.size else np.nan) for n, h in zip(nodes, heard, strict=True)]
        )
        assert_close([node.combine(sent[node.neighbours]) for node in nodes], expected)


@kinds
@pytest.mark.parametrize("taps", [3, 32])
def test_rls_nodes_on_their_own_follow_the_equations(rng, wide, taps):
    x, desired, links = noise(rng, 60, 5), with_gaps(rng, noise(rng, 60, 5)), np.ones((60, 5), bool)
    rows = np.stack([reference.delayed(column, taps) for column in x.T], axis=1)
    outputs, weights = reference.diffusion_rls(
        KITE, reference.augmented(rows, wide), desired, links, 0.99, 2
    )
    for signal in (x, rows):
        nodes = [DiffusionRLS(KITE, taps, 0.99, 2, wide).node(i) for i in range(5)]
        for t in range(60):
            sent = np.array([n.update(signal[t, i], desired[t, i]) for i, n in enumerate(nodes)])
            means = np.array([node.combine(sent[node.neighbours]) for node in nodes])
            assert_close([node.output for node in nodes], outputs[t])
        assert_close(means[:, : taps << wide], weights)


@pytest.mark.parametrize(
    "convert",
    [
        np.complex64,
        np.ma.masked_invalid,
        lambda a: a.real,
        lambda a: a.tolist(),
        lambda a: a.astype(">c16"),
        lambda a: np.stack([a, a], axis=-1)[..., 0],
    ],
)
@pytest.mark.parametrize("shape", [(), (1,), (2,)])
def test_a_node_takes_any_form_of_the_same_numbers(rng, convert, shape):
    plain, other = (wlkf.network.RLSNode(1, [0, 1, 2], [0.2, 0.3, 0.5], 2) for _ in range(2))
    for t in range(8):
        x, desired, heard = (rng.integers(1, 9, (1, *s)) + 0j for s in (shape, (), (3, 4)))
        desired[t == 3], heard[0, t % 3] = np.nan, np.nan
        sent = plain.update(x[0], desired[0])
        assert_same_bits(other.update(convert(x[0]), convert(desired[0])), sent)
        assert other.output == plain.output
        assert_same_bits(other.combine(convert(heard[0])), plain.combine(heard[0]))


def test_a_node_weighs_the_rows_that_arrived_and_leaves_them_alone():
    node = wlkf.network.KalmanNode(
        1, [0, 1, 2], [0.1, 0.3, 0.6], wlkf.LinearModel(1, [[1]] * 3, 0, 1)
    )
    heard = np.array([[8j], [99], [np.nan]])
    assert_close(node.combine(heard), [2j])
    assert_close(node.update(np.full(3, np.nan)), [2j])
    assert heard[1] == 99


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda node: node.update(np.inf, 1j), wlkf.FilterError, "infinit"),
        (lambda node: node.update(1j, np.inf), wlkf.FilterError, "infinit"),
        (lambda node: node.update(np.ones(3, complex), 1j), ValueError, r"\(2,\).* \(3,\)"),
        (lambda node: node.update(1j, np.ones(2, complex)), ValueError, "desired a number"),
        (lambda node: node.update(1j, None), TypeError, "desired must hold numbers"),
        (lambda node: node.combine(np.ones((4, 2), complex)), ValueError, r"shape \(2, 4\)"),
        (lambda node: node.combine(np.ones((2, 4, 1), complex)), ValueError, r"shape \(2, 4\)"),
    ],
)
def test_a_node_survives_a_bad_call(call, error, message):
    node = wlkf.network.RLSNode(0, [0, 1], [0.5, 0.5], 2)
    node.update(1 + 2j, 3j)
    twin = node.copy()
    with pytest.raises(error, match=message):
        call(node)
    assert node.output == twin.output
    assert_same_bits(node.update(2j, 1.0), twin.update(2j, 1.0))


def paper_model(of_state, of_observations):
    R = 3 + np.diag(np.sqrt(np.arange(1, 11)))
    F, Q = [[0.92, -0.53, 0.24], [1, 0, 0], [0, 1, 0]], np.diag([1, 0, 0])
    H = np.tile([1, 0, 0], (10, 1))
    return wlkf.LinearModel(F, H, Q, R, Q_pseudo=of_state * Q, R_pseudo=of_observations * R)


@pytest.mark.parametrize(
    ("of_state", "of_observations", "widely"),
    [(0, 0, 1.122304), (0.9, 0, 0.880651), (0, 0.9, 0.831262)],
)
def test_the_steady_state_of_ten_nodes(of_state, of_observations, widely):
    model = paper_model(of_state, of_observations)
    states, y = model.simulate(100_000, rng=1)
    for wide, cross_terms, expected in (
        (False, False, 1.343911),
        (False, True, 1.122304),
        (True, True, widely),
    ):
        dkf = DiffusionKalmanFilter(TEN, model, None, wide, cross_terms=cross_terms)
        mse = dkf.steady_state().mse
        assert mse[:, 0].mean() == pytest.approx(expected, abs=1e-6)
        errors = dkf.filter(y).state - states[:, None]
        np.testing.assert_allclose(np.mean(abs(errors) ** 2, axis=0), mse, rtol=0.02)


@pytest.mark.parametrize(
    ("of_state", "of_observations", "widely"),
    [(0, 0, 1.096111), (0.9, 0, 0.855688), (0, 0.9, 0.813661)],
)
def test_a_complete_network_has_the_central_error(of_state, of_observations, widely):
    network, model = Network(np.ones((10, 10))), paper_model(of_state, of_observations)
    for wide, expected in (False, 1.096111), (True, widely):
        mse = DiffusionKalmanFilter(network, model, None, wide).steady_state().mse
        np.testing.assert_allclose(mse[:, 0], expected, rtol=0, atol=1e-6)


@kinds
def test_the_steady_state_with_conjugate_terms_and_offsets(rng, wide):
    model = wlkf.LinearModel(**random_arrays(rng, 2, 6))
    dkf = DiffusionKalmanFilter(KITE, model, None, wide, observations=ROWS)
    states, y = model.simulate(200_000, rng)
    errors = dkf.filter(y).state - states[:, None]
    np.testing.assert_allclose(np.mean(abs(errors) ** 2, axis=0), dkf.steady_state().mse, rtol=0.02)
