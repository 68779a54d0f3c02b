"""`pdm` and `survey` on whole models."""

import io

import cloudpickle
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import models
from critique.pdms import survey

pytestmark = [
    pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
DOSE = pd.Series(np.repeat(np.linspace(0, 1, 20), 20), name="dose")
NOISE = np.random.default_rng(0).standard_normal(400)


def fit(model):
    return model.sample(seed=1, chains=10, draws=40, warmup=40, progress=False)


def from_prior(*nodes, draws=400):
    """Independent draws from a model without data, at which every pivot has its reference exactly."""
    model = gm.Model(*nodes)
    values = model.simulate(seed=2, draws=draws)
    return gm.Posterior.from_arrays(model, {node: values[node.name][None] for node in model.unknown}, {})


def line(y, x=DOSE, **keywords):
    a, b = nd.Normal("a", mean=0, sd=1000), nd.Normal("b", mean=0, sd=1000)
    precision = nd.Gamma("precision", shape=0.001, rate=0.001)
    return fit(gm.Model(nd.Normal("y", mean=a + b * x, precision=precision, observed=y, **keywords)))


@pytest.fixture(scope="module")
def good():
    return line(DOSE + NOISE)


@pytest.fixture(scope="module")
def rats():
    return fit(models.rats())


def trend_names(result):
    return sorted(name.removeprefix("level, ") for name in result.components.component if "level, " in name)


@pytest.mark.parametrize(
    "y, words",
    [
        (NOISE * (0.4 + DOSE), "spread grows with dose"),
        (NOISE * (1.4 - DOSE), "spread shrinks with dose"),
        (NOISE + 5 * DOSE**2, "residuals curve upwards in dose"),
        (np.exp(NOISE / 2), "values are skewed to the right"),
        (NOISE * np.abs(NOISE), "tails are heavier"),
    ],
)
def test_smooth_names_the_fault(y, words):
    result = cq.pdm(line(y), "y")
    assert result.p_min < 1e-3 and result.evidence.startswith("strong")
    assert words in result.explanation and words in repr(result)
    np.testing.assert_allclose((result.component_values**2).sum(axis=1), result.values)


def test_a_true_model_passes(good):
    for statistic in ("smooth", "binned", "shapiro"):
        result = cq.pdm(good, "y", statistic)
        assert result.p_min > 0.05 and not result.caveat and not result.reason


def test_statistics_match_direct_computation(good):
    y = good.model["y"]
    z = good.evaluate((y - y.params["mean"]) / y.params["sd"]).reshape(400, -1)
    np.testing.assert_allclose(cq.pdm(good, y, "squares").values, (z**2).sum(axis=1))
    np.testing.assert_allclose(cq.pdm(good, y, "mean").values, z.sum(axis=1) ** 2 / 400, atol=1e-9)
    counts = ((stats.norm.cdf(z) * 4).astype(int).reshape(400, 20, 20, 1) == np.arange(4)).sum(axis=2)
    expected = stats.chisquare(counts, axis=2).statistic.sum(axis=1)
    for options in ({"by": DOSE}, {"groups": DOSE.astype(str)}, {"groups": 20}, {"by": y.params["mean"]}):
        result = cq.pdm(good, y, "binned", **options)
        np.testing.assert_allclose(result.values, expected)
        assert result.reference.args == (60,)
    assert result.exceedance == np.mean(expected > stats.chi2(60).ppf(0.95))


@pytest.mark.parametrize("size", [3, 4, 5, 6, 11, 12, 300])
def test_shapiro_matches_scipy(size):
    post = from_prior(nd.Normal("x", mean=0, sd=1, size=size), draws=20)
    expected = [stats.shapiro(x).pvalue for x in post["x"][0]]
    np.testing.assert_allclose(stats.norm.sf(cq.pdm(post, "x", "shapiro").values), expected, atol=1e-5)


def hierarchy(kind):
    effect = nd.Normal("effect", mean=0, sd=1, size=4)[np.array([0, 0, 0, 0, 0, 1, 1, 2, 2, 2, 3, 3])]
    return {
        "counts": lambda: nd.Poisson("x", log_rate=effect + np.linspace(0, 1, 12) ** 4),
        "tied means": lambda: nd.Bernoulli("x", logit=effect),
        "medians": lambda: nd.Gamma("x", shape=2, rate=nd.exp(effect), upper=5),
    }[kind]()


@pytest.mark.parametrize("kind", ["counts", "tied means", "medians"])
@pytest.mark.parametrize("statistic", ["smooth", "binned", "squares", "mean"])
def test_values_follow_their_reference_under_the_model(kind, statistic):
    options = {"groups": 3} if statistic == "binned" else {}
    result = cq.pdm(from_prior(hierarchy(kind), draws=2000), "x", statistic, seed=3, **options)
    for q in (0.5, 0.95):
        point = result.reference.ppf(q) + 1e-4
        expected = result.reference.sf(point)
        assert abs(np.mean(result.values > point) - expected) < 4 * np.sqrt(expected * (1 - expected) / 2000)
    assert result.powerless and "No data" in result.caveat


@pytest.mark.parametrize(
    "build, free",
    [
        (lambda: nd.ICAR("x", graph=nx.disjoint_union(nx.cycle_graph(9), nx.path_graph(3)), sd=2), 10),
        (lambda: nd.MvNormal("x", mean=[0, 3], cov=[[1, 0.95], [0.95, 1]], size=(6, 2)), 12),
        (lambda: nd.Dirichlet("x", concentration=[1, 2, 3], size=(5, 3)), 10),
        (lambda: nd.Custom("x", log_density=lambda x: -(x**4), size=3), 3),
    ],
)
def test_joint_and_custom_nodes_give_independent_uniforms(build, free):
    found = survey(from_prior(build(), draws=1000), "x")
    assert found.squares.reference.args == (free,)
    for result in (found.smooth, found.squares):
        assert stats.kstest(result.values, result.reference.cdf).pvalue > 1e-3


def test_a_lone_area_has_no_pi():
    graph = nx.disjoint_union(nx.cycle_graph(4), nx.empty_graph(1))
    found = survey(from_prior(nd.ICAR("x", graph=graph, sd=1)), "x")
    assert list(np.isnan(found.p_min)) == [False] * 4 + [True]


def test_censored_values_are_randomised_and_missing_ones_left_out():
    y = np.minimum(NOISE, 0.3)
    y[::10] = np.nan
    post = line(y, right_censored=y == 0.3)
    assert cq.pdm(post, "y", "squares").reference.args == (360,)
    assert cq.pdm(post, "y", seed=1).p_min > 0.05
    assert cq.pdm(line(y), "y").p_min < 1e-6
    np.testing.assert_array_equal(cq.pdm(post, "y", seed=1).values, cq.pdm(post, "y", seed=1).values)
    np.testing.assert_array_equal(np.isnan(survey(post, "y").p_min), np.isnan(y))


def test_covariates_are_found_through_matrices_look_ups_and_links():
    rng = np.random.default_rng(4)
    matrix = np.column_stack([np.ones(60), rng.normal(size=60), rng.integers(0, 2, 60)])
    beta, gamma = nd.Normal("beta", mean=0, sd=0.1, size=3), nd.Normal("gamma", mean=0, sd=0.1)
    area, exposure = (
        pd.Series(rng.normal(size=6), name="area"),
        pd.Series(rng.uniform(1, 9, 60), name="exposure"),
    )
    eta = matrix @ beta + (gamma * area)[np.arange(60) % 6] + gamma * (2 * matrix[:, 1])
    result = cq.pdm(from_prior(nd.Poisson("x", rate=exposure * nd.exp(eta)), draws=8), "x")
    first, second = (f"column {j} of the matrix that multiplies beta" for j in (1, 2))
    expected = [
        f"{kind} in {name}" for kind in ("linear", "quadratic") for name in ("area", "exposure", first)
    ]
    assert trend_names(result) == sorted([*expected, f"linear in {second}"])


def test_many_covariates_are_capped_and_the_result_says_so():
    matrix = np.random.default_rng(5).normal(size=(80, 7))
    mean = nd.sum(matrix * nd.Normal("beta", mean=0, sd=1, size=7), axis=1)
    result = cq.pdm(from_prior(nd.Normal("x", mean=mean, sd=1), draws=8), "x")
    assert len(result.components) == 20 and "3 further covariates" in result.caveat


def test_by_takes_many_forms(good):
    default = cq.pdm(good, "y").values
    for by in (
        DOSE,
        DOSE.to_numpy(),
        DOSE.to_frame(),
        {"x": list(DOSE)},
        pd.to_datetime(DOSE * 19, unit="D"),
    ):
        np.testing.assert_allclose(cq.pdm(good, "y", by=by).values, default, rtol=1e-6)
    assert len(cq.pdm(good, "y", by={}).components) == 4
    site = pd.Series(["north", "south", None, "south"] * 100, name="site")
    result = cq.pdm(line(NOISE * np.where(site == "north", 2.5, 1)), "y", by=site)
    assert "spread is larger where site is north" in result.explanation


def test_the_fitted_mean_is_the_last_resort():
    group = np.arange(400) % 20
    mean = nd.Normal("effect", mean=0, sd=10, size=20)[group]
    y = nd.Normal("y", mean=mean, sd=nd.HalfNormal("sd", sd=5), observed=group + NOISE * (0.2 + group / 10))
    assert "spread grows with the fitted mean" in cq.pdm(fit(gm.Model(y)), "y").explanation


@pytest.mark.parametrize(
    "options, words",
    [
        ({"statistic": "chi"}, "no statistic"),
        ({"by": np.arange(3)}, "does not broadcast"),
        ({"by": "y"}, "not settled"),
        ({"by": np.full(400, np.nan)}, "missing at every"),
        ({"by": {"a": "a", "dose": DOSE}}, "alone"),
        ({"statistic": "squares", "by": DOSE}, "no meaning"),
        ({"statistic": "binned", "bins": 1}, "bins"),
        ({"statistic": "binned", "groups": 0}, "groups"),
        ({"max_draws": 0}, "max_draws"),
        ({"reference": stats.norm()}, "one number"),
    ],
)
def test_refusals(good, options, words):
    with pytest.raises(nd.ModelError, match=words):
        cq.pdm(good, "y", **options)


def test_vague_parents_leave_no_power_and_opinionated_ones_do(good, rats):
    for statistic, parent in (("squares", "'precision'"), ("mean", "'a'")):
        result = cq.pdm(good, "y", statistic)
        assert result.powerless and parent in result.caveat
    pressed = cq.pdm(rats, "alpha", "squares")
    assert pressed.p_min < 0.01 and not pressed.powerless
    variance = nd.InverseGamma("variance", shape=10, scale=11)
    post = fit(gm.Model(nd.Normal("y", mean=0, var=variance, observed=NOISE[:30])))
    assert not cq.pdm(post, "y", "squares").powerless


def test_what_does_not_exist_is_nan_with_a_reason(good):
    flat = fit(gm.Model(nd.Normal("y", mean=nd.Flat("mu", size=3), sd=1, observed=NOISE[:3])))
    large = from_prior(nd.Normal("x", mean=0, sd=1, size=5001), draws=2)
    cases = {
        "improper": cq.pdm(flat, "mu"),
        "at least 2": cq.pdm(good, "a"),
        "diffuse": cq.pdm(good, "precision", "squares"),
        "5,000": cq.pdm(large, "x", "shapiro"),
        "not a number": cq.pdm(good, nd.log(good.model["a"]), reference=stats.norm()),
    }
    for words, result in cases.items():
        assert np.isnan(result.p_min) and np.isnan(result.exceedance) and result.evidence == "not checked"
        assert words in result.table.reason[0] and words in repr(result)
    assert "improper" in survey(flat, "mu").reason
    assert cases["improper"].plot().axes


def test_own_pivot_and_statistics_that_travel(rats):
    model = rats.model
    pivot = nd.sum((model["beta"] - model["beta_c"]) ** 2) / model["sigma_beta"] ** 2
    own = cq.pdm(rats, pivot, reference=stats.chi2(30), max_draws=100)
    assert own.p_min == pytest.approx(cq.pdm(rats, "beta", "squares", max_draws=100).p_min)
    for result in (own, cq.pdm(rats, "y", max_draws=100), cq.pdm(rats, "y", "binned", max_draws=100)):
        post, statistic = cloudpickle.loads(cloudpickle.dumps((result.post, result.statistic)))
        np.testing.assert_allclose(statistic(post.state(post.spaced(100)), None), result.values)


def test_a_non_centred_effect_is_checked_in_centred_form():
    tau = nd.HalfCauchy("tau", scale=5)
    theta = nd.Normal("mu", mean=0, sd=5) + tau * nd.Normal("z", mean=0, sd=1, size=8)
    post = fit(gm.Model(nd.Normal("y", mean=theta, sd=1, observed=3 * NOISE[:8])))
    result = cq.pdm(post, "z", "squares")
    np.testing.assert_allclose(result.values, (post["z"] ** 2).sum(axis=-1).ravel())
    assert result.note and "'tau'" in result.caveat


def test_survey_agrees_with_separate_checks(rats):
    found, model = survey(rats, "alpha"), rats.model
    assert found.smooth.p_min == cq.pdm(rats, "alpha").p_min
    assert found.squares.p_min == cq.pdm(rats, "alpha", "squares").p_min
    z = rats.evaluate((model["alpha"] - model["alpha_c"]) / model["sigma_alpha"]).reshape(-1, 30)
    exact = np.array([cq.p_min(each**2, stats.chi2(1)) for each in z.T])
    assert (found.p_min >= exact * (1 - 1e-9)).all() and (found.p_min < exact * 1.02).all()
    np.testing.assert_allclose(stats.norm.ppf(found.median_pi), np.median(z, axis=0), atol=0.01)


def test_a_far_outlier_stays_finite():
    y = nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=1e-3), sd=1, observed=[0.0, 1.0, 300.0])
    found = survey(fit(gm.Model(y)), "y")
    np.testing.assert_allclose(found.squares.values, 90_001, rtol=1e-4)
    assert 0 < found.squares.p_min < 1e-200 and 0 < found.p_min[2] < 1e-200


def test_plots_show_the_numbers(good):
    smooth = cq.pdm(good, "y", by={"$_dose^": DOSE})
    binned = cq.pdm(good, "y", "binned", groups=5)
    figures = [smooth.plot(kind) for kind in ("scores", "cells", "components")]
    figures += [binned.plot("cells"), binned.plot(others={"_other $": binned})]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=30)
    assert [bar.get_width() for bar in figures[2].axes[0].patches[1:]] == list(smooth.components["median"])
    assert len(figures[3].axes[0].collections[0].get_segments()) == 4
    assert any("_other" in each.get_text() for each in figures[4].axes[0].get_legend().get_texts())
    with pytest.raises(nd.ModelError, match="overlaid"):
        binned.plot(others={"smooth": smooth})


@pytest.mark.parametrize("trim", [0, 0.2])
def test_p_min_from_its_definition_with_the_users_trim(trim):
    """Three normals, drawn wider than the model says."""
    x = nd.Normal("x", mean=0, sd=1, size=3)
    z = 2 * np.random.default_rng(0).standard_normal((400, 3))
    post = gm.Posterior.from_arrays(gm.Model(x), {x: z[None]}, {})

    def bound(tails):
        return (np.sort(tails) * 400 / np.arange(1, 401))[round(400 * trim) :].min()

    squares = bound(stats.chi2.sf((z**2).sum(axis=1), 3))
    assert cq.pdm(post, x, "squares", trim=trim).p_min == pytest.approx(squares, rel=1e-6, abs=0)
    each = [bound(2 * stats.norm.sf(np.abs(column))) for column in z.T]
    assert survey(post, x, trim=trim).p_min == pytest.approx(each, rel=0.05, abs=0)
