"""A model written as many scalar nodes costs work in proportion to their number. Work is counted, not timed."""

import sys

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.kernels.plan import plan
from graphmod.rewrites.centring import centring
from graphmod.sampling.gibbs import Gibbs

FEW = 10
GROWTH = 6
ALLOWED = 1.2 * GROWTH
"""Fixed costs only lower the ratio, so this is ample for linear work. Quadratic work would tend to 36."""


def calls(work):
    """The outcome of `work`, and how many functions it called, built-in ones included."""
    count = 0

    def tally(frame, event, argument):
        nonlocal count
        count += event in ("call", "c_call")

    earlier = sys.getprofile()
    sys.setprofile(tally)
    try:
        outcome = work()
    finally:
        sys.setprofile(earlier)
    return outcome, count


def effect(i, mu, sd):
    return nd.Normal(f"t{i}", mean=mu, sd=sd)


MEANS = {
    "non-centred": lambda i, mu, sd, slope: mu + sd * effect(i, 0, 1),
    "with a slope": lambda i, mu, sd, slope: effect(i, mu, sd) + slope * (1 + i % 7),
    "a line": lambda i, mu, sd, slope: mu + slope * (1 + i % 7),
}


def declare(form, count):
    mu = nd.Normal("mu", mean=0, sd=5)
    sd = nd.HalfNormal("sd", sd=2)
    slope = nd.Normal("slope", mean=0, sd=1)
    means = [MEANS[form](i, mu, sd, slope) for i in range(count)]
    return gm.Model([nd.Normal(f"y{i}", mean=mean, sd=1, observed=i % 5) for i, mean in enumerate(means)])


def work_by_stage(form, count):
    work = {}
    model, work["building"] = calls(lambda: declare(form, count))
    rewrite, work["centring"] = calls(lambda: centring(model))
    gibbs, work["planning and start"] = calls(lambda: Gibbs(rewrite.after, 2, np.random.default_rng(0)))
    gibbs.sweep()
    _, work["a sweep"] = calls(gibbs.sweep)
    return work


@pytest.mark.parametrize("form", MEANS)
def test_each_stage_is_linear(form):
    few = work_by_stage(form, FEW)
    many = work_by_stage(form, GROWTH * FEW)
    ratios = {stage: many[stage] / few[stage] for stage in few}
    assert max(ratios.values()) < ALLOWED, ratios


def test_the_count_sees_a_chain_of_additions(monkeypatch):
    monkeypatch.setattr("graphmod.analysis.sums._LONGEST_CHAIN", np.inf)
    few = work_by_stage("non-centred", FEW)
    many = work_by_stage("non-centred", GROWTH * FEW)
    assert many["a sweep"] / few["a sweep"] > ALLOWED


def test_a_shared_slope_is_in_few_blocks(monkeypatch):
    """Each block visits all children of the slope, so their number must not grow with the model."""
    monkeypatch.setattr("graphmod.kernels.plan._MOST_COEFFICIENTS", 3)

    def blocks(count):
        model = declare("with a slope", count)
        kernels = plan(model.joint)
        assert {node for k in kernels if not k.auxiliary for node in k.nodes} == set(model.unknown)
        return sum(model["slope"] in k.nodes for k in kernels if not k.auxiliary)

    assert 1 < blocks(12) == blocks(24)


def test_a_block_over_many_children_draws_from_the_exact_posterior():
    """Each child reaches its own effect and one or both of two coefficients."""
    count = 12
    x = np.arange(count) % 3
    y = np.arange(count) % 5
    level = nd.Normal("level", mean=0, sd=1)
    slope = nd.Normal("slope", mean=0, sd=1)
    means = [effect(i, 0, 1) + level + slope * x[i] for i in range(count)]
    model = gm.Model([nd.Normal(f"y{i}", mean=means[i], sd=1, observed=y[i]) for i in range(count)])
    rows = 20_000
    gibbs = Gibbs(model, rows, np.random.default_rng(0))
    assert [kernel.method for kernel in gibbs.kernels] == ["exact joint normal draw"]
    state = gibbs.sweep()
    draws = np.array([state[model[name]] for name in [*(f"t{i}" for i in range(count)), "level", "slope"]])

    design = np.column_stack([np.eye(count), np.ones(count), x])
    precision = design.T @ design + np.eye(count + 2)
    mean = np.linalg.solve(precision, design.T @ y)
    white = np.linalg.cholesky(precision).T @ (draws - mean[:, None])
    assert np.abs(white.mean(axis=1)).max() < 4.5 / rows**0.5
    assert np.abs(np.cov(white) - np.eye(count + 2)).max() < 4.5 * (2 / rows) ** 0.5
