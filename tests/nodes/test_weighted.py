"""Weights on a likelihood, and bounds that do not rescale the density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import critique as cq
import graphmod as gm
import nodes as nd
from graphmod.analysis.state import State

QUICK = {"seed": 1, "chains": 8, "min_ess": 1000, "warmup": 60, "progress": False}
VALUES = np.array([1.0, 4.0, 2.0, 9.0])
LEVELS = np.array([0.5, 2.0, 7.0])
COPIES = np.array([3, 1, 0, 2])


def _picked(given, rows):
    return tuple(end[rows] for end in given) if isinstance(given, tuple) else given[rows]


def weighted_and_repeated(kind, **more):
    models = []
    for weighted in (True, False):
        rows = np.arange(4) if weighted else np.repeat(np.arange(4), COPIES)
        level = nd.Gamma("level", shape=4, rate=1)
        own = {"mean": level, "sd": 2} if kind is nd.Normal else {"rate": level}
        masks = {key: _picked(mask, rows) for key, mask in more.items()}
        models.append(
            gm.Model(
                kind(
                    "y",
                    **own,
                    **masks,
                    observed=None if "interval" in more else VALUES[rows],
                    weights=COPIES if weighted else None,
                )
            )
        )
    return models


@pytest.mark.parametrize("kind", [nd.Normal, nd.Poisson])
@pytest.mark.parametrize("more", [{}, {"right_censored": VALUES > 3}, {"interval": (VALUES - 1, VALUES + 2)}])
def test_whole_weights_are_repeated_rows(kind, more):
    totals = [
        model.joint.log_density(State(3, {model["level"]: LEVELS, model["y"]: model["y"].observed[:, None]}))
        for model in weighted_and_repeated(kind, **more)
    ]
    assert_allclose(*totals)


@pytest.mark.parametrize("kind", [nd.Normal, nd.Poisson])
def test_so_are_their_posterior_and_the_influence_of_their_tails(kind):
    weighted, repeated = weighted_and_repeated(kind)
    post = weighted.sample(**QUICK)
    twin = gm.Posterior(repeated, {"level": post["level"]})
    assert twin.converged
    shifts = [cq.tail_influence(each, "y", refit=False).largest.shift for each in (post, twin)]
    assert shifts[0] == pytest.approx(shifts[1])
    if kind is nd.Normal:
        refits = [cq.tail_influence(each, "y", refit=True, mc_error=0.05, seed=1) for each in (post, twin)]
        assert refits[0].largest.shift == pytest.approx(refits[1].largest.shift, abs=0.25)


def test_pi_is_that_of_one_row_and_a_weight_of_zero_is_no_evidence():
    post = weighted_and_repeated(nd.Normal)[0].sample(**QUICK)
    found = cq.local(post, "y", max_draws=10)
    expected = stats.norm.cdf(VALUES, post["level"].ravel()[found.positions, None], 2)
    assert_allclose(found.pi, np.where(COPIES, expected, np.nan))


@pytest.mark.parametrize("weighted", [True, False])
def test_a_table_of_frequencies_is_no_conflict(weighted):
    """Each count is there once, which is far from Poisson but for the weights."""
    counts = np.tile(np.arange(13), 6)
    weights = np.round(200 * stats.poisson.pmf(counts, 5), 2) if weighted else None
    y = nd.Poisson("y", rate=nd.Gamma("rate", shape=2, rate=0.4), observed=counts, weights=weights)
    audit = cq.audit(gm.Model(y).sample(**QUICK), refit=False)
    assert audit.ok == weighted
    assert ("whatever its weight" in audit.table.message[0]) == weighted


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"size": 2, "weights": [1, 2]}, "only data"),
        ({"observed": [1, 2], "weights": [1, -2]}, "weights must be zero or positive"),
        ({"observed": [1, 2], "weights": nd.Beta("w", a=1, b=1)}, "weights must be known"),
        ({"normalised": False}, "give lower= or upper="),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(nd.ModelError, match=words):
        nd.Normal("y", mean=0, sd=1, **keywords)


@pytest.mark.parametrize("normalised", [True, False])
def test_a_bound_weighs_on_the_parents_unless_it_is_normalised(normalised):
    mu = nd.Normal("mu", mean=0, sd=1)
    x = nd.Normal("x", mean=mu, sd=1, lower=0, size=3, normalised=normalised)
    post = gm.Model(x).sample(**QUICK)

    def moment(power):
        return integrate.quad(lambda m: m**power * stats.norm.pdf(m) * stats.norm.cdf(m) ** 3, -9, 9)[0]

    assert post["mu"].mean() == pytest.approx(0 if normalised else moment(1) / moment(0), abs=0.12)
    found = cq.local(post, "x", max_draws=10)
    centres = post["mu"].ravel()[found.positions, None]
    assert_allclose(found.pi, stats.truncnorm.cdf(found.values, -centres, np.inf, centres))
    if not normalised:
        with pytest.raises(nd.ModelError, match="'x' is not normalised, so it reshapes the prior of 'mu'"):
            post.model.simulate()


def test_a_row_of_weight_zero_rules_out_no_parameter():
    top = nd.Uniform("top", lower=0, upper=20)
    y = nd.Uniform("y", lower=0, upper=top, observed=[1, 2, 3, 2, 1, 9], weights=[1, 1, 1, 1, 1, 0])
    pareto = stats.truncpareto(4, 20 / 3, scale=3)
    assert gm.Model(y).sample(**QUICK)["top"].mean() == pytest.approx(pareto.mean(), abs=0.15)


def test_a_count_that_weighs_on_its_parent_is_not_left_out_of_a_sampler():
    count = nd.Poisson("count", rate=nd.Gamma("rate", shape=2, rate=1), lower=4, normalised=False)
    with pytest.raises(nd.ModelError, match="'count' has unknown whole-number values"):
        gm.Model(count).sample(sampler="emcee", seed=1, progress=False)


def test_a_cut_is_refused_above_a_node_that_weighs_on_its_parents():
    """Its pull would be counted on the prior side too."""
    mu = nd.Normal("mu", mean=0, sd=1, size=2)
    x = nd.Normal("x", mean=mu, sd=1, lower=0, normalised=False)
    post = gm.Model(nd.Normal("y", mean=x, sd=1, observed=[0.2, 2.0])).sample(**QUICK)
    table = cq.split(post, "mu", seed=1).table
    assert table.p_value.isna().all()
    assert table.reason.str.contains("x is not normalised").all()
