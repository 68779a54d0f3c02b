"""What each kind of site becomes. Importing a model compares each log density with NumPyro's."""

import numpy as np
import pytest

import nodes as nd
from graphmod.importers.numpyro import model_of

numpyro = pytest.importorskip("numpyro")
jax = pytest.importorskip("jax")
scan = pytest.importorskip("numpyro.contrib.control_flow").scan
jnp = jax.numpy
dist = numpyro.distributions
handlers = numpyro.handlers
sample = numpyro.sample
transforms = dist.transforms
constraints = dist.constraints

REALS = np.array([0.3, -1.2, 2.0, 0.8])
SIZES = np.array([0.4, 1.5, 2.5, 0.9])
COUNTS = np.array([0, 3, 0, 1])
SEEN = np.array([True, False, True, True])
RING = np.roll(np.eye(4), 1, axis=0) + np.roll(np.eye(4), -1, axis=0)
MATRIX = np.array([[2.0, 0.3], [0.3, 1.0]])
PAIRS = REALS.reshape(2, 2)
HALVES = dist.Categorical(np.array([0.3, 0.7]))


def shifted(base, a, s, *more):
    return dist.TransformedDistribution(base, [transforms.AffineTransform(a, s), *more])


# Each has the class of the node, the distribution from a real a, a positive s and a probability p, and its data.
CONTINUOUS = [
    ("Normal", lambda a, s, p: dist.Normal(a, 1 / jnp.sqrt(s)), REALS),
    ("LogNormal", lambda a, s, p: dist.LogNormal(a, s), SIZES),
    ("HalfNormal", lambda a, s, p: dist.HalfNormal(s), SIZES),
    ("HalfCauchy", lambda a, s, p: dist.HalfCauchy(s), SIZES),
    ("StudentT", lambda a, s, p: dist.StudentT(1 + s, a, p), REALS),
    ("Cauchy", lambda a, s, p: dist.TruncatedCauchy(a, s, low=-2.0, high=3.0), REALS),
    ("Normal", lambda a, s, p: dist.TruncatedNormal(a, s, high=3.0), REALS),
    ("Laplace", lambda a, s, p: dist.Laplace(a, s), REALS),
    ("Logistic", lambda a, s, p: dist.Logistic(a, s), REALS),
    ("Gumbel", lambda a, s, p: dist.Gumbel(a, s), REALS),
    ("AsymmetricLaplace", lambda a, s, p: dist.AsymmetricLaplace(a, s, p), REALS),
    ("AsymmetricLaplace", lambda a, s, p: dist.AsymmetricLaplaceQuantile(a, s, p), REALS),
    ("Gamma", lambda a, s, p: dist.Gamma(s, p), SIZES),
    ("Gamma", lambda a, s, p: dist.Chi2(s), SIZES),
    ("InverseGamma", lambda a, s, p: dist.InverseGamma(s, p), SIZES),
    ("Exponential", lambda a, s, p: dist.Exponential(s), SIZES),
    ("Weibull", lambda a, s, p: dist.Weibull(s, p), SIZES),
    ("Pareto", lambda a, s, p: dist.Pareto(0.2, s), SIZES),
    ("Beta", lambda a, s, p: dist.BetaProportion(p, s), SIZES / 3),
    ("Uniform", lambda a, s, p: dist.Uniform(-2 - s, 3.0), REALS),
    ("VonMises", lambda a, s, p: dist.VonMises(a, s), REALS),
    ("StudentT", lambda a, s, p: shifted(dist.StudentT(3.0, p, 2.0), a, s), REALS),
    ("LogNormal", lambda a, s, p: shifted(dist.Normal(), a, s, transforms.ExpTransform()), SIZES),
    ("HalfStudentT", lambda a, s, p: dist.FoldedDistribution(dist.StudentT(3.0, 0.0, s)), SIZES),
    ("Mixture", lambda a, s, p: dist.Mixture(HALVES, dist.Normal(jnp.stack([a, -a]), s)), REALS),
    ("Mixture", lambda a, s, p: dist.Mixture(HALVES, [dist.Normal(a, s), dist.Cauchy(0.0, p)]), REALS),
    ("Custom", lambda a, s, p: dist.FoldedDistribution(dist.Normal(a, s)), SIZES),
    ("Custom", lambda a, s, p: dist.Kumaraswamy(1 + s, 1 + p), SIZES / 3),
]
DISCRETE = [
    ("Poisson", lambda a, s, p: dist.Poisson(jnp.exp(a)), COUNTS),
    ("Bernoulli", lambda a, s, p: dist.Bernoulli(p), SEEN),
    ("Bernoulli", lambda a, s, p: dist.Bernoulli(jax.nn.sigmoid(60 * a)), SEEN),
    ("Binomial", lambda a, s, p: dist.Binomial(5, logits=a), COUNTS),
    ("BetaBinomial", lambda a, s, p: dist.BetaBinomial(s, p, 5), COUNTS),
    ("NegativeBinomial", lambda a, s, p: dist.NegativeBinomial2(jnp.exp(a), s), COUNTS),
    ("NegativeBinomial", lambda a, s, p: dist.NegativeBinomialProbs(s, p), COUNTS),
    ("NegativeBinomial", lambda a, s, p: dist.NegativeBinomialLogits(s, a), COUNTS),
    ("NegativeBinomial", lambda a, s, p: dist.Geometric(p), COUNTS),
    ("NegativeBinomial", lambda a, s, p: dist.Geometric(logits=a), COUNTS),
    ("Categorical", lambda a, s, p: dist.Categorical(logits=a * REALS), COUNTS),
    ("Categorical", lambda a, s, p: dist.DiscreteUniform(1, 3), None),
    ("OrderedLogistic", lambda a, s, p: dist.OrderedLogistic(a * REALS, s * np.arange(3)), COUNTS),
    ("Poisson", lambda a, s, p: dist.ZeroInflatedPoisson(p, s), COUNTS),
    ("Binomial", lambda a, s, p: dist.ZeroInflatedDistribution(dist.Binomial(5, p), gate_logits=a), COUNTS),
]
JOINT = [
    ("MvNormal", lambda a, s, p: dist.MultivariateNormal(a, s * MATRIX), PAIRS),
    ("MvNormal", lambda a, s, p: dist.MultivariateNormal(a * PAIRS, precision_matrix=s * MATRIX), PAIRS),
    ("MvNormal", lambda a, s, p: dist.MultivariateNormal(a, scale_tril=s * np.tril(MATRIX)), None),
    ("MvNormal", lambda a, s, p: dist.LowRankMultivariateNormal(REALS, a * SIZES[:, None], s * SIZES), None),
    ("MvStudentT", lambda a, s, p: dist.MultivariateStudentT(3.0, a * PAIRS, s * np.tril(MATRIX)), PAIRS),
    ("Dirichlet", lambda a, s, p: dist.Dirichlet(1 + s * SIZES), None),
    ("Multinomial", lambda a, s, p: dist.Multinomial(4, logits=a * REALS), COUNTS),
    ("DirichletMultinomial", lambda a, s, p: dist.DirichletMultinomial(s * SIZES, 4), COUNTS),
    ("Wishart", lambda a, s, p: dist.Wishart(4.0, s * MATRIX), None),
    ("LKJ", lambda a, s, p: dist.LKJ(3, s), None),
    ("LKJCholesky", lambda a, s, p: dist.LKJCholesky(3, 2.0).expand([2]), None),
    ("RandomWalk", lambda a, s, p: dist.GaussianRandomWalk(s * SIZES, 4), None),
    ("CAR", lambda a, s, p: dist.CAR(0.0, p, s, RING), None),
    ("ZeroSumNormal", lambda a, s, p: dist.ZeroSumNormal(s, (4,)), None),
    ("Flat", lambda a, s, p: dist.ImproperUniform(constraints.greater_than(a), (2,), ()), None),
    ("Flat", lambda a, s, p: dist.ImproperUniform(constraints.ordered_vector, (), (3,)), None),
    ("Dirichlet", lambda a, s, p: dist.Dirichlet(SIZES).mask(False), None),
]
RECENT = [
    ("Poisson", lambda a, s, p: dist.HurdlePoisson(p, s), COUNTS),
    ("Gamma", lambda a, s, p: dist.HurdleGamma(p, s, 2.0), SIZES * SEEN),
    ("Gamma", lambda a, s, p: dist.TruncatedGamma(s, p, low=0.1), SIZES),
    ("InverseWishart", lambda a, s, p: dist.InverseWishart(4.0, s * MATRIX), None),
    ("Weibull", lambda a, s, p: dist.RightCensoredDistribution(dist.Weibull(s, 2.0), SEEN), SIZES),
    ("Normal", lambda a, s, p: dist.LeftCensoredDistribution(dist.Normal(a, s), SEEN), REALS),
    ("Poisson", lambda a, s, p: dist.RightCensoredDistribution(dist.Poisson(s), SEEN), COUNTS),
    (
        "Normal",
        lambda a, s, p: dist.IntervalCensoredDistribution(dist.Normal(a, s), ~SEEN, COUNTS == 1),
        np.stack([REALS, REALS + SIZES], -1),
    ),
]


def with_sites(cases):
    def model():
        a = sample("a", dist.Normal(0, 1))
        s = sample("s", dist.LogNormal(0, 0.5))
        p = sample("p", dist.Beta(3, 3))
        for number, (_, distribution, data) in enumerate(cases):
            sample(f"site {number}", distribution(a, s, p), obs=data)

    return model


def became(model):
    return {each["name"]: each["became"] for each in model.translation}


@pytest.mark.parametrize(
    "cases", [CONTINUOUS, DISCRETE, JOINT, RECENT], ids=["real", "whole", "joint", "recent"]
)
def test_distributions_become_families(cases):
    if cases is RECENT and not hasattr(dist, "TruncatedGamma"):
        pytest.skip("This release of NumPyro lacks some of them.")
    model = model_of(with_sites(cases))
    assert [type(model[f"site {i}"]).__name__ for i in range(len(cases))] == [case[0] for case in cases]
    assert not any(node.family.is_factor for node in model.stochastic)


def test_a_wrong_rule_for_a_distribution_is_caught(monkeypatch):
    from graphmod.importers.numpyro import distributions

    swapped = distributions._renamed("Weibull", shape="scale", scale="concentration")
    monkeypatch.setitem(distributions.RULES, "Weibull", swapped)
    with pytest.raises(nd.ModelError, match=r"translation of 'site 0' does not match NumPyro.*site 0\[\d\]"):
        model_of(with_sites([("Weibull", lambda a, s, p: dist.Weibull(s, p), SIZES)]))


def test_the_users_own_distributions():
    class Normal(dist.Normal):
        def log_prob(self, value):
            return dist.Logistic(self.loc, self.scale).log_prob(value) + 2

    class Positive(dist.Normal):
        support = constraints.positive

    class Counts(dist.Distribution):
        def __init__(self, rate):
            self.rate = rate
            super().__init__(validate_args=False)

        def log_prob(self, value):
            return dist.Poisson(self.rate).log_prob(value)

    cases = [
        ("", lambda a, s, p: Normal(a, s), REALS),
        ("", lambda a, s, p: Positive(a, s, validate_args=False), None),
        ("", lambda a, s, p: Counts(s), COUNTS),
    ]
    found = model_of(with_sites(cases))
    assert isinstance(found["site 0"], nd.Custom)
    assert found["site 1"].range[0] == 0 and became(found)["site 1"].endswith("a prior factor on site 1")
    assert isinstance(found["site 2"], nd.Custom) and found["site 2"].integer


def test_handlers():
    def part(mean):
        return sample("u", dist.Normal(mean, numpyro.param("width", 2.0)))

    def model(y):
        with numpyro.plate("rows", 2, dim=-2), numpyro.plate("columns", 4, subsample_size=4):
            u = handlers.scope(part, "left")(0.0)
            with handlers.mask(mask=SEEN):
                sample("masked", dist.Normal(u, 1), obs=np.where(SEEN, y, np.nan))
            with handlers.scale(scale=SIZES):
                sample("weighted", dist.Normal(u, 1), obs=y)
        sample("rows of", dist.Normal(u.T, 1).to_event(1).mask(SEEN), obs=np.ones((4, 2)))
        sample("vectors", dist.MultivariateNormal(u.T, MATRIX).mask(SEEN), obs=np.ones((4, 2)))
        sample("odd", dist.SoftLaplace(u[0], 1.0).mask(SEEN), obs=y)
        sample("unseen", dist.Normal(u, 1).mask(False), obs=y)
        sample("switched", dist.Normal(u[0], 1).mask(u[1] > 0), obs=y)
        with handlers.scale(scale=0.5):
            sample("tempered", dist.Normal(u[0, 0], 1))
        sample("given", dist.Poisson(jnp.exp(u[0])))
        sample("record", dist.Delta(u), obs=u)

    fixed = handlers.substitute(handlers.condition(model, {"given": COUNTS}), {"left/width": 3.0})
    found = model_of(fixed, (REALS,))
    assert found["left/u"].shape == (2, 4) and found["left/u"].declared["sd"].value == 3
    assert (found["masked"].missing == ~SEEN).all() and (found["odd"].missing == ~SEEN).all()
    assert (found["rows of"].missing.T == ~SEEN).all() and (found["vectors"].missing.T == ~SEEN).all()
    assert (found["given"].observed == COUNTS).all()
    assert isinstance(found["weighted"], nd.Normal) and isinstance(found["record"], nd.Deterministic)
    assert became(found)["unseen"] == "a note"
    assert became(found)["switched"] == "a likelihood factor"
    assert became(found)["tempered"].endswith("a prior factor on tempered")


def test_both_ways_to_impute_give_one_node_with_missing_values():
    def model():
        mu = sample("mu", dist.Normal(0, 1))
        x = sample("x", dist.Normal(mu, 1).expand([4]), obs=REALS, obs_mask=SEEN)
        gaps = sample("gaps", dist.Normal().expand([2]).mask(False))
        w = sample("w", dist.Normal(x, 1), obs=jnp.asarray(SIZES).at[np.array([3, 0])].set(gaps))
        sample("y", dist.Normal(w[::-1] + x, 1), obs=REALS)

    found = model_of(model)
    np.testing.assert_array_equal(found["x"].observed, np.where(SEEN, REALS, np.nan))
    np.testing.assert_array_equal(found["w"].observed, [np.nan, 1.5, 2.5, np.nan])
    assert [node.name for node in found.stochastic] == ["mu", "x", "w", "y"]
    assert found.parents(found["y"]) == [found["x"], found["w"]]


def test_a_density_without_a_family_becomes_a_factor_with_a_role():
    def model():
        steps = dist.Normal(0, 1).expand([3])
        cuts = sample("cuts", dist.TransformedDistribution(steps, transforms.OrderedTransform()))
        u = sample("u", dist.Normal(0, 1))
        sample("y", dist.OrderedLogistic(u, cuts), obs=COUNTS)
        numpyro.factor("penalty", -(u**4))
        numpyro.factor("constant", 3.0)
        sample("gap", dist.Normal(0, 1), obs=cuts[1] - cuts[0])

    found = model_of(model, roles={"penalty": "likelihood"})
    assert found["cuts"].family.increasing and found["prior of cuts"].prior_of == [found["cuts"]]
    assert [found[name].role for name in ("penalty", "gap")] == ["likelihood", "prior"]
    assert became(found)["constant"] == "a note"
    with pytest.raises(nd.ModelError, match="roles has 'u'.*'penalty', 'gap'"):
        model_of(model, roles={"u": "prior"})


def test_sites_in_a_scan():
    def model(y):
        rho = sample("rho", dist.Uniform(-1, 1))
        sd = sample("sd", dist.HalfNormal(1))

        def step(before, item):
            now = {
                "ar": sample("ar", dist.Normal(item + rho * (before["ar"] - sd), sd)),
                "walk": sample("walk", dist.StudentT(4.0, before["walk"] + rho, sd)),
                "bent": sample("bent", dist.Normal(jnp.tanh(before["bent"]), sd)),
                "prey": sample("prey", dist.Normal(before["hunter"], sd)),
                "y": sample("y", dist.Normal(before["ar"] + rho * before["y"], 1), obs=item),
            }
            now["hunter"] = sample("hunter", dist.Normal(now["prey"], sd))
            numpyro.deterministic("total", now["prey"] + now["hunter"])
            with numpyro.plate("pair", 2):
                sample("noise", dist.Normal(now["walk"], sd))
            return now, None

        scan(step, dict.fromkeys(("ar", "walk", "bent", "prey", "hunter", "y"), rho), y)

    found = model_of(model, (REALS,))
    kinds = {name: type(node).__name__ for name, node in found.nodes.items()}
    assert [kinds[name] for name in ("ar", "walk", "y", "noise")] == ["AR", "RandomWalk", "Normal", "Normal"]
    assert found["noise"].shape == (4, 2)
    assert all(found[f"prior of {name}"].prior_of == [found[name]] for name in ("bent", "prey", "hunter"))


def test_a_hidden_chain_links_only_neighbouring_steps():
    def model():
        stay = sample("stay", dist.Beta(2, 2))
        scan(lambda z, _: (sample("z", dist.Bernoulli(jnp.where(z, stay, 0.1))), None), 0, None, 30)

    found = model_of(model)
    assert len(found.joint.view(found["z"]).independent_parts) <= 3


def test_a_model_that_spells_out_narrow_types_is_read_in_those():
    def model():
        rate = sample("rate", dist.HalfNormal(1))
        _, path = jax.lax.scan(lambda x, _: (x * rate, x), jnp.ones((), jnp.float32), length=4)
        sample("y", dist.Normal(jnp.sort(path), 1), obs=REALS)

    assert isinstance(model_of(model)["y"], nd.Normal)


def subsampled():
    with numpyro.plate("rows", 4, subsample_size=2) as rows:
        sample("y", dist.Normal(), obs=jnp.asarray(REALS)[rows])


def blocked():
    with handlers.block():
        u = sample("u", dist.Normal())
    sample("y", dist.Normal(u), obs=REALS)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (subsampled, "plate 'rows' takes a subsample of 2 from 4.*subsample_size=None"),
        (blocked, r"site 'y' \(line \d+\): it depends on random numbers"),
        (lambda: sample("y", dist.Normal(), obs=np.array([1, np.nan])), "site 'y'.*nan.*obs_mask"),
        (lambda: sample("u", dist.Delta(1.0)), "site 'u'.*numpyro.deterministic"),
        (lambda: sample("u", dist.ProjectedNormal(REALS[:2])), "site 'u'.*nor its support"),
        (lambda y: None, "cannot run the model.*missing 1 required.*args="),
        (lambda: None, "no sample sites"),
        (REALS, "function first, but got ndarray"),
    ],
)
def test_a_refusal_names_what_the_user_wrote(model, message):
    with pytest.raises(nd.ModelError, match=message):
        model_of(model)
