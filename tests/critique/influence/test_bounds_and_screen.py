"""Hard bounds, and the audit's screen."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos.models import rats
from critique.influence import pressure, refit_suspects, screen


def fit(child):
    return gm.Model(child).sample(seed=1, min_ess=400)


@pytest.fixture(scope="module")
def opinionated():
    return rats().sample(seed=1)


@pytest.mark.parametrize(
    ("declare", "change"),
    [
        (lambda: nd.Uniform("x", lower=0, upper=10), "lower bound moved from 0 to -90"),
        (lambda: nd.Flat("x", lower=0), "lower bound at 0 removed"),
        (lambda: nd.Normal("x", mean=0, sd=1000, lower=0), "lower bound at 0 removed"),
    ],
)
def test_a_pressed_bound_is_moved_out(declare, change):
    post = fit(nd.Normal("y", mean=declare(), sd=1, observed=-1))
    before = stats.truncnorm(1, np.inf, loc=-1)
    result, found = cq.tail_influence(post, "x", mc_error=0.02, seed=1), pressure(post, "x")
    assert result.change == change and result.refitted
    assert abs(result.shift["x"] - (-1 - before.mean()) / before.std()) < 4 * result.mc_error["x"]
    assert (found.presses, found.side, found.bound) == (True, "lower", 0)
    unseen = cq.tail_influence(post, "x", refit=False)
    assert np.isnan(unseen.shift["x"]) and "only a refit" in unseen.reason


@pytest.mark.parametrize("spread", [lambda s: {"sd": s}, lambda s: {"var": s**2}, lambda s: {"var": s}])
def test_an_sd_near_zero_is_not_pressing(spread):
    theta = nd.Normal("theta", mean=0, size=12, **spread(nd.Uniform("s", lower=0, upper=10)))
    post = fit(nd.Normal("y", mean=theta, sd=1, observed=np.zeros(12)))
    result = cq.tail_influence(post, "s")
    assert not pressure(post, "s").presses
    assert result.change == "upper bound moved from 10 to 100"
    assert result.shift["s"] == 0 and not result.refitted


def test_a_bound_stops_where_the_children_do():
    p = nd.Uniform("p", lower=0, upper=[0.5, 1, 0.5])
    post = fit(nd.Binomial("y", n=40, p=p, observed=[40, 40, 4]))
    assert pressure(post, "p").presses.tolist() == [True, False, False]
    result = cq.tail_influence(post, "p", 0, mc_error=0.03, seed=1)
    assert result.change == "upper bound moved from 0.5 to 1"
    before = stats.beta(41, 1, scale=0.5)
    assert abs(result.shift["p"][0] - before.mean() / before.std()) < 4 * result.mc_error["p"][0]


def test_a_half_normal_written_by_truncation_has_the_same_twin():
    def shift(s):
        result = cq.tail_influence(
            fit(nd.Normal("y", mean=0, sd=s, observed=[3, -3] * 8)), "s", mc_error=0.03, seed=1
        )
        return result.shift["s"], result.mc_error["s"]

    (a, b), errors = zip(
        shift(nd.HalfNormal("s", sd=1)), shift(nd.Normal("s", mean=0, sd=1, lower=0)), strict=True
    )
    assert abs(a - b) < 4 * np.hypot(*errors) < a


def test_screen_agrees_with_the_full_analysis(opinionated):
    rat, bounded, loose = screen(
        opinionated, [("alpha", 8), ("sigma_alpha", 0), ("sigma_c", 0)], max_draws=10**6
    )
    full = cq.tail_influence(opinionated, "alpha", 8, refit=False)
    assert (rat.quantity, rat.shift, rat.khat) == (
        "alpha[8]",
        pytest.approx(full.shift["alpha"][8]),
        full.khat,
    )
    assert np.isnan(bounded.shift) and not bounded.reliable
    assert loose.reliable and loose.shift == 0
    assert [bool(pressure(opinionated, n).presses) for n in ("sigma_alpha", "sigma_beta", "alpha_c")] == [
        1,
        0,
        0,
    ]


def test_suspects_of_several_nodes_are_refitted_side_by_side(opinionated):
    suspects = [("sigma_alpha", 0), ("beta_c", 0), ("alpha", 8), ("alpha_c", 0)]
    found = refit_suspects(opinionated, suspects, seed=1)
    assert [each.quantity for each in found] == ["sigma_alpha", "beta_c", "alpha[8]", "alpha_c"]
    assert all(each.reliable and each.refitted for each in found)
    assert found[0].shift > 10 and found[3].shift < -1.5
    for quick, slow in zip(screen(opinionated, suspects[1:3]), found[1:3], strict=True):
        assert abs(quick.shift - slow.shift) < 4 * np.hypot(quick.mc_error, slow.mc_error)
