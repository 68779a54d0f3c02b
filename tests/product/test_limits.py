"""What cannot fit in memory is refused at once, with the size and a remedy."""

import numpy as np
import pytest
from support.fits import fit

import critique as cq
import graphmod as gm
import nodes as nd
from graphmod.runtime import memory

HUGE = 10**11


def plate():
    return nd.Normal("a", mean=0, sd=1, size=20_000)


def centred_by_hand(post):
    a = plate()
    return gm.Model(nd.Normal("y", mean=a - a.mean(), sd=1, observed=np.zeros(a.size))).sample(draws=1)


REQUESTS = {
    "'x', of shape": lambda post: gm.Model(nd.Normal("x", mean=0, sd=1, size=HUGE)),
    "broadcast against": lambda post: gm.Model(nd.Deterministic("d", nd.sum((a := plate())[:, None] * a))),
    "ZeroSumNormal": centred_by_hand,
    "One sweep": lambda post: gm.Model(nd.Deterministic("d", (a := plate())[:9000, None] * a)).sample(),
    "fewer at a time": lambda post: post.model.simulate(draws=HUGE),
    "draws of one refit": lambda post: cq.calibrate(post, "theta", draws=HUGE),
    "replicates": lambda post: cq.checkability(post.model, {"a": post.model["alpha"]}, replicates=HUGE),
    "draws of the statistic": lambda post: cq.surprise(
        post, nd.max(post.model["y"]), "posterior", draws=HUGE
    ),
}


@pytest.mark.parametrize("words", REQUESTS)
def test_refused_at_once(words, monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 4e9)
    with pytest.raises(nd.ModelError, match=r"would take [\d,.]+ GB") as refusal:
        REQUESTS[words](fit("pumps"))
    assert words in str(refusal.value)
