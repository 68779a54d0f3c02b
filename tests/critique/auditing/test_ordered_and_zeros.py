"""What the audit says of cutpoints and of extra zeros."""

import numpy as np
import pytest
from support.probing import causes, fitted, probed, said

import critique as cq
import graphmod as gm
import nodes as nd
from critique.elements.profile import profile


def graded(counts, **prior):
    cuts = nd.Normal("cuts", size=len(counts) - 1, ordered=True, **prior)
    data = np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))
    return fitted(nd.OrderedLogistic("y", eta=0, cutpoints=cuts, observed=data))


def test_cutpoints_that_are_only_near_each_other_are_no_evidence_against_their_prior():
    post = graded([20, 0, 40], mean=0, sd=1000)
    assert (np.abs(np.median(cq.local(post, "cuts", max_draws=20).pi_score, axis=0)) > 3).all()
    assert profile(post, post.model["cuts"]).flat_prior.all()
    assert causes(post, level=0.05) == []


def test_a_prior_that_fights_the_categories_is_found():
    result = probed(graded([2, 56, 2], mean=[-0.3, 0.3], sd=0.2))
    assert "cuts element" in causes(result)
    assert "Re-examine the prior of its cutpoints" in said(result)


@pytest.mark.parametrize(("chance", "found"), [(0.4, []), (0.05, ["y zeros"])])
def test_zeros_under_a_hurdle_are_no_ties_and_are_not_told_to_get_one(chance, found):
    data = nd.Exponential("true", rate=1, hurdle=0.4).draw(120, seed=1)
    result = probed(nd.Exponential("y", rate=nd.Gamma("rate", shape=2, rate=2), hurdle=chance, observed=data))
    assert causes(result) == found
    assert ("Let the data set its hurdle" in said(result)) == bool(found)
    assert "Give it" not in said(result)


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_saved_fits_tell_the_forms_apart(tmp_path):
    def model(component=nd.Cauchy, ordered=True, zeros="hurdle"):
        cuts = nd.Normal("cuts", mean=[-1, 1], sd=1, ordered=ordered)
        mixed = nd.Mixture("m", p=[0.5, 0.5], components=component("c", loc=cuts, scale=1), observed=[0, 1])
        return gm.Model(mixed, nd.Poisson("y", log_rate=cuts[0], observed=[0, 1], **{zeros: 0.3}))

    model().sample(seed=1, chains=2, draws=5, warmup=2).save(tmp_path / "fit.nc")
    gm.Posterior.load(tmp_path / "fit.nc", model())
    for change in ({"component": nd.Logistic}, {"ordered": False}, {"zeros": "zero_inflation"}):
        with pytest.raises(nd.ModelError, match="its structure differs"):
            gm.Posterior.load(tmp_path / "fit.nc", model(**change))
