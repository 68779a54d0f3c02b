"""A spread that collapses on ties or an exact fit is named at once. One that is merely small is left alone."""

import numpy as np
import pytest

import graphmod as gm
import nodes as nd

X = np.arange(10.0)
ANSWERS = [
    [5, 1, 4, 3, 3],
    [3, 1, 3, 2, 5],
    [4, 3, 3, 3, 2],
    [3, 4, 3, 5, 3],
    [4, 4, 4, 4, 4],
    [4, 5, 3, 3, 5],
]


def noise(**keywords):
    return nd.HalfNormal("noise", sd=1, **keywords)


def level(**keywords):
    return nd.Normal("level", mean=3, sd=2, **keywords)


def line():
    return nd.Normal("a", mean=0, sd=50) + nd.Normal("slope", mean=0, sd=5) * X


COLLAPSES = {
    "a constant rater": (
        lambda: nd.Normal("y", mean=level(size=6)[:, None], sd=noise(size=6)[:, None], observed=ANSWERS),
        r"noise\[4\] has gone .* y\[4, 0\].* tied at 4",
    ),
    "repeated rows": (
        lambda: nd.Normal(
            "y", mean=level(size=3)[np.arange(9) % 3], sd=noise(), observed=[1.2, 3.4, 2.2] * 3
        ),
        "noise has gone .* fitted exactly",
    ),
    "an exact line": (
        lambda: nd.Normal("y", mean=line(), sd=noise(), observed=32 + 1.8 * X),
        "noise has gone",
    ),
    "all zeros": (lambda: nd.Laplace("y", loc=level(), scale=noise(), observed=np.zeros(6)), "tied at 0"),
    "log-normal": (lambda: nd.LogNormal("y", mu=level(), sd=noise(), observed=[20] * 6), "tied at 20"),
    "most values of a t": (
        lambda: nd.StudentT("y", df=2, loc=level(), scale=noise(), observed=[3] * 20 + [1, 5]),
        "tied at 3",
    ),
    "a gamma's shape": (
        lambda: nd.Gamma("y", shape=(k := nd.HalfCauchy("k", scale=1)), rate=k / 2, observed=[2] * 12),
        "k has gone",
    ),
}


@pytest.mark.parametrize("case", COLLAPSES)
def test_a_collapse_is_refused_by_name(case):
    build, words = COLLAPSES[case]
    with pytest.raises(nd.ModelError, match=words):
        gm.Model(build()).sample(seed=1, draws=600)


def test_collapsed_draws_from_elsewhere_are_not_converged():
    model = gm.Model(nd.Normal("y", mean=4, sd=noise(), observed=[4, 4, 4]))
    post = gm.Posterior(
        model, {"noise": np.random.default_rng(1).uniform(1e-20, 2e-20, (4, 500))}, check=False
    )
    assert not post.converged and "noise has gone" in post.problems[0]


NOISE = np.random.default_rng(1).normal(size=10)
SOUND = {
    "a precise line": lambda: nd.Normal("y", mean=line(), sd=noise(), observed=32 + 1.8 * X + 1e-9 * NOISE),
    "tied times": lambda: nd.Normal(
        "y", mean=1.7e9 + level(), sd=noise(), observed=1.7e9 + np.tile([2, 3, 4], 3)
    ),
    "tiny units": lambda: nd.Normal("y", mean=0, sd=1e-30 * noise(), observed=1e-30 * NOISE.round()),
    "a prior away from 0": lambda: nd.Normal(
        "y", mean=level(), sd=nd.LogNormal("s", mu=0, sd=1), observed=[4] * 4
    ),
    "a spike at 0": lambda: nd.Gamma("y", shape=noise(), rate=1, observed=np.exp(-80 * np.abs(NOISE))),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_small_spread_is_no_collapse(case):
    post = gm.Model(SOUND[case]()).sample(seed=1, draws=200)
    assert not any("collapses" in problem for problem in post.problems)
