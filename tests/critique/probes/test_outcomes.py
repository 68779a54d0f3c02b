"""True models in which the rows, or a covariate, follow from the outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special
from support.probing import causes, effects, fitted, free, normal, panel, probed

import nodes as nd
from critique.elements.profile import profile


def kinds(node, **options):
    return set(probed(node, **options).table.kind)


@pytest.mark.parametrize("within_groups", [False, True])
@pytest.mark.parametrize("whole_numbers", [False, True])
def test_rows_sorted_by_the_outcome_are_no_serial_correlation(within_groups, whole_numbers):
    rng, g, _, _ = panel()
    mean = 1 + 0.5 * rng.normal(size=30)[g]
    data = rng.poisson(np.exp(mean)) if whole_numbers else rng.normal(mean)
    rows = np.lexsort((data, g * within_groups))
    level = effects("a", 30)[g[rows]]
    node = (
        nd.Poisson("y", log_rate=level, observed=data[rows]) if whole_numbers else normal(level, data[rows])
    )
    assert causes(node) == []


def test_rows_sorted_by_a_proportion_are_none_either():
    rng = np.random.default_rng(0)
    trials = rng.integers(5, 60, 250)
    events = rng.binomial(trials, 0.3)
    rows = np.argsort(events / trials)
    assert causes(nd.Binomial("y", n=trials[rows], logit=free("a"), observed=events[rows])) == []


def test_the_order_of_the_rows_is_a_lead_until_it_is_given_as_time():
    post = fitted(
        normal(free("a"), signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=200)))
    )
    assert causes(post) == ["y serial?"]
    assert causes(post, order=np.arange(200)) == ["y serial"]


@pytest.mark.parametrize("shuffled", [False, True])
def test_an_earlier_outcome_as_a_covariate(shuffled):
    rng, g, _, _ = panel(60, 8)
    series = signal.lfilter([1], [1, -0.5], rng.normal(size=(60, 1)) + rng.normal(size=(60, 8)))
    earlier = np.c_[np.zeros(60), series[:, :-1]].ravel()
    rows = rng.permutation(g.size) if shuffled else np.arange(g.size)
    assert causes(normal(effects("a", 60)[g[rows]] + free("b") * earlier[rows], series.ravel()[rows])) == []


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_survival_times_fitted_as_counts(seed):
    rng = np.random.default_rng(seed)
    treated = np.arange(60) % 2
    time = rng.exponential(np.exp(0.5 * treated) / 0.15)[:, None]
    exposure = np.clip(time - np.arange(12), 0, 1)
    died = (time >= np.arange(12)) & (time < np.arange(1, 13))
    rate = exposure * nd.Gamma("baseline", shape=1, rate=5, size=12) * nd.exp(free("b") * treated)[:, None]
    result = probed(nd.Poisson("y", rate=rate, observed=died), level=0.05)
    assert causes(result) == [] and result.table.reason.str.contains("read as survival times").any()


def test_an_exposure_that_events_do_not_cut_short_is_probed():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 20, 200)
    data = rng.poisson(3 * np.sqrt(exposure))
    assert causes(nd.Poisson("y", rate=exposure * nd.exp(free("a")), observed=data)) == ["y trend"]


def test_survival_in_discrete_time():
    rng = np.random.default_rng(0)
    centre = np.arange(200) % 20
    periods = rng.geometric(special.expit(-1.5 + 0.8 * rng.normal(size=20)[centre]))
    rows = pd.DataFrame(
        [(i, k, k + 1 == n) for i, n in enumerate(periods) for k in range(min(n, 8))],
        columns=["id", "period", "died"],
    )
    logit = effects("a", 20)[centre[rows.id]] + free("b") * rows.period
    result = probed(nd.Bernoulli("y", logit=logit, observed=rows.died), by=rows.id.astype(str), level=0.05)
    assert causes(result) == [] and result.table.reason.str.contains("end at each first event").any()


def test_a_category_that_is_merely_rare_stops_no_probe():
    rng, g, _, _ = panel()
    grade = rng.choice(3, g.size, p=[0.7, 0.25, 0.05])
    node = nd.Bernoulli("y", logit=effects("a", 30)[g] + free("b") * grade, observed=rng.random(g.size) < 0.3)
    assert "slopes" in kinds(node)


def test_a_column_computed_from_the_outcome_is_no_evidence():
    data = np.random.default_rng(0).normal(size=200)
    post = fitted(normal(free("a"), data))
    assert causes(post, data={"high": data > 1, "y": data, "cubed": data**3}) == []
    assert causes(post, by={"high": data > 1}) == ["y omitted?"]
    assert causes(post, order=data) == ["y serial?"]
    assert probed(post, by={"copy": data}).table.reason.str.contains("copy was not examined").any()


def test_a_zero_at_a_site_that_the_fit_holds_empty_is_still_a_datum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    seen = rng.binomial(4, 0.7 * (rng.random(150) < special.expit(x)))
    occupied = nd.Bernoulli("occupied", logit=free("a") + free("b") * x)
    post = fitted(nd.Binomial("y", n=4, p=occupied * nd.Beta("p", a=1, b=1), observed=seen))
    assert profile(post, post.model["y"]).informative.all()
    assert causes(post) == []
