"""The local critique plot of Scheel, Green and Rougier (2008): a panel for each element of a node."""

from __future__ import annotations

import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from critique.local_critique.patterns import TAIL_SCORE
from critique.local_critique.plot_maps import grid_cells, read_positions
from critique.local_critique.plot_panels import (
    PATTERN_COLOURS,
    XI_COLOURS,
    Panel,
    draw_panel,
    draw_tiles,
    strokes,
    tint,
)
from critique.local_critique.ranking import choose
from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy
from nodes.arguments import choice, whole_number
from nodes.errors import listed

if TYPE_CHECKING:
    from critique.local_critique.result import LocalCritique

_MOST_AXES = 120
"""Matplotlib is slow with more axes than this, so further panels become tiles on one."""
_MOST_TILES = 2500
"""More tiles than this would be too small to read."""
_MOST_MARKS = 60_000
"""The tiles share this many marks, which keeps the file small."""
_SHARED_SCORE = 7
"""Panels share their normal-score axes as far out as this. One that goes further has its own."""
_MOST_REMARKS = 8
"""More lines of notes than this would crowd out the panels."""


def plot_local(
    result: LocalCritique,
    elements: Any,
    marks: str,
    axes: str,
    sort: Any,
    most: int,
    points: int,
    positions: Any,
) -> Figure:
    """Draw ψ across and π up, with ξ as a colour or the angle of a stroke. See `LocalCritique.plot`."""
    choice("marks", marks, ("colour", "color", "strokes"))
    choice("axes", axes, ("probability", "normal"))
    points = whole_number("points", points, 1)
    mapped = positions is not None
    scores = axes == "normal"
    shown, asked = choose(result, elements, sort, _MOST_TILES if mapped else most)
    cells = grid_cells(read_positions(result.node, positions, shown)) if mapped else _rows(len(shown))
    panels = [Panel.of(result, position, scores) for position in shown]
    compact = mapped or len(panels) > _MOST_AXES
    if scores:
        _fit_scores(panels, compact)
    notes = _notes(panels, asked, compact)
    if result.note:
        notes.append(result.note)
    sheet = _Sheet(panels, cells, compact, scores, notes)
    if len(panels) > _MOST_AXES:
        sheet.tiles(marks, min(points, _MOST_MARKS // len(panels)))
    else:
        sheet.multiples(marks, points)
    if len(panels) > 1:
        sheet.write(0.12, 0.12, f"Local critique of {text(result.node.name, 40)}", size=11, weight="bold")
    sheet.name_axes()
    if any(not panel.absent for panel in panels):
        sheet.xi_key(marks)
    if compact:
        sheet.pattern_key()
    return sheet.figure


def _rows(count: int) -> np.ndarray:
    """Cells in reading order, on a grid a little wider than it is tall, with a full last row if possible."""
    least = count if count <= 4 else int(np.ceil(np.sqrt(count)))
    columns = min(range(least, least + (1 if count <= 4 else 2)), key=lambda n: (-count % n, n))
    return np.column_stack(np.divmod(np.arange(count), columns)[::-1])


def _fit_scores(panels: list[Panel], compact: bool) -> None:
    reaches = []
    for panel in panels:
        both = np.abs([panel.psi, panel.pi])
        reaches.append(float(np.ceil(both[np.isfinite(both)].max(initial=3.5))))
    shared = max(min(r, _SHARED_SCORE) if compact or r <= _SHARED_SCORE else 4.0 for r in reaches)
    for panel, reach in zip(panels, reaches, strict=True):
        end = shared if compact or reach <= _SHARED_SCORE else 1.1 * reach
        panel.ends = (-end, end)


def _notes(panels: list[Panel], asked: int, compact: bool) -> list[str]:
    """What the panels cannot say for themselves."""
    notes = []
    if asked > len(panels):
        notes.append(
            f"The worst {len(panels):,} of {asked:,} elements; {asked - len(panels):,} are left out."
        )
    if compact:
        low, high = panels[0].ends
        notes.append(f"Each panel runs from {low:g} to {high:g} both ways.".replace("-", "−"))
    remarks: dict[str, list[str]] = {}
    flagged = len(panels) > _MOST_AXES and not all(panel.scale for panel in panels)
    for panel in panels:
        own = [panel.reason]
        if compact and panel.scale:
            corner = " (black corner)" if flagged else ""
            own.append(f"ψ is on the {panel.scale} scale{corner}")
        if (np.abs([panel.psi, panel.pi]) > panel.ends[1]).any():
            own.append("draws beyond the axes are shown at their ends")
        if panel.numerical:
            own.append("ψ is numerical, so its borders are left open")
        for remark in filter(None, own):
            remarks.setdefault(remark, []).append(panel.name)
    for remark, names in list(remarks.items())[:_MOST_REMARKS]:
        some = listed(names, 3)
        notes.append(f"{'All panels' if len(names) == len(panels) > 1 else some}: {remark}.")
    if len(remarks) > _MOST_REMARKS:
        notes.append("The table gives further reasons.")
    return notes


class _Sheet:
    """The page, measured in inches from its top left corner. A layout engine would take seconds on it."""

    def __init__(
        self, panels: list[Panel], cells: np.ndarray, compact: bool, scores: bool, notes: list[str]
    ) -> None:
        self.panels = panels
        self.cells = cells
        self.compact = compact
        self.scores = scores
        self.absent = set.intersection(*(set(panel.absent) for panel in panels))
        shape = cells.max(axis=0) + 1
        if compact:
            self.side = float(np.clip(9.5 / shape.max(), 0.2, 1.1))
            gap = np.array([0.14 * self.side, 0.14 * self.side if len(panels) > _MOST_AXES else 0.18])
        else:
            self.side = {1: 2.7, 2: 2.2, 3: 1.8, 4: 1.5}.get(int(shape[0]), 1.25)
            uneven = len({panel.ends for panel in panels}) > 1
            gap = np.array([0.42, 0.6] if uneven else [0.17, 0.44])
        self.step = self.side + gap
        self.extent = shape * (self.side + gap) - gap
        self.origin = np.array([0.42 if compact else 0.68, 0.46 + 0.36 * (len(panels) > 1) - 0.2 * compact])
        width = max(self.origin[0] + self.extent[0] + 0.9, 4.2 if len(panels) > 1 else 0)
        self.foot = self.origin[1] + max(self.extent[1], 1.2) + (0.36 if compact else 0.54)
        self.key_columns = max(1, int(width // 1.9))
        key = (
            0.2 * np.ceil(len({panel.pattern for panel in panels}) / self.key_columns) + 0.1 if compact else 0
        )
        lines = [line for note in notes for line in textwrap.wrap(note, int(15.5 * width))]
        self.size = np.array([width, self.foot + key + 0.15 * len(lines) + 0.06])
        self.figure = new_figure(*self.size, layout="none")
        for i, line in enumerate(lines):
            self.write(0.12, self.foot + key + 0.15 * i, text(line), size=7.5, color=COLOURS["grey"])

    def write(self, x: float, y: float, words: str, **style: Any) -> None:
        style = {"va": "top", "color": COLOURS["ink"]} | style
        self.figure.text(x / self.size[0], 1 - y / self.size[1], words, **style)

    def _box(self, corner: Any, extent: Any) -> tuple[float, float, float, float]:
        (left, top) = np.divide(corner, self.size)
        (width, height) = np.divide(extent, self.size)
        return left, 1 - top - height, width, height

    def multiples(self, marks: str, points: int) -> None:
        taken = set(map(tuple, self.cells))
        uneven = len({panel.ends for panel in self.panels}) > 1
        for panel, cell in zip(self.panels, self.cells, strict=True):
            axes = self.figure.add_axes(
                self._box(self.origin + cell * self.step, self.side), label=panel.name
            )
            outer = (cell[0], cell[1] + 1) not in taken, cell[0] == 0
            labelled = [
                (uneven or edge) and side not in self.absent for edge, side in zip(outer, "ψπ", strict=True)
            ]
            self._ticks(axes, panel, [False, False] if self.compact else labelled)
            draw_panel(axes, panel, marks, points, self.side)
            self._title(axes, panel)

    def _title(self, axes: Axes, panel: Panel) -> None:
        if self.compact:
            label = text(panel.label, max(4, int(18 * self.side)))
            axes.set_title(label, y=1, pad=2.5, size=6.5, color=COLOURS["ink"])
            return
        size = 10 if self.side > 2 else 8.5
        room = int(self.side * 115 / size)
        name = text(panel.name if len(panel.name) <= room else panel.label, room)
        axes.set_title(name, y=1, pad=size + 6.5, size=size, weight="bold", color=COLOURS["ink"])
        quiet = panel.pattern == "agreement"
        colour = COLOURS["grey"] if quiet else 0.8 * panel.colour
        height = 1 + 0.06 / self.side
        axes.text(
            0.5, height, panel.pattern, transform=axes.transAxes, ha="center", size=size - 1, color=colour
        )

    def _ticks(self, axes: Axes, panel: Panel, labelled: list[bool]) -> None:
        step = float(f"{0.6 * panel.ends[1]:.1g}")
        ticks = [-step, 0, step] if self.scores else [0, 0.5, 1]
        if any(labelled):
            tidy(axes, box=True, size=7.5)
        for axis, wanted in zip((axes.xaxis, axes.yaxis), labelled, strict=True):
            if wanted:
                axis.set_ticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
            else:
                axis.set_visible(False)
        if self.scores:
            low, high = panel.frame
            band = np.array([-TAIL_SCORE, TAIL_SCORE])
            along = np.tile([low, high, np.nan], 2)
            across = np.repeat(band, 3)
            axes.plot([*along, *across], [*across, *along], ":", color=COLOURS["rule"], lw=0.7, zorder=0)

    def tiles(self, marks: str, points: int) -> None:
        margin = 0.1 * self.side
        axes = self.figure.add_axes(self._box(self.origin - margin, self.extent + 2 * margin))
        width, height = self.extent / self.side
        axes.set(xlim=(-0.1, width + 0.1), ylim=(-0.1, height + 0.1))
        corners = self.cells * self.step / self.side * (1, -1) + (0, height - 1)
        draw_tiles(axes, self.panels, corners, marks, points, self.side)

    def name_axes(self) -> None:
        middle = self.origin + self.extent / 2
        psi, pi = ("Φ⁻¹(ψ)", "Φ⁻¹(π)") if self.scores else ("ψ", "π")
        where = ", " if self.extent.min() < 2.2 else ", position in the "
        names = {"ψ": f"{psi}{where}lifted likelihood", "π": f"{pi}{where}local prior"}
        if len(self.absent) == 1:
            names |= dict.fromkeys(self.absent, "share of draws")
        self.write(middle[0], self.foot - 0.27, names["ψ"], ha="center", size=9)
        self.write(0.12, middle[1], names["π"], va="center", rotation=90, size=9)

    def xi_key(self, marks: str) -> None:
        height = float(np.clip(self.extent[1], 1.2, 2.7))
        key = self.figure.add_axes(
            self._box(self.origin + (self.extent[0] + 0.17, 0), (0.11, height)), label="ξ"
        )
        if marks == "strokes":
            levels = np.linspace(0, 1, 9)
            key.add_collection(strokes(np.column_stack([0 * levels, height * levels, levels]), 0.11))
            key.collections[0].set(clip_on=False, linewidth=0.9)
        else:
            ramp = np.linspace(0, 1, 128)[:, None]
            key.imshow(ramp, XI_COLOURS, extent=(-0.055, 0.055, 0, height), origin="lower", aspect="auto")
        tidy(key, size=7.5).set(xlim=(-0.055, 0.055), ylim=(0, height), xticks=[], frame_on=False)
        key.set_yticks([0, height / 2, height], ["0", "0.5", "1"])
        key.tick_params(left=False, labelleft=False, labelright=True)
        key.yaxis.set_label_position("right")
        key.set_ylabel("ξ, position in the posterior" if height > 2 else "ξ, posterior", color=COLOURS["ink"])

    def pattern_key(self) -> None:
        counts = Counter(panel.pattern for panel in self.panels)
        handles = [
            Patch(
                facecolor=tuple(tint(colour)),
                edgecolor=colour,
                linewidth=1.4,
                label=f"{name} ({counts[name]:,})",
            )
            for name, colour in PATTERN_COLOURS.items()
            if name in counts
        ]
        corner = 0.06 / self.size[0], 1 - self.foot / self.size[1]
        style: dict[str, Any] = {"frameon": False, "fontsize": 8, "handlelength": 1.1, "handleheight": 1.1}
        self.figure.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=self.key_columns,
            borderaxespad=0,
            **style,
        )
