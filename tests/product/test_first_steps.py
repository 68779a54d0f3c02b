"""What a new user tries on results without reading their manual."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

DATA = load("sleepstudy")


@pytest.fixture(scope="module")
def post():
    level = nd.Normal("level", mean=250, sd=50, labels=DATA.subject.unique())
    mean = level.at(DATA.subject) + nd.Normal("slope", mean=0, sd=20) * DATA.day
    return gm.Model(nd.Normal("y", mean=mean, sd=30, observed=DATA.reaction)).sample(seed=1)


def test_a_covariate_is_found_by_its_column_name(post):
    by_name, by_value = (cq.pdm(post, "y", by=by, seed=1).values for by in ("day", DATA.day))
    np.testing.assert_array_equal(by_name, by_value)
    with pytest.raises(nd.ModelError, match=r"frame\['age'\], or one of 'day'"):
        cq.pdm(post, "y", by="age")


def test_a_figure_of_one_element_is_shown_on_request(post, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    plt.switch_backend("agg")
    figure = cq.local(post, "level").plot(308)
    figure.show()
    plt.close(figure)
    assert shown == [figure] and "308" in figure.axes[0].get_title() + figure.get_suptitle() + str(
        figure.texts
    )


def test_the_audit_does_not_say_nothing_found_beside_a_test_that_rejects(post):
    audit = cq.audit(post, level=1e-14, refit=False)
    (row,) = audit.table[(audit.table.node == "y") & audit.table.element.isna()].itertuples()
    assert row.status == "ok" and row.p_value < 0.05 and "rejects on its own" in row.message
