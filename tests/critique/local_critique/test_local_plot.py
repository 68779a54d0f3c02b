import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.local_critique.plot_maps import grid_cells


def panels(figure):
    return [axes for axes in figure.axes if axes.get_title()]


def titles(figure):
    return [axes.get_title() for axes in panels(figure)]


def words(artist):
    return " ".join(each.get_text() for each in artist.findobj(matplotlib.text.Text))


def test_psi_runs_across_and_pi_up_with_xi_as_colour(plate):
    result = plate([4.6, 0.0])
    first, second = panels(result.plot(points=400))
    marks = first.collections[0]
    np.testing.assert_allclose(marks.get_offsets(), np.column_stack([result.psi[:, 0], result.pi[:, 0]]))
    np.testing.assert_allclose(marks.get_array(), result.xi[:, 0])
    assert "opposite tails" in words(first) and "agreement" in words(second)
    assert len(panels(result.plot(points=50))[0].collections[0].get_offsets()) == 50


def test_strokes_turn_from_upright_to_level_on_paper(plate):
    result = plate([1.0])
    (axes,) = panels(result.plot(marks="strokes", points=400))
    segments = np.array(axes.collections[0].get_segments())
    np.testing.assert_allclose(segments.mean(axis=1), np.column_stack([result.psi, result.pi]))
    across, up = (axes.transData.transform(segments[:, 1]) - axes.transData.transform(segments[:, 0])).T
    np.testing.assert_allclose(np.arctan2(across, up), result.xi[:, 0] * np.pi / 2, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "trapezoid"])
def test_only_a_numerical_psi_loses_its_borders(plate, method):
    spines = panels(plate([1.0], method=method).plot())[0].spines
    assert spines["top"].get_visible() and spines["bottom"].get_visible()
    assert spines["left"].get_visible() == spines["right"].get_visible() == (method == "auto")


def test_normal_scores_keep_a_far_conflict_in_view_without_crushing_the_rest(plate):
    result = plate([100.0, 0.0])
    far, near = panels(result.plot(axes="normal", points=400))
    np.testing.assert_allclose(far.collections[0].get_offsets()[:, 1], result.pi_score[:, 0])
    assert far.get_ylim()[1] > result.pi_score.max() > 50 and near.get_ylim()[1] < 5


def test_a_large_plate_shows_its_worst_and_counts_the_rest(plate):
    observed = np.zeros(1000)
    observed[[700, 20, 333]] = 9, -7, 5
    figure = plate(observed).plot(max_panels=3)
    assert titles(figure) == ["theta[700]", "theta[20]", "theta[333]"]
    assert "997 are left out" in words(figure)


def test_a_tail_of_an_uninformative_likelihood_does_not_rank_as_bad(plate):
    result = plate([150.0, 2.0], sd=np.array([30.0, 1.0]))
    assert titles(result.plot(sort="worst")) == ["theta[1]", "theta[0]"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"elements": "c"}, "c"),
        ({"elements": ["c", 0]}, "ca"),
        ({"elements": np.array([True, False, True])}, "ac"),
        ({"sort": "worst"}, "bca"),
        ({"sort": [3, 2, 1], "elements": ["a", "c"]}, "ca"),
    ],
)
def test_choosing_and_sorting(plate, options, expected):
    result = plate([0.0, 5.0, 2.0], labels=list("abc"))
    assert titles(result.plot(**options)) == [f"theta[{label}]" for label in expected]


def test_elements_of_a_table_and_of_numbered_labels(plate):
    table = plate(np.zeros((3, 2)))
    assert titles(table.plot(elements=(2, 1))) == ["theta[2, 1]"]
    assert titles(table.plot(elements=[1])) == ["theta[1, 0]", "theta[1, 1]"]
    numbered = plate([0.0, 1.0], labels=[1, 2])
    assert titles(numbered.plot(elements=1)) == ["theta[1]"]
    with pytest.raises(nd.ModelError, match="one of its labels"):
        numbered.plot(elements=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"marks": "dots"}, "'colour', 'color', 'strokes'"),
        ({"axes": "log"}, "'probability', 'normal'"),
        ({"elements": ["z"]}, "no element 'z'"),
        ({"elements": []}, "at least one"),
        ({"sort": "best"}, "'worst'"),
        ({"sort": [1]}, "a key for each"),
        ({"points": 0}, "points"),
        ({"positions": np.zeros((3, 2))}, r"shape \(3, 2\)"),
        ({"positions": {"a": (0, 0)}}, r"no entry for theta\[b\]"),
        ({"positions": [[0, 0], [np.nan, 1]]}, r"theta\[b\]"),
        ({"positions": pd.DataFrame(np.zeros((2, 3)))}, "x and y"),
    ],
)
def test_bad_options_are_refused(plate, options, message):
    with pytest.raises(nd.ModelError, match=message):
        plate([0.0, 1.0], labels=["a", "b"]).plot(**options)


def test_names_stay_text_and_no_setting_changes(plate):
    before = dict(matplotlib.rcParams.copy())
    result = plate([0.0, 1.0], name=r"$\oops$", labels=["$a_$", "_b"])
    for figure in (result.plot(), result.plot_densities(), result.post.model.plot()):
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert r"\$\oops\$" in words(figure)
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_lone_side_is_drawn_with_its_reason():
    mu = nd.Flat("mu")
    post = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[0.0, 9.0, np.nan])).sample(seed=1)
    figure = cq.local(post, "y").plot()
    low, high, gap = panels(figure)
    for axes, end in ((low, 0), (high, -1)):
        lengths = [np.ptp(path.vertices[:, 0]) for path in axes.collections[0].get_paths()]
        assert lengths[end] == max(lengths) > 0
    assert not gap.collections and "no ψ" in words(low) and "missing" in words(figure)
    assert "improper, so there is no π" in words(cq.local(post, mu).plot())


def test_each_element_names_its_own_scale():
    u = nd.Normal("u", mean=0, sd=1, size=2)
    post = gm.Model(nd.Poisson("y", log_rate=u, observed=[0, 3])).sample(seed=1, min_ess=400)
    zero, three = panels(cq.local(post, u).plot())
    assert "exp scale" in words(zero) and "scale" not in words(three)


def test_a_map_places_panels_by_label_without_overlap(plate):
    frame = pd.DataFrame({"y": [0, 9.0, 0.01, 0], "x": [7.0, 0, 0, 0]}, index=["east", "north", "c", "d"])
    result = plate([0.0, 0.0, 6.0, 0.0], labels=["c", "d", "north", "east"])
    for positions in (frame, {label: (row.x, row.y) for label, row in frame.iterrows()}):
        figure = result.plot(positions=positions, max_panels=2)
        boxes = {axes.get_title(): axes.get_position() for axes in panels(figure)}
        assert max(boxes, key=lambda label: boxes[label].x0) == "east"
        assert max(boxes, key=lambda label: boxes[label].y0) == "north"
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes.values(), 2))
        assert "opposite tails (1)" in words(figure) and "agreement (3)" in words(figure)


def test_a_lattice_keeps_its_places_and_its_holes():
    cells = np.indices((12, 8)).reshape(2, -1).T
    cells = cells[cells[:, 0] != 5]
    np.testing.assert_array_equal(grid_cells(cells * (0.1, -750) + 3), cells)


@pytest.mark.parametrize("points", [np.zeros((1, 2)), np.zeros((9, 2)), np.geomspace([1, 1], [1e6, 1], 20)])
def test_degenerate_coordinates_still_get_a_cell_each(points):
    assert len(np.unique(grid_cells(points), axis=0)) == len(points)


def test_germany_keeps_its_shape_and_each_tile_its_own_draws(plate):
    districts = load("german_oral")
    cells = grid_cells(districts[["x", "y"]].to_numpy())
    assert len(np.unique(cells, axis=0)) == 544
    assert (
        np.corrcoef(cells[:, 0], districts.x)[0, 1]
        > 0.95
        > 0
        > -0.95
        > np.corrcoef(cells[:, 1], districts.y)[0, 1]
    )
    result = plate(np.linspace(-5, 5, 544))
    grounds, _, marks = result.plot(positions=districts, points=10).axes[0].collections
    corners = np.array([path.vertices[0] for path in grounds.get_paths()])
    assert np.corrcoef(corners[:, 1], districts.y)[0, 1] > 0.95
    inside = marks.get_offsets().reshape(544, 10, 2) - corners[:, None]
    np.testing.assert_allclose(inside[..., 0], result.psi[::40].T, atol=0.04)
    np.testing.assert_allclose(inside[..., 1], result.pi[::40].T, atol=0.04)
