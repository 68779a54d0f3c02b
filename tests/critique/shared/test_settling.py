"""The figures by which a refit is judged, against direct computation and known autocorrelations."""

import numpy as np
import pytest
from scipy import signal, stats

from critique.shared.settling import Limits, RunningHalves, judge_draws


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


def halves_of(draws):
    running = RunningHalves(draws[0])
    for sweep, values in enumerate(draws):
        running.add(values, sweep // (len(draws) // 2))
    return running.result()


def test_the_moments_are_those_of_all_the_draws():
    """The chains lie apart, and so far from 0 that plain sums of squares would lose the variance."""
    draws = noise(40, 2, 5) + np.arange(5) + 1e9
    halves = halves_of(draws)
    assert halves.mean == pytest.approx(draws.mean(axis=(0, 2)), rel=1e-14)
    assert halves.sd == pytest.approx(draws.std(axis=(0, 2)), rel=1e-6)


def test_drift_is_the_paired_t_statistic_of_each_group():
    draws = noise(40, 1, 12) + np.linspace(0, 1, 40)[:, None, None]
    before, after = draws.reshape(2, 20, 3, 4).mean(axis=1)
    drifts = [each.drift for each in halves_of(draws).judge(Limits(), chains=4)]
    assert drifts == pytest.approx(np.abs(stats.ttest_rel(after, before, axis=1).statistic))


def test_the_ess_from_the_halves_is_that_of_an_autoregression():
    draws = signal.lfilter([1], [1, -0.5], noise(400, 1, 500), axis=0)
    (settled,) = halves_of(draws).judge(Limits())
    assert settled.ess == pytest.approx(draws.size * 0.5 / 1.5, rel=0.15)


def test_too_few_effective_draws_have_not_settled():
    assert judge_draws(noise(100, 1, 4), Limits(rhat=1.05, ess=200))
    assert not judge_draws(noise(100, 1, 4), Limits(rhat=1.05, ess=800))


def test_only_the_columns_that_count_are_judged():
    draws = noise(100, 2, 4)
    draws[:, 1] += np.arange(4)
    halves = halves_of(draws)
    (every,) = halves.judge(Limits(rhat=1.05))
    assert not every and every.column == 1
    assert all(halves.judge(Limits(rhat=1.05), among=np.array([True, False])))
