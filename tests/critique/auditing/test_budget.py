"""By default the audit refits only as much as it can afford, and says what it left."""

from dataclasses import replace

import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd
from critique.auditing import budget
from critique.shared import budgets


@pytest.fixture(scope="module")
def post():
    mu = nd.Normal("mu", mean=0, sd=1)
    return gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[9.0, 10, 11])).sample(seed=1)


def prior_row(post, **options):
    return cq.audit(post, **options).table.set_index("node").loc["mu"]


def test_a_refit_that_costs_too_much_is_left_to_the_user(post, monkeypatch):
    assert prior_row(post)["shift"] > 3
    monkeypatch.setattr(budgets, "AUDIT_REFITS", replace(budgets.AUDIT_REFITS, work=1))
    left = prior_row(post)
    assert left.status == "conflict" and np.isnan(left["shift"]) and "refit=True" in left.message
    assert prior_row(post, refit=True)["shift"] > 3


def test_the_allowance_falls_with_the_cost_of_a_sweep(monkeypatch):
    monkeypatch.setattr(budgets, "AUDIT_REFITS", replace(budgets.AUDIT_REFITS, most=np.inf))

    def allowance(size):
        data = np.random.default_rng(0).standard_normal(size)
        y = nd.StudentT("y", df=4, loc=nd.Normal("mu", mean=0, sd=1), scale=1, observed=data)
        return budget.affordable_refits(gm.Model(y).sample(seed=1, draws=2, warmup=20))

    assert 5 < allowance(100) / allowance(1000) < 20


def test_the_mirrored_half_of_a_matrix_is_not_reported_as_unchecked():
    cov = nd.InverseWishart("cov", df=4, scale=np.eye(2))
    data = np.random.default_rng(0).standard_normal((20, 2))
    post = gm.Model(nd.MvNormal("y", mean=np.zeros(2), cov=cov, observed=data)).sample(seed=1)
    assert set(cq.audit(post, refit=False).table.status) == {"ok"}
