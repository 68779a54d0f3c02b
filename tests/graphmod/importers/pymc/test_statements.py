"""What each kind of PyMC statement becomes. `read_model` compares every log density with PyMC's own."""

import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.pymc_wider import pm, pt, scanned

import critique as cq
import graphmod as gm
import nodes as nd

RNG = np.random.default_rng(0)
X = RNG.normal(size=12)
SIZES = RNG.gamma(2, size=12)
COUNTS = RNG.poisson(2, 12)
GRADES = np.arange(12) % 3
RING = np.roll(np.eye(5, dtype=int), 1, axis=0) + np.roll(np.eye(5, dtype=int), -1, axis=0)
ORDERED = pm.distributions.transforms.ordered
Normal = pm.Normal
Half = pm.HalfNormal


def seen(mean):
    return Normal("seen", mean, 1, observed=np.zeros(mean.shape.eval()))


def share():
    return pm.Beta("share", 2, 2)


def translated(build):
    with pm.Model() as model:
        build()
    return gm.read_model(model)


def two_lags(older, last, keep):
    return keep * older + 0.1 * last, 2 * older


def recursion():
    first = {"initial": Normal("first", shape=2), "taps": [-2, -1]}
    return sum(scanned(two_lags, outputs_info=[first, None], non_sequences=[share()], n_steps=6))


def carry_over():
    inputs = [Normal("b") * pt.as_tensor(X)]
    start = pt.zeros((), dtype="float64")
    return scanned(
        lambda u, last, k: k * last + u, sequences=inputs, outputs_info=start, non_sequences=[Half("k")]
    )


WHOLE = {
    "an OrderedProbit node": lambda: pm.OrderedProbit(
        "x", eta=Normal("b") * X, cutpoints=np.array([-1.0, 1.0]), sigma=Half("s"), observed=GRADES
    ),
    "an ordered Uniform node": lambda: seen(pm.Uniform("x", 0, Half("top"), shape=3, transform=ORDERED)),
    "an ordered HalfNormal node": lambda: seen(Half("x", shape=3, transform=ORDERED)),
    "a zero-inflated Binomial node": lambda: pm.ZeroInflatedBinomial(
        "x", psi=share(), n=20, p=0.1, observed=np.where(GRADES, COUNTS, np.nan)
    ),
    "a hurdle Gamma node": lambda: pm.HurdleGamma(
        "x", share(), mu=Half("m"), sigma=1, observed=SIZES * (GRADES > 0)
    ),
    "a Normal and Laplace mixture node": lambda: pm.Mixture(
        "x", [0.3, 0.7], [Normal.dist(Normal("m")), pm.Laplace.dist(0, Half("s"))], observed=X
    ),
    "a Geometric node": lambda: pm.Geometric("x", share(), observed=COUNTS + 1),
    "a Pareto node": lambda: pm.Pareto("x", Half("a"), 0.01, observed=SIZES),
    "a SkewNormal node": lambda: pm.SkewNormal("x", mu=Normal("m"), sigma=2, alpha=Normal("a"), observed=X),
    "a DirichletMultinomial node": lambda: pm.DirichletMultinomial(
        "x", 5, Half("a", shape=2), observed=[[1, 4]]
    ),
    "a MvStudentT node": lambda: pm.MvStudentT(
        "x", nu=2 + Half("n"), mu=np.zeros(2), scale=np.eye(2), observed=X.reshape(6, 2)
    ),
    "a RandomWalk node": lambda: pm.RandomWalk(
        "x",
        init_dist=Normal.dist(np.arange(3.0)),
        innovation_dist=pm.StudentT.dist(4, sigma=Half("s", shape=3)),
        steps=5,
    ),
    "an AR node": lambda: pm.AR(
        "x",
        Normal("r", 0, 0.3, shape=(2, 3)),
        tau=Half("t", shape=2),
        constant=True,
        init_dist=Normal.dist(),
        steps=6,
    ),
    "a Normal node": lambda: pm.CustomDist(
        "x", Normal("m"), dist=lambda m, size: Normal.dist(m, 2, size=size), observed=X
    ),
    "a node with a numerical CDF": lambda: pm.Kumaraswamy("x", 2, Half("b"), shape=3),
    "a Deterministic": lambda: seen(pm.Deterministic("x", recursion() + carry_over()[:6])),
}

DEGRADED = {
    "restricting transform": (
        lambda: Normal("x", Normal("m"), shape=3, transform=pm.distributions.transforms.Interval(0, None)),
        "a bounded Normal node",
        "cannot be simulated",
    ),
    "unnormalised data": (
        lambda: pm.CustomDist("x", Half("m"), logp=lambda value, m: -m * value**2, observed=X),
        "a likelihood factor",
        "its data have no π",
    ),
    "no family": (
        lambda: pm.GARCH11("x", omega=Half("o"), alpha_1=share(), beta_1=0.3, initial_vol=1.0, observed=X),
        "a likelihood factor",
        "GARCH11 has no node",
    ),
    "an ordered vector": (
        lambda: pm.MvNormal("x", np.arange(3.0), np.eye(3), transform=ORDERED),
        "an ordered Flat node and a prior factor on x",
        "restricts a multivariate",
    ),
    "a simplex": (
        lambda: pm.StickBreakingWeights("x", alpha=Half("a"), K=3),
        "a Dirichlet node and a prior factor on x",
        "StickBreakingWeights has no node",
    ),
    "other steps": (
        lambda: pm.RandomWalk(
            "x", init_dist=Normal.dist(), innovation_dist=pm.Laplace.dist(0, Half("s")), steps=5
        ),
        "a Flat node and a prior factor on x",
        "neither normal nor Student t",
    ),
    "a field with a mean": (
        lambda: pm.CAR("x", mu=Normal("m") * np.ones(5), W=RING, alpha=0.5, tau=Half("t")),
        "a Flat node and a prior factor on x",
        "write mu + pm.CAR",
    ),
    "a latent sigma": (
        lambda: pm.ICAR("x", W=RING, sigma=Half("s")),
        "an ICAR node and a prior factor on s",
        "lacks the factor sigma ** -4",
    ),
    "two zero sums": (
        lambda: pm.ZeroSumNormal("x", sigma=Half("s"), n_zerosum_axes=2, shape=(3, 4)),
        "the Normal node x_contrasts",
        "its contrasts are checked",
    ),
    "no rule": (
        lambda: pm.Deterministic("x", Normal("b", shape=3)[pt.argmax(pt.sort(Normal("a", shape=3)) ** 2)]),
        "a Deterministic",
        "opaque function (",
    ),
    "a stray draw": (lambda: pm.Deterministic("x", Normal("a") + Normal.dist()), "a note", "it is left out"),
}


def record_of_x(build):
    model = pickle.loads(pickle.dumps(translated(build)))
    return next(record for record in model.translation if record["name"] == "x")


@pytest.mark.filterwarnings("ignore:Data in", "ignore:invalid value encountered in cast")
@pytest.mark.parametrize("became", WHOLE)
def test_what_loses_nothing(became):
    record = record_of_x(WHOLE[became])
    assert (record["became"], record["lost"], record["verified"]) == (became, "", True)


@pytest.mark.parametrize("case", DEGRADED)
def test_what_is_degraded_says_so(case):
    build, became, lost = DEGRADED[case]
    record = record_of_x(build)
    assert record["became"] == became
    assert lost in record["lost"]
    assert record["verified"] == (became != "a note")


def test_a_record_has_the_line():
    line = sys._getframe().f_lineno
    assert record_of_x(lambda: Normal("x"))["line"] == line + 1


def test_a_correlation_matrix_in_either_layout():
    assert "LKJ" in record_of_x(lambda: pm.LKJCorr("x", n=3, eta=2))["became"]


def hierarchy():
    effects = pm.Flat("effects", shape=12)
    Normal("y", effects, observed=X)
    return pm.logp(Normal.dist(Normal("m"), Half("s")), effects)


def constraint():
    a = Normal("a")
    b = Normal("b")
    Normal("y", a + b * X, observed=SIZES)
    return pt.switch(a < b, 0, -np.inf)


@pytest.mark.parametrize(
    ("term", "became"),
    [
        (lambda: pm.logp(Normal.dist(pm.Flat("m"), Half("s")), X).sum(), "a likelihood factor"),
        (lambda: pm.logp(Normal.dist(Normal("m", shape=12)), X), "a likelihood factor"),
        (hierarchy, "a prior factor on effects"),
        (constraint, "a prior factor on a, b"),
    ],
)
def test_the_role_of_a_potential(term, became):
    assert record_of_x(lambda: pm.Potential("x", term()))["became"] == became


@pytest.mark.parametrize(
    ("logp", "data", "law"),
    [
        (lambda value, r: pt.log(r) - r * value, SIZES, lambda r: stats.expon(scale=1 / r)),
        (lambda value, r: pt.log(r / 2) - r * abs(value), SIZES, lambda r: stats.laplace(scale=1 / r)),
    ],
)
def test_a_custom_density_gets_the_support_on_which_it_totals_one(logp, data, law):
    model = translated(lambda: pm.CustomDist("x", pm.Gamma("r", 2, 2), logp=logp, observed=data))
    post = model.sample(seed=1, chains=4, min_ess=100)
    found = cq.local(post, "x", max_draws=5)
    assert_allclose(found.pi, law(post["r"].ravel()[found.positions, None]).cdf(data), atol=2e-3)


def test_an_interpolated_prior_is_a_node():
    points = np.linspace(-3, 3, 20)
    record = record_of_x(lambda: pm.Interpolated("x", points, np.exp(-(points**2))))
    assert (record["became"], record["lost"]) == ("a node with a numerical CDF", "")


@pytest.mark.parametrize("roles", [None, {"unseen": "prior"}])
def test_a_potential_that_may_be_a_truncation_raises_no_false_alarm(roles):
    days = 1 + np.random.default_rng(1).exponential(2, 100)
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 2)
        pm.Exponential("days", rate, observed=days)
        pm.Potential("unseen", len(days) * rate)
    post = gm.from_pymc(model, roles=roles, seed=1, chains=8, min_ess=400, warmup=60)
    assert cq.audit(post, refit=False).ok == (roles is None)


def test_a_dist_whose_logp_says_otherwise_follows_the_logp():
    def build():
        return pm.CustomDist(
            "x",
            Normal("m"),
            dist=lambda m, size: Normal.dist(m, size=size),
            logp=lambda value, m: pm.logp(pm.Laplace.dist(m, 1), value),
            observed=X,
        )

    assert record_of_x(build)["became"] == "a node with a numerical CDF"


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Normal("x", Normal("m"), observed=X, total_size=100), "Drop total_size"),
        (lambda: pm.Censored("x", Normal.dist(), lower=0, upper=None), "clip it in a Deterministic"),
        (
            lambda: Normal("x", pm.ZeroInflatedPoisson.dist(0.5, 2)),
            "a ZeroInflatedPoisson that is not a variable",
        ),
        (
            lambda: pm.Dirichlet("x", np.ones(3), transform=ORDERED),
            r"transform \(SimplexTransform, Ordered\)",
        ),
        (
            lambda: Normal("x", shape=3, transform=pm.distributions.transforms.sum_to_1),
            r"transform \(SumTo1\)",
        ),
        (lambda: pm.TruncatedNormal("x", upper=3, shape=2, transform=ORDERED), "not the order of the values"),
        (lambda: pm.Uniform("x", 0, [10, 1], transform=ORDERED), "not the order of the values"),
        (lambda: pm.VonMises("x", shape=2, transform=ORDERED), "not the order of the values"),
    ],
)
def test_a_refusal_names_the_variable_and_a_remedy(build, words):
    with pytest.raises(nd.ModelError, match=f"PyMC variable 'x'.*{words}"):
        translated(build)


@pytest.mark.filterwarnings("ignore:Scan return signature")
def test_a_refusal_of_data_is_in_pymcs_words():
    with pytest.raises(nd.ModelError, match=r"^PyMC variable 'x' \(HurdlePoisson\): observed must be"):
        translated(lambda: pm.HurdlePoisson("x", share(), 2, observed=[1, -1]))
    with pytest.raises(nd.ModelError, match=r"element 1 is 0.* pm.Censored.* pm.HurdleGamma") as refusal:
        translated(lambda: pm.LogNormal("x", Normal("m"), observed=[1.0, 0.0]))
    assert "=" not in str(refusal.value)


def test_a_logp_that_leaves_its_dist_only_in_the_tails_is_kept():
    def logp(value):
        return pt.switch(value > 3, -np.inf, pm.logp(Normal.dist(), value))

    with pm.Model() as model:
        pm.CustomDist("x", dist=lambda size: Normal.dist(size=size), logp=logp)
    assert gm.read_model(model).node("x").log_density(3.5) == -np.inf
