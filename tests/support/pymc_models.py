"""PyMC models written in the usual style. Each builder in `MODELS` returns something that `from_pymc` takes."""

import warnings

import numpy as np
import pandas as pd
import pytest

from critique.demos import load

pm = pytest.importorskip("pymc")


def eight_schools(centred=True):
    data = load("eight_schools")
    with pm.Model(coords={"school": data["school"]}) as model:
        mu = pm.Normal("mu", 0, 5)
        tau = pm.HalfCauchy("tau", 5)
        if centred:
            theta = pm.Normal("theta", mu, tau, dims="school")
        else:
            theta = pm.Deterministic("theta", mu + tau * pm.Normal("z", dims="school"), dims="school")
        pm.Normal("y", theta, data["se"].to_numpy(), observed=data["effect"], dims="school")
    return model


def eight_schools_non_centred():
    return eight_schools(centred=False)


def varying_slopes():
    data = load("sleepstudy")
    codes, subjects = pd.factorize(data["subject"])
    with pm.Model(coords={"subject": subjects, "row": data.index}) as model:
        day = pm.Data("day", data["day"].to_numpy(float), dims="row")
        who = pm.Data("who", codes, dims="row")
        mu_a, mu_b = pm.Normal("mu_a", 250, 100), pm.Normal("mu_b", 0, 30)
        sd_a, sd_b = pm.Exponential("sd_a", 1 / 30), pm.HalfNormal("sd_b", 10)
        a = pm.Normal("a", mu_a, sd_a, dims="subject")
        b = pm.Deterministic("b", mu_b + pm.Normal("z_b", dims="subject") * sd_b, dims="subject")
        sigma = pm.HalfStudentT("sigma", nu=4, sigma=30.0)
        pm.Normal("y", a[who] + b[who] * day, sigma, observed=data["reaction"], dims="row")
    return model


def logistic_mixed():
    data = load("seeds")
    design = np.column_stack([data["seed_73"], data["cucumber"], data["seed_73"] * data["cucumber"]])
    with pm.Model(coords={"plate": data["plate"], "term": ["seed", "extract", "both"]}) as model:
        x = pm.Data("X", design.astype(float), dims=("plate", "term"))
        alpha, beta = pm.Normal("alpha", 0, 2), pm.Normal("beta", 0, 2, dims="term")
        sigma = pm.HalfNormal("sigma", 1)
        eta = alpha + pm.math.dot(x, beta) + sigma * pm.Normal("z", dims="plate")
        p = pm.Deterministic("p", pm.math.invlogit(eta), dims="plate")
        pm.Binomial("y", n=data["total"].to_numpy(), p=p, observed=data["germinated"], dims="plate")
    return model


def pumps():
    data = load("pumps")
    with pm.Model() as model:
        alpha, beta = pm.Exponential("alpha", 1), pm.Gamma("beta", 0.1, 1)
        theta = pm.Gamma("theta", alpha, beta, shape=len(data))
        pm.Poisson("y", theta * data["time"].to_numpy(), observed=data["failures"])
    return model


def spatial():
    """Lip cancer on the largest connected part of the map, with an ICAR and independent effects."""
    from scipy.sparse.csgraph import connected_components

    data, edges = load("lip_cancer"), load("lip_cancer_edges")
    adjacency = np.zeros((len(data), len(data)), dtype=int)
    adjacency[edges["i"], edges["j"]] = adjacency[edges["j"], edges["i"]] = 1
    part = connected_components(adjacency)[1]
    kept = part == np.bincount(part).argmax()
    data, adjacency = data[kept], adjacency[kept][:, kept]
    with pm.Model(coords={"area": data["name"]}) as model:
        alpha, beta = pm.Normal("alpha", 0, 2), pm.Normal("beta", 0, 2)
        sd_u, sd_v = pm.HalfNormal("sd_u", 1), pm.HalfNormal("sd_v", 1)
        u, v = pm.ICAR("u", W=adjacency, dims="area"), pm.Normal("v", dims="area")
        eta = alpha + beta * pm.Data("aff", data["aff"].to_numpy() / 10, dims="area") + sd_u * u + sd_v * v
        pm.Poisson(
            "y", data["expected"].to_numpy() * pm.math.exp(eta), observed=data["observed"], dims="area"
        )
    return model


def censored_survival():
    rng = np.random.default_rng(1)
    treated = np.arange(60) % 2
    times, follow_up = np.exp(1 + 0.5 * treated) * rng.weibull(1.5, 60), rng.uniform(2, 8, 60)
    with pm.Model() as model:
        shape, b = pm.Gamma("shape", mu=1.5, sigma=1), pm.Normal("b", 0, 2, shape=2)
        lifetime = pm.Weibull.dist(shape, pm.math.exp(b[0] + b[1] * treated))
        pm.Censored("y", lifetime, lower=None, upper=follow_up, observed=np.minimum(times, follow_up))
    return model


def imputed_covariate():
    rng = np.random.default_rng(2)
    x = rng.normal(1, 1, 30)
    y = 1 + 2 * x + rng.normal(0, 1, 30)
    x[[3, 11]], y[[5, 20, 21]] = np.nan, np.nan
    with pm.Model(coords={"row": range(30)}) as model, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        covariate = pm.Normal("x", pm.Normal("centre", 0, 5), 1, observed=x, dims="row")
        a, b, precision = pm.Normal("a", 0, 5), pm.Normal("b", 0, 5), pm.Gamma("precision", 2, 2)
        pm.Normal("y", a + b * covariate, tau=precision, observed=y, dims="row")
    return model


def seasonal_counts():
    rng = np.random.default_rng(3)
    month = np.arange(72) % 12
    counts = rng.negative_binomial(8, 8 / (8 + np.exp(3 + 0.4 * np.sin(month * np.pi / 6))))
    with pm.Model(coords={"month": range(1, 13)}) as model:
        sd = pm.HalfNormal("sd", 1)
        season = pm.Deterministic("season", sd * pm.ZeroSumNormal("raw", dims="month"), dims="month")
        mean = pm.math.exp(pm.Normal("level", 0, 5) + season[month])
        pm.NegativeBinomial("y", mu=mean, alpha=pm.Gamma("alpha", 2, 0.1), observed=counts)
    return model


def built_by_bambi():
    bambi = pytest.importorskip("bambi")
    return bambi.Model("reaction ~ day + (day | subject)", load("sleepstudy"), categorical="subject")


MODELS = {
    builder.__name__: builder
    for builder in (
        eight_schools,
        eight_schools_non_centred,
        varying_slopes,
        logistic_mixed,
        pumps,
        spatial,
        censored_survival,
        imputed_covariate,
        seasonal_counts,
        built_by_bambi,
    )
}
