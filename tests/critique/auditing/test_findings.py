"""What the audit says of a fault, and of its absence."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.fits import fit
from support.probing import effects, free, normal, panel

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("error")


def audited(node, **options):
    post = gm.Model(node).sample(seed=1, chains=8, min_ess=400)
    return cq.audit(post, **{"refit": False} | options)


def conflicts(audit):
    return audit.table.query("status == 'conflict'")


@pytest.fixture(scope="module")
def sleep():
    return cq.audit(fit("sleepstudy"), refit=False)


def test_the_sleep_study_leads_with_its_slopes(sleep):
    """Their sd is 5.9 by restricted maximum likelihood."""
    first = sleep.table.iloc[0]
    assert (first.status, first.kind, first.matters) == ("conflict", "slopes", True)
    assert first["size"] == pytest.approx(5.9, abs=0.6)
    assert first.message.endswith("Let the slope on day vary by subject.") and ";" not in first.message
    assert repr(sleep).index("slopes") < repr(sleep).index("serial")


def test_the_probes_alone_are_the_same_tests(sleep):
    post = fit("sleepstudy")
    assert cq.probe(post).table.equals(sleep.probes)
    name = sleep.table.node[0]
    alone = cq.probe(post, name).table.set_index("probe")
    among = sleep.probes.query("node == @name").set_index("probe")
    slopes = "varying slopes on day by subject"
    assert set(alone.node) == {name} and alone.p_value[slopes] == among.p_value[slopes]
    assert alone.p_adjusted[slopes] < among.p_adjusted[slopes]


def test_json_has_the_probes(sleep, tmp_path):
    sleep.to_json(tmp_path / "audit.json")
    saved = json.loads((tmp_path / "audit.json").read_text(), parse_constant=pytest.fail)
    assert [row["kind"] for row in saved["probes"]] == list(sleep.probes.kind)


def test_overdispersed_counts_are_one_row_in_plain_words():
    data = np.random.default_rng(0).negative_binomial(4, 4 / 24, 300)
    (row,) = conflicts(audited(nd.Poisson("y", log_rate=free("a"), observed=data))).itertuples()
    assert row.element is None and row.size == pytest.approx(data.var() / data.mean(), rel=0.1)
    assert "times more than a Poisson allows." in row.message and "outliers, the worst at y[" in row.message
    assert row.message.endswith("Try a negative binomial.") and "refit" not in row.message


def test_an_outlier_is_described_by_its_groups_and_covariates():
    rng, g, t, _ = panel(12, 5)
    frame = pd.DataFrame(
        {"subject": 300 + g, "day": 2 * (t + 1), "y": rng.normal(size=12)[g] + rng.normal(size=60)}
    )
    frame.loc[13, "y"] += 12
    audit = audited(normal(effects("a", 12)[g] + free("b") * t, frame.y), data=frame)
    (row,) = conflicts(audit).itertuples()
    assert (row.kind, row.test) == ("element", "π") and row.message.startswith(
        "y[13] (subject 302, day 3) is"
    )


def test_a_spread_that_an_outlier_inflates_comes_after_it():
    data = np.random.default_rng(0).normal(size=200)
    data[3] = -999
    found = conflicts(audited(nd.Normal("y", mean=free("a"), sd=nd.HalfNormal("sd", sd=0.1), observed=data)))
    assert list(found.node.drop_duplicates()) == ["y", "sd"]
    assert "The finding at y may be the cause." in found.message.iloc[-1]


def test_a_forgotten_intercept_is_not_blamed_on_the_spread():
    rng, _, _, x = panel()
    node = nd.Normal(
        "y", mean=free("b") * x, sd=nd.HalfNormal("sd", sd=2), observed=5 + x + rng.normal(size=x.size)
    )
    assert conflicts(audited(node))[["node", "kind"]].values.tolist() == [["y", "level"]]


def test_harmless_findings_stand_apart():
    """The omitted covariate moves the slope that it is confounded with, and hardly the other."""
    rng, _, _, x = panel(200)
    other, noise = rng.normal(size=(2, x.size))
    hidden = x + noise
    post = gm.Model(normal(free("b") * x + free("c") * other, 0.2 * hidden + rng.normal(size=x.size))).sample(
        seed=1
    )
    confounded, unrelated = (cq.audit(post, by={"hidden": hidden}, of={"slope": name}) for name in "bc")
    assert list(confounded.sections) == ["Conflicts that change an answer"]
    assert list(unrelated.sections) == ["Conflicts that are real but harmless"]
    assert confounded.table.shifted[0] == "slope" and confounded.table["shift"][0] < -5
    assert "The answers hardly depend on it." in unrelated.table.message[0]


def test_an_answer_that_is_a_number_is_refused():
    with pytest.raises(nd.ModelError, match="fixed number"):
        cq.audit(fit("pumps"), of={"three": 3})


def test_a_clean_node_lists_its_probes_and_those_that_could_not_tell():
    rng, g, t, _ = panel(6, 30)
    audit = audited(
        normal(effects("a", 6)[g] + free("b") * t, rng.normal(size=6)[g] + rng.normal(size=g.size))
    )
    messages = audit.table.set_index("node").message
    looked, _, blind = messages["a"].partition("There is too little information")
    assert "varying slopes" in messages["y"] and "too little" not in messages["y"]
    assert "skew" in blind and "skew" not in looked
    assert (
        audit.probes.query("node == 'a' and kind == 'skew'").reason.item() == "too little information to tell"
    )
    assert "varying slopes" in " ".join(repr(audit).split()) and "(by=)" in repr(audit)


@pytest.mark.parametrize(("largest", "status"), [(2.3, "ok"), (3.8, "review")])
def test_an_effect_in_a_tail_earns_review_only_if_it_stands_out(largest, status):
    """The effects are the quantiles of a normal, whose largest is 2.3."""
    rng, g, _, _ = panel(45, 6)
    levels = stats.norm.ppf((np.arange(45) + 0.5) / 45)
    levels[-1] = largest
    audit = audited(normal(effects("a", 45)[g], 5 * rng.permutation(levels)[g] + rng.normal(size=g.size)))
    assert "prior tail" in set(audit.evidence["a"].pattern)
    assert audit.statuses["a"] == status


def test_a_refit_is_advised_only_where_one_would_be_made():
    node = nd.Normal("y", mean=nd.Normal("m", mean=0, sd=1), sd=1, observed=9 + np.linspace(-1, 1, 8))
    model = gm.Model(node)
    assert "(refit=True)" in cq.audit(model.sample(seed=1), refit=False).table.message[0]
    assert (
        "refit=True" not in cq.audit(model.sample(seed=1, chains=2, draws=30), refit=False).table.message[0]
    )
