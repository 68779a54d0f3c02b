"""Default fits of the demonstration models, made once for all tests."""

from functools import cache

from critique.demos.models import DEMOS


@cache
def fit(name):
    return DEMOS[name]().sample(seed=1)
