"""Every distribution, in every form, goes through sampling, saving and every check.

Each check gives a number or a reason for every element, or refuses with a `ModelError`. The runs are far too short
to be accurate; the tests of each check see to that.
"""

from dataclasses import replace

import numpy as np
import pytest
from support.kinds import DISTRIBUTIONS, KINDS, declared

import critique as cq
import graphmod as gm
import nodes as nd
from critique.shared import budgets

SHORT = {"replicates": 6, "draws": 8, "warmup": 2, "seed": 1}


def a_statistic(post):
    data = post.model["y" if "y" in post else "x"]
    if data.family.total is not None:
        return data.sum(axis=-1)[0]
    return data.ravel()[data.size - 1]


def some_discrepancy(post):
    return dict(list(cq.discrepancies(post).items())[:2])


CHECKS = {
    "local": (lambda post: cq.local(post, "x", max_draws=4, seed=1), ["pi", "psi"]),
    "ohagan": (lambda post: cq.ohagan(post, "x", 4), ["median"]),
    "pdm": (lambda post: cq.pdm(post, "x", "squares", seed=1), ["p_min"]),
    "reweighting": (lambda post: cq.tail_influence(post, "x", each=True, refit=False, seed=1), ["shift"]),
    "refit": (
        lambda post: cq.tail_influence(post, "x", second(post), refit=True, mc_error=9, seed=1),
        ["shift"],
    ),
    "split": (lambda post: cq.split(post, "x", elements=[1], draws=100, seed=1), ["p_value"]),
    "calibrate": (lambda post: cq.calibrate(post, a_statistic(post), **SHORT), ["p_value"]),
    "checkability": (lambda post: cq.checkability(post, some_discrepancy(post), **SHORT), ["information"]),
    "surprise": (lambda post: cq.surprise(post, a_statistic(post), "mixed", draws=400, seed=1), ["p_value"]),
}
NEVER_REFUSED = ("local", "ohagan", "pdm", "reweighting", "refit", "split")


def second(post):
    node = post.model["x"]
    summed = getattr(node, "family", None) and node in post.model.joint.summable
    return (1,) * (node.ndim - bool(summed))


@pytest.fixture
def brief_refits(monkeypatch):
    monkeypatch.setattr("critique.influence.refitting._SCOUTING", 1)
    monkeypatch.setattr("critique.influence.refitting._WARM_UP", 1)
    monkeypatch.setattr("critique.splitting.refitting._WARMUP", 1)
    monkeypatch.setattr("critique.surprises.references._WARMUP", 1)
    monkeypatch.setattr("critique.surprises.blocks._ATTEMPTS", 1)
    monkeypatch.setattr(budgets, "INFLUENCE_REFIT", replace(budgets.INFLUENCE_REFIT, fewest=8, most=8))


@pytest.mark.usefixtures("brief_refits")
@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_a_result_or_a_reason(kind, tmp_path):
    model = gm.Model(KINDS[kind]())
    post = model.sample(seed=1, chains=4, draws=30, warmup=20)
    assert all(np.isfinite(post[name]).all() for name in post)
    post.save(tmp_path / "fit.nc", densities=False)
    loaded = gm.Posterior.load(tmp_path / "fit.nc", gm.Model(KINDS[kind]()))
    assert all(np.array_equal(post[name], loaded[name]) for name in post)

    audit = cq.audit(post, refit=False)
    assert "x" in set(audit.table.node) and (audit.table.message != "").all()
    for name, (check, figures) in CHECKS.items():
        try:
            table = check(post).table
        except nd.ModelError as refusal:
            assert name not in NEVER_REFUSED, refusal
            continue
        silent = table[figures].isna().any(axis=1) & (table.reason == "")
        assert len(table) and not silent.any(), (name, table)


@pytest.mark.parametrize("kind", DISTRIBUTIONS, ids=lambda kind: kind.__name__)
def test_traits_name_parameters(kind):
    family = declared(kind).family
    assert {*family.level, *family.spread, *family.predictors, *family.declared_bounds} <= set(
        family.parameters
    )
    assert family.location is None or family.location in family.level
    assert family.scale is None or family.scale in family.level + family.spread
    assert family.proper != bool(family.improper_ends)
