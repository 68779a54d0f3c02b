"""Each fault is one finding, of its own kind and at its own node. Without the fault there is none."""

import numpy as np
import pytest
from scipy import signal, special
from support.probing import causes, effects, free, normal, panel, probed, said, scale

import nodes as nd
from critique.probes.families import FAMILIES

GROUPS = 30


def gaussian(extra):
    """A level for each group and a common slope on time, fitted to data with something more."""

    def build(size):
        rng, g, t, x = panel()
        data = rng.normal(size=GROUPS)[g] + t + rng.normal(size=g.size) + size * extra(rng, g, t, x)
        return normal(effects("a", GROUPS)[g] + free("b") * t + free("c") * x, data), {}

    return build


def with_effects(draw, groups=80):
    def build(size):
        rng, g, _, _ = panel(groups, 5)
        level = draw(rng, groups) if size else rng.normal(size=groups)
        return normal(effects("a", groups)[g], 2 * level[g] + rng.normal(size=g.size)), {}

    return build


def counts(draw):
    def build(size):
        rng, _, _, x = panel()
        rate = np.exp(1.5 + 0.3 * x)
        data = draw(rng, rate) if size else rng.poisson(rate)
        return nd.Poisson("y", log_rate=free("a") + free("b") * x, observed=data), {}

    return build


def level(size):
    rng, _, _, x = panel()
    return normal(free("b") * x, size + x + rng.normal(size=x.size)), {}


def trend(size):
    rng, _, _, x = panel()
    return normal(free("a") + x, (1 + size / 2) * x + rng.normal(size=x.size)), {}


def link(size):
    rng, _, _, x = panel(50)
    w = rng.normal(size=x.size)
    chance = -np.expm1(-np.exp(x + w)) if size else special.expit(x + w)
    logit = free("a") + free("b") * x + free("c") * w
    return nd.Binomial("y", n=20, logit=logit, observed=rng.binomial(20, chance)), {}


def serial(size):
    rng = np.random.default_rng(0)
    time = np.arange(200.0)
    errors = signal.lfilter([1], [1, -0.6 * size], rng.normal(size=200))
    return normal(free("a") + free("b") * (time / 100), errors), {}


def spatial(size):
    rng = np.random.default_rng(0)
    places = np.transpose(np.divmod(np.arange(100), 10))
    level = size * np.sin(places / 1.5).sum(axis=1) + 0.5 * rng.normal(size=100)
    node = nd.Normal("y", mean=effects("a", 100), sd=0.2, observed=level + 0.2 * rng.normal(size=100))
    return node, {"neighbours": places}


def pair(size):
    rng, g, t, _ = panel(60, 6)
    a, b = rng.multivariate_normal([0, 0], [[1, 0.9 * size], [0.9 * size, 1]], 60).T
    data = a[g] + b[g] * t + 0.3 * rng.normal(size=g.size)
    return normal(effects("a", 60)[g] + effects("b", 60)[g] * t, data), {}


def cells(size):
    rng = np.random.default_rng(0)
    row, column, _ = np.indices((8, 6, 4)).reshape(3, -1)
    data = rng.normal(size=8)[row] + rng.normal(size=6)[column] + size * rng.normal(size=(8, 6))[row, column]
    return normal(effects("a", 8)[row] + effects("b", 6, 0)[column], 2 * data + rng.normal(size=row.size)), {}


def group_mean(size):
    rng, g, _, x = panel(60, 5)
    centre = rng.normal(size=60)
    data = (1.5 * size * centre + rng.normal(size=60))[g] + rng.normal(size=g.size)
    return normal(effects("a", 60)[g] + free("b") * (centre[g] + x), data), {}


def group_size(size):
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 15, 60)
    g = np.repeat(np.arange(60), sizes)
    data = (3 * size * np.log(sizes) + rng.normal(size=60))[g] + rng.normal(size=g.size)
    return normal(effects("a", 60)[g], data), {}


def unused(kind):
    def build(size):
        rng, g, _, x = panel()
        data = size * (x if kind == "number" else rng.normal(size=GROUPS)[g]) + rng.normal(size=g.size)
        return normal(free("a"), data), {"by": x if kind == "number" else g.astype(str)}

    return build


def ties(size):
    data = np.random.default_rng(0).normal(0, 0.6, 300)
    return normal(free("a"), data.round() if size else data), {}


def squares(size):
    data = np.array([2.4, -2.6, 2.5, -2.3]) if size else np.array([0.4, -1.6, 0.5, -0.3])
    return nd.Normal("y", mean=nd.Normal("a", mean=0, sd=0.01), sd=1, observed=data), {}


def zero_chance(size):
    rng, _, _, x = panel()
    data = np.exp(x + rng.normal(size=x.size)) * (rng.random(x.size) < special.expit(0.5 + 2 * size * x))
    chance = nd.Beta("chance", a=2, b=2)
    return nd.LogNormal("y", mu=free("a") + free("b") * x, sd=1, hurdle=chance, observed=data), {}


def components(size):
    rng = np.random.default_rng(0)
    data = rng.normal(rng.choice([-12, -3 * size, 3 * size], 240))
    parts = nd.Normal("parts", mean=nd.Normal("m", mean=[-12, 0], sd=1), sd=nd.stack([1, scale("sd")]))
    return nd.Mixture("y", p=[1 / 3, 2 / 3], components=parts, observed=data), {}


FAULTS = {
    "y level": level,
    "y trend": trend,
    "y curve": gaussian(lambda rng, g, t, x: 0.6 * x**2),
    "y curve, as a step": gaussian(lambda rng, g, t, x: 8.0 * (x > 0)),
    "y interaction": gaussian(lambda rng, g, t, x: x * t),
    "y link": link,
    "y slopes": gaussian(lambda rng, g, t, x: 1.5 * rng.normal(size=GROUPS)[g] * t),
    "y spread trend": gaussian(lambda rng, g, t, x: np.exp(x) * rng.normal(size=g.size)),
    "y variances": gaussian(lambda rng, g, t, x: 4 * (g % 2) * rng.normal(size=g.size)),
    "y tails": gaussian(
        lambda rng, g, t, x: 3 * rng.laplace(size=g.size) * rng.exponential(size=g.size) ** 0.5
    ),
    "y element": gaussian(lambda rng, g, t, x: 40.0 * (np.arange(g.size) == 17)),
    "y spread": counts(lambda rng, rate: rng.poisson(rate * rng.gamma(0.5, 2, rate.size))),
    "y spread, of four values": squares,
    "y zeros": counts(lambda rng, rate: rng.poisson(rate) * (rng.random(rate.size) > 0.3)),
    "y zeros, along a covariate": zero_chance,
    "y tails, from a missing component": components,
    "y ties": ties,
    "y serial": serial,
    "y cells": cells,
    "y omitted": unused("number"),
    "y factor": unused("factor"),
    "a skew": with_effects(lambda rng, count: rng.exponential(size=count), 200),
    "a tails, from two clusters": with_effects(lambda rng, count: 2.0 * rng.choice([-1, 1], count), 200),
    "a element": with_effects(lambda rng, count: np.r_[9, rng.normal(size=count - 1)], 20),
    "a spatial": spatial,
    "a group mean": group_mean,
    "a group size": group_size,
    "b pair": pair,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_one_finding_and_its_absence_none(fault):
    node, options = FAULTS[fault](1)
    result = probed(node, **options)
    assert causes(result) == [fault.partition(",")[0]]
    assert "nan" not in said(result) and all(np.isfinite(each.description.size) for each in result.faults)
    node, options = FAULTS[fault](0)
    assert causes(node, **options) == []


def test_every_family_has_a_fault_here():
    assert {family.kind for family in FAMILIES} <= {name.partition(",")[0][2:] for name in FAULTS}


def test_two_unrelated_faults_are_two_findings():
    rng, g, _, x = panel(20, 20)
    rate = 5 * np.exp(0.3 * x + 0.6 * rng.normal(size=20)[g]) * rng.gamma(2, 0.5, g.size)
    node = nd.Poisson("y", log_rate=free("a") + free("b") * x, observed=rng.poisson(rate))
    assert sorted(causes(node, by={"ward": g.astype(str)})) == ["y factor", "y spread"]


@pytest.mark.parametrize("sd", [0.5, 1.5])
def test_omitted_groups_in_counts_are_not_also_overdispersion_or_zeros(sd):
    rng, g, _, x = panel(20, 20)
    data = rng.poisson(3 * np.exp(0.3 * x + sd * rng.normal(size=20)[g]))
    result = probed(
        nd.Poisson("y", log_rate=free("a") + free("b") * x, observed=data), by={"ward": g.astype(str)}
    )
    assert causes(result) == ["y factor"]
    assert result.table.set_index("kind").role["spread"] == "symptom"


def test_a_gross_curve_in_counts_is_not_a_wrong_link():
    rng, _, _, x = panel()
    w = rng.normal(size=x.size)
    data = rng.poisson(np.exp(3 + 0.3 * x - 0.5 * x**2))
    assert causes(nd.Poisson("y", log_rate=free("a") + free("b") * x + free("c") * w, observed=data)) == [
        "y curve"
    ]


def test_data_that_need_a_logarithm_have_one_finding():
    rng, _, _, x = panel()
    w = rng.normal(size=x.size)
    result = probed(
        normal(
            free("a") + free("b") * x + free("c") * w,
            np.exp(0.7 * x + 0.5 * w + 0.4 * rng.normal(size=x.size)),
        )
    )
    assert len(causes(result)) == 1 and "log" in said(result)


def test_a_slope_that_its_prior_holds_back_is_a_conflict_of_that_prior():
    rng, _, _, x = panel()
    mean = free("a") + nd.Normal("b", mean=0, sd=0.1) * x
    result = probed(nd.Normal("y", mean=mean, sd=scale("sd"), observed=5 * x + rng.normal(size=x.size)))
    assert causes(result) == ["b element"]
    assert result.table.set_index("kind").role["trend"] == "symptom"


def test_small_studies_show_at_two_nodes_but_are_one_finding():
    rng = np.random.default_rng(0)
    se = np.exp(rng.uniform(np.log(0.06), np.log(0.6), 60))
    result = probed(
        nd.Normal("y", mean=effects("a", 60), sd=se, observed=rng.normal(3 * se, np.hypot(0.15, se)))
    )
    assert causes(result) == ["a group mean"]
    assert result.table.query("node == 'y' and kind == 'trend'").role.item() == "symptom"


def test_slopes_that_the_model_has_are_not_looked_for():
    table = probed(pair(0)[0]).table
    assert "slopes" not in set(table.kind) and "pair" in set(table.kind)
