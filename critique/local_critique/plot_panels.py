"""One element's local critique plot, drawn on its own axes or as a tile among hundreds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, to_rgb

from critique.local_critique import patterns
from graphmod.drawing.canvas import COLOURS, text

if TYPE_CHECKING:
    from critique.local_critique.result import LocalCritique

XI_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.93, 256)))
PATTERN_COLOURS = {
    "opposite tails": COLOURS["red"],
    "same tails": COLOURS["ink"],
    "prior tail": COLOURS["orange"],
    "likelihood tail": COLOURS["purple"],
    "prior dominates": COLOURS["blue"],
    "likelihood dominates": COLOURS["green"],
    "agreement": COLOURS["rule"],
    patterns.NO_LIKELIHOOD: COLOURS["sky"],
    patterns.IMPROPER_PRIOR: COLOURS["sky"],
    patterns.UNAVAILABLE: COLOURS["grey"],
}
_PAD = 0.035
"""Room between the range of π or ψ and the frame, so that draws against an edge stay in sight."""
_BINS = 20
_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


@dataclass
class Panel:
    """One element. `psi`, `pi` and `xi` are draws, and `ends` is the range of both axes."""

    name: str
    label: str
    pattern: str
    scale: str
    reason: str
    numerical: bool
    psi: np.ndarray
    pi: np.ndarray
    xi: np.ndarray
    ends: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def of(cls, result: LocalCritique, position: int, scores: bool) -> Panel:
        node = result.node
        at = np.unravel_index(position, node.shape)
        draws: tuple[Any, ...] = (slice(None), *at)
        if scores:
            psi = result.psi_score[draws]
            pi = result.pi_score[draws]
        else:
            psi = np.exp(result.log_psi[0][draws])
            pi = np.exp(result.log_pi[0][draws])
        name = node.element_name(position)
        scale = "" if result.scale[at] == "identity" else result.scale[at]
        words = name, name[len(node.name) + 1 : -1] or name, result.pattern[at], scale, result.reason[at]
        return cls(*words, result.method[at] == "trapezoid", psi, pi, result.xi[draws])

    @property
    def absent(self) -> list[str]:
        """The sides that have no value at any draw."""
        return [name for name, side in (("π", self.pi), ("ψ", self.psi)) if np.isnan(side).all()]

    @property
    def frame(self) -> tuple[float, float]:
        low, high = self.ends
        return low - _PAD * (high - low), high + _PAD * (high - low)

    @property
    def colour(self) -> np.ndarray:
        return np.array(to_rgb(PATTERN_COLOURS[self.pattern]))

    def points(self, most: int) -> np.ndarray:
        """Rows of (ψ, π, ξ) for up to `most` evenly spaced draws. One beyond the axes is put at their end."""
        rows = np.column_stack([np.clip(self.psi, *self.ends), np.clip(self.pi, *self.ends), self.xi])
        rows = rows[~np.isnan(rows).any(axis=1)]
        return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]

    def bars(self) -> np.ndarray:
        """The corners `(bars, 4, 2)` of a histogram of the only side that exists, standing on its own axis."""
        if len(self.absent) != 1:
            return np.empty((0, 4, 2))
        side, order = (self.pi, 1) if self.absent == ["ψ"] else (self.psi, -1)
        counts, edges = np.histogram(np.clip(side[~np.isnan(side)], *self.ends), _BINS, self.ends)
        heights = 0.6 * (self.ends[1] - self.ends[0]) * counts / max(counts.max(), 2 * counts.mean())
        corners = np.column_stack([np.full(_BINS, self.frame[0]), edges[:-1]])
        return (corners[:, None] + _SQUARE * np.column_stack([heights, np.diff(edges)])[:, None])[
            ..., ::order
        ]


def tint(colour: Any) -> np.ndarray:
    """A pale ground for a panel with a frame of this colour."""
    return 1 - (1 - np.array(to_rgb(colour))) * 0.11


def strokes(points: np.ndarray, length: float) -> LineCollection:
    """A stroke centred on each row (x, y, ξ), upright at ξ = 0 and level at ξ = 1."""
    angle = points[:, 2] * np.pi / 2
    half = np.column_stack([np.sin(angle), np.cos(angle)]) * length / 2
    segments = np.stack([points[:, :2] - half, points[:, :2] + half], axis=1)
    return LineCollection(list(segments), colors=COLOURS["ink"], linewidths=0.45)


def _draw_marks(
    axes: Axes, points: np.ndarray, bars: np.ndarray, marks: str, span: float, inches: float
) -> None:
    """`span` is a panel's side in the units of the axes, and `inches` the same on paper."""
    if len(bars):
        axes.add_collection(PolyCollection(list(bars), facecolors="#8497A6", linewidths=0), autolim=False)
    if len(points) and marks == "strokes":
        axes.add_collection(strokes(points, span * 0.06 / np.sqrt(inches)), autolim=False)
    elif len(points):
        x, y, xi = points.T
        axes.scatter(x, y, c=xi, s=4.6 * inches, cmap=XI_COLOURS, vmin=0, vmax=1, linewidths=0, alpha=0.9)


def draw_panel(axes: Axes, panel: Panel, marks: str, most: int, inches: float) -> None:
    """Draws, frame and remarks, in the coordinates of ψ and π themselves."""
    low, high = panel.frame
    axes.set_xlim(low, high)
    axes.set_ylim(low, high)
    quiet = panel.pattern == "agreement"
    for side, spine in axes.spines.items():
        hidden = panel.numerical and side in ("left", "right")
        spine.set(color=panel.colour, linewidth=0.7 if quiet else 1.4, visible=not hidden)
    axes.set_facecolor("white" if quiet else tuple(tint(panel.colour)))
    _draw_marks(axes, panel.points(most), panel.bars(), marks, high - low, inches)
    remark: dict[str, Any] = {"transform": axes.transAxes, "color": COLOURS["grey"], "style": "italic"}
    remark["fontsize"] = min(8.5, 4.5 + 2 * inches)
    if panel.absent:
        axes.text(0.95, 0.95, "no " + " or ".join(panel.absent), ha="right", va="top", **remark)
    if panel.scale:
        words = panel.scale if " " in panel.scale or inches < 1 else f"{panel.scale} scale"
        if np.mean(panel.pi > panel.psi) > 0.5:
            axes.text(0.95, 0.04, text(words, 20), ha="right", va="bottom", **remark)
        else:
            axes.text(0.05, 0.95, text(words, 20), ha="left", va="top", **remark)


def draw_tiles(
    axes: Axes, panels: list[Panel], corners: np.ndarray, marks: str, most: int, inches: float
) -> None:
    """All panels on one axes, as unit squares with the given lower left corners."""
    points = []
    bars = []
    rules = []
    colours = []
    widths = []
    for panel, corner in zip(panels, corners, strict=True):
        low, high = panel.frame
        own = panel.points(most)
        points.append(np.column_stack([corner + (own[:, :2] - low) / (high - low), own[:, 2]]))
        bars.append(corner + (panel.bars() - low) / (high - low))
        sides = (0, 2) if panel.numerical else (0, 1, 2, 3)
        for side in sides:
            rules.append(corner + _SQUARE[[side, (side + 1) % 4]])
            colours.append(panel.colour)
            widths.append(0.45 if panel.pattern == "agreement" else 1.6)
    grounds = [tint(panel.colour) ** 2 for panel in panels]
    axes.add_collection(PolyCollection(list(corners[:, None] + _SQUARE), facecolors=grounds, linewidths=0))
    axes.add_collection(LineCollection(rules, colors=colours, linewidths=widths, capstyle="projecting"))
    _draw_marks(axes, np.concatenate(points), np.concatenate(bars), marks, 1.0, inches)
    rescaled = np.array([bool(panel.scale) for panel in panels])
    if rescaled.any() and not rescaled.all():
        flags = list(corners[rescaled, None] + 0.25 * _SQUARE[[0, 1, 3]])
        axes.add_collection(PolyCollection(flags, facecolors=COLOURS["ink"], linewidths=0))
    axes.set_axis_off()
