"""Default fits match the posteriors published with the BUGS examples.

The published values are Monte Carlo estimates themselves. Each is allowed the error of 1,000 effective draws.
"""

import numpy as np
import pytest
from scipy import special, stats
from support.fits import fit
from support.montecarlo import errors

import nodes as nd
from critique.demos import load

THETA = [0.06016, 0.1010, 0.08933, 0.1163, 0.5990, 0.6083, 0.8946, 0.8760, 1.583, 1.983]
P = [0.05302, 0.1029, 0.07044, 0.0593, 0.05187, 0.06903, 0.06682, 0.1226, 0.0698, 0.07851, 0.1021, 0.06858]
PUBLISHED = {
    "pumps": lambda m: [("alpha", 0.7062), ("beta", 0.9486), ("theta", THETA)],
    "rats_vague": lambda m: [
        (m["alpha_c"] - 22 * m["beta_c"], 106.6),
        ("beta_c", 6.185),
        (m["tau_c"] ** -0.5, 6.086),
    ],
    "seeds": lambda m: [
        ("alpha_0", -0.5525),
        ("alpha_1", 0.08382),
        ("alpha_2", 1.346),
        ("alpha_12", -0.8165),
    ],
    "surgical": lambda m: [
        ("mu", -2.558),
        (m["tau"] ** -0.5, 0.4028),
        (nd.expit(m["mu"]), 0.07259),
        ("p", P),
    ],
}


def gap(draws, published):
    return errors(draws, np.array(published), draws.std(axis=(0, 1)) / np.sqrt(1000))


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_means(name):
    post = fit(name)
    assert post.converged
    assert post.summary().ess_bulk.min() >= 1000
    for quantity, published in PUBLISHED[name](post.model):
        assert gap(post.evaluate(quantity), published) < 4, quantity


def test_other_priors_do_not_match():
    assert gap(fit("rats")["beta_c"], 6.185) > 4


def test_the_spread_of_seeds_against_an_exact_calculation():
    """The published 0.267 lies 0.11 posterior sd below the exact mean, so the exact one is the target."""
    data, rng = load("seeds"), np.random.default_rng(0)
    design = np.c_[np.ones(21), data.seed_73, data.cucumber, data.seed_73 * data.cucumber]
    proposal = stats.multivariate_t([-0.55, 0.08, 1.35, -0.82], 0.2 * np.linalg.inv(design.T @ design), df=5)
    coefficients, log_tau = proposal.rvs(20_000, rng), rng.uniform(-2.5, 10, 20_000)
    sd, (nodes, weights) = np.exp(-log_tau / 2), special.roots_hermitenorm(20)
    log_weight = 0.001 * (log_tau - np.exp(log_tau)) - proposal.logpdf(coefficients)
    for row, germinated, total in zip(design, data.germinated, data.total, strict=True):
        logit = (coefficients @ row)[:, None] + sd[:, None] * nodes
        log_weight += np.log(np.exp(germinated * logit - total * np.logaddexp(0, logit)) @ weights + 1e-300)
    weight = special.softmax(log_weight)
    exact, draws = weight @ sd, fit("seeds")["tau"] ** -0.5
    assert errors(draws, exact, np.sqrt(weight**2 @ (sd - exact) ** 2)) < 4
    assert abs(exact - 0.267) < 0.15 * draws.std()
