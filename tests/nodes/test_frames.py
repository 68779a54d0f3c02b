"""Frames and columns that are not pandas' serve wherever pandas' do."""

import datetime
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import critique as cq
import graphmod as gm
import nodes as nd
from critique.local_critique.plot_maps import read_positions
from critique.shared.selection import find_elements

pl = pytest.importorskip("polars")
nan = np.nan


class Frame:
    """The least that a frame has."""

    def __init__(self, **columns):
        self.columns = tuple(columns)
        self._values = columns

    def __getitem__(self, name):
        return self._values[name]


@pytest.mark.parametrize("kind", [pl.Int8, pl.Float32, pl.Boolean, pl.Decimal(5, 1)], ids=str)
def test_nulls_are_missing(kind):
    column = pl.Series([1, None, 0]).cast(kind)
    assert_array_equal(nd.Bernoulli("y", p=0.5, observed=column).observed, [1, nan, 0])
    frame = pl.DataFrame({"a": column, "b": [0, 1, 1]})
    assert_array_equal(nd.Bernoulli("y", p=0.5, observed=frame).observed, [[1, 0], [nan, 1], [0, 1]])


def test_columns_are_parameters_indices_masks_and_labels():
    rows = pl.DataFrame({"group": ["b", "a", "b"], "code": [1, 0, 1], "dose": [1.0, 2, 3], "over": [1, 0, 0]})
    a = nd.Normal("a", mean=0, sd=1, labels=rows["group"].cast(pl.Categorical).unique().sort())
    assert a.labels == (("a", "b"),)
    assert_array_equal(a.at(rows["group"]).index, a[rows["code"]].index)
    y = nd.Normal("y", mean=0, sd=rows["dose"], observed=rows["code"], right_censored=rows["over"] == 1)
    assert y.params["sd"].name == "dose"
    assert_array_equal(y.censoring, [1, 0, 0])
    assert_array_equal(y[rows["code"] == 1].index, find_elements(y, rows["code"] == 1))
    pairs = nd.Normal("pairs", mean=0, sd=1, labels=rows["group", "dose"])
    assert_array_equal(pairs.at(rows["group", "dose"].reverse()).index, [2, 1, 0])
    assert_array_equal(read_positions(pairs, rows["code", "dose"], np.array([2])), [[1, 3]])


@pytest.mark.parametrize("kind", [pl.Date, pl.Datetime("ns"), pl.Datetime("us", "UTC")], ids=str)
def test_dates_are_labels(kind):
    days = pl.Series([datetime.date(2024, 1, day) for day in (1, 2, 3)]).cast(kind)
    a = nd.Normal("a", mean=0, sd=1, labels=days)
    assert_array_equal(a.at(days.reverse()).index, [2, 1, 0])
    assert a.at(days[1]).index == 1


def test_what_cannot_be_read_is_refused():
    a = nd.Normal("a", mean=0, sd=1, size=2)
    with pytest.raises(nd.ModelError, match="collect"):
        nd.Normal("y", mean=0, sd=1, observed=pl.LazyFrame({"y": [1]}))
    with pytest.raises(nd.ModelError, match="element 1 is nan"):
        a[pl.Series([0, None])]
    with pytest.raises(nd.ModelError, match="Convert"):
        nd.Normal("y", mean=0, sd=1, observed=pl.Series([datetime.date(2024, 1, 1)]))


@pytest.mark.parametrize("frame", [pl.DataFrame, lambda columns: Frame(**columns)], ids=["polars", "plain"])
def test_a_frame_is_a_covariate(frame):
    x = np.arange(30.0)
    data = np.random.default_rng(1).normal(size=30) + x / 5
    y = nd.Normal("y", mean=nd.Normal("a", mean=0, sd=5), sd=2, observed=frame({"y": data})["y"])
    post = gm.Model(y).sample(seed=1)
    columns = {"dose": x, "site": np.array(["u", "v"] * 15)}
    found, expected = (cq.pdm(post, "y", by=by, seed=1, max_draws=100) for by in (frame(columns), columns))
    assert found.p_min == expected.p_min < 0.01
    assert found.components.equals(expected.components)


def test_no_frame_library_is_imported_unasked():
    code = (
        "import sys, critique, nodes; nodes.Normal('y', mean=0, sd=1, observed=[1, 2], labels=['a', 'b']);"
        "assert not {'pandas', 'polars', 'narwhals'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
