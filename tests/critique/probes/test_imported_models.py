"""Faults in PyMC and Bambi models are found, and told in the names that the source uses."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import critique as cq
import graphmod as gm

pm = pytest.importorskip("pymc")
bambi = pytest.importorskip("bambi")

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
SHORT = {"seed": 1, "chains": 2, "draws": 200, "warmup": 100}
WILD_ROW = 37


def visits(slope_sd):
    """Repeated measurements, with a level and a slope for each clinic."""
    rng = np.random.default_rng(1)
    clinic = np.repeat(np.arange(20), 8)
    week = np.tile(np.arange(8.0), 20)
    level = rng.normal(10, 2, 20)
    slope = rng.normal(1, slope_sd, 20)
    score = rng.normal(level[clinic] + slope[clinic] * week)
    return pd.DataFrame({"clinic": clinic, "week": week, "score": score})


def trial():
    """Factors and covariates, and errors of which one is wild."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {
            "clinic": np.repeat([f"c{i:02}" for i in range(20)], 8),
            "rater": rng.choice(list("ABCDEFGHIJ"), 160),
            "arm": rng.choice(["low", "mid", "top"], 160),
            "sex": rng.choice(["f", "m"], 160),
            "dose": rng.uniform(1, 9, 160).round(1),
            "age": rng.integers(20, 70, 160),
            "error": rng.normal(size=160),
        }
    )
    data.loc[WILD_ROW, ["rater", "arm", "sex", "dose", "age", "error"]] = ["B", "mid", "m", 6.0, 63, 15.0]
    return data


def effects(groups, sd):
    codes, levels = pd.factorize(groups)
    return np.random.default_rng(len(levels)).normal(0, sd, len(levels))[codes]


def conflicts(post, **keywords):
    table = cq.audit(post, refit=False, **keywords).table
    return table[table.status == "conflict"]


def assert_says(finding, node, kind, *phrases):
    assert (finding.node, finding.kind) == (node, kind)
    for phrase in phrases:
        assert phrase in finding.message


def assert_only_finding(post, node, kind, *phrases, **keywords):
    (finding,) = conflicts(post, **keywords).itertuples()
    assert_says(finding, node, kind, *phrases)


def test_omitted_groups_are_a_lead_until_they_are_named():
    post = gm.from_pymc(bambi.Model("score ~ week", visits(slope_sd=0)), **SHORT)
    assert_only_finding(post, "score", "factor", "by clinic", "Add an effect for each clinic", by="clinic")
    lead = cq.audit(post, refit=False).table.iloc[0]
    assert lead.status == "review"
    assert_says(lead, "score", "factor", "by clinic", "by=")


@pytest.fixture(scope="module")
def common_slope():
    model = bambi.Model("score ~ week + (1 | clinic)", visits(slope_sd=0.35))
    return model, gm.from_pymc(model, **SHORT)


def test_omitted_slopes(common_slope):
    _, post = common_slope
    assert_only_finding(post, "score", "slopes", "on week differs by clinic", "slope on week vary by clinic")


def test_the_names_survive_pickling_and_saving(common_slope, tmp_path):
    model, post = common_slope
    post.save(tmp_path / "fit.nc")
    for again in (pickle.loads(pickle.dumps(post)), gm.Posterior.load(tmp_path / "fit.nc", model)):
        assert_only_finding(again, "score", "slopes", "on week differs by clinic")


def test_serial_errors():
    errors = np.random.default_rng(3).normal(size=200)
    for t in range(1, 200):
        errors[t] += 0.5 * errors[t - 1]
    time = np.linspace(0, 1, 200)
    model = bambi.Model("reading ~ time", pd.DataFrame({"time": time, "reading": 2 * time + errors}))
    assert_only_finding(gm.from_pymc(model, **SHORT), "reading", "serial", "along time", "autoregressive")


def test_spatial_effects():
    surface = 0.6 * np.add.outer(np.sin(np.arange(8) / 1.5), np.cos(np.arange(8) / 1.5)).ravel()
    cases = np.random.default_rng(8).poisson(20 * np.exp(surface))
    with pm.Model() as model:
        area = pm.Normal("area", pm.Normal("base"), pm.HalfNormal("spread"), shape=64)
        pm.Poisson("cases", 20 * pm.math.exp(area), observed=cases)
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8))
    assert_only_finding(
        gm.from_pymc(model, **SHORT), "area", "spatial", "neighbours", "ICAR", neighbours=grid
    )


def test_overdispersed_counts():
    rng = np.random.default_rng(9)
    dose = np.random.default_rng(2).normal(size=250)
    events = rng.poisson(rng.gamma(0.3, np.exp(3 + 0.4 * dose) / 0.3))
    model = bambi.Model("events ~ dose", pd.DataFrame({"dose": dose, "events": events}), family="poisson")
    post = gm.from_pymc(model, **SHORT)
    assert_only_finding(post, "events", "spread", "more than a Poisson allows", "negative binomial")


def test_a_bend_is_put_on_its_own_covariate():
    rng = np.random.default_rng(10)
    data = pd.DataFrame(
        {"age": rng.normal(size=250), "load": rng.uniform(0, 4, 250), "treated": rng.integers(0, 2, 250)}
    )
    data["events"] = rng.poisson(rng.gamma(2, np.exp(3 - 0.6 * (data.load - 2) ** 2) / 2))
    model = bambi.Model("events ~ load + age + treated", data, family="negativebinomial")
    assert_only_finding(
        gm.from_pymc(model, **SHORT), "events", "curve", "downwards in load", "square of load"
    )


def test_outliers():
    rng = np.random.default_rng(2)
    dose = rng.normal(size=150)
    level = rng.normal(1 + 0.5 * dose) + 9 * (np.arange(150) < 3)
    model = bambi.Model("level ~ dose", pd.DataFrame({"dose": dose, "level": level}))
    found = conflicts(gm.from_pymc(model, **SHORT))
    assert sorted(found.element) == [0, 1, 2]
    for finding in found.itertuples():
        assert_says(finding, "level", "element", f"(dose {dose[finding.element]:.4g})", "heavier tails")


def piecewise_hazard(seed):
    """Exponential survival times, fitted by the Poisson device on person-periods."""
    treated = np.arange(60) % 2
    starts = np.arange(12.0)
    time = np.random.default_rng(seed).exponential(1 / (0.15 * np.exp(-0.5 * treated)))[:, None]
    exposure = np.clip(time - starts, 0, 1)
    died = (starts <= time) & (time < starts + 1)
    with pm.Model() as model:
        baseline = pm.Gamma("baseline", 1, 5, shape=12)
        hazard = baseline * pm.math.exp(pm.Normal("effect") * treated)[:, None]
        pm.Poisson("died", exposure * hazard, observed=died.astype(int))
    return model


def test_an_exposure_that_the_event_cuts_short_is_no_conflict():
    post = gm.from_pymc(piecewise_hazard(11), **SHORT)
    table = cq.audit(post, refit=False).table
    assert "conflict" not in set(table.status)
    assert table.message.str.contains("read as survival times").any()


TRIAL = trial()
ERROR = TRIAL.pop("error")
FORMULAS = {
    "a factor": (
        ["y ~ arm + dose"],
        TRIAL.dose * (TRIAL.arm == "top"),
        ("interaction", "dose differs by arm"),
        "arm mid, dose 6",
    ),
    "transformed terms": (
        ["y ~ np.log(dose) + scale(age)"],
        4 * np.log(TRIAL.dose) ** 2,
        ("curve", "upwards in np.log(dose)"),
        "dose 6, age 63",
    ),
    "an interaction": (
        ["y ~ dose * sex + age"],
        0.1 * (TRIAL.age - 45) * (TRIAL.sex == "m"),
        ("interaction", "interaction of age and sex"),
        "sex m, dose 6, age 63",
    ),
    "varying slopes": (
        ["y ~ dose + age + (dose | clinic)"],
        effects(TRIAL.clinic, 0.15) * (TRIAL.age - 45),
        ("slopes", "on age differs by clinic"),
        "clinic c04, dose 6, age 63",
    ),
    "crossed groups": (
        ["y ~ dose + (1 | clinic) + (1 | rater)"],
        effects(TRIAL.clinic, 2) + effects(TRIAL.rater, 1) * (TRIAL.dose - 5),
        ("slopes", "on dose differs by rater"),
        "clinic c04, rater B, dose 6",
    ),
    "a formula for the sd": (
        ["y ~ dose", "sigma ~ age"],
        0.5 * (TRIAL.dose - 5) ** 2,
        ("curve", "upwards in dose"),
        "dose 6, age 63",
    ),
}


def assert_names(post, fault, row):
    found = conflicts(post)
    assert_says(found[found.element.isna()].iloc[0], "y", *fault)
    assert_says(found[found.element == WILD_ROW].iloc[0], "y", "element", f"({row})")


@pytest.mark.parametrize("name", FORMULAS)
def test_findings_use_the_names_in_a_formula(name):
    formulas, signal, fault, row = FORMULAS[name]
    model = bambi.Model(bambi.Formula(*formulas), TRIAL.assign(y=ERROR + signal))
    assert_names(gm.from_pymc(model, **SHORT), fault, row)


def test_an_alias_names_the_coefficient_and_not_the_column():
    model = bambi.Model("y ~ np.sqrt(dose)", TRIAL.assign(y=ERROR + 0.5 * (TRIAL.dose - 5) ** 2))
    model.set_alias({"np.sqrt(dose)": "slope"})
    assert_names(gm.from_pymc(model, **SHORT), ("curve", "upwards in np.sqrt(dose)"), "dose 6")


def test_the_frame_loses_the_rows_that_bambi_drops():
    data = TRIAL.assign(y=ERROR + effects(TRIAL.clinic, 2), note=[lambda: 0] * 160)
    data.loc[[50, 60], "dose"] = np.nan
    data.loc[70, "age"] = np.nan
    model = bambi.Model("y ~ dose + offset(np.log(dose))", data.set_index("arm"), dropna=True)
    post = pickle.loads(pickle.dumps(gm.from_pymc(model, **SHORT)))
    found = conflicts(post, by="clinic")
    assert_says(found[found.element.isna()].iloc[0], "y", "factor", "by clinic")


def test_a_frame_that_cannot_be_read_does_not_stop_the_import():
    model = bambi.Model("score ~ week", visits(slope_sd=0))
    model.build()
    model.data = None
    with pytest.warns(UserWarning, match="frame could not be read"):
        assert gm.from_pymc(model, **SHORT).model.frame is None


@pytest.mark.parametrize(("index", "centred"), [("site", True), (None, True), (None, False)])
def test_groups_take_the_name_of_their_index_or_dimension(index, centred):
    codes, clinics = pd.factorize(TRIAL.clinic)
    y = ERROR + effects(TRIAL.clinic, 0.8) * TRIAL.dose
    with pm.Model(coords={"clinic": clinics}) as model:
        tau = pm.HalfNormal("tau", 5)
        level = pm.Normal("level", 0, tau if centred else 1, dims="clinic")
        level = level if centred else tau * level
        mean = level[pm.Data(index, codes) if index else codes] + pm.Normal("b") * pm.Data("dose", TRIAL.dose)
        pm.Normal("y", mean, pm.HalfNormal("sigma", 5), observed=y)
    group = index or "clinic"
    assert_names(
        gm.from_pymc(model, **SHORT), ("slopes", f"on dose differs by {group}"), f"{group} c04, dose 6"
    )
