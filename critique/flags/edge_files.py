"""A map as a CSV file: a header, then a row for each pair of neighbours. An island has one cell empty."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from pathlib import Path
from typing import Any

import networkx as nx

from graphmod.readers.data_files import read_data, usual_spelling
from nodes import ModelError, Node
from nodes.declaration import blaming
from nodes.errors import listed

Area = float | str
"""What is equal for one area, whether it is spelled 7, 7.0 or "07"."""
_ISLANDS = "List an area that has no neighbour alone on its row, with the second cell empty."


def read_edges(path: Path, plates: list[Node]) -> nx.Graph:
    """The graph, with its areas named and ordered as the elements of the plate that it fits."""
    table = read_data(path)
    with blaming(str(path)):
        if len(table.columns) != 2:
            raise ModelError(
                f"it has the columns {listed(list(table.columns), 5)}. A file of edges has two, with a row for each "
                "pair of neighbours."
            )
        rows = [
            [_area(cell) for cell in row if cell is not None and cell == cell] for row in table.to_numpy()
        ]
        areas = {area for row in rows for area in row}
        if not areas.isdisjoint(map(_area, table.columns)):
            raise ModelError("its first line is a pair of areas. Add a header above it, such as from,to.")
        elements = _elements(areas, plates)
        graph = nx.empty_graph(elements.values())
        for first, second in (row for row in rows if len(row) == 2):
            if first == second:
                raise ModelError(f"{_written(first)} is listed as its own neighbour. {_ISLANDS}")
            graph.add_edge(elements[first], elements[second])
        if not graph.number_of_edges():
            raise ModelError("no row names two areas. Give a row for each pair of neighbours.")
    return graph


def _area(label: Any) -> Area:
    text = usual_spelling(str(label)).strip()
    return float(text) if text.removeprefix("-").replace(".", "", 1).isdecimal() else text


def _written(area: Area) -> str:
    return repr(area) if isinstance(area, str) else f"{area:.15g}"


def _elements(areas: set[Area], plates: list[Node]) -> dict[Area, Hashable]:
    """Each area's element, in the plate's order: by label if a plate has just these, and else by position."""
    fitting = [node for node in reversed(plates) if node.size == len(areas)]
    for node in fitting:
        labels = _labels(node)
        if labels.keys() == areas:
            return labels
    for first in (0, 1):
        positions: dict[Area, Hashable] = {first + i: i for i in range(len(areas))}
        if fitting and positions.keys() == areas:
            return positions
    raise ModelError(_mismatch(areas, plates))


def _labels(node: Node) -> dict[Area, Hashable]:
    labels = node.labels[0] if node.ndim == 1 else None
    return {_area(label): label for label in labels or ()}


def _mismatch(areas: set[Area], plates: list[Node]) -> str:
    """Why no plate fits, said of the one that comes nearest."""
    if not plates:
        return "the model has no plate that a map could fit. Leave out --neighbours."
    nearest = min(reversed(plates), key=lambda node: abs(node.size - len(areas)))
    labels = _labels(nearest).keys()
    first = 0 if 0 in areas else 1
    elements = set(labels if len(labels & areas) > len(areas) / 2 else range(first, first + nearest.size))
    sentences = [
        f"its {len(areas):,} areas fit no node. The nearest is {nearest.title}, with {nearest.size:,}."
    ]
    if strays := areas - elements:
        sentences.append(f"It has no {_some(strays)}. Give its labels, or its positions from 0 or from 1.")
    else:
        sentences.append(f"The file lacks {_some(elements - areas)}. {_ISLANDS}")
    return " ".join(sentences)


def _some(areas: Collection[Area]) -> str:
    return listed(sorted(map(_written, areas)), 3)
