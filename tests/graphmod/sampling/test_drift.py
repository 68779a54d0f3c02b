"""Draws too large to square, as from chains that drift, bring no warning from NumPy."""

import warnings

import numpy as np

import graphmod as gm
import nodes as nd
from graphmod.sampling import run


def test_overflowing_draws_raise_no_numpy_warning(monkeypatch):
    monkeypatch.setattr(run, "MAX_SWEEPS", 150)
    x = nd.Cauchy("x", loc=0, scale=1e200)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        post = gm.Model(x).sample(seed=1)
    assert np.abs(post["x"]).max() > 1e200
