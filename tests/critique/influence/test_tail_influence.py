"""Shifts against quadrature of the twin posterior, written from SciPy's distributions alone."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.influence.reweighting import psis

T = stats.t(4, scale=stats.norm.ppf(0.75) / stats.t.ppf(0.75, 4))
REFERENCE = {"mu": 0.52179, "ybar": -0.63020}


def score(dist, x):
    return np.where(dist.cdf(x) < 0.5, stats.norm.ppf(dist.cdf(x)), stats.norm.isf(dist.sf(x)))


def twin_pdf(dist, x):
    z = score(dist, x)
    return T.pdf(z) * np.exp(dist.logpdf(x) - stats.norm.logpdf(z))


def twin_mass(dist, low, high):
    return T.sf(score(dist, low)) - T.sf(score(dist, high))


def exact(x, before, after):
    """The shifts of the mean and of both interval ends, from densities on an even grid."""
    before, after = before / before.sum(), after / after.sum()
    ends = [np.interp([0.025, 0.975], np.cumsum(p) - p / 2, x) for p in (before, after)]
    return np.array([x @ (after - before), *(ends[1] - ends[0])]) / np.sqrt(x**2 @ before - (x @ before) ** 2)


def gap(result, name, target):
    return abs(result.shift[name] - target) / result.mc_error[name]


def two_normals(prior_sd=2**0.5, y=12, sd=1):
    return gm.Model(nd.Normal("ybar", mean=nd.Normal("mu", mean=8, sd=prior_sd), sd=sd, observed=y))


@pytest.fixture(scope="module")
def normal():
    return two_normals().sample(seed=1)


@pytest.fixture(scope="module")
def plate():
    mu, tau = nd.Normal("mu", mean=0, sd=5), nd.HalfNormal("tau", sd=1)
    theta = nd.Normal("theta", mean=mu, sd=tau, labels=list("abcdefgh"))
    y = nd.Normal("y", mean=theta, sd=0.5, observed=[0.2, -0.4, 0.1, np.nan, 0.5, -0.2, 0.0, 4.0])
    return gm.Model(y, nd.Deterministic("variance", tau**2)).sample(seed=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("node", REFERENCE)
def test_reference_shifts_by_default(node, seed):
    result = cq.tail_influence(two_normals().sample(seed=seed), node, seed=seed)
    assert isinstance(result.shift["mu"], float)
    assert result.shift["mu"] == pytest.approx(REFERENCE[node], abs=0.05)
    assert result.refitted and result.reliable and result.mc_error["mu"] <= 0.012


def test_reference_shift_by_reweighting():
    result = cq.tail_influence(two_normals().sample(seed=1, chains=20, draws=1000), "mu", refit=False)
    assert result.shift["mu"] == pytest.approx(REFERENCE["mu"], abs=0.05)
    assert not result.refitted


def test_interval_ends_and_other_degrees_of_freedom(normal):
    x = np.linspace(-10, 25, 7001)
    prior = stats.norm(8, 2**0.5).pdf(x)
    target = exact(x, prior * stats.norm.pdf(12 - x), prior * T.pdf(12 - x))
    assert target[0] == pytest.approx(REFERENCE["ybar"], abs=1e-4)
    result = cq.tail_influence(normal, "ybar", refit=True, seed=1)
    assert abs(result.lower_shift["mu"] - target[1]) < 5 * result.lower_error["mu"] < 0.3
    assert abs(result.upper_shift["mu"] - target[2]) < 5 * result.upper_error["mu"] < 0.3
    assert gap(cq.tail_influence(normal, "ybar", df=30, seed=1), "mu", target[0]) > 10


def gamma_prior():
    x, prior = np.linspace(0.01, 20, 4000), stats.gamma(6, scale=0.5)
    likelihood = stats.poisson.pmf(24, 4 * x)
    model = gm.Model(nd.Poisson("y", rate=4 * nd.Gamma("x", shape=6, rate=2), observed=24))
    return model, "x", exact(x, prior.pdf(x) * likelihood, twin_pdf(prior, x) * likelihood)


def count():
    x = np.linspace(1, 9, 4000)
    prior, data = stats.gamma(60, scale=1 / 15).pdf(x), stats.poisson(x)
    model = gm.Model(nd.Poisson("y", rate=nd.Gamma("x", shape=60, rate=15), observed=11))
    return model, "y", exact(x, prior * data.pmf(11), prior * twin_mass(data, 10, 11))


def censored():
    x = np.linspace(-3, 3, 4000)
    prior, data = stats.norm(0, 0.4).pdf(x), stats.gumbel_l(x)
    y = nd.Gumbel("y", loc=-nd.Normal("x", mean=0, sd=0.4), scale=1, observed=-1.5, left_censored=True)
    return gm.Model(y), "y", exact(x, prior * data.sf(1.5), prior * T.sf(score(data, 1.5)))


def element_of_a_joint_node():
    x, prior = np.linspace(-8, 8, 4000), stats.norm(0, 0.8)
    pair = nd.MvNormal("pair", mean=np.zeros(2), cov=np.array([[1, 0.6], [0.6, 1]]))
    y = nd.Normal("y", mean=nd.Deterministic("x", pair[0] - 0.6 * pair[1]), sd=0.3, observed=2.5)
    likelihood = stats.norm.pdf(2.5, x, 0.3)
    return gm.Model(y), "pair", exact(x, prior.pdf(x) * likelihood, twin_pdf(prior, x) * likelihood)


@pytest.mark.parametrize("case", [gamma_prior, count, censored, element_of_a_joint_node])
def test_both_routes_against_quadrature(case):
    model, node, target = case()
    post = model.sample(seed=2, chains=64, draws=300)
    for refit in (False, True):
        result = cq.tail_influence(post, node, 0, refit=refit, mc_error=0.02, seed=3)
        assert result.refitted == refit
        assert gap(result, "x", target[0]) < 4 < gap(result, "x", 0.0)
        assert abs(result.lower_shift["x"] - target[1]) < 5 * result.lower_error["x"]


def test_psis_keeps_the_order_of_weights_and_finds_a_known_tail():
    log_weights = 0.7 * np.random.default_rng(0).standard_exponential(40_000)
    smoothed, khat = psis(log_weights)
    assert np.corrcoef(smoothed, log_weights)[0, 1] > 0.99
    assert khat == pytest.approx(0.7, abs=4 * 1.7 / 600**0.5)


def test_a_good_khat_is_not_enough():
    model = two_normals()
    level = np.random.default_rng(0).uniform(0.015, 0.985, (4, 500))
    post = gm.Posterior.from_arrays(model, {model["mu"]: stats.norm.ppf(level, 32 / 3, (2 / 3) ** 0.5)}, {})
    reweighted = cq.tail_influence(post, "ybar", refit=False)
    assert reweighted.khat < 0.5 and "no draw reaches" in reweighted.reason
    assert cq.tail_influence(post, "ybar", seed=1).shift["mu"] == pytest.approx(REFERENCE["ybar"], abs=0.05)


def test_a_harmless_tail_is_not_refitted():
    result = cq.tail_influence(two_normals(prior_sd=10).sample(seed=1), "mu")
    assert not result.refitted and result.reliable and abs(result.shift["mu"]) < 0.05


def test_a_distant_mode_is_never_missed_in_silence():
    post = two_normals(prior_sd=1, y=28, sd=0.01).sample(seed=1)
    result = cq.tail_influence(post, "ybar", mc_error=0.05, seed=1)
    assert not result.reliable and "has not converged" in result.reason
    assert "NOT RELIABLE" in repr(result)


def test_a_whole_plate_keeps_its_spread_apart(plate):
    result = cq.tail_influence(plate, "theta", mc_error=0.05, seed=1)
    assert result.own_spread == ["tau", "variance"] and result.shift["tau"] < -1
    assert result.largest.quantity not in result.own_spread
    assert result.shift["theta"].shape == (8,)
    assert np.isnan(result.shift["y"]).tolist() == [i != 3 for i in range(8)]
    assert cq.tail_influence(plate, "theta", "h", refit=False).own_spread == []


def test_each_element_names_who_is_responsible(plate):
    result = cq.tail_influence(plate, "theta", each=True, seed=1)
    assert result.ranked()["element"].iloc[0] == "h" and result.shift["theta"].shape == (8, 8)
    alone = cq.tail_influence(
        plate, "theta", 7, of={"t": plate.model["tau"]}, refit=True, mc_error=0.03, seed=2
    )
    assert abs(result.shift["tau"][7] - alone.shift["t"]) < 4 * np.hypot(
        result.mc_error["tau"][7], alone.mc_error["t"]
    )


def test_ways_to_name_elements(plate):
    def shift(node, element):
        return cq.tail_influence(plate, node, element, refit=False).shift["mu"]

    assert shift("theta", "h") == shift("theta", 7) == shift("theta", -1) != shift("theta", ["h", "a"])
    assert shift("theta", list("abcdefgh")) == shift("theta", None)
    assert shift("y", [2, 3]) == shift("y", 2)


def test_an_unknown_number_among_numbered_labels_is_no_index():
    theta = nd.Normal("theta", mean=0, sd=1, labels=[1, 2, 5, 7])
    post = gm.Model(nd.Normal("y", mean=theta, sd=1, observed=np.zeros(4))).sample(seed=1, min_ess=200)
    assert cq.tail_influence(post, theta, [2, 7], refit=False).elements == [2, 7]
    for unknown in (0, 3, -1):
        with pytest.raises(nd.ModelError, match=r"one of its labels \(1, 2, 5, 7\)\."):
            cq.tail_influence(post, theta, unknown)


def test_what_has_no_twin_gives_a_reason(plate):
    level, pair = nd.Flat("level"), nd.MvNormal("pair", mean=np.zeros(2), cov=np.eye(2))
    y = nd.Bernoulli("y", logit=level + pair, observed=[0, 1])
    post = gm.Model(y, nd.Normal("w", mean=level, sd=1, observed=0)).sample(seed=1, min_ess=200)
    cases = [
        (post, "level", None, "improper"),
        (post, "y", None, "Bernoulli"),
        (post, "pair", None, "one element"),
    ]
    for fit, node, element, words in [*cases, (plate, "y", 3, "missing")]:
        result = cq.tail_influence(fit, node, element, refit=True)
        assert result.table["shift"].isna().all() and not result.refitted and not result.reliable
        assert words in result.table["reason"][0] and words in repr(result)
        assert words in result.plot().texts[-1].get_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"element": "z"}, "no element 'z'"),
        ({"element": 8}, "from 0 to 7"),
        ({"element": []}, "names no element"),
        ({"element": [(1, 2)]}, "in a list"),
        ({"element": [True, False]}, "mask"),
        ({"df": 0}, "df must be"),
        ({"refit": "yes"}, "refit is"),
        ({"of": {}}, "empty"),
        ({"of": 3.0}, "needs a name"),
    ],
)
def test_refusals(plate, options, words):
    with pytest.raises(nd.ModelError, match=words):
        cq.tail_influence(plate, "theta", **options)


def test_the_plot_draws_the_table(plate):
    result = cq.tail_influence(plate, "theta", "h", of={"$a_$": "mu", "b": "tau"}, refit=False)
    figure = result.plot()
    figure.canvas.draw()
    drawn = figure.axes[0].collections[1].get_offsets()[:, 0]
    assert sorted(drawn) == sorted(result.shift.values())
