"""Counts of which only the totals are data are checked as the totals themselves would be."""

import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")

EXPOSURE = np.array([[1.0, 2.0], [3.0, 1.0], [2.0, 2.0], [0.5, 1.0]])
CASES = np.array([3, 5, 2, 6])


@pytest.fixture(scope="module")
def forms():
    """For split counts and then for plain ones, the fit and its totals."""
    found = []
    for split in (True, False):
        rate = EXPOSURE * nd.Gamma("source", shape=3, rate=3, size=2)
        if split:
            y = nd.Poisson("y", rate=rate, total=CASES)
        else:
            y = nd.Poisson("y", rate=rate.sum(axis=-1), observed=CASES)
        post = gm.Model(y).sample(seed=1, chains=16, draws=250, warmup=50)
        found.append((post, y.sum(axis=-1) if split else y))
    return found


def assert_agree(first, second):
    assert (np.abs(first.p_value - second.p_value) < 4 * np.hypot(first.mc_error, second.mc_error)).all()


def test_split(forms):
    first, second = (cq.split(post, "y", seed=1) for post, _ in forms)
    assert_agree(first, second)
    assert first.p_value[3] < 0.05 < first.p_value[:3].min()


@pytest.mark.parametrize("reference", ["posterior", "prior"])
def test_surprise(forms, reference):
    first, second = (cq.surprise(post, totals[3], reference, draws=8000, seed=1) for post, totals in forms)
    assert_agree(first, second)
    assert first.observed == 6
    assert 0.005 < first.p_value < 0.05


def test_calibrate(forms):
    first, second = (
        cq.calibrate(
            post, totals - EXPOSURE @ post.model["source"], replicates=400, draws=100, warmup=20, seed=1
        )
        for post, totals in forms
    )
    assert_agree(first, second)
    assert first.p_value[3] < 0.05 < first.p_value[:3].min()


def test_checkability(forms):
    """Were the single counts taken as data, I(d) would be 1 + exposure / 3, which is about 3."""
    first, second = (
        cq.checkability(post, {"d": post.model["source"]}, 400, draws=100, warmup=20, seed=1)
        for post, _ in forms
    )
    error = np.hypot(first.mc_error["d"], second.mc_error["d"])
    assert (np.abs(first.information["d"] - second.information["d"]) < 4 * error).all()
    assert (first.information["d"] + 4 * error < 1 + EXPOSURE.sum(axis=0) / 3).all()
