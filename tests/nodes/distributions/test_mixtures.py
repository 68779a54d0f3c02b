"""Mixtures, extra zeros and ordered categories, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import nodes as nd
from nodes.numerics.backend import NUMPY

COUNTS = np.arange(-2.0, 25)
REALS = np.array([-30, -3.1, -0.4, 0, 1e-3, 0.3, 0.99, 1.7, 4.2, 11, 60])
CUTS = np.array([-1.0, 0.2, 0.5, 2.0])


def mixed(weights, *laws):
    """The density and the CDF of a mixture of SciPy's distributions."""

    def density(x):
        each = [law.pmf(x) if hasattr(law, "pmf") else law.pdf(x) for law in laws]
        return np.tensordot(weights, each, 1)

    return density, lambda x: np.tensordot(weights, [law.cdf(x) for law in laws], 1)


def with_mass(chance, law):
    """A continuous distribution with a mass at 0."""
    return (
        lambda x: np.where(x == 0, chance, (1 - chance) * law.pdf(x)),
        lambda x: chance * (x >= 0) + (1 - chance) * law.cdf(x),
    )


def tabled(masses, values=np.arange(-40, 400)):  # noqa: B008
    return mixed([1], stats.rv_discrete(values=(values, masses(values) / masses(values).sum())))


def beyond_hurdle(chance, masses):
    return tabled(lambda k: np.where(k == 0, chance, (1 - chance) * masses(k) / masses(k[k != 0]).sum()))


def categories(law):
    masses = np.diff(law.cdf(CUTS), prepend=0, append=1)
    return tabled(lambda k: masses, np.arange(5))


ZERO = stats.randint(0, 1)
CASES = {
    "normals": (
        lambda w: nd.Mixture("x", p=[w, 1 - w], components=nd.Normal("c", mean=[-2, 2], sd=[1, 0.5])),
        mixed([0.3, 0.7], stats.norm(-2, 1), stats.norm(2, 0.5)),
    ),
    "three families with a gap": (
        lambda w: nd.Mixture(
            "x",
            p=[w, 0.5, 0.5 - w],
            components=[
                nd.Normal("a", mean=0, sd=1, upper=-1),
                nd.Gamma("b", shape=3, rate=2),
                nd.Uniform("c", lower=1, upper=5),
            ],
        ),
        mixed([0.3, 0.5, 0.2], stats.truncnorm(-np.inf, -1), stats.gamma(3, scale=0.5), stats.uniform(1, 4)),
    ),
    "a density without its constant": (
        lambda w: nd.Mixture(
            "x",
            p=[w, 1 - w],
            components=[nd.Custom("a", log_density=lambda x: 5 - x**2 / 2), nd.Normal("b", mean=3, sd=1)],
        ),
        mixed([0.3, 0.7], stats.norm(), stats.norm(3)),
    ),
    "counts": (
        lambda w: nd.Mixture(
            "x", p=[w, 1 - w], components=[nd.Poisson("a", rate=9), nd.Binomial("b", n=4, p=0.4)]
        ),
        mixed([0.3, 0.7], stats.poisson(9), stats.binom(4, 0.4)),
    ),
    "truncated mixture": (
        lambda w: nd.Mixture("x", p=[w, 1 - w], components=nd.Poisson("c", rate=[2, 9]), lower=2),
        tabled(lambda k: (k >= 2) * (0.3 * stats.poisson.pmf(k, 2) + 0.7 * stats.poisson.pmf(k, 9))),
    ),
    "zero-inflated Poisson": (
        lambda w: nd.Poisson("x", rate=2, zero_inflation=w),
        mixed([0.3, 0.7], ZERO, stats.poisson(2)),
    ),
    "zeros after truncation": (
        lambda w: nd.Poisson("x", rate=2, lower=3, zero_inflation=w),
        beyond_hurdle(0.3, lambda k: (k >= 3) * stats.poisson.pmf(k, 2)),
    ),
    "hurdle negative binomial": (
        lambda w: nd.NegativeBinomial("x", mean=2, dispersion=2, hurdle=w),
        beyond_hurdle(0.3, stats.nbinom(2, 0.5).pmf),
    ),
    "hurdle among integers": (
        lambda w: nd.Custom("x", log_density=lambda x: -np.abs(x), support="integer", hurdle=w),
        beyond_hurdle(0.3, stats.dlaplace(1).pmf),
    ),
    "hurdle gamma": (lambda w: nd.Gamma("x", shape=2, rate=1, hurdle=w), with_mass(0.3, stats.gamma(2))),
    "hurdle beta": (lambda w: nd.Beta("x", a=2, b=3, hurdle=w), with_mass(0.3, stats.beta(2, 3))),
    "a mass inside": (
        lambda w: nd.Normal("x", mean=1, sd=2, zero_inflation=w),
        with_mass(0.3, stats.norm(1, 2)),
    ),
    "logistic": (
        lambda w: nd.OrderedLogistic("x", eta=2 * w, cutpoints=CUTS),
        categories(stats.logistic(0.6)),
    ),
    "probit": (
        lambda w: nd.OrderedProbit("x", eta=2 * w, cutpoints=CUTS, sd=1.5),
        categories(stats.norm(0.6, 1.5)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_density_tails_and_quantiles(case):
    make, (density, cdf) = CASES[case]
    node = make(0.3)
    x = COUNTS if node.integer else REALS
    np.testing.assert_allclose(np.exp(node.log_density(x)), density(x), rtol=1e-6, atol=1e-300)
    np.testing.assert_allclose(np.exp(node.log_cdf(x)), cdf(x), atol=1e-7)
    np.testing.assert_allclose(np.exp(node.log_sf(x)), 1 - cdf(x), atol=1e-7)
    levels = np.array([0.001, 0.04, 0.22, 0.31, 0.5, 0.9, 0.999])
    found = node.quantile(levels)
    assert (cdf(found) >= levels - 1e-7).all()
    assert (cdf(found - (1 if node.integer else 1e-4)) < levels).all()


def uniformity(node, values):
    with np.errstate(all="ignore"):
        log_cdf, _ = node.family.pivot(np.random.default_rng(2), values, **node._constants())
    return stats.kstest(np.exp(log_cdf), "uniform").pvalue


@pytest.mark.parametrize("case", CASES)
def test_pi_is_uniform_under_its_own_model_alone(case):
    make, _ = CASES[case]
    values = make(0.3).draw(3000, seed=1)
    assert uniformity(make(0.3), values) > 0.001
    assert uniformity(make(0.1), values) < 1e-6


@pytest.mark.parametrize(
    "case", ["normals", "counts", "zero-inflated Poisson", "hurdle negative binomial", "hurdle gamma"]
)
def test_the_mean(case):
    node = CASES[case][0](0.3)
    values = node.draw(20_000, seed=1)
    mean = nd.expressions.expr.evaluate(node.family.mean(**node.params), {})
    assert abs(mean - values.mean()) < 4 * stats.sem(values)


def test_far_tails_keep_their_digits():
    mixture = CASES["normals"][0](0.3)
    assert mixture.log_cdf(-60) == pytest.approx(np.log(0.3) + special.log_ndtr(-58))
    assert mixture.quantile(1e-200) == pytest.approx(stats.norm(-2).ppf(1e-200 / 0.3))
    assert list(mixture.quantile([0, 1])) == [-np.inf, np.inf]
    rare = nd.Poisson("x", rate=1e-12, hurdle=0.5)
    assert rare.log_density([1, 2]) == pytest.approx(np.log([0.5, 0.25e-12]))
    assert list(rare.quantile([0, 0.5, 0.6])) == [0, 0, 1]
    for eta, k, nearest in ((-50, 2, 0.2), (50, 2, 0.5), (-50, 4, 2.0), (50, 0, -1.0)):
        probit = nd.OrderedProbit("x", eta=eta, cutpoints=CUTS)
        assert probit.log_density(k) == pytest.approx(special.log_ndtr(-abs(nearest - eta)))
    logistic = nd.OrderedLogistic("x", eta=900, cutpoints=CUTS)
    assert logistic.log_density(1) == pytest.approx(-900 + np.log(np.exp(0.2) - np.exp(-1)))
    assert logistic.log_cdf(1) == pytest.approx(-899.8)


def test_each_datum_may_have_its_own_components_and_cutpoints():
    means = np.array([[-1.0, 1], [0, 5], [2, 3]])
    p = np.array([[0.2, 0.8], [0.5, 0.5], [1, 0]])
    x = np.array([0.1, 4, 2.5])
    mixture = nd.Mixture("x", p=p, components=nd.Normal("c", mean=means, sd=[1, 2]))
    assert np.exp(mixture.log_density(x)) == pytest.approx(
        (p * stats.norm.pdf(x[:, None], means, [1, 2])).sum(1)
    )
    ordinal = nd.OrderedLogistic("y", eta=x, cutpoints=means)
    assert np.exp(ordinal.log_density(1)) == pytest.approx(np.diff(special.expit(means - x[:, None]))[:, 0])


def test_a_censored_mass_counts_once():
    node = nd.Normal("y", mean=1, sd=2, hurdle=0.3, interval=([0, -1, 0], [np.inf, 0, 0]))
    params = node._constants() | {name: end.batched for name, end in node.intervals.settings.items()}
    with np.errstate(all="ignore"):
        found = node.intervals.likelihood(node.family).log_density(NUMPY, node.observed[:, None], **params)
    law = stats.norm(1, 2)
    assert np.exp(found[:, 0]) == pytest.approx(
        0.3 + 0.7 * np.array([law.sf(0), law.cdf(0) - law.cdf(-1), 0])
    )


def test_data_may_lie_on_an_end_that_the_family_allows():
    assert nd.Beta("y", a=2, b=1, hurdle=0.5, observed=[0, 1]).log_density(1) == pytest.approx(0)
    waits = nd.Mixture("y", p=[0.5, 0.5], components=nd.Exponential("c", rate=[1, 3]), observed=[0, 1])
    assert waits.log_density(0) == pytest.approx(np.log(2))


@pytest.mark.parametrize("name", ["hurdle", "zero_inflation", "ordered"])
def test_a_function_keeps_an_argument_that_is_named_like_a_keyword(name):
    named = eval(f"lambda x, {name}: -((x - {name}) ** 2)")
    for function in (named, lambda x, **given: named(x, **given)):
        assert nd.Custom("x", log_density=function, **{name: 3}).quantile(0.5) == pytest.approx(3)
    pair = eval(f"lambda a, b, {name}: {name} * abs(a - b)")
    assert nd.MarkovField("u", graph=[[0, 1], [1, 0]], pair=pair, **{name: 3}).log_density([-1, 1]) == -6


REFUSED = {
    "Mixture('y', p=[0.5, 0.5], components=[Poisson('a', rate=1), two[0]])": "'y'.*list of nodes",
    "Mixture('y', p=[0.5, 0.5], components=[Poisson('a', rate=1), one])": "'a' is discrete.*hurdle=",
    "Mixture('y', p=[0.2, 0.3, 0.5], components=two)": r"2 components.*\(3,\)",
    "Mixture('y', p=[0.2, 0.3], components=two)": "sum to 1",
    "Mixture('y', p=[0.5, 0.5], components=one)": "'one', needs a last axis",
    "Mixture('y', p=[0.5, 0.5], components=[one, Flat('f')])": "'f' is improper",
    "Mixture('y', p=[0.5, 0.5], components=[one, Normal('d', mean=0, sd=1, observed=1)])": "'d' has data",
    "Mixture('y', p=[0.5, 0.5], components=Dirichlet('d', concentration=[1, 1]))": "'d' is multivariate",
    "Mixture('y', p=[0.5, 0.5], components=[one, two], observed=[1, 2, 3])": r"mean\[1\] has shape \(2,\)",
    "Poisson('y', rate=1, hurdle=0.5, zero_inflation=0.5)": "exactly one",
    "Poisson('y', rate=1, hurdle=[0.5, 1.5])": "hurdle must be between 0 and 1, but element 1 is 1.5",
    "Poisson('y', rate=1, hurdle=0, observed=[1, 0])": "element 1 is 0.*impossible",
    "Normal('y', mean=0, sd=1, lower=0, normalised=False, hurdle=0.5)": "Drop normalised=False",
    "Flat('y', hurdle=0.5)": "proper univariate",
    "Gamma('y', shape=2, rate=1, hurdle=0.5, observed=[0, -1])": "0 or positive, but element 1 is -1",
    "Beta('y', a=2, b=2, hurdle=0.5, observed=[0, 1])": "element 1 is 1, where the density is 0",
    "Normal('y', mean=Gamma('g', shape=2, rate=1, hurdle=0.5), sd=1)": "'g'.*Bernoulli",
    "OrderedLogistic('y', eta=0, cutpoints=[1, 0])": "must increase.*element 1 is 0",
    "OrderedLogistic('y', eta=0, cutpoints=1)": "list of one",
    "OrderedProbit('y', eta=0, cutpoints=[0, 1], observed=[1, 3])": "element 1 is 3.*1-based",
}


@pytest.mark.parametrize("call", REFUSED)
def test_refusals(call):
    names = vars(nd) | {"one": nd.Normal("one", mean=0, sd=1), "two": nd.Normal("two", mean=[0, 1], sd=1)}
    with pytest.raises(nd.ModelError, match=REFUSED[call]):
        eval(call, names)
