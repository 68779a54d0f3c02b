"""PyMC models import with matching log densities, and audit."""

import numpy as np
import pytest
import xarray as xr
from support.montecarlo import errors
from support.pymc_models import MODELS, built_by_bambi, eight_schools, imputed_covariate, pm, spatial

import critique as cq
import graphmod as gm
import nodes as nd
from nodes.distributions.half_cauchy import HalfCauchyFamily

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
SHORT = {"seed": 1, "chains": 4, "draws": 100, "warmup": 100}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_imports_and_audits(name):
    post = gm.from_pymc(MODELS[name](), **SHORT)
    assert post.info["log_density_gap"] < 1e-6
    audit = cq.audit(post, refit=False)
    assert np.isfinite(audit.table.p_value).sum() >= 2


def test_more_distributions():
    ring = np.roll(np.eye(4, dtype=int), 1, axis=0) + np.roll(np.eye(4, dtype=int), -1, axis=0)
    with pm.Model() as model:
        vector = pm.MvNormal("vector", mu=np.zeros(2), cov=np.array([[1.0, 0.3], [0.3, 2.0]]))
        classes = pm.Categorical("classes", p=pm.Dirichlet("shares", a=np.ones(2)), shape=4)
        scale = pm.Truncated("scale", pm.LogNormal.dist(0.0, 1.0), lower=0.2, upper=4.0)
        field = pm.CAR("field", mu=np.zeros(4), W=ring, alpha=0.5, tau=2.0)
        pm.Laplace("y", vector[classes] + field, scale, observed=[0.1, -1.0, 2.0, 0.4])
    assert gm.from_pymc(model, **SHORT).info["log_density_gap"] < 1e-6


def test_a_wrong_translation_is_caught(monkeypatch):
    monkeypatch.setattr(HalfCauchyFamily, "log_kernel", lambda self, xp, x, scale: -x / scale)
    with pytest.raises(nd.ModelError, match="translation of 'tau' does not match"):
        gm.from_pymc(eight_schools(), **SHORT)


def test_centred_and_non_centred_give_the_same_critique():
    fits = [gm.from_pymc(eight_schools(centred), seed=1) for centred in (True, False)]
    for name in ("mu", "tau", "theta"):
        first, second = (cq.local(post, name, max_draws=10**6) for post in fits)
        assert "centred form" in second.note and not first.note
        for side in ("pi", "psi"):
            a, b = (getattr(r, side).reshape(r.post.chains, r.post.draws, -1) for r in (first, second))
            assert errors(a, b.mean(axis=(0, 1)), b.std(axis=(0, 1)) / np.sqrt(1000)) < 4
    as_written = cq.local(fits[1], "tau", recentre=False).table.spread_ratio[0]
    assert as_written > 2 * cq.local(fits[0], "tau").table.spread_ratio[0]


@pytest.mark.filterwarnings("ignore")
def test_a_real_fit_with_imputed_data_in_memory_and_from_its_file(tmp_path):
    model = imputed_covariate()
    idata = pm.sample(500, tune=500, chains=2, cores=1, model=model, random_seed=1, progressbar=False)
    post = gm.from_pymc(model, idata)
    assert not post.info.get("problems")
    assert np.array_equal(post["b"], idata.posterior["b"])
    assert np.array_equal(post["x"][..., [3, 11]], idata.posterior["x_unobserved"])
    idata.sample_stats["diverging"][0, 0] = True
    groups = {
        name: xr.Dataset(dict(idata[name].data_vars))
        for name in ("posterior", "sample_stats", "observed_data")
    }
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    assert gm.from_pymc(model, tmp_path / "fit.nc").info["divergences"] == 1
    assert gm.from_pymc(model, [idata, idata]).info["divergences"] == 2
    idata.observed_data["y_observed"] = idata.observed_data["y_observed"] + 1
    for given in (idata, [idata]):
        with pytest.raises(nd.ModelError, match="other values of 'y_observed'"):
            gm.from_pymc(model, given)


@pytest.mark.filterwarnings("ignore")
def test_a_real_bambi_fit_has_the_means_that_bambi_reports():
    model = built_by_bambi()
    idata = model.fit(200, 200, chains=2, cores=1, random_seed=1, progressbar=False)
    means = model.predict(idata, inplace=False).posterior["mu"]
    for given in (idata, idata.posterior):
        post = gm.from_pymc(model, given)
        assert "do not follow" not in str(post.problems)
        np.testing.assert_allclose(post.evaluate(post.model["reaction"].params["mean"]), means, rtol=1e-9)
        with pytest.raises(nd.ModelError, match="Pass the Bambi model itself"):
            gm.from_pymc(model.backend.model, given)
    assert cq.audit(post, refit=False).table.element[0] == 56


@pytest.mark.parametrize("softness", [1e-3, 0.3])
def test_an_icar_is_centred_and_a_mean_that_matters_is_reported(softness):
    model = spatial()
    exact = gm.from_pymc(model, **SHORT)
    draws = {node.name: exact[node] for node in exact.model.unknown}
    draws["u"] = draws["u"] + np.random.default_rng(0).normal(0, softness, (exact.chains, exact.draws, 1))
    post = gm.from_pymc(model, draws)
    np.testing.assert_allclose(post["u"], exact["u"], atol=1e-12)
    assert ("can tell the mean of 'u'" in str(post.problems)) == (softness > 0.01)


@pytest.mark.parametrize("build", [eight_schools, built_by_bambi])
def test_a_saved_fit_loads_with_the_model_that_was_fitted(build, tmp_path):
    post = gm.from_pymc(build(), seed=1, chains=2, draws=10, warmup=5)
    post.info["problems"] = ["the sampler was unwell"]
    post.save(tmp_path / "fit.nc")
    for again in (
        gm.Posterior.load(tmp_path / "fit.nc", build()),
        gm.from_pymc(build(), tmp_path / "fit.nc"),
    ):
        assert all(np.array_equal(again[node.name], post[node]) for node in post.model.unknown)
        assert again.problems[0] == "the sampler was unwell"
    with pytest.raises(nd.ModelError, match="not a fit of this model"):
        gm.Posterior.load(tmp_path / "fit.nc", spatial())
