"""PyMC and Bambi models that need more than plain distributions and arithmetic."""

import inspect

import numpy as np
import pandas as pd
import pytest

pm = pytest.importorskip("pymc")
bmb = pytest.importorskip("bambi")
pytensor = pytest.importorskip("pytensor")
pt = pytest.importorskip("pytensor.tensor")


def _visits(clinics=20, each=8, slope_sd=0.6, seed=1):
    """Repeated measurements, with a level and a slope for each clinic."""
    rng = np.random.default_rng(seed)
    clinic, week = np.repeat(np.arange(clinics), each), np.tile(np.arange(float(each)), clinics)
    level, slope = rng.normal(10, 2, clinics), rng.normal(1, slope_sd, clinics)
    return pd.DataFrame(
        {"clinic": clinic, "week": week, "score": rng.normal(level[clinic] + slope[clinic] * week)}
    )


def _doses(n=150, seed=2):
    """One covariate, and an outcome of each common type."""
    rng = np.random.default_rng(seed)
    dose = rng.normal(size=n)
    return pd.DataFrame(
        {
            "dose": dose,
            "level": rng.normal(1 + 0.5 * dose),
            "grade": np.digitize(dose + rng.logistic(size=n), [-1, 0.3, 1.5]),
            "events": rng.poisson(np.exp(1 + 0.4 * dose)) * (rng.random(n) < 0.7),
            "days": np.exp(1 + 0.3 * dose) * rng.weibull(1.5, n),
            "angle": rng.vonmises(0.5 * dose, 4),
        }
    )


def _series(n=200, carry=0.8, seed=3):
    """A first-order autoregression."""
    values = np.random.default_rng(seed).normal(size=n)
    for t in range(1, n):
        values[t] += carry * values[t - 1]
    return values


def scanned(step, **keywords):
    """The outputs of a scan, in the way that the installed PyTensor asks for."""
    if "return_updates" in inspect.signature(pytensor.scan).parameters:
        return pytensor.scan(step, return_updates=False, **keywords)
    return pytensor.scan(step, **keywords)[0]


def lkj_noncentred():
    """Correlated levels and slopes, as an LKJ Cholesky factor times standard normals."""
    d = _visits()
    with pm.Model(coords={"clinic": range(20), "effect": ["level", "slope"]}) as model:
        factor, _, _ = pm.LKJCholeskyCov("factor", n=2, eta=2, sd_dist=pm.HalfNormal.dist(3, shape=2))
        centre = pm.Normal("centre", 0, 10, dims="effect")
        raw = pm.Normal("raw", dims=("effect", "clinic"))
        own = pm.Deterministic("own", centre + (factor @ raw).T, dims=("clinic", "effect"))
        mean = own[d.clinic.values, 0] + own[d.clinic.values, 1] * d.week.values
        pm.Normal("score", mean, pm.HalfNormal("noise", 2), observed=d.score)
    return model


def lkj_centred():
    """The same effects as MvNormal(chol=) rows, with the packed factor that older notebooks use."""
    d = _visits()
    with pm.Model() as model:
        packed = pm.LKJCholeskyCov("packed", n=2, eta=2, sd_dist=pm.Exponential.dist(0.5), compute_corr=False)
        factor = pm.expand_packed_triangular(2, packed)
        own = pm.MvNormal("own", pm.Normal("centre", 0, 10, shape=2), chol=factor, shape=(20, 2))
        mean = own[d.clinic.values, 0] + own[d.clinic.values, 1] * d.week.values
        pm.Normal("score", mean, pm.HalfNormal("noise", 2), observed=d.score)
    return model


def ordered_cutpoints():
    """Ordinal regression."""
    d = _doses()
    with pm.Model() as model:
        cuts = pm.Normal("cuts", [-1, 0, 1], 2, transform=pm.distributions.transforms.ordered)
        pm.OrderedLogistic("grade", eta=pm.Normal("effect") * d.dose.values, cutpoints=cuts, observed=d.grade)
    return model


def bambi_cumulative():
    """Bambi's ordinal family, whose ordered thresholds the user never wrote."""
    d = _doses()
    d["grade"] = pd.Categorical(d.grade, ordered=True)
    return bmb.Model("grade ~ 0 + dose", d, family="cumulative")


def zero_inflated():
    """A zero-inflated Poisson, which PyMC builds as a mixture."""
    d = _doses()
    with pm.Model() as model:
        rate = pm.math.exp(pm.Normal("base") + pm.Normal("effect") * d.dose.values)
        pm.ZeroInflatedPoisson("events", psi=pm.Beta("active", 2, 2), mu=rate, observed=d.events)
    return model


def bambi_hurdle():
    """A hurdle Poisson with a formula for each part."""
    return bmb.Model(bmb.Formula("events ~ dose", "psi ~ dose"), _doses(), family="hurdle_poisson")


def normal_mixture():
    """Two normal components with the labels summed out, and no ordering."""
    rng = np.random.default_rng(4)
    with pm.Model() as model:
        centres, spreads = pm.Normal("centres", [-2, 2], 1), pm.HalfNormal("spreads", 2, shape=2)
        values = rng.normal(rng.choice([-2, 2], 150))
        pm.NormalMixture("size", w=pm.Dirichlet("shares", [2, 2]), mu=centres, sigma=spreads, observed=values)
    return model


def potential_censoring():
    """Censored times that enter through a Potential of log survival."""
    days = _doses().days.values
    with pm.Model() as model:
        shape, scale = pm.LogNormal("shape"), pm.LogNormal("scale", 1)
        pm.Weibull("ended", shape, scale, observed=days[days < 4])
        pm.Potential("running", -np.sum(days >= 4) * (4 / scale) ** shape)
    return model


def potential_prior():
    """A Potential that only reshapes the prior of one root."""
    rng = np.random.default_rng(5)
    with pm.Model() as model:
        counts = pm.HalfNormal("counts", 20, shape=2)
        pm.Potential("shrink", -2.5 * pm.math.log(counts.sum()))
        risk = pm.Beta("risk", counts[0], counts[1], shape=25)
        pm.Binomial("cases", 30, risk, observed=rng.binomial(30, rng.beta(3, 9, 25)))
    return model


def random_walk():
    """A latent level that drifts."""
    with pm.Model() as model:
        level = pm.GaussianRandomWalk(
            "level", sigma=pm.HalfNormal("drift"), init_dist=pm.Normal.dist(0, 5), shape=60
        )
        pm.Normal("reading", level, pm.HalfNormal("noise"), observed=_series(60))
    return model


def autoregression():
    """An observed autoregression with a constant."""
    with pm.Model() as model:
        weights, noise = pm.Normal("weights", shape=2), pm.HalfNormal("noise", 2)
        pm.AR(
            "reading", weights, sigma=noise, constant=True, init_dist=pm.Normal.dist(0, 5), observed=_series()
        )
    return model


def beta_binomial():
    """Overdispersed proportions."""
    rng = np.random.default_rng(6)
    with pm.Model() as model:
        share, weight = pm.Beta("share", 2, 2), pm.Gamma("weight", 2, 0.2)
        passed = rng.binomial(40, rng.beta(4, 6, 30))
        pm.BetaBinomial("passed", n=40, alpha=share * weight, beta=(1 - share) * weight, observed=passed)
    return model


def multinomial():
    """Rows of counts over three categories."""
    votes = np.random.default_rng(7).multinomial(50, [0.5, 0.3, 0.2], 12)
    with pm.Model() as model:
        pm.Multinomial("votes", n=50, p=pm.Dirichlet("shares", np.ones(3)), observed=votes)
    return model


def custom_density():
    """A likelihood given as a log density."""
    with pm.Model() as model:
        rate = pm.Exponential("rate", 1)
        pm.CustomDist(
            "days", rate, logp=lambda value, r: pt.log(r) - r * value, observed=_doses().days.values
        )
    return model


def scan():
    """A deterministic recursion, as in growth and carry-over models."""
    with pm.Model() as model:
        keep = pm.Beta("keep", 2, 2)
        path = scanned(
            lambda last, k: k * last + 1, outputs_info=pt.zeros(()), non_sequences=keep, n_steps=30
        )
        pm.Normal("stock", path, pm.HalfNormal("noise"), observed=3 + _series(30, 0))
    return model


def bambi_other_family(family="wald"):
    """Bambi's wald, vonmises or asymmetriclaplace."""
    outcome = {"wald": "days", "vonmises": "angle", "asymmetriclaplace": "level"}[family]
    return bmb.Model(f"{outcome} ~ dose", _doses(), family=family, link="log" if family == "wald" else None)


def bambi_weights():
    """Bambi's case weights."""
    return bmb.Model("weighted(level, copies) ~ dose", _doses().assign(copies=2))
