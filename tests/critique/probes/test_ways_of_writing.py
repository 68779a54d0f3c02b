"""The probes see one model alike, however it is written."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from support.probing import causes, effects, free, normal, panel, probed, said, scale

import nodes as nd

RNG, GROUP, TIME, _ = panel(20, 6)
DATA = RNG.normal(size=20)[GROUP] + 2 * RNG.normal(size=20)[GROUP] * TIME + RNG.normal(size=GROUP.size)
FRAME = pd.DataFrame({"ward": GROUP, "name": [f"w{each}" for each in GROUP], "week": TIME, "one": 1.0})
SHUFFLED = RNG.permutation(GROUP.size)


def levels():
    return effects("a", 20, 0)


def noncentred():
    return scale("sd_a") * nd.Normal("a", mean=0, sd=1, size=20)


WAYS = {
    "an index": lambda: normal(free("m") + levels()[GROUP] + free("b") * TIME, DATA),
    "shuffled rows": lambda: normal(
        free("m") + levels()[GROUP[SHUFFLED]] + free("b") * TIME[SHUFFLED], DATA[SHUFFLED]
    ),
    "two dimensions": lambda: normal(
        free("m") + levels()[:, None] + free("b") * TIME[:6], DATA.reshape(20, 6)
    ),
    "non-centred": lambda: normal(free("m") + noncentred()[GROUP] + free("b") * TIME, DATA),
    "design matrices": lambda: normal(
        np.c_[TIME**0, TIME] @ free("b", size=2) + np.eye(20)[GROUP] @ levels(), DATA
    ),
    "indicators": lambda: normal(np.c_[TIME**0, TIME, np.eye(20)[GROUP][:, 1:]] @ free("b", size=21), DATA),
    "unused levels": lambda: normal(free("m") + effects("a", 60, 0)[3 * GROUP] + free("b") * TIME, DATA),
}


@pytest.mark.parametrize("way", WAYS)
def test_slopes_are_found_with_the_size_that_least_squares_gives(way):
    result = probed(WAYS[way]())
    slopes, misses = np.polyfit(TIME[:6], DATA.reshape(20, 6).T, 1, full=True)[:2]
    sd = np.sqrt(slopes[0].var(ddof=1) - misses.mean() / 4 / (TIME[:6] ** 2).sum())
    assert causes(result) == ["y slopes"]
    assert result.faults[0].description.size == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(
    "mean",
    [
        lambda: levels()[FRAME.ward] + np.dot(FRAME[["one", "week"]], free("b", size=2)),
        lambda: noncentred()[FRAME.ward] + free("m") + free("b") * FRAME.week,
        lambda: levels()[FRAME.ward] + np.c_[TIME**0, TIME] @ free("b", labels=["one", "week"]),
    ],
)
def test_findings_use_the_names_of_the_columns(mean):
    assert "Let the slope on week vary by ward." in said(probed(normal(mean(), DATA)))


def test_a_frame_names_what_the_model_holds_as_bare_numbers():
    node = normal(free("m") + levels()[GROUP] + free("b") * (10 * TIME + 3), DATA)
    assert "the covariate that multiplies b" in said(probed(node))
    assert "Let the slope on week vary by name." in said(probed(node, data=FRAME))


def test_slopes_that_vary_by_an_outer_grouping_are_found_through_nested_indices():
    rng, room, time, _ = panel(60, 4)
    school = np.arange(60) // 6
    data = (
        rng.normal(size=60)[room]
        + 1.5 * rng.normal(size=10)[school[room]] * time
        + rng.normal(size=room.size)
    )
    rooms = effects("rooms", 60, effects("schools", 10)[pd.Series(school, name="school")])
    result = probed(normal(rooms[room] + free("b") * time, data))
    assert causes(result) == ["y slopes"] and "vary by school" in said(result)


def test_two_columns_of_one_plate_are_a_pair():
    rng, g, t, _ = panel(60, 6)
    a = rng.normal(size=60)
    data = a[g] * (1 + t) + 0.3 * rng.normal(size=g.size)
    both = effects("u", (60, 2), 0)
    assert causes(normal(both[g, 0] + both[g, 1] * t, data)) == ["u pair"]


def test_a_square_in_the_model_leads_to_the_cube_and_to_no_interaction():
    rng, _, _, x = panel()
    node = normal(free("a") + free("b") * x + free("c") * x**2, 0.3 * x**3 + rng.normal(size=x.size))
    result = probed(node)
    assert causes(result) == ["y curve"] and "cube" in said(result)
    assert "interaction" not in set(result.table.kind)


def test_covariates_beyond_the_limit_are_named_and_can_be_asked_for():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 14))).add_prefix("x")
    node = normal(free("a") + np.dot(frame, free("b", size=14)), frame.x13**2 + rng.normal(size=200))
    assert probed(node).table.reason.str.contains("x12, x13 were not examined").any()
    assert "square of x13" in said(probed(node, by="x13"))


def test_a_spline_basis_stands_for_its_argument():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 1, 200)
    basis = BSpline.design_matrix(age, np.r_[0, 0, 0, np.linspace(0, 1, 8), 1, 1, 1], 3).toarray()
    data = np.sin(6 * age) + 0.1 * np.exp(3 * age) * rng.normal(size=200)
    result = probed(normal(basis @ free("w", size=10), data), data={"age": age})
    assert causes(result) == ["y spread trend"] and "spread more as age rises" in said(result)


def test_covariates_that_are_often_zero_are_no_spline():
    rng = np.random.default_rng(0)
    spending = rng.random((200, 4)) * (rng.random((200, 4)) < 0.5)
    table = probed(normal(free("a") + spending @ free("b", size=4), rng.normal(size=200))).table
    assert (table.kind == "interaction").sum() == 6
