"""Refits of `tail_influence`: elements of joint nodes against quadrature, and errors against their scatter."""

import re

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.influence.swaps import plan_swaps
from critique.influence.switched_model import Swapped
from critique.shared.refits import Refit

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")


def weight(z, df=4):
    twin = stats.t(df, scale=stats.norm.ppf(0.75) / stats.t.ppf(0.75, df))
    return np.exp(twin.logpdf(z) - stats.norm.logpdf(z))


def shift(x, before, after):
    mean = np.average(x, weights=before)
    return (np.average(x, weights=after) - mean) / np.sqrt(np.average((x - mean) ** 2, weights=before))


def test_the_density_that_is_sampled_for_one_element_of_a_markov_field():
    """Given its neighbour b, the element a is N(b / 2, 1 / 2). A refit would take minutes of quadrature."""
    field = nd.MarkovField(
        "u", graph=nx.path_graph(2), pair=lambda a, b: (a - b) ** 2 / 2, site=lambda x: x**2 / 2
    )
    model = gm.Model(nd.Normal("y", mean=field, sd=0.5, observed=[3, 0]))
    draws = np.random.default_rng(0).normal([2, 0], 0.7, (1, 20, 2))
    post = gm.Posterior.from_arrays(model, {field: draws}, {})
    swapped = Swapped(post, plan_swaps(post, field, [np.array([0])], df=4))

    def log_density(switch):
        hold = swapped.switches(np.full((1, 20), switch))
        refit = Refit(swapped.rewrite, post.state(np.arange(20)), np.random.default_rng(0), hold=hold)
        return refit.joint.log_density(refit.state)

    a, b = draws[0].T
    assert log_density(1.0) - log_density(0.0) == pytest.approx(
        np.log(weight((a - b / 2) / 0.5**0.5)), abs=0.01
    )


def test_one_element_of_a_dirichlet():
    """Its local prior is that of its stick-breaking share, here Beta(4, 8)."""
    p = nd.Dirichlet("p", concentration=[3, 4, 8])
    post = gm.Model(nd.Categorical("y", p=p, observed=np.repeat([0, 1, 2], [5, 30, 5]))).sample(seed=1)
    share = np.linspace(0, 1, 4001)[1:-1]
    before = stats.beta.pdf(share, 34, 13)
    after = before * weight(stats.norm.isf(stats.beta.sf(share, 4, 8).clip(1e-300, 1 - 1e-16)))
    of = {"share": p[1] / (p[1] + p[2]), "first": p[0]}
    result = cq.tail_influence(post, p, 1, of=of, refit=True, mc_error=0.03, seed=1)
    assert result.refitted and result.reliable
    exact = shift(share, before, after)
    assert abs(result.shift["share"] - exact) < 4 * result.mc_error["share"] < exact / 2
    assert abs(result.shift["first"]) < 4 * result.mc_error["first"]


def copies(datum, sd, size=200):
    """Independent copies of one problem, so that a single run gives the scatter of a shift."""
    mu = nd.Normal("mu", mean=0, sd=1, size=size)
    y = nd.Normal("y", mean=mu, sd=sd, observed=np.full(size, datum))
    return gm.Model(y).sample(seed=1, chains=8, draws=100, warmup=10)


@pytest.mark.parametrize(("datum", "sd", "df"), [(1.5, 1, 2), (12, 1, 8)])
def test_errors_are_the_scatter_of_the_shifts(datum, sd, df):
    """A small shift, to whose error the controls add half, and a large one, where that of the sd counts too."""
    result = cq.tail_influence(copies(datum, sd), "mu", df=df, refit=True, mc_error=0.2, seed=1)
    x = np.linspace(-10, 20, 3000)
    before = stats.norm.pdf(x) * stats.norm.pdf(datum, x, sd)
    shifts = result.shift["mu"]
    assert abs(shifts.mean() - shift(x, before, before * weight(x, df))) < 4 * stats.sem(shifts)
    for values, errors in (
        (result.shift, result.mc_error),
        (result.lower_shift, result.lower_error),
        (result.upper_shift, result.upper_error),
    ):
        assert np.sqrt(np.mean(errors["mu"] ** 2)) == pytest.approx(values["mu"].std(), rel=0.2)


def test_errors_of_reweighting_are_the_scatter_of_the_shifts():
    mu = nd.Normal("mu", mean=0, sd=1, size=200)
    model = gm.Model(nd.Normal("y", mean=mu, sd=0.3, observed=np.full(200, 2.0)))
    draws = np.random.default_rng(0).normal(2 / 1.09, 0.3 / 1.09**0.5, (1, 2000, 200))
    post = gm.Posterior.from_arrays(model, {mu: draws}, {})
    result = cq.tail_influence(post, mu, slice(100), each=True, of={"mu": mu[:100]}, refit=False, seed=1)
    assert np.diag(result.mc_error["mu"]).mean() == pytest.approx(np.diag(result.shift["mu"]).std(), rel=0.25)


def test_chains_in_different_modes_give_no_reliable_shift():
    mu = nd.Normal("mu", mean=0, sd=5)
    model = gm.Model(nd.Normal("square", mean=mu**2, sd=0.001, observed=4))
    post = gm.Posterior.from_arrays(model, {mu: np.repeat([[2.0], [-2.0]], 200, axis=1)}, {})
    result = cq.tail_influence(post, mu, refit=True, mc_error=0.2, seed=1)
    assert not result.reliable
    assert "mu has R-hat" in result.reason


def test_scouts_find_the_mode_in_which_the_datum_is_an_outlier():
    """There mu is back at its prior mean, which is 28,000 posterior sds away."""
    mu = nd.Normal("mu", mean=0, sd=1)
    post = gm.Model(nd.Normal("y", mean=mu, sd=0.001, observed=28)).sample(seed=1)
    result = cq.tail_influence(post, "y", refit=True, mc_error=0.2, seed=1)
    assert not result.reliable
    (moved,) = re.findall(r"another mode, where mu moves by (\S+) sd", result.reason)
    assert float(moved) == pytest.approx(-28_000, rel=0.1)


@pytest.mark.parametrize(
    ("datum", "sd", "matters"),
    [
        (6, 1e-2, True),
        (8, 1e-3, True),
        (12, 1e-4, True),
        (12, 1e-6, True),
        (3, 1e-2, False),
        (2, 1e-4, False),
    ],
)
def test_a_mode_that_is_low_or_walled_off_is_not_missed(datum, sd, matters):
    """Quadrature says what the mode near the prior's mean adds to the shift."""
    around_datum = datum + sd * np.sinh(np.linspace(-12, 12, 20_001))
    grid = np.union1d(np.linspace(-6, datum + 3, 20_001), around_datum)
    scale = sd * stats.norm.ppf(0.75) / stats.t.ppf(0.75, 4)
    density = stats.norm.pdf(grid) * stats.t.pdf(datum, 4, grid, scale)
    exact = (np.trapezoid(density * grid, grid) / np.trapezoid(density, grid) - datum / (1 + sd**2)) / sd
    assert (abs(exact) > 1) == matters

    mu = nd.Normal("mu", mean=0, sd=1)
    post = gm.Model(nd.Normal("y", mean=mu, sd=sd, observed=datum)).sample(seed=1)
    result = cq.tail_influence(post, "y", seed=1)
    if matters:
        assert "another mode" in result.reason and not result.reliable
    else:
        assert result.reliable and result.shift["mu"] == pytest.approx(exact, abs=0.05)


def test_weights_without_a_variance_are_not_trusted():
    """The datum says next to nothing, so the weights are those of a t over a normal, whose Pareto shape is 1."""
    mu = nd.Normal("mu", mean=0, sd=1)
    post = gm.Model(nd.Normal("y", mean=mu, sd=100, observed=0)).sample(seed=1, chains=20, draws=1000)
    result = cq.tail_influence(post, mu, refit=False)
    assert result.khat > 0.5 and not result.reliable
    assert "k-hat is" in result.reason
