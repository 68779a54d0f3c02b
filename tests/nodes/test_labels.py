"""Labels that are dates or tuples, in declarations, look-ups and checks."""

import datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import critique as cq
import graphmod as gm
import nodes as nd
from critique.shared.selection import find_elements

DAYS = pd.date_range("2024-01-01", periods=4)
ZONED = DAYS.tz_localize("Europe/Oslo")
LAGS = DAYS - DAYS[0]
PAIRS = [("A", 1), ("A", 2), ("B", 1), ("B", 2)]
SAME_TIMES = {
    "naive": [
        DAYS,
        DAYS.date,
        list(DAYS.to_pydatetime()),
        *(DAYS.to_numpy().astype(f"datetime64[{unit}]") for unit in ("D", "h", "s", "ns")),
    ],
    "zoned": [ZONED, ZONED.tz_convert("UTC"), list(ZONED.to_pydatetime())],
    "periods": [DAYS.to_period("D"), list(DAYS.to_period("D"))],
    "months": [np.arange("2024-01", "2024-05", dtype="M8[M]"), pd.date_range("2024", periods=4, freq="MS")],
    "durations": [LAGS, LAGS.to_pytimedelta(), *(LAGS.to_numpy().astype(f"m8[{u}]") for u in ("D", "ns"))],
    "pairs": [PAIRS, pd.MultiIndex.from_tuples(PAIRS), pd.Series(PAIRS), [list(pair) for pair in PAIRS]],
    "dated pairs": [list(zip("ABAB", DAYS.date, strict=True)), pd.MultiIndex.from_arrays([[*"ABAB"], DAYS])],
}


def plate(labels, **keywords):
    return nd.Normal("a", mean=0, sd=1, labels=labels, **keywords)


@pytest.mark.parametrize("kind", SAME_TIMES)
def test_a_label_is_found_in_any_form(kind):
    for declared in SAME_TIMES[kind]:
        a = plate(declared)
        for wanted in SAME_TIMES[kind]:
            assert_array_equal(a.at(wanted[::-1]).index, [3, 2, 1, 0])
            assert_array_equal(find_elements(a, wanted[::-1]), [3, 2, 1, 0])
            assert a.at(list(wanted)[2]).index == 2
        assert find_elements(a, a.element(2)) == [2]


def test_dates_are_found_by_their_text_and_in_tables_of_any_shape():
    assert plate(DAYS).at("2024-01-03").index == plate(DAYS.to_period("D")).at("2024-01-03").index == 2
    assert_array_equal(plate(DAYS).at(DAYS.to_numpy()[[[1, 0], [0, 3]]]).index, [[1, 0], [0, 3]])


@pytest.mark.parametrize(
    "wanted", [ZONED[1], DAYS[1] + pd.Timedelta(1, "ns"), DAYS[1].value, pd.NaT, "2024-01-02T00Z", "soon"]
)
def test_another_time_is_not_found(wanted):
    with pytest.raises(nd.ModelError, match="has no label"):
        plate(DAYS).at([wanted])


def test_one_day_in_two_forms_is_a_repeated_label():
    with pytest.raises(nd.ModelError, match="occurs 2 times"):
        plate([datetime.date(2024, 1, 1), DAYS[0]])


def test_rows_of_a_frame_are_nested_labels():
    frame = pd.DataFrame(PAIRS, columns=["school", "class"])
    assert plate(frame).labels == (tuple(PAIRS),)
    assert_array_equal(plate(PAIRS).at(frame.iloc[[3, 0, 3]]).index, [3, 0, 3])
    rows = plate([PAIRS, ["x", "y"]])
    assert find_elements(rows, (("B", 1), "y")).tolist() == [5]
    assert find_elements(rows, ("B", 1)).tolist() == [4, 5]


@pytest.mark.parametrize(
    ("labels", "size", "shape"),
    [
        (PAIRS, None, (4,)),
        (tuple(PAIRS), None, (4,)),
        (PAIRS[:2], None, (2,)),
        ([("A", "x"), ("A", "y"), ("B", "x"), ("B", "y")], None, (4,)),
        ([(0, 0), (0, 1)], None, (2,)),
        ([("a", "b"), ("x", "y")], 2, (2,)),
        ([("a", "b"), ("x", "y")], (2, 2), (2, 2)),
        ([["a", "b"], ["x", "y"]], None, (2, 2)),
        ([("a", "b"), (1, 2)], None, (2, 2)),
        ([("a", "b"), ("a", "b")], None, (2, 2)),
        ([("a", "b"), ("x", "y", "z")], None, (2, 3)),
        ([("a", "b")], None, (2,)),
        ([["no", "yes"], ["m", "f"], ["no", "yes"], ["a", "b"]], None, (2, 2, 2, 2)),
    ],
)
def test_pairs_are_told_from_axes(labels, size, shape):
    a = plate(labels, size=size)
    assert a.shape == shape
    assert plate(a.labels).labels == nd.Deterministic("d", a, labels=labels).labels == a.labels


def test_what_could_be_either_is_axes_if_few_and_else_refused():
    pairs = list(zip("ABCD", "wxyz", strict=True))
    assert plate(pairs[:2]).shape == (2, 2) and plate(pairs[:3]).shape == (2, 2, 2)
    with pytest.raises(nd.ModelError, match="size=4 or size="):
        plate(pairs)


def test_a_field_on_a_grid_is_labelled_by_pairs():
    grid = nx.grid_2d_graph(2, 2)
    assert nd.ICAR("u", graph=grid, sd=1, labels=sorted(grid)[::-1]).at((1, 0)).index == 1


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("kind", SAME_TIMES)
def test_labels_reach_the_tables(kind, tmp_path):
    labels = SAME_TIMES[kind][-1]
    a = plate(labels)
    model = gm.Model(nd.Normal("y", mean=a, sd=0.3, observed=[0.1, -0.4, 9, 0.3], labels=labels))
    post = model.sample(seed=1, draws=100, warmup=10)
    post.save(tmp_path / "fit.nc")
    assert gm.Posterior.load(tmp_path / "fit.nc", model).summary().index[2] == a.element_name(2)
    audit = cq.audit(post, refit=False)
    audit.to_html(tmp_path / "report.html")
    worst = audit.table.query("node == 'a' and status == 'conflict'").element.dropna().tolist()
    assert find_elements(a, worst).tolist() == [2]
    assert cq.split(post, "a", elements=worst, draws=100, seed=1).table.element.tolist() == [a.element(2)]
    assert cq.local(post, "a", max_draws=20).table.element.tolist() == list(a.labels[0])


@pytest.fixture(scope="module")
def rising():
    data = np.random.default_rng(1).normal(size=60) + np.arange(60) / 15
    y = nd.Normal("y", mean=nd.Normal("a", mean=0, sd=5), sd=nd.HalfNormal("s", sd=2), observed=data)
    return gm.Model(y).sample(seed=1)


def test_every_kind_of_date_is_a_covariate(rising):
    def p_min(by):
        return cq.pdm(rising, "y", by=by, seed=1, max_draws=100).p_min

    days = pd.Series(pd.date_range("2024-01-01", periods=60), name="day").where(np.arange(60) != 7)
    expected = p_min(np.where(days.isna(), np.nan, np.arange(60)))
    lags = days - days[0]
    kinds = [days, days.dt.tz_localize("UTC"), days.dt.date, days.dt.to_period("D"), list(days), list(lags)]
    assert expected < 1e-3
    assert [p_min(by) for by in kinds] == pytest.approx([expected] * len(kinds), rel=1e-6)
    with pytest.raises(nd.ModelError, match="time zone for all or for none"):
        p_min([ZONED[0], *days[1:]])
