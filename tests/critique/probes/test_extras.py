"""What the model does not hold: by=, data=, order= and neighbours=."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import signal, sparse
from support.probing import causes, effects, fitted, free, normal, probed, said

import nodes as nd

RNG = np.random.default_rng(0)
PLACES = np.transpose(np.divmod(np.arange(64), 8)).astype(float)
SURFACE = 2 * np.sin(PLACES / 2).sum(axis=1) + 0.3 * RNG.normal(size=64)
NAMES = np.array([f"A{i}" for i in range(64)])
MIXED = RNG.permutation(64)
AREA = np.repeat(np.arange(64), 3)
GRID = nx.relabel_nodes(nx.grid_2d_graph(8, 8), lambda place: NAMES[8 * place[0] + place[1]])
ERRORS = signal.lfilter([1], [1, -0.7], RNG.normal(size=150))
SHUFFLED = RNG.permutation(150)


@pytest.fixture(scope="module")
def areas():
    """The plate's labels are in another order than the map's."""
    level = effects("u", labels=NAMES[MIXED])
    return fitted(
        normal(level.at(NAMES[AREA]), SURFACE[AREA] + np.random.default_rng(1).normal(size=AREA.size))
    )


@pytest.fixture(scope="module")
def series():
    return fitted(normal(free("a"), ERRORS[SHUFFLED]))


MAPS = {
    "a labelled graph": GRID,
    "a labelled matrix": nx.to_pandas_adjacency(GRID),
    "labelled coordinates": pd.DataFrame(PLACES, index=NAMES),
    "a sparse matrix": sparse.csr_array(nx.to_numpy_array(GRID, NAMES[MIXED])),
    "coordinates of the rows": PLACES[AREA],
    "by node": {"u": PLACES[MIXED]},
}


@pytest.mark.parametrize("form", MAPS)
def test_a_map_in_any_form(areas, form):
    assert causes(areas, neighbours=MAPS[form]) == ["u spatial"]


def test_a_map_in_the_wrong_order_shows_nothing(areas):
    assert causes(areas, neighbours=PLACES) == []


@pytest.mark.parametrize(
    "by",
    [
        {"soil": SURFACE[AREA]},
        {"soil": SURFACE[MIXED]},
        pd.Series(SURFACE, index=NAMES, name="soil"),
        pl.DataFrame({"soil": SURFACE[AREA]}),
        {"soil": np.where(np.arange(64) % 7, SURFACE, np.nan)[AREA]},
    ],
)
def test_a_covariate_of_the_groups_is_tested_among_their_effects(areas, by):
    result = probed(areas, by=by)
    assert causes(result) == ["u omitted"] and "Add soil as a predictor of u." in said(result)


def test_a_column_of_data_is_only_a_lead_until_it_is_named(areas):
    frame = pd.DataFrame({"soil": SURFACE[AREA], "notes": [[]] * AREA.size})
    assert causes(areas, data=frame) == ["u omitted?"]
    assert causes(areas, data=frame, by="soil") == causes(areas, data=frame, by=["soil"]) == ["u omitted"]


def test_a_factor_may_have_hundreds_of_levels():
    rng = np.random.default_rng(0)
    level = np.arange(1200) % 400
    post = fitted(normal(free("a"), 0.6 * rng.normal(size=400)[level] + rng.normal(size=1200)))
    result = probed(post, by={"home": level.astype(str), "decoy": rng.permutation(level).astype(str)})
    assert causes(result) == ["y factor"] and "by home" in said(result)
    assert result.faults[0].description.size == pytest.approx(0.6, abs=0.12)


def test_a_factor_is_crossed_with_the_slopes_of_the_model():
    rng = np.random.default_rng(0)
    dose = pd.Series(rng.normal(size=200), name="dose")
    sex = rng.choice(["F", "M"], 200)
    node = normal(free("a") + free("b") * dose, np.where(sex == "F", dose, -dose) + rng.normal(size=200))
    assert "Add the interaction of dose and sex." in said(probed(node, by={"sex": sex}))


def test_an_expression_is_set_against_the_nodes_that_it_precedes():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=100)
    latent = nd.Normal("x", mean=0, sd=1, size=100)
    both = [
        nd.Normal("w", mean=latent, sd=0.2, observed=truth),
        normal(free("a"), truth + rng.normal(size=100)),
    ]
    post = fitted(both)
    assert causes(post, by="x") == causes(post, by={"twice": 2 * latent}) == ["y omitted"]


TIMES = {
    "numbers": SHUFFLED,
    "dates": pd.Series(pd.date_range("2020", periods=150)[SHUFFLED]),
    "ordered labels": pd.Series(
        pd.Categorical.from_codes(SHUFFLED, [f"t{i}" for i in range(150)], ordered=True)
    ),
    "by node": {"y": SHUFFLED},
    "tied": SHUFFLED // 2,
}


@pytest.mark.parametrize("form", TIMES)
def test_time_in_any_form(series, form):
    assert causes(series, order=TIMES[form]) == ["y serial"]


def test_dates_in_a_frame_are_a_lead(series):
    assert causes(series) == []
    assert causes(series, data={"day": TIMES["dates"]}) == ["y serial?"]


def test_a_value_for_each_row_of_a_table():
    table = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(40, 4)), axis=0)
    assert causes(normal(free("a"), table), order=np.arange(40)) == ["y serial"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": np.arange(7.0)}, r"of shape \(7,\), fits no node: 'y' has shape \(150,\)"),
        ({"by": np.full(150, np.nan)}, "missing at every element"),
        ({"by": "dose"}, "'dose' is no column"),
        ({"by": "y"}, "not settled before"),
        ({"data": {"x": np.arange(7)}}, "has 7 rows, fits no node"),
        ({"data": np.arange(150)}, "must be a frame"),
        ({"data": {"y": ERRORS}}, "in another order"),
        ({"order": np.ones(150)}, "is 1 throughout"),
        ({"order": SHUFFLED.astype(str)}, "has no order in time"),
        ({"order": pd.DataFrame({"year": SHUFFLED, "month": SHUFFLED})}, "has 2 columns"),
        ({"order": {"z": SHUFFLED}}, "'z'"),
        ({"neighbours": nx.path_graph(7)}, "has 7 places, fits no node"),
        ({"neighbours": nx.empty_graph(150)}, "no pair of places"),
        ({"neighbours": np.abs(SHUFFLED[:, None] - SHUFFLED)}, "every pair of places"),
        ({"neighbours": np.ones((150, 2))}, "only 1 distinct places"),
        ({"neighbours": np.ones((150, 9))}, "square adjacency matrix"),
        ({"level": 5}, "level must lie"),
    ],
)
def test_what_cannot_be_used_is_refused(series, options, words):
    with pytest.raises(nd.ModelError, match=words):
        probed(series, **options)


def test_labels_that_do_not_agree_are_refused(areas):
    with pytest.raises(nd.ModelError, match="no row for 'A.*a label of 'u'"):
        probed(areas, neighbours=nx.relabel_nodes(GRID, str.lower))


@pytest.mark.parametrize(
    ("column", "why"),
    [(np.ones(150), "does not vary"), (SHUFFLED.astype(str), "has too few rows at each level")],
)
def test_a_column_that_says_nothing_is_not_passed_in_silence(series, column, why):
    assert f"x was not examined, since it {why}." in set(probed(series, by={"x": column}).table.reason)


def test_a_frame_may_hold_the_data_in_another_order_besides_their_own(series):
    assert causes(series, data={"before": np.roll(ERRORS[SHUFFLED], 1), "y": ERRORS[SHUFFLED]}) == []
