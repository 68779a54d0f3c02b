"""Column names, chains and draws in DataFrames."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nodes as nd
from graphmod.readers import read_draws


def node(name, **keywords):
    return nd.Normal(name, mean=0, sd=1, **keywords)


def table(*names):
    """Two draws, in which each column holds its own place."""
    return pd.DataFrame([range(len(names))] * 2, columns=names)


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("form", ["b[{},{}]", "b[{}, {}]", "b.{}.{}", "b.{}.{}.", "b.{}..{}.", "b[{}][{}]"])
def test_spellings_in_column_major_order(form, base):
    frame = table(*(form.format(i + base, j + base) for j in range(11) for i in range(2)))
    assert_array_equal(
        read_draws(frame, [node("b", size=(2, 11))])["b"][0, 0], np.arange(22).reshape(11, 2).T
    )


@pytest.mark.parametrize(
    ("names", "labels", "expected"),
    [
        (["b[B]", "b[A]"], ["A", "B"], [1, 0]),
        (["b[Rome, GA]", "b['A']"], ["A", "Rome, GA"], [1, 0]),
        (["b.St..Paul.", "b.A."], ["A", "St. Paul"], [1, 0]),
        (["b[20]", "b[10]"], [10, 20], [1, 0]),
        (["b[2]", "b[1]"], [10, 20], [1, 0]),
        (["b[2]", "b[1]"], [1, 2], [1, 0]),
        (["b[0]", "b[1]"], [1, 2], [0, 1]),
        (["b.0", "b[1]", "b[2]", "b.c", "b_raw[1]"], ["c", "d"], [1, 2]),
        (["b"], ["only"], [0]),
    ],
)
def test_labels_and_positions(names, labels, expected):
    assert_array_equal(read_draws(table(*names), [node("b", labels=labels)])["b"][0, 0], expected)


@pytest.mark.parametrize("other", ["mu.2", "mu.1", "mu.0", "mu.1.2"])
def test_a_dotted_name_beside_a_scalar_is_another_variable(other):
    assert read_draws(table(other, "mu"), [node("mu")])["mu"].tolist() == [[1, 1]]


def test_names_with_dots():
    found = read_draws(table("tau.c.2", "tau", "tau.c.1", "tau.x"), [node("tau"), node("tau.c", size=2)])
    assert found["tau"][0, 0] == 1
    assert_array_equal(found["tau.c"][0, 0], [2, 0])


@pytest.mark.parametrize(
    ("names", "labels", "message"),
    [
        (["b[1]", "b[2]", "b[3]"], [3, 1, 2], "labels or positions counted from 1"),
        (["b[1]", "b[2]"], None, r"b\[0\].*or b\[3\]"),
        (["b[1]", "b[3]"], None, r"none for b\[2\]"),
        (["b[0]", "b[1]", "b[2]", "b[3]"], None, "run from 0 to 3"),
        (["b[1]", "b[2]", "b[3]", "b.2"], None, "duplicate"),
        (["b[1]", "b[2]", "b[3]", "b[3].1"], None, "duplicate"),
        (["b[1,1]"], None, "2 indices"),
        (["b[A]", "b[B]", "b[C]"], None, "no labels"),
        (["b[A]", "b[B]", "b[D]"], ["A", "B", "C"], "element 'D'"),
        (["B[1]", "B[2]", "B[3]"], None, "there as 'B'"),
    ],
)
def test_refused_columns(names, labels, message):
    with pytest.raises(nd.ModelError, match=message):
        read_draws(table(*names), [node("b", size=3, labels=labels)])


def test_the_base_of_a_partly_saved_node_needs_evidence():
    y, b = node("y", size=3), node("b", size=2)
    assert_array_equal(read_draws(table("y[2]", "b[1]", "b[2]"), [b], [y])["y"][0, 0], [np.nan, 0, np.nan])
    assert_array_equal(read_draws(table("y[2]", "b[0]", "b[1]"), [b], [y])["y"][0, 0], [np.nan, np.nan, 0])
    observed = node("y", observed=[1, np.nan, 3])
    assert_array_equal(read_draws(table("y[2]"), [], [observed])["y"][0, 0], [np.nan, 0, np.nan])
    with pytest.raises(nd.ModelError, match="from 0 or positions counted from 1"):
        read_draws(table("y[2]"), [], [y])


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("names", [("chain", "draw"), (".chain", ".iteration"), ("Chain", "Iteration")])
def test_rows_in_any_order(names, indexed):
    values = np.arange(33.0)
    frame = pd.DataFrame({names[0]: values // 3, names[1]: values % 3, "mu": values})
    frame = frame.sample(frac=1, random_state=1)
    found = read_draws(frame.set_index(list(names)) if indexed else frame, [node("mu")])
    assert_array_equal(found["mu"], values.reshape(11, 3))


def test_a_dict_of_columns_is_a_table():
    found = read_draws({"chain": [2, 1], "b[1]": [1, 2], "b[2]": [3, 4]}, [node("b", size=2)])
    assert_array_equal(found["b"], [[[2, 4]], [[1, 3]]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"chain": [1, 1, 2]}, "chain 1 has 2, chain 2 has 1"),
        ({"chain": [1, None, 2]}, "chain is missing at row 1"),
        ({"draw": [1, 2, 1]}, "draw 1 occurs twice"),
        ({"mu": [1, None, 2]}, "'mu' holds 'nan' at row 1"),
        ({"mu": ["1", "2", "x"]}, "'x' at row 2"),
    ],
)
def test_refused_rows(columns, message):
    with pytest.raises(nd.ModelError, match=message):
        read_draws(pd.DataFrame({"mu": [1, 2, 3]} | columns), [node("mu")])
