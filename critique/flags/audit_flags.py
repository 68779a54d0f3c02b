"""Turn the flags into keywords of `audit`, and refuse a mistake in them before the model is sampled."""

from __future__ import annotations

import difflib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from critique.elements.columns import as_numbers, named_columns
from critique.flags.edge_files import read_edges
from critique.probes.maps import MOST_DIMENSIONS
from critique.probes.matching import require_fit
from graphmod import Model
from graphmod.importers.reading import read_model
from graphmod.readers.data_files import read_data
from graphmod.readers.request import listing
from nodes import ModelError, Node
from nodes.declaration import blaming
from nodes.expressions.expr import Constant, subexpressions

_MOST_LISTED = 20
"""Enough of a table's columns for a user to find the one that was meant."""


@dataclass(frozen=True)
class AuditFlags:
    """What was typed after each flag."""

    data: Path | None
    by: list[str]
    order: str | None
    neighbours: list[str]
    of: list[str]

    @property
    def files(self) -> list[Path]:
        """Those that may be read."""
        return [Path(name) for name in (self.data, *self.neighbours) if name is not None]

    def keywords(self, source: Any) -> dict[str, Any]:
        """For `audit`. `source` is a model of ours, or one that a front end translates."""
        if not (self.data or self.by or self.order or self.neighbours or self.of):
            return {}
        model = read_model(source)
        with blaming("--of"):
            for name in self.of:
                model.expression(name)
        plates = [node for node in model.stochastic if node.size > 1]
        data = self._read_data(plates)
        frame = model.frame if data is None else data
        columns = {} if frame is None else dict(named_columns(frame, "data"))
        held = _held_columns(model)
        for name in self.by:
            self._require_column("--by", name, [*columns, *held], or_else=model.nodes)
        if self.order is not None:
            self._require_column("--order", self.order, [*columns, *held])
            _require_no_text("--order", self.order, columns, "Give numbers, or dates such as 2024-01-31.")
        return {
            "data": data,
            "by": {name: name for name in self.by} or None,
            "order": self.order,
            "neighbours": self._map(columns, plates) if self.neighbours else None,
            "of": self.of or None,
        }

    def _read_data(self, plates: list[Node]) -> Any:
        if self.data is None:
            return None
        data = read_data(self.data, {*self.by, *self.neighbours, *filter(None, [self.order])})
        require_fit(f"{self.data}, which has {len(data):,} rows,", (len(data),), plates)
        return data

    def _map(self, columns: dict[str, Any], plates: list[Node]) -> Any:
        """The names of the coordinates, or the graph in a file."""
        first, *others = self.neighbours
        if not others and first not in columns and Path(first).exists():
            return read_edges(Path(first), plates)
        for name in self.neighbours:
            self._require_column("--neighbours", name, list(columns), "" if others else "no file, and ")
            _require_no_text("--neighbours", name, columns, "Give coordinates, or a file of edges.")
        if len(self.neighbours) > MOST_DIMENSIONS:
            raise ModelError(
                f"--neighbours names {len(self.neighbours)} columns. Give at most {MOST_DIMENSIONS} coordinates."
            )
        return self.neighbours

    def _require_column(
        self, flag: str, name: str, known: list[str], also: str = "", or_else: Collection[str] = ()
    ) -> None:
        if name in known or name in or_else:
            return
        known = list(dict.fromkeys(known))
        sentences = [f"{flag}: {name!r} is {also}no column of {self.data or 'the model'}."]
        folded = {each.casefold(): each for each in known}
        if "," in name:
            sentences.append("Put spaces between names, not commas.")
        elif near := difflib.get_close_matches(name.casefold(), folded, n=1):
            sentences.append(f"Did you mean {folded[near[0]]!r}?")
        if known:
            sentences.append(f"The columns are {listing(known, _MOST_LISTED)}.")
        if self.data is None:
            sentences.append("Give the file that holds it as --data.")
        raise ModelError(" ".join(sentences))


def _held_columns(model: Model) -> list[str]:
    """The names of the known values that the model's parameters hold."""
    names = list(model.term_columns)
    for node in model.stochastic:
        parts = [part for value in node.params.values() for part in subexpressions(value)]
        for part in parts:
            if isinstance(part, Constant) and part.size > 1:
                names += filter(None, part.columns or [part.name])
    return names


def _require_no_text(flag: str, name: str, columns: dict[str, Any], remedy: str) -> None:
    """An ordered categorical, which a model's own frame may hold, counts as numbers."""
    if name not in columns or getattr(getattr(columns[name], "dtype", None), "ordered", False):
        return
    _, levels = as_numbers(columns[name])
    if levels:
        raise ModelError(f"{flag}: the column {name!r} holds text, such as {levels[0]!r}. {remedy}")
