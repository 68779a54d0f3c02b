"""Findings about correlated effects name the component, and a correlation that the model holds back."""

import numpy as np
import pytest
from support.probing import causes, fitted, free, probed, said

import critique as cq
import nodes as nd

RNG = np.random.default_rng(0)
VECTORS = RNG.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 60)
LABELS = [None, ["level", "slope"]]


def vectors(**spread):
    return nd.MvNormal("v", mean=free("m", size=2), observed=VECTORS, labels=LABELS, **spread)


def test_a_fixed_correlation_is_tested():
    result = probed(vectors(cov=np.eye(2)))
    assert causes(result) == ["v pair"]
    assert "of v[:, level] and v[:, slope] is higher" in said(result)
    assert result.faults[0].description.size == pytest.approx(np.corrcoef(VECTORS.T)[0, 1], abs=0.1)
    assert causes(vectors(cov=[[1, 0.8], [0.8, 1]])) == []


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize(("eta", "blamed"), [(200, [("corr", (1, 0))]), (1, [])])
def test_a_prior_that_holds_a_correlation_back_is_blamed(eta, blamed):
    post = fitted(vectors(cholesky=nd.LKJCholesky("corr", order=2, eta=eta)))
    table = cq.audit(post, refit=False).table
    flagged = table[table.status == "conflict"]
    assert list(zip(flagged.node, flagged.element, strict=True)) == blamed
    assert "unavailable" not in set(table.pattern)
    titles = [axes.get_title() for axes in cq.local(post, "corr", max_draws=10).plot().axes]
    assert "corr[1, 0]" in titles and "corr[0, 1]" not in titles


def test_an_omitted_covariate_is_placed_in_its_component():
    group = np.repeat(np.arange(60), 2)
    time = np.tile([-1.0, 1.0], 60)
    rng = np.random.default_rng(1)
    level, slope, size = rng.normal(size=(3, 60))
    b = nd.MvNormal(
        "b", mean=0, cov=nd.InverseWishart("cov", df=4, scale=np.eye(2)), size=(60, 2), labels=LABELS
    )
    data = rng.normal(level[group] + (slope + size)[group] * time, 0.1)
    y = nd.Normal("y", mean=b[group, 0] + b[group, 1] * time, sd=0.1, observed=data)
    result = probed(y, by={"size": size[group]})
    assert causes(result) == ["b omitted"] and "Add size as a predictor of b[:, slope]." in said(result)
    assert result.faults[0].description.size == pytest.approx(np.corrcoef(slope + size, size)[0, 1], abs=0.1)
