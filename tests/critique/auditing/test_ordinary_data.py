"""Ordinary data situations, each of which must give the right verdict in every check."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("error")


def fit(*nodes, **options):
    return gm.Model(*nodes).sample(seed=1, **options)


def conflicts(post, **options):
    return cq.audit(post, **options).table.query("status == 'conflict'")


def rng(seed=1):
    return np.random.default_rng(seed)


def mean():
    return nd.Normal("m", mean=0, sd=5)


def spread():
    return nd.HalfNormal("s", sd=5)


DISTANCES = np.abs(rng().normal(0, 2, 40)).round(1)
ON_A_BOUND = {
    "a distance of 0": lambda: nd.Normal("y", mean=0, sd=spread(), lower=0, observed=DISTANCES),
    "100 out of 100": lambda: nd.Normal("y", mean=100, sd=spread(), upper=100, observed=100 - DISTANCES),
    "no wait": lambda: nd.Exponential("y", rate=spread(), observed=rng().exponential(1, 40).round(1)),
    "a uniform's end": lambda: nd.Uniform("y", lower=0, upper=3 + spread(), observed=np.linspace(0, 3, 30)),
}


@pytest.mark.parametrize("case", ON_A_BOUND)
def test_a_value_on_its_bound_is_ordinary(case):
    post = fit(ON_A_BOUND[case]())
    data = post.model["y"].observed
    at = int(np.flatnonzero((data == 0) | (data == 100))[0])
    assert cq.audit(post).ok and cq.pdm(post, "y", "squares", seed=1).p_min > 0.05
    assert 1e-3 < cq.local(post, "y", max_draws=50).table.pi[at] < 1 - 1e-3
    assert cq.split(post, "y", elements=[at], draws=400, seed=1).p_value[at] > 0.005
    for refit in (False, True):
        moved = cq.tail_influence(post, "y", at, refit=refit, mc_error=0.1, seed=1)
        assert abs(moved.shift["s"]) < 0.25


def test_a_value_on_a_bound_far_from_the_rest_is_still_an_outlier():
    data = np.append(rng().normal(10, 1, 30), 0)
    first = conflicts(fit(nd.Normal("y", mean=mean(), sd=1, lower=0, observed=data))).query("element == 30")
    assert first.p_adjusted.item() < 1e-8


def test_a_lone_value_on_a_bound_gets_a_reason():
    table = cq.audit(fit(nd.Normal("y", mean=0, sd=1 + spread(), lower=0, observed=0))).table.set_index(
        "node"
    )
    assert table.status["y"] == "unchecked" and "rounded_to" in table.message["y"]


@pytest.mark.parametrize("error", [nd.ModelError("no start"), FloatingPointError("no start")])
def test_a_refit_that_fails_does_not_end_an_audit(error, monkeypatch):
    post = fit(nd.Normal("y", mean=nd.Normal("m", mean=0, sd=1), sd=1, observed=9 + 3 * rng().normal(size=8)))

    def fail(*args, **keywords):
        raise error

    monkeypatch.setattr("critique.shared.refits.Gibbs", fail)
    found = conflicts(post, deep=True)
    assert {"m", "y"} == set(found.node) and np.isnan(found.query("node == 'm'")["shift"].item())
    assert (
        "no start" in found.query("node == 'm'").message.item()
        and "no start" in found.query("node == 'm'").split.item()
    )
    errors = rng().standard_t(3, 400)
    monkeypatch.undo()
    post = fit(nd.Normal("y", mean=mean(), sd=spread(), observed=errors))
    monkeypatch.setattr("critique.shared.refits.Gibbs", fail)
    assert "the refit failed" in conflicts(post).query("kind == 'tails'").message.item()


@pytest.mark.parametrize("code", [-9999, 1e12])
def test_the_worst_outlier_is_listed_first(code):
    data = rng().normal(0.3, 0.2, 20)
    data[14] = code
    data[17] = -code / 3
    audit = cq.audit(
        fit(nd.Normal("y", mean=nd.Normal("m", mean=0, sd=1), sd=0.2, observed=data)), refit=False
    )
    assert audit.table.query("node == 'y'").element.dropna().tolist()[:2] == [14, 17]
    assert "p < 1e-300" in repr(audit)


@pytest.mark.parametrize("levels", [12, 400])
def test_unused_levels_do_not_hide_a_conflict(levels):
    group = np.arange(120) % 12
    data = np.tile([2, -2], 6)[group] + rng().normal(0, 0.3, 120)
    effect = nd.Normal("a", mean=0, sd=1, size=levels)
    found = conflicts(fit(nd.Normal("y", mean=effect[group], sd=0.3, observed=data)), refit=False)
    assert "a" in set(found.node)


def clinics(empty):
    """Five clinics, and a sixth with no information."""
    rate = nd.Normal("a", mean=nd.Normal("mu", mean=-5, sd=2), sd=nd.HalfNormal("tau", sd=0.5), size=6)
    trials, events = np.array([2000, 2500, 0, 3000, 2200, 1800]), np.array([5, 9, 0, 11, 4, 7.0])
    if empty == "0 of 0":
        return nd.Binomial("y", n=trials, logit=rate, observed=events)
    if empty == "no exposure":
        return nd.Poisson("y", rate=trials * nd.exp(rate), observed=events)
    return nd.Binomial("y", n=trials + 20, logit=rate, observed=np.where(trials, events, np.nan))


@pytest.mark.parametrize("empty", ["0 of 0", "no exposure", "missing"])
def test_an_empty_group_gets_a_reason_and_no_p_value(empty):
    post = fit(clinics(empty))
    for node in ("a", "y"):
        split = cq.split(post, node, elements=[0, 2], seed=1)
        assert np.isnan(split.p_value[2]) and split.reason[2]
        assert split.p_adjusted[0] == pytest.approx(min(5 * split.p_value[0], 1))
        assert cq.pdm(post, node, "squares", seed=1).reference.args == (5,)
    assert np.isnan(cq.local(post, "y", max_draws=20, seed=1).table.pi[2])
    assert cq.local(post, "a", max_draws=20).pattern[2] == "no likelihood"
    assert np.isnan(cq.ohagan(post, "a", 20).median[2])
    (note,) = cq.audit(post, refit=False).table.query("status != 'ok'").itertuples()
    assert (note.status, note.node, note.element) == ("unchecked", "a", 2) and np.isnan(note.p_value)


def test_unused_levels_are_left_out_of_their_parents_likelihood():
    """ψ of the mean is that of the three effects with data: normal about their average."""
    mu = mean()
    effect = nd.Normal("a", mean=mu, sd=1, size=40)
    found = cq.local(
        post := fit(nd.Normal("y", mean=effect[:3], sd=1, observed=[1, 2, 3])), "m", max_draws=50
    )
    used = post["a"].reshape(-1, 40)[found.positions, :3]
    assert np.allclose(found.psi, stats.norm.cdf(found.values, used.mean(axis=1), 3**-0.5))


def test_unused_vectors_and_components_are_left_out():
    pairs = nd.MvNormal("v", mean=0, cov=[[1, 0.8], [0.8, 1]], size=(30, 2))
    post = fit(nd.Normal("y", mean=pairs[:4, 1], sd=0.01, observed=[1, 2, -1, 0.5]))
    result = cq.pdm(post, "v", "squares", seed=1)
    assert result.reference.args == (4,) and result.values.mean() == pytest.approx(6.25, abs=0.01)


def test_rounded_data_are_named_and_not_called_skewed():
    data = rng(9).normal(0.2, 0.5, 300).round()
    post = fit(nd.Normal("y", mean=mean(), sd=spread(), observed=data))
    message = conflicts(post, refit=False).message.item()
    assert "rounded_to=1" in message and "skewed" not in message
    result = cq.pdm(post, "y", seed=1)
    assert "rounded_to=1" in result.caveat and "skewed" not in result.explanation


def test_a_trend_in_rounded_data_is_still_reported():
    x = np.linspace(-1, 1, 300)
    data = (2 * x**2 + rng().normal(0, 0.5, 300)).round()
    message = conflicts(
        fit(nd.Normal("y", mean=mean() * x + 0.7, sd=spread(), observed=data)), refit=False
    ).message
    assert "curve upwards" in message.item() and "rounded_to=1" in message.item()


def test_finely_rounded_skewed_data_are_called_skewed():
    data = rng().exponential(1, 300).round(2)
    said = " ".join(
        conflicts(fit(nd.Normal("y", mean=mean(), sd=spread(), observed=data)), refit=False).message
    )
    assert "skewed to the right" in said and "round" not in said


@pytest.mark.parametrize(("digits", "limit"), [(9, 0.5), (1, 1.2)])
def test_a_heap_at_a_limit_is_named(digits, limit):
    data = np.minimum(rng().normal(0, 1, 900).round(digits), limit)
    message = conflicts(
        fit(nd.Normal("y", mean=mean(), sd=spread(), observed=data)), refit=False
    ).message.item()
    assert f"{(data == limit).sum()} of the 900 values of y are tied at {limit}" in message


@pytest.mark.parametrize(
    ("groups", "centre", "conflict"), [(20, 110, False), (20, 120, False), (300, 120, False), (20, 250, True)]
)
def test_a_vague_prior_on_group_means_has_no_cliff(groups, centre, conflict):
    group = np.arange(10 * groups) % groups
    data = rng(0).normal(centre, 3, groups)[group] + rng().normal(size=len(group))
    level = nd.Normal("a", mean=0, sd=100, size=groups)
    audit = cq.audit(fit(nd.Normal("y", mean=level[group], sd=spread(), observed=data)), refit=False)
    assert (audit.statuses["a"] == "conflict") == conflict


@pytest.mark.parametrize(("count", "sd", "pattern"), [(40, 30, "prior tail"), (1, 3000, "prior dominates")])
def test_data_far_out_in_a_heavy_tail_are_not_dominated(count, sd, pattern):
    kappa = nd.HalfCauchy("kappa", scale=1)
    post = fit(nd.Normal("y", mean=kappa, sd=sd * count**0.5, observed=np.full(count, 900)))
    assert cq.local(post, kappa, max_draws=200).pattern.item() == pattern


def test_a_borderline_verdict_does_not_flip_in_silence():
    """The level is set where this fit's verdict is closest, so that the seed decides it."""
    data = rng(6).poisson(0.7 * rng(105).gamma(2, 0.5, 150))
    post = fit(nd.Poisson("y", rate=nd.Gamma("rate", shape=2, rate=2), observed=data))

    def plate(seed, level):
        table = cq.audit(post, level, seed=seed, refit=False).table
        return table[table.element.isna()].query("node == 'y'").iloc[0]

    level = plate(1, plate(0, 1e-6).p_adjusted).p_adjusted
    far = [plate(seed, 1e-6) for seed in range(2, 12)]
    near = [plate(seed, level) for seed in range(2, 6)]
    scatter = np.std([row.p_adjusted for row in far], ddof=1)
    assert 0.5 < np.mean([row.mc_error for row in far]) / scatter < 2
    assert np.mean([row.mc_error for row in near]) < 0.6 * np.mean([row.mc_error for row in far])
    sure = {row.status for row in near if "undecided" not in row.message}
    assert len(sure) <= 1 and any("undecided" in row.message for row in near)
    assert not any("undecided" in row.message for row in far)
