"""Random walks and autoregressions, against dense normal distributions and sums of scalar densities."""

import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import graphmod as gm
import nodes as nd
from graphmod.analysis.state import State
from nodes.numerics.backend import NUMPY

LENGTH = 9
TIMES = np.arange(LENGTH)
SD = 0.5 + 0.1 * TIMES
TREND = np.sin(TIMES)
RHO = [0.5, -0.4, 0.3]


def dense_walk(first_mean, first_sd):
    sums = np.tri(LENGTH)
    return sums @ np.r_[first_mean, TREND[1:]], sums * np.r_[first_sd, SD[1:]] ** 2 @ sums.T


def dense_stationary(rho):
    """By the Lyapunov equation of a state that holds the whole series."""
    transition = np.eye(LENGTH, k=-1)
    transition[0, : len(rho)] = rho
    cov = linalg.solve_discrete_lyapunov(transition, np.diag(0.7**2 * (TIMES == 0)))
    return TREND + 0.3 / (1 - sum(rho)), cov


def dense_from_first():
    whitener = np.eye(LENGTH) - 1.2 * np.eye(LENGTH, k=-1) + 0.1 * np.eye(LENGTH, k=-2)
    whitener[:2] = np.eye(LENGTH)[:2]
    root = np.linalg.inv(whitener)
    forcing = np.r_[[1, 2] - TREND[:2], np.full(LENGTH - 2, 0.3)]
    return TREND + root @ forcing, root * np.r_[3, 3, SD[2:]] ** 2 @ root.T


def normal(mean, sd):
    return nd.Normal("first", mean=mean, sd=sd)


GAUSSIAN = {
    "walk": (lambda: nd.RandomWalk("x", sd=SD, drift=TREND), dense_walk(TREND[0], SD[0])),
    "walk from first": (
        lambda: nd.RandomWalk("x", var=SD**2, drift=TREND, first=normal(1, 3)),
        dense_walk(1, 3),
    ),
    "AR(1)": (lambda: nd.AR("x", rho=-0.8, sd=0.7, mean=TREND, constant=0.3), dense_stationary([-0.8])),
    "AR(3)": (lambda: nd.AR("x", rho=RHO, sd=0.7, mean=TREND, constant=0.3), dense_stationary(RHO)),
    "explosive AR(2)": (
        lambda: nd.AR("x", rho=[1.2, -0.1], sd=SD, mean=TREND, constant=0.3, first=normal([1, 2], 3)),
        dense_from_first(),
    ),
}
OTHERS = {
    "t walk": lambda: nd.RandomWalk("x", sd=SD, df=3),
    "positive start": lambda: nd.RandomWalk("x", sd=SD, first=nd.Gamma("first", shape=2, rate=1)),
    "t AR(2)": lambda: nd.AR("x", rho=[0.6, 0.2], sd=SD, df=4, first=normal(1, 2)),
    "plate": lambda: nd.AR("x", rho=[[0.9], [-0.5]], sd=np.array([[1], [3]]), size=(2, LENGTH)),
}
ALL = {name: make for name, (make, _) in GAUSSIAN.items()} | OTHERS


def local_pi(node, values):
    family, params = node.family.local_prior(node, **node.params)
    x = np.moveaxis(values, 0, -1)
    with np.errstate(all="ignore"):
        return np.exp(family.log_tails(NUMPY, x, **State(len(values), {node: x}).each(params))[0])


def innovation_pi(node, values):
    x = np.moveaxis(values, 0, -1)
    return np.exp(node.family.pivot(None, x, **State(1).each(node.params))[0])


@pytest.mark.parametrize("kind", GAUSSIAN)
def test_density_pivot_and_local_prior_are_those_of_the_dense_normal(kind):
    make, (mean, cov) = GAUSSIAN[kind]
    node = make()
    values = np.random.default_rng(0).multivariate_normal(mean, cov, 5)
    assert node.log_density(values) == pytest.approx(stats.multivariate_normal(mean, cov).logpdf(values))
    whitened = np.linalg.solve(np.linalg.cholesky(cov), (values - mean).T)
    assert innovation_pi(node, values) == pytest.approx(stats.norm.cdf(whitened))
    precision = np.linalg.inv(cov)
    scores = precision @ (values - mean).T / np.sqrt(precision.diagonal())[:, None]
    assert local_pi(node, values) == pytest.approx(stats.norm.cdf(scores))


def test_student_t_steps_have_the_density_of_their_scalars():
    x = np.random.default_rng(0).normal(size=LENGTH)
    steps = stats.t(4, 0.6 * x[1:-1] + 0.2 * x[:-2], SD[2:]).logpdf(x[2:]).sum()
    assert OTHERS["t AR(2)"]().log_density(x) == pytest.approx(stats.norm(1, 2).logpdf(x[:2]).sum() + steps)


@pytest.mark.parametrize("kind", ["t walk", "positive start", "t AR(2)"])
@pytest.mark.parametrize("place", [0, 4, LENGTH - 1])
def test_a_numerical_local_prior_is_the_joint_density_along_one_value(kind, place):
    node = OTHERS[kind]()
    values = node.draw(1, seed=3)
    grid = values[0, place] + np.linspace(-60, 60, 24001)
    density = np.exp(node.log_density(np.where(place == TIMES, grid[:, None], values)))
    below = integrate.trapezoid(density[:12001]) / integrate.trapezoid(density)
    assert local_pi(node, values)[place, 0] == pytest.approx(below, abs=2e-3)


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("pi", [local_pi, innovation_pi])
def test_pi_is_uniform_under_the_model_and_not_under_another(kind, pi):
    node = ALL[kind]()
    values = node.draw(300, seed=1)

    def least_p(values):
        return stats.kstest(pi(node, values).reshape(node.size, -1), "uniform", axis=1).pvalue.min()

    assert least_p(values) > 0.005 / node.size
    assert least_p(2 * values) < 1e-5


@pytest.mark.parametrize("kind", ALL)
def test_free_coordinates_invert_and_have_their_jacobian(kind):
    node = ALL[kind]()
    params = State(1).each(node.params)
    x = node.draw(seed=2)[..., None]
    u = node.family.to_free(x, **params)
    again, log_slopes = node.family.from_free(NUMPY, u, **params)
    assert again == pytest.approx(x)
    nudged = node.family.from_free(NUMPY, u + 1e-6 * np.eye(node.size).reshape(*node.shape, -1), **params)[0]
    jacobian = (nudged - x).reshape(node.size, -1) / 1e-6
    assert log_slopes.sum() == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-4)


def test_coefficients_with_no_stationary_start_have_density_zero():
    rho = nd.Normal("rho", mean=0, sd=1, size=2)
    node = nd.AR("x", rho=rho, sd=1, observed=TREND)
    tried = np.random.default_rng(0).uniform(-2, 2, (2, 200))
    stationary = [np.abs(np.roots([1, *-each])).max() < 1 for each in tried.T]
    with np.errstate(all="ignore"):
        density = State(200, {rho: tried, node: TREND[:, None]})[gm.Model(node).joint.terms[node].log_density]
    assert np.array_equal(density > -np.inf, stationary)
    assert not np.isnan(density).any()


def test_the_template_is_no_part_of_the_model_but_its_parents_are():
    centre = nd.Normal("centre", mean=0, sd=1, size=2)
    walks = nd.RandomWalk("x", sd=1, first=normal(centre, 1e-6), size=(2, 3))
    model = pickle.loads(pickle.dumps(gm.Model(walks)))
    assert model.chain_components == [
        ("centre",),
        ("x[0, 0]", "x[0, 1]", "x[0, 2]"),
        ("x[1, 0]", "x[1, 1]", "x[1, 2]"),
    ]
    drawn = model.simulate(seed=1)
    assert drawn["x"][:, 0] == pytest.approx(drawn["centre"], abs=1e-4)


def test_a_flat_start_has_a_density_and_innovations_but_no_draws():
    node = nd.RandomWalk("x", sd=2, first=nd.Flat("first"), size=LENGTH)
    assert node.log_density(TREND) == pytest.approx(stats.norm(0, 2).logpdf(np.diff(TREND)).sum())
    assert np.array_equal(np.isnan(innovation_pi(node, TREND[None])[:, 0]), TIMES == 0)
    assert local_pi(node, TREND[None])[0, 0] == pytest.approx(stats.norm(TREND[1], 2).cdf(TREND[0]))
    with pytest.raises(nd.ModelError, match="Flat distribution, so it has no draws"):
        node.draw()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: nd.RandomWalk("x", sd=1), "length of the series is not known"),
        (lambda: nd.RandomWalk("x", sd=-1, size=5), "sd must be positive"),
        (lambda: nd.RandomWalk("x", sd=1, observed=TREND[:, None]), "Time is the last axis"),
        (lambda: nd.RandomWalk("x", sd=[1, 2], size=(2, 5)), r"sd\[:, None\]"),
        (lambda: nd.RandomWalk("x", sd=1, first=0, size=5), "distribution of the first value, but got 0"),
        (lambda: nd.RandomWalk("x", sd=1, first=nd.Poisson("f", rate=1), size=5), "'f' is a Poisson"),
        (lambda: nd.RandomWalk("x", sd=1, first=nd.Flat("f", observed=1), size=5), "only a template"),
        (lambda: nd.RandomWalk("x", sd=1, first=nd.Exponential("f", rate=1, hurdle=0.5), size=5), "a hurdle"),
        (lambda: nd.AR("x", sd=1, size=5), "rho is missing"),
        (
            lambda: nd.AR("x", rho=[0.7, 0.6], sd=1, size=5),
            "rho is 0.7, 0.6, so the series is not stationary",
        ),
        (lambda: nd.AR("x", rho=1, sd=1, size=5), "use RandomWalk"),
        (lambda: nd.AR("x", rho=0.5, sd=1, df=4, size=5), "with df"),
        (lambda: nd.AR("x", rho=RHO, sd=1, size=3), "at least 4 values"),
        (lambda: nd.AR("x", rho=RHO, sd=1, first=normal([0, 0], 1), size=5), "first 3 values"),
    ],
)
def test_refusals(declare, message):
    with pytest.raises(nd.ModelError, match=f"'x': .*{message}"):
        declare()
