"""Trimming forgives one far excursion, but not a value that has overflowed."""

import numpy as np
import pytest

from critique.shared.settling import Limits, judge_draws


@pytest.mark.parametrize(("value", "settled"), [(1e6, True), (np.inf, False), (np.nan, False)])
def test_one_draw_that_is_not_finite_unsettles_a_run(value, settled):
    draws = np.random.default_rng(0).normal(size=(500, 1, 4))
    draws[3, 0, 1] = value
    assert bool(judge_draws(draws, Limits(rhat=1.05, ess=100))) is settled
