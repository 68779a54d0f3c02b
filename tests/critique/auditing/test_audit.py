"""What the audit flags, and what it leaves alone."""

import json

import numpy as np
import pytest
from scipy import stats
from support.fits import fit

import critique as cq
import graphmod as gm
import nodes as nd

FLAGGED = ("conflict", "review")
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def rats():
    return cq.audit(fit("rats"))


def rows(audit, node):
    return audit.table[audit.table.node == node]


def hierarchy(data, sd=lambda: nd.HalfNormal("sd", sd=2)):
    effect = nd.Normal(
        "effect", mean=nd.Normal("mean", mean=0, sd=5), sd=nd.HalfNormal("spread", sd=2), size=len(data)
    )
    return gm.Model(nd.Normal("y", mean=effect[:, None], sd=sd(), observed=data))


def clean_data(groups=12):
    rng = np.random.default_rng(0)
    return rng.standard_normal((groups, 1)) + rng.standard_normal((groups, 6))


def test_rats_under_opinionated_priors(rats):
    for node, pattern in {
        "sigma_alpha": "opposite tails",
        "alpha_c": "likelihood tail",
        "beta_c": "prior tail",
    }.items():
        (row,) = rows(rats, node).itertuples()
        assert row.status in FLAGGED and row.pattern == pattern and np.isfinite(row.shift)
    assert "upper bound of 10" in rows(rats, "sigma_alpha").message.item()
    assert rows(rats, "alpha").query("element == 8").status.item() in FLAGGED
    assert rows(rats, "sigma_c").status.item() == "ok"
    assert "curve downwards in day" in rows(rats, "y").query("kind == 'curve'").message.item()
    assert not rats.ok
    order = rats.table.status.map(["conflict", "review", "unchecked", "ok"].index)
    assert order.is_monotonic_increasing
    assert rats.table.query("status == 'conflict'").p_adjusted.is_monotonic_increasing


def test_rats_under_vague_priors():
    statuses = cq.audit(fit("rats_vague")).statuses
    assert {statuses[name] for name in ("alpha_c", "beta_c", "tau_alpha", "tau_beta", "tau_c")} == {"ok"}


def test_a_clean_model_is_ok_and_one_outlier_is_found():
    data = clean_data()
    assert cq.audit(hierarchy(data).sample(seed=1)).ok
    data[3, 2] += 9
    first = cq.audit(hierarchy(data).sample(seed=1)).table.iloc[0]
    assert (first.node, first.element, first.status) == ("y", (3, 2), "conflict")


@pytest.mark.parametrize(
    ("prior", "conflict"),
    [
        (lambda: nd.Uniform("sd", lower=0, upper=1e4), False),
        (lambda: nd.HalfCauchy("sd", scale=1e4), False),
        (lambda: nd.Gamma("sd", shape=1e-4, rate=1e-4), False),
        (lambda: nd.LogNormal("sd", mu=5, sd=0.5), True),
    ],
)
def test_a_vague_prior_is_never_in_conflict(prior, conflict):
    audit = cq.audit(hierarchy(clean_data(), prior).sample(seed=1), refit=False)
    assert (audit.statuses["sd"] == "conflict") == conflict


def test_vague_coefficients_are_not_judged_as_a_plate():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((80, 20))
    y = nd.Normal(
        "y",
        mean=x @ nd.Normal("b", mean=0, sd=100, size=20),
        sd=1,
        observed=x[:, 0] + rng.standard_normal(80),
    )
    assert cq.audit(gm.Model(y).sample(seed=1)).statuses["b"] == "ok"


def test_what_cannot_be_checked_says_why_and_the_rest_runs():
    mean = nd.Flat("mean")
    single = nd.Normal("single", mean=mean, sd=1, size=1)
    y = nd.Normal("y", mean=single, sd=1, observed=clean_data()[0])
    audit = cq.audit(gm.Model(y, nd.Normal("future", mean=mean, sd=1, size=3)).sample(seed=1))
    unchecked = audit.table.query("status == 'unchecked'").set_index("node").message
    assert "improper" in unchecked["mean"]
    assert "No data lie below" in unchecked["future"]
    assert "one element" in unchecked["single"]
    assert audit.statuses["y"] == "ok" and audit.ok


def test_unconverged_draws_get_no_clean_bill():
    audit = cq.audit(hierarchy(clean_data()).sample(seed=1, draws=15, chains=2))
    assert not audit.ok and "ok" not in set(audit.table.status)
    assert "cannot be trusted" in repr(audit) and "ESS" in repr(audit)


def test_a_large_plate_is_summed_up():
    data = np.random.default_rng(0).normal(0, np.sqrt(2), 2000)
    y = nd.Normal("y", mean=nd.Normal("effect", mean=0, sd=1, size=2000), sd=1, observed=data)
    audit = cq.audit(gm.Model(y).sample(seed=1, draws=1500, chains=4, warmup=5), refit=False)
    (row,) = audit.table.query("status == 'review'").itertuples()
    assert row.element is None and "about 11 expected by chance" in row.message


def test_a_deep_audit_splits_what_is_flagged(tmp_path):
    data = clean_data(8)
    data[5] += 7
    effect = nd.Normal("effect", mean=nd.Normal("mean", mean=0, sd=5), sd=1, size=8)
    audit = cq.audit(
        gm.Model(nd.Normal("y", mean=effect[:, None], sd=1, observed=data)).sample(seed=1), deep=True
    )
    row = rows(audit, "effect").query("element == 5").iloc[0]
    assert row.split == "Splitting confirms it" and 0 < row.split_p < 1e-4
    audit.to_html(tmp_path / "report.html")
    assert "Splitting confirms it" in (tmp_path / "report.html").read_text()


def test_text_notebook_json_and_figure(rats, tmp_path):
    assert max(map(len, repr(rats).splitlines())) <= 100
    assert rats._repr_html_().count("<tr>") == rats.table.status.isin(FLAGGED).sum()
    rats.to_json(tmp_path / "audit.json")
    saved = json.loads((tmp_path / "audit.json").read_text(), parse_constant=pytest.fail)
    assert saved["ok"] is False and [row["node"] for row in saved["findings"]] == list(rats.table.node)
    assert len(rats.plot().axes[0].patches) == 8
    assert cq.audit(fit("rats"), refit=False).table.equals(cq.audit(fit("rats"), refit=False).table)


def test_a_level_outside_0_and_1_is_refused():
    with pytest.raises(nd.ModelError, match="level must lie"):
        cq.audit(fit("rats"), level=5)


def test_subgroups_are_blamed_before_the_prior_of_their_spread():
    data = np.repeat([-2.0, 2.0], 15) + 0.7 * np.random.default_rng(0).standard_normal(30)
    effect = nd.Normal("effect", mean=0, var=nd.InverseGamma("variance", shape=10, scale=11), size=30)
    table = cq.audit(
        gm.Model(nd.Normal("y", mean=effect, sd=0.3, observed=data)).sample(seed=1), refit=False
    ).table
    assert list(table.query("status == 'conflict'").node) == ["effect", "variance"]


def test_the_level_is_shared_between_all_the_tests():
    """The data have fixed parameters, so the outlier's p-value is exact. The shares add up to the whole level."""
    data = np.array([0.3, -0.8, 1.1, 5.0, -0.2, 0.6])
    y = nd.Normal("y", mean=0, sd=1, observed=data)
    adjusted = []
    for others in (1, 4):
        more = [
            nd.Normal(f"w{i}", mean=nd.Normal(f"m{i}", mean=0, sd=1), sd=1, observed=7) for i in range(others)
        ]
        audit = cq.audit(gm.Model(y, more).sample(seed=1), refit=False)
        row = rows(audit, "y").query("element == 3")
        assert row.p_value.item() == pytest.approx(2 * stats.norm.sf(5))
        searches = [each.search for each in audit.evidence.values()]
        shares = [each.outliers.count / each.outliers.factor for each in searches]
        shares += [
            1 / each.significance(test).factor
            for each in searches
            for test in each.tests
            if not test.probe.doubt
        ]
        assert sum(shares) == pytest.approx(1)
        adjusted.append(row.p_adjusted.item())
    assert adjusted[1] > 1.5 * adjusted[0] > 6 * 2 * stats.norm.sf(5)
