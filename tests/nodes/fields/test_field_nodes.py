"""Fields have the densities, draws and pivots that dense linear algebra gives them, and refuse bad graphs."""

import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import sparse, stats
from support.fields import GAUSSIAN, GRAPH, LAPLACIAN, LONE, WEIGHTS, N

import graphmod as gm
import nodes as nd
from nodes.fields import car
from nodes.numerics.backend import NUMPY

gaussian = pytest.mark.parametrize("case", GAUSSIAN)


def constants(node):
    return {name: value.batched for name, value in node.params.items()}


@pytest.fixture(params=["dense", "sparse"])
def route(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(car, "MOST_DENSE", 0)


@gaussian
def test_density_and_whitening_match_the_dense_normal(case, route):
    build, covariance = GAUSSIAN[case]
    u = build(sd=0.7)
    x = u.draw(4000, seed=1)
    exact = stats.multivariate_normal(cov=0.49 * covariance, allow_singular=True)
    assert u.log_density(x[:20]) == pytest.approx(exact.logpdf(x[:20]), abs=1e-7)

    z = stats.norm.ppf(np.exp(u.family.pivot(None, x.T, **constants(u))[0]))
    used = ~np.isnan(z[:, 0])
    assert used.sum() == np.linalg.matrix_rank(covariance)
    whitening = np.linalg.lstsq(x, z[used].T, rcond=1e-9)[0].T
    assert whitening @ exact.cov @ whitening.T == pytest.approx(np.eye(used.sum()), abs=1e-7)
    assert np.abs(np.cov(z[used]) - np.eye(used.sum())).max() < 4.5 * np.sqrt(2 / 4000)


@gaussian
def test_free_coordinates_are_orthonormal(case):
    u = GAUSSIAN[case][0](sd=1)
    (rank,) = u.family.free_shape(u.shape)
    basis = u.family.from_free(NUMPY, np.eye(rank))[0]
    assert basis.T @ basis == pytest.approx(np.eye(rank))
    assert u.family.to_free(basis) == pytest.approx(np.eye(rank))
    assert u.family.valid_value(NUMPY, basis).all()


@gaussian
def test_a_plate_holds_independent_fields_with_their_own_spreads(case):
    build = GAUSSIAN[case][0]
    plate = build(sd=[0.5, 3.0])
    x = plate.draw(seed=1)
    assert plate.shape == (2, N)
    assert plate.log_density(x) == pytest.approx(
        np.array([build(sd=0.5).log_density(x[0]), build(sd=3).log_density(x[1])])
    )


@pytest.mark.parametrize("rho", [-0.999, -0.3, 0.0, 0.9, 1 - 1e-6, 1 - 1e-11])
def test_the_car_normaliser_holds_up_to_the_edge(rho, route):
    exact = np.linalg.slogdet(np.diag(np.where(LAPLACIAN.diagonal() > 0, WEIGHTS.sum(1), 1)) - rho * WEIGHTS)[
        1
    ]
    found = nd.CAR("u", graph=GRAPH, rho=rho, sd=1).family.log_determinant(NUMPY, np.array([rho]))
    assert found == pytest.approx(exact, abs=1e-6 if rho < 1 - 1e-8 else 1e-3)


def test_every_way_to_give_a_graph_agrees():
    x = nd.ICAR("u", graph=GRAPH, sd=1).draw(seed=1)
    graphs = [GRAPH, WEIGHTS, WEIGHTS.tolist(), sparse.coo_matrix(WEIGHTS), GRAPH.to_directed()]
    assert np.ptp([nd.ICAR("u", graph=graph, sd=1).log_density(x) for graph in graphs]) < 1e-12


def test_labels_and_order_come_from_the_graph():
    graph = nx.Graph([("b", "a"), ("c", "d")])
    assert nd.ICAR("u", graph=GRAPH, sd=1).labels == (None,)
    assert nd.ICAR("u", graph=nx.grid_2d_graph(2, 2), sd=1).element(1) == (0, 1)
    assert gm.Model(nd.ICAR("u", graph=graph, sd=1)).chain_components == [("u[b]", "u[a]"), ("u[c]", "u[d]")]
    reordered = nd.CAR("u", graph=graph, rho=0.5, sd=1, labels=list("acbd"))
    assert gm.Model(reordered).chain_components == [("u[a]", "u[b]"), ("u[c]", "u[d]")]
    with pytest.warns(UserWarning, match="order 0, 2, 1") as caught:
        assert nd.ICAR("u", graph=nx.Graph([(0, 2), (2, 1)]), sd=1).labels == ((0, 2, 1),)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_labels_that_cannot_order_a_graph_are_warned_of():
    with pytest.warns(UserWarning, match="order 0, 2, 1.*'a' is not a node"):
        nd.ICAR("u", graph=nx.Graph([(0, 2), (2, 1)]), sd=1, labels=list("abc"))
    with pytest.warns(UserWarning, match="order a, c, b.*'C' is not a node"):
        nd.ICAR("u", graph=nx.Graph([("a", "c"), ("c", "b")]), sd=1, labels=list("abC"))
    nd.ICAR("u", graph=nx.path_graph(3), sd=1, labels=[1, 2, 3])
    nd.ICAR("u", graph=nx.grid_2d_graph(2, 2), sd=1, labels=list("abcd"))


def test_chain_components_list_each_part_after_its_parents():
    u = nd.ICAR("u", graph=GRAPH, sd=nd.HalfNormal("s", sd=1))
    found = gm.Model(nd.Normal("y", mean=u + nd.ZeroSumNormal("z", sd=1, size=N), sd=1)).chain_components
    parts = [tuple(f"u[{i}]" for i in sorted(part)) for part in nx.connected_components(GRAPH)]
    assert found == [("s",), *parts, ("z",), ("y",)]


def test_rounded_draws_keep_the_constraint_but_shifted_ones_do_not():
    u = nd.ICAR("u", graph=GRAPH, sd=1)
    x = u.draw(200, seed=1)
    assert (x[:, LONE] == 0).all()
    assert np.isfinite(u.log_density(x.round(4))).all()
    assert (u.log_density(x + 0.02) == -np.inf).all()


def test_a_quadratic_markov_field_is_an_icar_and_can_be_pickled():
    icar = nd.ICAR("u", graph=GRAPH, sd=0.7)
    own = nd.MarkovField("u", graph=GRAPH, pair=lambda a, b, sd: (a - b) ** 2 / (2 * sd**2), sd=0.7)
    x = icar.draw(5, seed=1)
    assert np.ptp(pickle.loads(pickle.dumps(own)).log_density(x) - icar.log_density(x)) < 1e-10
    assert own.family.constrained


def edited(i, j, value):
    matrix = WEIGHTS.copy()
    matrix[i, j] = value
    return matrix


def markov(**options):
    return nd.MarkovField("u", **{"graph": GRAPH, "pair": lambda a, b: abs(a - b)} | options)


def scaled(a, b, s):
    return abs(a - b) / s


REFUSALS = {
    "symmetric, but area 0 gives area 5": lambda: nd.ICAR("u", graph=edited(0, 5, 1), sd=1),
    "symmetric, but area 'a'": lambda: nd.ICAR("u", graph=nx.DiGraph([("a", "b")]), sd=1),
    "area 2 is its own neighbour": lambda: nd.CAR("u", graph=edited(2, 2, 1), rho=0, sd=1),
    "area 0 and area 1 is -1": lambda: nd.ICAR("u", graph=edited(0, 1, -1), sd=1),
    "area 0 and area 1 is nan": lambda: nd.ICAR("u", graph=edited(0, 1, np.nan), sd=1),
    "square adjacency": lambda: nd.ICAR("u", graph=list(GRAPH.edges), sd=1),
    "needs a fixed graph": lambda: nd.ICAR("u", sd=1),
    "by position": lambda: nd.ICAR("u", GRAPH, sd=1),
    f"graph has {N} areas, but size gives 5": lambda: nd.ICAR("u", graph=GRAPH, sd=1, size=5),
    f"graph has {N} areas, but labels gives 2": lambda: nd.ICAR("u", graph=GRAPH, sd=1, labels=["a", "b"]),
    "but observed gives 3": lambda: nd.CAR("u", graph=GRAPH, rho=0, sd=1, observed=[1, 2, 3]),
    "it is 1, where the field is improper. Use ICAR": lambda: nd.CAR("u", graph=GRAPH, rho=1, sd=1),
    "between -1 and 1, but it is 1.2": lambda: nd.CAR("u", graph=GRAPH, rho=1.2, sd=1),
    "Give size=": lambda: nd.ZeroSumNormal("u", sd=1),
    "sums to 3": lambda: nd.ZeroSumNormal("u", sd=1, observed=[1, 2]),
    "missing values": lambda: nd.ZeroSumNormal("u", sd=1, observed=[1, -1, np.nan]),
    "latent node 's'.*normalising constant": lambda: markov(pair=scaled, s=nd.HalfNormal("s", sd=1)),
    "pair must be symmetric": lambda: markov(pair=lambda a, b: (a - 2 * b) ** 2),
    "arguments alone": lambda: markov(pair=lambda a, b: abs(a - b) * nd.HalfNormal("s", sd=1)),
    "pair must be a function": lambda: markov(pair=lambda a, b: max(a, b)),
    "no function takes the parameter 'sd'": lambda: markov(sd=1),
    f"area {LONE} has no neighbours": lambda: markov(pair=lambda a, b: a**2 + b**2 - a * b),
    "no direct draws": lambda: markov().draw(),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(nd.ModelError, match=message):
        REFUSALS[message]()
