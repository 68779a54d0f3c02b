"""Draws of Rats from NumPyro and from JAGS give our findings, and expose a wrong declaration."""

import warnings

import numpy as np
import pytest
from support.fits import fit

import critique as cq
import graphmod as gm
import nodes as nd
from benchmarks import jags
from critique.demos import load
from critique.demos.models import rats_vague

WEIGHTS = load("rats").weight.to_numpy().reshape(30, 5)
DAYS = np.arange(-14, 15, 7)


def from_jags():
    if not jags.AVAILABLE:
        pytest.skip("no JAGS")
    return jags.fit(jags.RATS, jags.rats_data(), jags.RATS_NODES, 4, 1500, jags.RATS_INIT)[1]


def from_numpyro():
    numpyro, jax = pytest.importorskip("numpyro"), pytest.importorskip("jax")
    dist = numpyro.distributions

    def spread(name):
        return numpyro.sample(f"tau_{name}", dist.Gamma(1e-3, 1e-3)) ** -0.5

    def model():
        alpha, beta = (
            numpyro.sample(
                name, dist.Normal(numpyro.sample(f"{name}_c", dist.Normal(0, 1e3)), spread(name)).expand([30])
            )
            for name in ("alpha", "beta")
        )
        numpyro.sample("y", dist.Normal(alpha[:, None] + beta[:, None] * DAYS, spread("c")), obs=WEIGHTS)

    start = numpyro.infer.init_to_value(values={"alpha": WEIGHTS.mean(axis=1), "alpha_c": 240.0})
    mcmc = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model, init_strategy=start), num_warmup=1000, num_samples=6000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    return mcmc.get_samples(group_by_chain=True)


@pytest.fixture(scope="module", params=[from_jags, from_numpyro])
def draws(request):
    return request.param()


def test_the_findings_are_ours(draws):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        post = gm.Posterior(rats_vague(), draws)
    theirs, ours = (cq.audit(each, refit=False) for each in (post, fit("rats_vague")))
    assert theirs.statuses == ours.statuses
    assert theirs.table[["node", "element", "status"]][:2].equals(
        ours.table[["node", "element", "status"]][:2]
    )
    assert (
        np.abs(cq.local(post, "alpha").psi.mean(0) - cq.local(fit("rats_vague"), "alpha").psi.mean(0)).max()
        < 0.03
    )


@pytest.mark.parametrize("swapped", ["alpha", "beta", "y"])
def test_an_sd_for_a_precision_is_named(draws, swapped):
    def spread(node, level):
        return {"sd" if node == swapped else "precision": nd.Gamma(f"tau_{level}", shape=1e-3, rate=1e-3)}

    alpha, beta = (
        nd.Normal(n, mean=nd.Normal(f"{n}_c", mean=0, sd=1e3), size=30, **spread(n, n))
        for n in ("alpha", "beta")
    )
    y = nd.Normal("y", mean=alpha[:, None] + beta[:, None] * DAYS, observed=WEIGHTS, **spread("y", "c"))
    with pytest.warns(gm.MismatchWarning, match=f"declaration of '{swapped}' \\("):
        gm.Posterior(gm.Model(y), draws)
