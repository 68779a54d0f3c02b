"""Simulation-based calibration of the kernels for vectors, matrices, split counts and kernel sums."""

import numpy as np
import pytest
from support.calibration import LEVEL, calibration_p_value, methods

import graphmod as gm
import nodes as nd
from graphmod.kernels.multivariate.conjugate import WishartDraw
from graphmod.sampling.gibbs import Gibbs

S = np.array([[1.0, 0.6], [0.6, 2.0]])
GROUP, X = np.repeat([0, 1, 2], 3), np.tile([0.0, 1.0, 2.0], 3)
SHORT = {"rows": 400, "warmup": 20, "draws": 7, "thin": 2}


def varying_slopes():
    mu = nd.MvNormal("mu", mean=0, cov=S)
    b = nd.MvNormal("b", mean=mu, precision=nd.Wishart("Q", df=5, scale=S / 4), size=3)
    return nd.Normal("y", mean=b[GROUP, 0] + b[GROUP, 1] * X, sd=1, observed=np.zeros(9))


def fixed_and_varying():
    beta, b = nd.Normal("beta", mean=0, sd=1, size=2), nd.MvNormal("b", mean=0, cov=S / 5, size=3)
    return nd.Poisson(
        "y", log_rate=beta[0] + b[GROUP, 0] + (beta[1] + b[GROUP, 1]) * X / 3, observed=np.zeros(9)
    )


def normal_inverse_wishart_with_gaps():
    cov = nd.InverseWishart("cov", df=5, scale=S)
    data = np.array([[0, 0], [np.nan, 0], [0, np.nan], [0, 0], [0, 0]])
    return nd.MvNormal("y", mean=nd.MvNormal("mu", mean=1, cov=cov / 2), cov=cov, observed=data)


def mixture_of_vectors():
    z = nd.Categorical("z", p=nd.Dirichlet("w", concentration=[2, 3]), size=3)
    cov = nd.InverseWishart("cov", df=6, scale=S, size=2)
    return nd.MvNormal("y", mean=S[0] * z[:, None], cov=cov[z], observed=np.zeros((3, 2)))


def categories_by_group():
    p = nd.Dirichlet("p", concentration=[0.5, 1, 2], size=(3, 3))
    return nd.Categorical("y", p=p[GROUP], observed=np.zeros(9))


def simplex_and_matrix_in_other_roles():
    p, w = nd.Dirichlet("p", concentration=[0.7, 1, 2], size=2), nd.Wishart("w", df=4, scale=S)
    counts = nd.Poisson("y", rate=6 * p, observed=np.zeros((2, 3)))
    return [counts, nd.MvNormal("v", mean=0, cov=w, observed=np.zeros((3, 2)))]


def sds_and_correlation():
    sd, r = nd.LogNormal("sd", mu=0, sd=0.5), nd.Uniform("r", lower=-1, upper=1)
    cov = nd.stack([[sd**2, r * sd], [r * sd, 1]])
    return nd.MvNormal("y", mean=sd * S[0], cov=cov, observed=np.zeros((3, 2)))


def kernel_sum():
    weights = np.random.default_rng(0).random((5, 10)) ** 3
    rate = 0.5 + weights @ nd.Gamma("g", shape=2, rate=1, size=10)
    return nd.Poisson("y", rate=rate, observed=np.zeros(5))


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (
            varying_slopes,
            ["b: exact joint normal", "mu: exact joint normal", "exact Wishart", "Q: interweaving"],
        ),
        (fixed_and_varying, ["b: Metropolis step from a quadratic", "shift against b"]),
        (normal_inverse_wishart_with_gaps, ["exact InverseWishart", "y: exact joint normal"]),
        (mixture_of_vectors, ["exact InverseWishart", "exact Dirichlet", "enumeration"]),
        (categories_by_group, ["exact Dirichlet"]),
        (simplex_and_matrix_in_other_roles, ["p: adaptive slice in unc", "w: adaptive slice in unc"]),
        (sds_and_correlation, ["r: adaptive slice"]),
        (kernel_sum, ["after attributing"]),
    ],
)
def test_kernels_are_calibrated(build, expected):
    model = gm.Model(build())
    chosen = methods(model)
    assert all(method in chosen for method in expected), chosen
    assert calibration_p_value(model, **SHORT) > LEVEL


def test_calibration_notices_children_counted_twice():
    def tamper(gibbs):
        for kernel in gibbs.kernels:
            if isinstance(kernel, WishartDraw):
                kernel.uses = kernel.uses * 2

    assert calibration_p_value(gm.Model(normal_inverse_wishart_with_gaps()), **SHORT, tamper=tamper) < LEVEL


@pytest.mark.parametrize("with_child", [False, True])
def test_split_counts_keep_the_joint_distribution(with_child):
    """Start from a fresh split of each simulated total; the sweeps must recover the prior's moments."""
    rows, rng = 3000, np.random.default_rng(0)
    g = nd.Gamma("g", shape=3, rate=1, size=3)
    y = nd.Poisson("y", rate=np.array([[1, 0.5, 0.2], [0.1, 1, 1], [1, 1, 1]]) * g, total=[0, 0, np.nan])
    child = nd.Normal("v", mean=y[:, 0], sd=1.5, observed=np.zeros(3))
    model = gm.Model(child if with_child else y)
    truth = model.prior_state(rng, rows)
    data = {y: np.roll(truth[y], 1, axis=1)} | ({child: truth[child]} if with_child else {})
    gibbs = Gibbs(model, rows, rng, data=data)
    gibbs.warm_up(100)
    assert (gibbs.state[y].sum(axis=1) == truth[y].sum(axis=1))[:2].all()

    def worst(counts):
        gaps = [counts - truth[y], counts**2 - truth[y] ** 2, counts * gibbs.state[g] - truth[y] * truth[g]]
        return np.abs(np.mean(gaps, axis=-1) / np.std(gaps, axis=-1)).max() * np.sqrt(rows)

    assert worst(gibbs.state[y]) < 4.5 < worst(data[y])
