"""Split p-values against published figures and closed forms, and the elements that get a reason instead."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.splitting.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")

# Bayarri and Castellanos (2004), Table 7, recomputed by quadrature: values, then the last group's tolerance.
TABLE_7 = {
    (False, "cut"): ([0.65291, 0.58668, 0.60793, 0.65765, 0.0059149], 0.0023),
    (False, "shared"): ([0.65273, 0.58633, 0.60834, 0.65699, 0.0069119], 0.0024),
    (True, "cut"): ([0.84334, 0.7133, 0.76448, 0.84845, 0.0001378], 0.00043),
    (True, "shared"): ([0.84422, 0.71523, 0.7627, 0.85098, 0.00015743], 0.00045),
}


def fit(y):
    return gm.Model(y).sample(seed=1, chains=8, draws=150, warmup=60, progress=False)


@pytest.mark.parametrize(("proper", "nuisance"), TABLE_7)
def test_table_7(proper, nuisance):
    data = load("ohagan")
    if proper:
        mu, var = nd.Normal("mu", mean=2, var=10), nd.InverseGamma("var", shape=10, scale=11)
        spread = {"var": nd.InverseGamma("tau2", shape=10, scale=3)}
    else:
        mu, var, spread = nd.Flat("mu"), nd.LogFlat("var"), {"sd": nd.Flat("tau", lower=0)}
    theta = nd.Normal("theta", mean=mu, size=5, **spread)
    post = fit(nd.Normal("y", mean=theta[data.group.to_numpy()], var=var, observed=data.y))
    expected, last = TABLE_7[proper, nuisance]
    found = cq.split(post, "theta", nuisance, draws=20_000, seed=1).p_upper
    assert (np.abs(found - expected) < [0.01] * 4 + [last]).all()


def test_a_far_tail_is_students_and_not_the_normals():
    rest = stats.norm.ppf((np.arange(29) + 0.5) / 29)
    post = fit(nd.Normal("y", mean=nd.Flat("mu"), sd=nd.LogFlat("sd"), observed=np.r_[6, rest]))
    result = cq.split(post, "y", elements=[0], seed=1)
    t = 6 / rest.std(ddof=1) / np.sqrt(1 + 1 / 29)
    assert abs(result.p_value[0] - 2 * stats.t.sf(t, 28)) < 4 * result.mc_error[0]
    assert abs(result.p_value[0] - 2 * stats.norm.sf(t)) > 4 * result.mc_error[0]
    assert result.p_adjusted[0] == pytest.approx(30 * result.p_value[0])


def test_a_zero_count_moves_to_the_probability_scale():
    b = nd.Normal("b", mean=-1, sd=0.7, size=2)
    result = cq.split(fit(nd.Binomial("y", n=20, logit=b, observed=[0, 5])), "b", draws=200, seed=1)
    sides = [stats.beta(1, 21), stats.beta(5, 15)]
    exact = [stats.norm(-1, 0.7).expect(lambda x, s=s: s.cdf(stats.logistic.cdf(x))) for s in sides]
    assert list(result.scale) == ["expit", "identity"]
    assert result.p_upper == pytest.approx(exact, abs=1e-3)


def test_a_joint_split_with_known_variances_is_chi_squared():
    a, b = (nd.Normal(name, mean=0, sd=1, size=2) for name in "ab")
    y = np.array([[1.0, 7.0], [0.5, -1.0]])
    post = fit(nd.Normal("y", mean=a[:, None] + b[:, None] * np.array([-1, 1]), sd=1, observed=y))
    result = cq.split(post, [a, b], draws=200, seed=1)
    assert result.p_value == pytest.approx(stats.chi2.sf((y**2).sum(axis=1) / 3, 2), rel=1e-6)
    assert np.isnan(result.p_upper).all()
    assert len(result.plot().axes) == 3


@pytest.mark.parametrize("nuisance", ["cut", "shared"])
def test_latent_children(nuisance):
    a = nd.Normal("a", mean=0, sd=1, size=2)
    b = nd.Normal("b", mean=a[:, None], sd=1, size=(2, 2))
    y = np.array([[2.0, 3.0], [-1.0, 0.0]])
    result = cq.split(fit(nd.Normal("y", mean=b, sd=1, observed=y)), a, nuisance, seed=1)
    exact = 2 * stats.norm.sf(np.abs(y.mean(axis=1)) / np.sqrt(2))
    assert (np.abs(result.p_value - exact) < 4 * result.mc_error).all()


@pytest.mark.parametrize("groups", [3, 4])
def test_flat_hyperpriors_need_three_other_groups(groups):
    theta = nd.Normal("theta", mean=nd.Flat("mu"), sd=nd.Flat("tau", lower=0), size=groups)
    result = cq.split(fit(nd.Normal("y", mean=theta, sd=0.3, observed=[0, 1, 3, 2][:groups])), theta, seed=1)
    assert (np.isnan(result.p_value) == (groups == 3)).all()
    assert all(("improper" in reason) == (groups == 3) for reason in result.reason)


@pytest.mark.parametrize("sd", [1e-3, 1e-2, 1, 1e3])
def test_a_prior_in_conflict_is_not_called_vague_in_any_units(sd):
    post = fit(nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=sd), sd=sd, observed=6 * sd))
    result = cq.split(post, "mu", draws=200, seed=1)
    assert result.p_value == pytest.approx(2 * stats.norm.sf(6 / np.sqrt(2)))
    assert "vague" not in result.table.reason[0]


def test_the_tail_of_a_vague_prior_is_no_evidence():
    precision = nd.Gamma("precision", shape=0.001, rate=0.001)
    post = fit(nd.Normal("y", mean=0, precision=precision, observed=[-1, 0.5, 2, -0.3]))
    result = cq.split(post, precision, draws=200, seed=1)
    assert result.p_value < 0.1 and "vague" in result.table.reason[0]


def test_ways_to_name_the_units_of_a_table():
    theta = nd.Normal("theta", mean=0, sd=1, labels=[["a", "b"], [10, 20, 30]])
    units = Units(gm.Model(theta), [theta])
    for elements in (("b", 20), [["b", 20]], 4, [4, 4], np.arange(6).reshape(2, 3) == 4):
        assert units.select(elements).tolist() == [4]
    for elements in (("b", 1), 6, [], [True, False]):
        with pytest.raises(nd.ModelError):
            units.select(elements)


def test_reasons_and_refusals():
    theta = nd.Normal("theta", mean=0, sd=1, size=3)
    precision = nd.Gamma("precision", shape=np.array([0.001, 5, 5]), rate=np.array([0.001, 5, 5]))
    y = np.array([[0, 1, -1, 2], [1, 0, 2, 1], [np.nan] * 4])
    post = fit(nd.Normal("y", mean=theta[:, None], precision=precision[:, None], observed=y))
    result = cq.split(post, theta, draws=400, seed=1)
    assert list(np.isnan(result.p_value)) == [True, False, True]
    assert "vague" in result.reason[0]
    assert "empty" in result.reason[2]
    for bad in ({"nuisance": "both"}, {"elements": [7]}, {"draws": 3}):
        with pytest.raises(nd.ModelError):
            cq.split(post, theta, **bad)
