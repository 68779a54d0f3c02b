"""Sums over the whole numbers against SciPy's tails."""

import numpy as np
from scipy import stats

from nodes.quadrature.sums import sum_outwards


def test_both_directions_and_a_distant_peak():
    law = stats.poisson([3.0, 900.0, 900.0])
    start = np.array([2.0, 400.0, 1200.0])
    assert np.allclose(sum_outwards(law.logpmf, start, -1, 0.0), law.logcdf(start), atol=1e-11)
    assert np.allclose(sum_outwards(law.logpmf, start, 1, np.inf), law.logsf(start - 1), atol=1e-11)


def test_nothing_is_asked_beyond_the_end():
    def log_f(values):
        assert values.max() <= 4
        return np.zeros(values.shape)

    assert np.allclose(np.exp(sum_outwards(log_f, np.array([0.0, 4.0, 5.0]), 1, 4.0)), [5, 1, 0])


def test_a_sum_that_does_not_die_away_is_nan():
    found = sum_outwards(lambda k: np.array([-1.0, -30.0]) * np.log(k), np.ones(2), 1, np.inf)
    assert np.isnan(found[0]) and np.isclose(found[1], np.log1p(2.0**-30), atol=1e-13)
