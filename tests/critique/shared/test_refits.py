"""Refits against closed forms, and the record of whether they have settled against chains with known faults."""

import numpy as np
import pytest
from scipy import signal

import graphmod as gm
import nodes as nd
from critique.shared.quantities import Quantities
from critique.shared.refits import Refit, lengthen
from critique.shared.settling import Limits, RunningHalves, judge_draws
from graphmod.rewrites.rewrite import Rewrite

LIMITS = Limits(rhat=1.05, ess=100, drift=4, spreading=2)


def noise(shape=(400, 1, 40)):
    return np.random.default_rng(1).standard_normal(shape)


def test_each_group_of_rows_gets_its_own_posterior():
    """The prior is moved by a rewrite. One group has other data, and one has its datum masked."""
    mu = nd.Normal("mu", mean=0, sd=1)
    model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=2))
    post = model.sample(seed=1, draws=10)
    rewrite = Rewrite.changing(model, {mu: {"params": mu.params | {"mean": mu.params["mean"] + 1}}})
    y = rewrite.node("y")
    options = {"data": {y: np.repeat([2, -3, 2], 20)}, "masks": {y: np.repeat([1, 1, 0], 20)}}
    refit = Refit(rewrite, post.state(np.arange(60)), np.random.default_rng(1), **options)
    refit.warm_up(5)
    run = refit.run(Quantities({"mu": mu}), 400, thin=4)
    assert run.draws.shape == (100, 1, 60) and all(run.halves.judge(LIMITS, chains=20))
    for rows, mean, sd in zip(
        np.arange(60).reshape(3, 20), [1.5, -1, 1], [0.5**0.5, 0.5**0.5, 1], strict=True
    ):
        assert run.of(rows).halves.mean == pytest.approx(mean, abs=4 * sd / 8000**0.5)
        assert run.of(rows).halves.sd == pytest.approx(sd, rel=0.04)
    assert not run.halves.judge(LIMITS)[0]


def test_rhat_is_that_of_the_textbook():
    draws = noise((50, 1, 4)) + np.arange(4) / 4
    running = RunningHalves(draws[0])
    for sweep, values in enumerate(draws):
        running.add(values, sweep // 25)
    halves = np.hstack([draws[:25, 0], draws[25:, 0]])
    within = halves.var(axis=0, ddof=1).mean()
    expected = np.sqrt((24 / 25 * within + halves.mean(axis=0).var(ddof=1)) / within)
    assert running.result().judge(LIMITS)[0].rhat == pytest.approx(expected) and expected > 1.03


def test_ess_is_that_of_an_autoregression():
    draws = signal.lfilter([1], [1, -0.8], noise((2000, 1, 8)), axis=0)
    assert judge_draws(draws, LIMITS).ess == pytest.approx(16_000 * 0.2 / 1.8, rel=0.15)


SWEEP = np.linspace(0, 1, 400)[:, None, None]
FAULTS = {
    "apart": (lambda x: x + np.arange(40) % 2, "R-hat"),
    "not finite": (lambda x: np.where(x > 3.5, np.inf, x), "R-hat inf"),
    "drifting": (lambda x: x + 0.3 * SWEEP, "still moving"),
    "spreading": (lambda x: x + 0.3 * (SWEEP > 0.5) * (np.arange(40) % 2 * 2 - 1), "spreading"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_gets_its_reason(fault):
    spoil, reason = FAULTS[fault]
    assert judge_draws(noise(), LIMITS)
    assert reason in judge_draws(spoil(noise()), LIMITS).reason


def test_a_lone_chain_that_sticks_has_not_settled():
    draws = noise((100, 2, 3))
    draws[:, 0] = 7.0
    draws[:, 1, 2] = 0.5
    running = RunningHalves(draws[0])
    for sweep, values in enumerate(draws):
        running.add(values, sweep // 50)
    assert [bool(each) for each in running.result().judge(Limits(rhat=1.1), chains=1)] == [True, True, False]


@pytest.mark.parametrize(("allowance", "lengths"), [(10_000, [100, 1400]), (500, [100, 400]), (200, [100])])
def test_a_run_is_lengthened_within_its_allowance(allowance, lengths):
    tried = []

    def attempt(sweeps):
        tried.append(sweeps)
        return sweeps, 1000 / sweeps

    assert lengthen(attempt, 100, allowance) == lengths[-1] and tried == lengths


def test_every_sweep_makes_the_further_move_and_imputes_anew():
    mu = nd.Normal("mu", mean=0, sd=1)
    y = nd.Normal("y", mean=mu, sd=1, observed=[2, np.nan])
    model = gm.Model(y)
    origin = model.sample(seed=1, draws=10).state(np.arange(40))

    def move(state):
        state[mu] = np.full(40, 50.0)

    refit = Refit(Rewrite.none(model), origin, np.random.default_rng(1), between=move)
    imputed = refit.run(Quantities({"gap": y[1]}), 50).draws
    assert imputed.mean() == pytest.approx(50, abs=4 / 2000**0.5)
    assert imputed.std(axis=0, ddof=1).mean() == pytest.approx(1, abs=0.1)
