"""The Monte Carlo errors of a split's averages against their scatter over repeats."""

import numpy as np
import pytest
from scipy import signal, stats

from critique.splitting.tail_average import bridged, plain


def assert_honest(averages, exact):
    estimates = np.exp([each.log_p for each in averages]) / exact
    assert abs(estimates.mean() - 1) < 4 * stats.sem(estimates)
    assert np.mean([each.relative_error for each in averages]) == pytest.approx(estimates.std(), rel=0.3)


def test_a_plain_average_allows_for_autocorrelation():
    noise = np.random.default_rng(0).standard_normal((100, 8, 300))
    x = signal.lfilter([0.6], [1, -0.8], noise)[..., 50:]
    assert_honest([plain(stats.norm.logcdf(chains - 1)) for chains in x], stats.norm.cdf(-(0.5**0.5)))


def test_a_bridged_average_of_a_far_tail():
    """The refit is N(0, 1) and the posterior N(2.5, 1)."""
    rng = np.random.default_rng(0)

    def sample(mean, size):
        x = rng.normal(mean, 1, size)
        return np.array([stats.norm.logcdf(x - 5), 2.5 * x])

    averages = [bridged(sample(0, 400), sample(2.5, 200)) for _ in range(100)]
    assert_honest(averages, stats.norm.cdf(-5 / 2**0.5))
