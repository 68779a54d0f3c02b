"""What a picture is made of: numbers and words, ready to be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Comparison:
    """What was `seen` at each `x`, and the band from `low` to `high` in which the model would put it.

    The marks of a "curve" are joined, and "points" are not. With "boxes", each has a piece of band to itself.
    """

    x: np.ndarray
    seen: np.ndarray
    low: np.ndarray
    high: np.ndarray
    style: Literal["curve", "points", "boxes"]
    label: str = ""
    """What tells it from another comparison in the same chart."""

    @property
    def outside(self) -> np.ndarray:
        return (self.seen < self.low) | (self.seen > self.high)


@dataclass(frozen=True, eq=False)
class Hanging:
    """Bars that hang from `top`, and whose lower ends are compared with a band."""

    top: np.ndarray
    ends: Comparison


@dataclass(frozen=True, eq=False)
class Wedge:
    """A line through the data, and the band of the lines that the model would give."""

    ends: Comparison


class Cloud(NamedTuple):
    """Single elements, as a background."""

    x: np.ndarray
    y: np.ndarray


class Names(NamedTuple):
    """Points that are marked and named."""

    x: np.ndarray
    y: np.ndarray
    words: Sequence[str]


class Map(NamedTuple):
    """Places coloured by their `values`, on a scale that ends at ± `reach`."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    reach: float


Layer = Comparison | Hanging | Wedge | Cloud | Names | Map


@dataclass(frozen=True, eq=False)
class Chart:
    """One pair of axes. Later layers lie on top."""

    x_label: str
    y_label: str
    layers: Sequence[Layer]
    baseline: float | None = 0.0
    """The height at which there is nothing to see."""
    ticks: dict[int, str] | None = None
    """Words for places along x, instead of numbers."""
    log_x: bool = False
    key: str = ""
    """What the labels of its comparisons are values of."""


@dataclass(frozen=True, eq=False)
class Picture:
    """The title says what is drawn, and gives no verdict. The caption says what the band is."""

    title: str
    caption: str
    charts: Sequence[Chart]
