"""The probes' statistics against quadrature, scipy and the closed forms of the normal linear model."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.probes.scores import Scores, polynomials
from critique.probes.statistic import log_upper_tail
from graphmod.runtime import memory


def expectation(function, clip):
    inside = integrate.quad(lambda z: function(z) * stats.norm.pdf(z), -clip, clip)[0]
    return inside + stats.norm.sf(clip) * (function(clip) + function(-clip))


def polynomial(degree, clip):
    return lambda z: Scores(np.array([z]), None, None).h(degree, clip)[0]


@pytest.mark.parametrize("clip", [2.0, 3.0])
def test_the_polynomials_are_orthonormal_and_have_the_stated_skewness(clip):
    for degree in range(1, 5):
        h = polynomial(degree, clip)
        assert expectation(h, clip) == pytest.approx(0, abs=1e-5)
        cube = expectation(lambda z, h=h: h(z) ** 3, clip)
        assert cube == pytest.approx(polynomials(clip)[1][degree], abs=1e-4)
        for other in range(1, degree + 1):
            g = polynomial(other, clip)
            product = expectation(lambda z, h=h, g=g: h(z) * g(z), clip)
            assert product == pytest.approx(float(other == degree), abs=1e-4)
    unclipped_hermite = expectation(lambda z: (z**2 - 1) ** 2 / 2, clip)
    assert unclipped_hermite != pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("skewness", [0.1, 1.0, np.sqrt(8)])
def test_the_long_tail_is_a_gamma_and_the_short_one_is_never_thinner(skewness):
    for z in (-0.5, 1.0, 4.0, 12.0):
        assert log_upper_tail(z, skewness) == pytest.approx(np.log(stats.pearson3.sf(z, skewness)), rel=1e-4)
    for z in (0.5, 2.0, 4.0):
        short = max(stats.pearson3.cdf(-z, skewness), stats.norm.sf(1.5 * z))
        assert log_upper_tail(z, -skewness) == pytest.approx(np.log(short), rel=1e-4)
    assert log_upper_tail(4.0, skewness) > stats.norm.logsf(4.0) + 0.5


class Regression:
    """A known sd and flat priors. The errors are bounded, so that clipping changes nothing."""

    def __init__(self, count, columns):
        rng = np.random.default_rng(count)
        time = np.arange(count)
        waves = [np.cos(np.pi * k * (time + 0.5) / count) for k in range(columns)]
        self.design = np.column_stack(waves)
        self.groups = time // 4
        self.extra = rng.normal(size=count) + waves[1]
        self.y = rng.uniform(-1.6, 1.6, count) + 0.2 * self.extra
        self.resolved = np.eye(count) - self.design @ np.linalg.pinv(self.design)
        self.residuals = self.resolved @ self.y
        mean = self.design @ nd.Flat("b", size=columns)
        self.model = gm.Model(nd.Normal("y", mean=mean, sd=1, observed=self.y))
        self.post = self.fit(1, 2000)

    def fit(self, seed, ess):
        return self.model.sample(seed=seed, chains=8, min_ess=ess, warmup=60, progress=False)

    def probe(self, post):
        by = {"extra": self.extra, "group": self.groups.astype(str)}
        found = cq.probe(post, "y", by=by, order=np.arange(len(self.y)))
        (search,) = found.search.nodes.values()
        return {test.probe.title: test for test in search.tests}

    def test(self, title):
        return next(
            test for name, test in self.tests.items() if name.startswith(title) and "within" not in name
        )


@cache
def regression(count):
    case = Regression(count, count // 10)
    case.tests = case.probe(case.post)
    return case


def test_a_term_has_the_added_variable_z():
    case = regression(60)
    new = case.resolved @ case.extra
    z = case.test("an omitted covariate (extra)").z
    assert z == pytest.approx(new @ case.y / np.linalg.norm(new), rel=0.02)
    unadjusted = case.extra @ case.residuals / np.linalg.norm(case.extra)
    assert z != pytest.approx(unadjusted, rel=0.05)


@pytest.mark.parametrize("count", [60, 280])
def test_a_factor_has_the_chi_square_of_the_analysis_of_variance(count):
    case = regression(count)
    indicators = np.eye(count // 4)[case.groups] / 2
    contrasts = indicators @ indicators.T - 1 / count
    freedom = count // 4 - 1
    left = contrasts @ case.resolved
    test = case.test("omitted groups (group)")
    exact = case.residuals @ contrasts @ case.residuals - np.trace(left)
    assert test.score == pytest.approx(exact, abs=0.1 * np.sqrt(2 * freedom))
    assert test.information == pytest.approx(np.trace(left @ left) / freedom, rel=0.05)
    assert test.information < 0.8


@pytest.mark.parametrize("count", [60, 280], ids=["exact", "sketched"])
def test_serial_correlation_has_the_exact_traces(count):
    case = regression(count)
    links = np.eye(count, k=1) + np.eye(count, k=-1)
    left = links @ case.resolved
    variance = 2 * np.trace(left @ left)
    test = case.test("serial correlation along")
    exact = case.residuals @ links @ case.residuals - np.trace(left)
    assert test.score == pytest.approx(exact, abs=0.1 * np.sqrt(variance))
    assert test.variance == pytest.approx(variance, rel=0.05)
    assert variance < 0.9 * 2 * links.sum()
    skewness = 8 * np.trace(left @ left @ left) / variance**1.5
    assert test.skewness == pytest.approx(max(skewness, 0), abs=0.05)


def test_the_size_of_a_chunk_changes_nothing(monkeypatch):
    case = regression(60)
    monkeypatch.setattr(memory, "CHUNK_VALUES", 60 * 37)
    again = case.probe(case.post)
    assert len(again) > 10
    for title, test in case.tests.items():
        assert again[title].log_p == pytest.approx(test.log_p, rel=1e-6, abs=1e-9)


def test_the_monte_carlo_error_is_the_scatter_between_fits():
    case = regression(60)
    runs = [case.probe(case.fit(seed, 400)) for seed in range(2, 10)]
    rounding = 1e-9  # a term outside the design is the same at every draw
    titles = [title for title, test in runs[0].items() if not test.absorbed and test.z_error > rounding]
    scatter = np.array([np.std([run[title].z for run in runs], ddof=1) for title in titles])
    stated = np.array([np.mean([run[title].z_error for run in runs]) for title in titles])
    assert np.sqrt(np.mean((scatter / stated) ** 2)) == pytest.approx(1, abs=0.3)


def test_a_term_that_the_groups_partly_absorb_has_the_classical_test():
    """A fifth of the variance of the covariate lies between the groups, which have flat priors."""
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(10), 30)
    x = rng.normal(size=(10, 30))
    within = (x - x.mean(axis=1, keepdims=True)).ravel()
    between = np.linspace(-1, 1, 10)[group]
    x = np.sqrt(0.8) * within / within.std() + np.sqrt(0.2) * between / between.std()
    data = 0.2 * x + rng.normal(size=300)
    y = nd.Normal("y", mean=nd.Flat("a", size=10)[group], sd=1, observed=data)
    table = cq.probe(gm.Model(y).sample(seed=1), "y", by={"x": x}).table.set_index("probe")
    found = table.loc["an omitted covariate (x)"]
    assert found.information == pytest.approx(0.8, abs=0.03)
    assert stats.norm.isf(found.p_value / 2) == pytest.approx(
        within @ data / np.linalg.norm(within), abs=0.15
    )
