"""Every kernel passes simulation-based calibration, and broken ones fail it."""

import numpy as np
import pytest
from support.calibration import LEVEL, calibration_p_value, methods

import graphmod as gm
import nodes as nd
from graphmod.kernels import circular_slice, regression
from graphmod.kernels.conjugate import Conjugate
from graphmod.kernels.multivariate.count_exchange import CountExchange
from graphmod.kernels.reparameterised import Reparameterised
from graphmod.kernels.slice import Slice
from nodes.numerics.support import Unconstrained

X = np.linspace(-1, 1, 8)
GROUP, OTHER = np.repeat(np.arange(4), 2), np.array([0, 1, 2, 0, 1, 2, 0, 1])
ONES = np.ones(8)


def normal(name, **options):
    return nd.Normal(name, **{"mean": 0, "sd": 1} | options)


def conjugate_normal():
    precision = nd.Gamma("t", shape=3, rate=2)
    return [nd.Normal("y", mean=2 * normal("m", size=4)[GROUP] + X, precision=precision, observed=ONES)]


def conjugate_others():
    rate, p = nd.Gamma("r", shape=2, rate=1, size=4), nd.Beta("p", a=2, b=3)
    mu, variance = nd.LogNormal("l", mu=0, sd=0.5), nd.InverseGamma("v", shape=3, scale=2)
    return [
        nd.Poisson("y", rate=rate[GROUP] * (X + 2), observed=ONES),
        nd.Exponential("e", rate=2 * rate, observed=ONES[:4]),
        nd.Binomial("b", n=5, p=p, observed=ONES),
        nd.LogNormal("w", mu=nd.log(mu), var=variance, observed=ONES),
        nd.Laplace("a", loc=0, scale=nd.InverseGamma("c", shape=3, scale=1), observed=ONES),
    ]


def truncated():
    sd, p = nd.Uniform("s", lower=0.5, upper=2), nd.Uniform("p", lower=0.2, upper=0.5)
    lone = nd.Uniform("lone", lower=0, upper=3)
    return [
        nd.Normal("y", mean=normal("m", lower=0.5, upper=normal("u", lower=1)), sd=sd, observed=ONES),
        nd.Bernoulli("b", p=p, observed=ONES),
        nd.Normal("one", mean=0, sd=lone, observed=1),
    ]


def childless():
    mean = normal("m")
    return [normal("y", mean=mean, observed=ONES), nd.Gumbel("new", loc=mean, scale=2, size=2)]


def linear():
    mean = normal("a") + np.c_[X + 3, X**2] @ normal("b", size=2)
    return [nd.Normal("y", mean=mean, precision=nd.Gamma("t", shape=3, rate=1), observed=ONES)]


def grouped_lines():
    mean = normal("a", size=4)[GROUP] + normal("b", size=4)[GROUP] * (X + 1)
    return [normal("y", mean=mean, observed=np.where(np.arange(8) == 3, np.nan, 1))]


def logistic():
    return [nd.Binomial("y", n=4, logit=normal("a", sd=2) + normal("b") * (X + 1), observed=ONES)]


def sparse_counts():
    return [nd.Poisson("y", rate=nd.exp(normal("u", mean=-1, sd=2, size=8)) * (X + 2), observed=ONES)]


def sliced():
    shape, top = nd.Gamma("k", shape=4, rate=2), nd.Weibull("top", shape=2, scale=3)
    return [
        nd.Weibull("y", shape=shape, scale=1, observed=ONES),
        nd.Uniform("u", lower=0, upper=top, observed=ONES[:3]),
        nd.Cauchy("c", loc=nd.Laplace("m", loc=0, scale=1, size=4)[GROUP], scale=1, observed=ONES),
    ]


def counted():
    return [normal("y", mean=nd.Poisson("n", rate=30), sd=4, observed=ONES[:2])]


def mixture():
    z = nd.Categorical("z", p=[0.2, 0.3, 0.5], size=8)
    return [normal("y", mean=normal("m", mean=[-1, 0, 1], sd=0.3)[z], observed=ONES)]


def curve():
    mean = normal("a", mean=2) * nd.exp(-nd.Gamma("k", shape=4, rate=4) * (X + 1)) + nd.Beta("c", a=2, b=2)
    return [normal("y", mean=mean, sd=0.3, observed=ONES)]


def hierarchy():
    effect = nd.Normal("e", mean=normal("m") + normal("b") * X[:4], sd=nd.HalfNormal("s", sd=1), size=4)
    return [normal("y", mean=effect[GROUP], observed=ONES)]


def count_hierarchy():
    effect = nd.StudentT("e", df=8, loc=normal("m"), scale=nd.Uniform("s", lower=0, upper=1), size=4)
    rate = nd.LogNormal("r", mu=normal("n"), precision=nd.Gamma("t", shape=5, rate=1), size=4)
    return [
        nd.Binomial("y", n=5, logit=effect[GROUP], observed=ONES),
        nd.Poisson("c", rate=rate, observed=ONES[:4]),
    ]


def crossed():
    a, b = (nd.Normal(n, mean=0, sd=nd.HalfNormal(f"s{n}", sd=1), size=k) for n, k in (("a", 4), ("b", 3)))
    coarse = nd.Normal("c", mean=0, sd=nd.Uniform("sc", lower=0.5, upper=1), size=2)
    mean = normal("m") + nd.Laplace("g", loc=0, scale=1) * GROUP + a[GROUP] + b[OTHER] + coarse[GROUP // 2]
    return [normal("y", mean=mean, observed=ONES)]


def log_linked():
    eta = normal("a") + normal("b", sd=0.5) * (X + 2) + normal("u", sd=0.5, size=4)[GROUP]
    shape = nd.Gamma("k", shape=12, rate=4)
    return [
        nd.NegativeBinomial("y", mean=nd.exp(eta), dispersion=3, observed=ONES),
        nd.Gamma("g", shape=shape, rate=shape / nd.exp(eta), observed=ONES),
        nd.Weibull("w", shape=2, scale=2 * nd.exp(eta) ** 0.5, observed=ONES),
    ]


def other_locations():
    line, scale = np.c_[ONES, X + 1] @ normal("b", size=2), nd.LogNormal("s", mu=-0.5, sd=0.3)
    curve = np.c_[ONES, X**2] @ normal("c", size=2)
    return [
        nd.Logistic("y", loc=line, scale=scale, observed=ONES),
        nd.Normal("t", mean=line, sd=1, lower=0, observed=ONES),
        nd.LogNormal("l", mu=curve, sd=scale, observed=ONES),
    ]


def count_vectors():
    shares = nd.softmax(normal("b") * np.arange(3))
    cases = nd.Multinomial("z", n=[4, 30], p=shares)
    return nd.Poisson("y", rate=0.5 + cases, observed=np.ones((2, 3)))


def counts_by_group():
    shares = nd.Dirichlet("p", concentration=[0.5, 1, 2], size=2)
    counts = [[1, 2, 3], [np.nan] * 3, [0, 4, 2]]
    return nd.Multinomial("y", n=6, p=shares[[0, 1, 1]], observed=counts)


def direction():
    return nd.VonMises("y", loc=nd.VonMises("a", loc=3, concentration=2), concentration=3, observed=ONES[:2])


CASES = {
    count_vectors: ["z: slice steps between pairs of categories"],
    counts_by_group: ["p: exact Dirichlet"],
    direction: ["a: adaptive slice round the circle"],
    log_linked: ["Metropolis step", "adapted directions", "shift against u"],
    other_locations: ["b: Metropolis step", "c: exact joint normal"],
    conjugate_normal: ["exact normal draw", "exact gamma draw"],
    conjugate_others: [
        "r: exact gamma",
        "p: exact beta",
        "l: exact normal",
        "v: exact gamma",
        "c: exact gamma",
    ],
    truncated: ["truncated normal", "truncated gamma", "truncated beta"],
    childless: ["from its prior"],
    linear: ["joint normal"],
    grouped_lines: ["joint normal"],
    logistic: ["b, a: Metropolis"],
    sparse_counts: ["quadratic expansion"],
    sliced: ["adaptive slice"],
    counted: ["adaptive slice"],
    mixture: ["enumeration"],
    curve: ["adapted directions"],
    hierarchy: ["s: a draw from a lattice", "s: interweaving", "m, b: interweaving"],
    count_hierarchy: ["s: interweaving", "t: interweaving"],
    crossed: ["shift against a", "shift against b", "c: shift against a"],
}


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_kernels_are_calibrated(build):
    model = gm.Model(build())
    chosen = methods(model)
    assert all(method in chosen for method in CASES[build]), chosen
    assert calibration_p_value(model) > LEVEL


def without_jacobian(monkeypatch):
    right = Unconstrained.from_free
    monkeypatch.setattr(Unconstrained, "from_free", lambda self, u: (right(self, u)[0], 0.0))


def without_metropolis_correction(monkeypatch):
    monkeypatch.setattr(regression, "log_determinant", lambda root: 0.0)


def without_truncation(monkeypatch):
    monkeypatch.setattr(
        Conjugate,
        "_confined",
        lambda self, rng, state, g, params: np.clip(g, self._cuts.get("lower"), self._cuts.get("upper")),
    )


def without_restoring_the_effects(monkeypatch):
    within = Reparameterised._within

    def forgetful(self, state, action):
        self.leave = {}
        within(self, state, action)

    monkeypatch.setattr(Reparameterised, "_within", forgetful)


def without_the_prior_of_the_counts(monkeypatch):
    set_up = CountExchange.__init__

    def forgetful(self, part):
        set_up(self, part)
        self._density = part.log_likelihood

    monkeypatch.setattr(CountExchange, "__init__", forgetful)


def without_going_round(monkeypatch):
    monkeypatch.setattr(circular_slice, "wrapped", lambda xp, angle: np.clip(angle, -np.pi, np.pi))


def without_moving(monkeypatch):
    monkeypatch.setattr(Slice, "step", lambda *_: None)


@pytest.mark.parametrize(
    ("breakage", "build"),
    [
        (without_jacobian, sliced),
        (without_metropolis_correction, sparse_counts),
        (without_truncation, truncated),
        (without_restoring_the_effects, hierarchy),
        (without_moving, counted),
        (without_the_prior_of_the_counts, count_vectors),
        (without_going_round, direction),
    ],
)
def test_a_broken_kernel_fails(monkeypatch, breakage, build):
    breakage(monkeypatch)
    assert calibration_p_value(gm.Model(build())) < LEVEL


def few_extremes():
    line = np.c_[ONES, X][::3] @ normal("b", size=2)
    return [nd.Gumbel("y", loc=line, scale=0.7, observed=ONES[:3])]


def few_lifetimes():
    scale = nd.exp(np.c_[ONES, X][::3] @ normal("b", size=2))
    return [nd.Weibull("y", shape=1.5, scale=scale, observed=ONES[:3])]


@pytest.mark.parametrize("build", [few_extremes, few_lifetimes], ids=lambda build: build.__name__)
def test_an_expansion_by_differences_is_right_without_the_slice_steps_that_stand_by(monkeypatch, build):
    def alone(gibbs):
        gibbs.kernels = [kernel for kernel in gibbs.kernels if isinstance(kernel, regression.NewtonBlock)]
        gibbs.rare = [False]

    model = gm.Model(build())
    assert calibration_p_value(model, rows=4000, thin=10, tamper=alone) > LEVEL
    without_metropolis_correction(monkeypatch)
    assert calibration_p_value(model, rows=4000, thin=10, tamper=alone) < LEVEL
