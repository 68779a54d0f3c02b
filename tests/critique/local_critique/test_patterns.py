"""Each pattern, at a draw whose place in a normal prior and a normal likelihood is known."""

import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd

PATTERNS = {
    # The draw, the datum and the datum's sd. The prior is N(0, 1).
    "agreement": (1.9, 3.8, 1),
    "opposite tails": (2, 4, 1),
    "same tails": (2, 0, 1),
    "prior tail": (2, 2, 1),
    "likelihood tail": (0, 2, 1),
    "prior dominates": (0, 0, 11),
    "likelihood dominates": (0, 0, 1 / 11),
}


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_each_pattern():
    draw, datum, sd = np.transpose(list(PATTERNS.values()))
    x = nd.Normal("x", mean=0, sd=1, size=len(PATTERNS))
    model = gm.Model(nd.Normal("y", mean=x, sd=sd, observed=datum))
    draws = draw + np.linspace(-0.01, 0.01, 9)[None, :, None]
    result = cq.local(gm.Posterior.from_arrays(model, {x: draws}, {}), x)
    assert list(result.pattern) == list(PATTERNS)
    assert result.spread_ratio == pytest.approx(sd)
