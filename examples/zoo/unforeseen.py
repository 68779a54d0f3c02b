"""Six faults that were written once the probes were fixed. None has a probe that was made for it."""

import numpy as np
import pandas as pd
from scipy import special

import nodes as nd
from zoo import models, targeted
from zoo.case import Case
from zoo.designs import Design, panel, per_group, per_row
from zoo.faults import gaussian

_CHANGE = 0.3
"""The time at which the level steps."""
_FOLLOW_UP = 1.5
"""Longer survival times are censored."""


def season(design: Design) -> np.ndarray:
    """Three cycles over the time observed."""
    return np.sin(3 * np.pi * design["t"])


def step(design: Design) -> np.ndarray:
    return 1.0 * (design["t"] > _CHANGE)


def added(design: Design, y: np.ndarray, term: np.ndarray) -> float:
    return targeted.cosine(*(targeted.within(design, each, design["t"]) for each in (y, term))) ** 2


def wrong_groups(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """This share of the rows are filed under another group's name."""
    count = design["g"][-1] + 1
    true_group = np.where(
        rng.random(design["g"].size) < size, rng.integers(count, size=design["g"].size), design["g"]
    )
    return 1 + 3 * rng.normal(size=count)[true_group] + design["t"] / 2 + per_row(rng, design["g"])


def lapses(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """This share of the answers are guesses."""
    chance = special.expit(2.5 * design["x"] + 0.5 * design["w"])
    return rng.binomial(20, size / 2 + (1 - size) * chance)


def regular_counts(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """Counts whose variance is 1 - size times their mean, as when events keep their distance."""
    mean = np.exp(2 + 0.5 * per_group(rng, design["g"]) + 0.3 * design["x"])
    if not size:
        return rng.poisson(mean)
    trials = np.ceil(mean / size).astype(int)
    return rng.binomial(trials, mean / trials)


def ageing(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """Weibull times of shape 1 + size, cut off at the end of the follow-up."""
    return np.minimum(np.exp(0.4 * design["x"]) * rng.weibull(1 + size, design["x"].size), _FOLLOW_UP)


def constant_hazard(frame: pd.DataFrame, vague: bool) -> nd.Node:
    rate = nd.exp(models.predictor(frame, vague, ["x"]))
    return nd.Exponential("y", rate=rate, observed=frame.y, right_censored=frame.y == _FOLLOW_UP)


def weibull_score(design: Design, y: np.ndarray) -> float:
    """The square of the score for the shape, at the true slope."""
    died = y < _FOLLOW_UP
    hazard = y * np.exp(-0.4 * design["x"])
    hazard *= died.sum() / hazard.sum()
    return (died.sum() + (died - hazard) @ np.log(hazard)) ** 2


TIME = {"declare": models.linear("t"), "held": ("g", "t"), "blame": ("y",)}
UNFORESEEN: dict[str, Case] = {
    "season": Case(
        panel(10, 24),
        gaussian(mean=lambda d, rng, size: size * season(d)),
        **TIME,
        kinds=("serial", "curve"),
        statistic=lambda d, y: added(d, y, season(d)),
        size=0.32,
    ),
    "change_point": Case(
        panel(20, 12),
        gaussian(mean=lambda d, rng, size: size * step(d)),
        **TIME,
        kinds=("curve", "serial"),
        statistic=lambda d, y: added(d, y, step(d)),
        size=0.75,
    ),
    "wrong_groups": Case(
        panel(30, 8),
        wrong_groups,
        **TIME,
        kinds=("element", "tails"),
        statistic=lambda d, y: targeted.moment(targeted.within(d, y, d["t"]), 4),
        size=0.029,
    ),
    "lapses": Case(
        panel(120, 1, w=per_row),
        lapses,
        models.trials,
        ("x", "w"),
        blame=("y",),
        kinds=("link", "curve"),
        statistic=targeted.added_variable(["x", "w"], 20, lambda d, eta: eta**3),
        size=0.055,
    ),
    "regular_counts": Case(
        panel(20, 10),
        regular_counts,
        models.counts,
        ("g", "x"),
        blame=("y",),
        kinds=("spread",),
        statistic=lambda d, y: -targeted.dean(d, y),
        size=0.31,
    ),
    "ageing": Case(
        panel(150, 1),
        ageing,
        constant_hazard,
        ("x",),
        blame=("y",),
        kinds=("spread",),
        statistic=weibull_score,
        size=0.31,
    ),
}
