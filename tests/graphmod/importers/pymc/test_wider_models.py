"""Models with correlated effects, ordered categories, mixtures, series, factors and scans import and audit."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import pymc_wider as wider
from support.pymc_wider import pm

import critique as cq
import graphmod as gm
import nodes as nd
from graphmod.importers.pymc.opaque import uncompiled

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning", "ignore:Scan return signature")
SHORT = {"seed": 1, "chains": 2, "draws": 20, "warmup": 20}

BECOMES = [
    (wider.lkj_noncentred, "factor", "the HalfNormal node factor_stds and the LKJ node factor_corr"),
    (wider.lkj_centred, "packed", "the Exponential node packed_stds and the LKJ node packed_corr"),
    (wider.ordered_cutpoints, "cuts", "an ordered Normal node"),
    (wider.bambi_cumulative, "grade", "an OrderedLogistic node"),
    (wider.zero_inflated, "events", "a zero-inflated Poisson node"),
    (wider.bambi_hurdle, "events", "a hurdle Poisson node"),
    (wider.normal_mixture, "size", "a Normal mixture node"),
    (wider.potential_censoring, "running", "a likelihood factor"),
    (wider.potential_prior, "shrink", "a prior factor on counts"),
    (wider.random_walk, "level", "a RandomWalk node"),
    (wider.autoregression, "reading", "an AR node"),
    (wider.beta_binomial, "passed", "a BetaBinomial node"),
    (wider.multinomial, "votes", "a Multinomial node"),
    (wider.custom_density, "days", "a node with a numerical CDF"),
    (wider.scan, "stock", "a Normal node"),
    (wider.bambi_other_family, "days", "a Wald node"),
    (partial(wider.bambi_other_family, "vonmises"), "angle", "a VonMises node"),
    (partial(wider.bambi_other_family, "asymmetriclaplace"), "level", "an AsymmetricLaplace node"),
    (wider.bambi_weights, "weighted(level, copies)", "a weighted Normal node"),
]


@pytest.mark.parametrize(("build", "name", "became"), BECOMES, ids=[each[2] for each in BECOMES])
def test_a_model_imports_and_audits(build, name, became):
    post = gm.from_pymc(build(), **SHORT)
    assert post.info["log_density_gap"] < 1e-6
    records = {record["name"]: record for record in post.info["translation"]}
    assert records[name]["became"] == became
    assert all(record["verified"] for record in records.values())
    audit = cq.audit(post, refit=False)
    assert np.isfinite(audit.table.p_value).sum() >= 2
    assert bool(audit.lost) == ("factor" in became.split())


def test_the_audit_says_what_was_lost_wherever_it_is_read(tmp_path):
    post = gm.from_pymc(wider.potential_censoring(), **SHORT)
    post.save(tmp_path / "fit.nc")
    audit = cq.audit(
        gm.Posterior.load(tmp_path / "fit.nc", gm.read_model(wider.potential_censoring())), refit=False
    )
    audit.to_html(tmp_path / "report.html")
    audit.to_json(tmp_path / "report.json")
    files = [(tmp_path / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "json")]
    for text in [" ".join(str(audit).split()), audit._repr_html_(), *files]:
        assert "running: its role was guessed" in text


def test_a_role_can_be_given():
    (record,) = gm.read_model(wider.potential_prior(), roles={"shrink": "likelihood"}).translation[-1:]
    assert record["became"] == "a likelihood factor" and "guessed" not in record["lost"]
    with pytest.raises(nd.ModelError, match="any of the model's factors: 'shrink'"):
        gm.read_model(wider.potential_prior(), roles={"shrunk": "prior"})


def test_the_effects_of_a_packed_factor_are_centred_and_its_draws_unpacked():
    post = gm.from_pymc(wider.lkj_noncentred(), **SHORT)
    as_pymc_has_them = {name: post[name] for name in ("factor", "centre", "raw", "noise")}
    again = gm.from_pymc(wider.lkj_noncentred(), as_pymc_has_them)
    for name in ("factor_stds", "factor_corr", "own"):
        assert_allclose(again[name], post[name], atol=1e-12)
    assert "raw (as own)" in cq.local(again, "own", max_draws=4).note


def test_pymcs_own_draws_of_an_lkj_prior_follow_the_translation():
    def build(eta):
        with pm.Model() as model:
            pm.LKJCholeskyCov("factor", n=3, eta=eta, sd_dist=pm.Gamma.dist(4, 4))
        return model

    with uncompiled():
        draws = {
            "factor": pm.draw(build(2)["factor"], 400, random_seed=1, mode="FAST_COMPILE").reshape(2, 200, 6)
        }
    assert not gm.from_pymc(build(2), draws).info.get("problems")
    with pytest.warns(gm.MismatchWarning, match="factor_corr"):
        gm.from_pymc(build(20), draws)
