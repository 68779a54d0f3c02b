"""A fit survives export and adoption under any labels and names."""

import datetime as dt
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import graphmod as gm
import nodes as nd

ODD = st.text("a1_/|.,[] \n\0\"'é\u0301μ", min_size=1, max_size=4)
CLASHING = st.sampled_from(["a", "a_dim_0", "a_observed", "a/", "a|", "chain", "draw", ".", "diverging"])
NAMES = st.lists(
    (CLASHING | ODD | st.text(min_size=1)).filter(str.strip), min_size=3, max_size=3, unique=True
)
MOMENTS = st.datetimes(dt.datetime(1900, 1, 1), dt.datetime(2100, 1, 1))
KINDS = [
    ODD,
    st.text(),
    st.integers(0, 2),
    st.integers(),
    st.booleans(),
    st.floats(allow_nan=False),
    st.tuples(ODD, st.integers(0, 2)),
    st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)),
    MOMENTS,
    MOMENTS.map(np.datetime64),
    MOMENTS.map(lambda moment: pd.Timestamp(moment, tz="UTC")),
    MOMENTS.map(lambda moment: pd.Period(moment, "M")),
    st.integers(0, 99).map(lambda hours: pd.Timedelta(hours=hours)),
]
MIXED = ODD | st.integers(0, 2) | st.sampled_from([0.5, None, "1", "0.5", "None", ("a", 1)])
LABELS = st.one_of([st.lists(kind, min_size=1, max_size=3, unique=True) for kind in [*KINDS, MIXED]])


def fit(names, rows, columns):
    effect = nd.Normal(names[0], mean=0, sd=1, labels=[rows, columns])
    shift = nd.Normal(names[1], mean=0, sd=1)
    data = np.zeros(effect.shape)
    data[0, 0] = np.nan
    model = gm.Model(nd.Normal(names[2], mean=effect + shift, sd=1, observed=data, labels=[rows, columns]))
    rng = np.random.default_rng(0)
    return gm.Posterior(model, {node.name: rng.normal(size=(2, 3, *node.shape)) for node in model.unknown})


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(NAMES, LABELS, LABELS)
@example(["a", "a_dim_0", "a/"], [1, 0], [1, "1", "1 "])
@example(["a|", "a/", "a\0"], [2**70, 0.5], list(pd.date_range("2024-01-01", periods=3)))
@example(["a_observed", "diverging", "a"], [True, False], ["", "\0", "\ud800"])
def test_a_fit_survives_export_and_adoption(names, rows, columns):
    post = fit(names, rows, columns)
    posterior = post.to_arviz()["posterior"]
    reordered = posterior.isel(
        {dim: slice(None, None, -1) for dim in set(posterior.dims) - {"chain", "draw"}}
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        post.save(path)
        returned = [gm.Posterior(post.model, source) for source in (post.to_arviz(), reordered, path)]
        returned.append(gm.Posterior.load(path, post.model))
    for again in returned:
        assert all(np.array_equal(again[name], post[name]) for name in names)
        assert again.problems == post.problems


DAYS = pd.date_range("2024-01-01", periods=2)


@pytest.mark.parametrize("labels", [DAYS, DAYS.to_numpy(), DAYS.date, DAYS.strftime("%Y-%m-%d")])
@pytest.mark.parametrize("theirs", [DAYS, DAYS.date, DAYS.map(str), DAYS.strftime("%Y-%m-%dT%H:%M")])
def test_a_date_is_one_label_in_every_form(labels, theirs):
    model = gm.Model(nd.Normal("a", mean=0, sd=1, labels=labels))
    dataset = xr.Dataset({"a": (("draw", "day"), [[2, 1]])}, {"day": theirs[::-1]})
    frame = pd.DataFrame([[2, 1]], columns=[f"a[{day}]" for day in theirs[::-1]])
    for source in (dataset, frame):
        assert gm.Posterior(model, source)["a"].tolist() == [[[1, 2]]]


def test_a_table_named_by_the_elements_comes_back(tmp_path):
    node = nd.Normal("a", mean=0, sd=1, labels=[["Rome, GA", "upper\n\n# valley", "x]["], [("b", 1), 2.0]])
    names = [node.element_name(i) for i in range(node.size)]
    pd.DataFrame([range(6)], columns=names).iloc[:, ::-1].to_csv(tmp_path / "draws.csv")
    assert gm.Posterior(gm.Model(node), tmp_path / "draws.csv")["a"].ravel().tolist() == list(range(6))


def test_an_export_is_refused_under_other_labels():
    exported = fit(["a", "b", "y"], [0, 1], ["x"]).to_arviz()
    with pytest.raises(nd.ModelError, match="has the coordinate '0'"):
        gm.Posterior(fit(["a", "b", "y"], [1, 2], ["x"]).model, exported)
