"""Draws with one row per draw and one column per element."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from graphmod.readers.chains import arrange
from graphmod.readers.columns import CHAIN_NAMES, DRAW_NAMES, Layout, locate
from graphmod.readers.request import WantedNodes
from graphmod.readers.runs import Report, Run, as_flags
from nodes.errors import ModelError


def read_frame(frame: Any, request: WantedNodes) -> Run:
    """Draws from a pandas DataFrame. Chain and draw may be columns or levels of the index."""
    header = [str(name) for name in frame.columns]
    index = frame.index
    levels = [
        level
        for level, name in enumerate(index.names)
        if str(name).lower() in CHAIN_NAMES + DRAW_NAMES and str(name) not in header
    ]
    layout = locate([*header, *(index.names[level] for level in levels)], request)
    if index.nlevels > 1 and layout.chain is None and None in index.names:
        raise ModelError(
            "the index has unnamed levels, so the chains cannot be told apart. "
            'Name them, as in frame.rename_axis(["chain", "draw"]).'
        )

    def column(place: int) -> Any:
        if place < len(header):
            return frame.iloc[:, place]
        return index.get_level_values(levels[place - len(header)])

    def place(row: int) -> str:
        return f"row {row} (counting from 0)"

    def cell(row: int, column: int) -> str:
        return str(frame.iat[row, column])

    keys = {key: column(key) for key in layout.keys}
    return gather(layout, header, _numbers(frame.iloc[:, layout.columns], place), keys, request, place, cell)


def gather(
    layout: Layout,
    header: Sequence[str],
    values: np.ndarray,
    keys: Mapping[int, Any],
    request: WantedNodes,
    place: Callable[[int], str],
    cell: Callable[[int, int], str],
) -> Run:
    """Each node's array, from the `values` of `layout.columns` and the entries of `layout.keys`.

    For messages, `place` names a row and `cell` gives an entry as the source has it.
    """
    chain, draw = (None if key is None else keys[key] for key in (layout.chain, layout.draw))
    rows = arrange(len(values), chain, draw, place)
    used = np.array(layout.columns)
    result = {}
    for node, columns, positions in layout.nodes:
        own = values[:, np.searchsorted(used, columns)]
        if gap := request.first_gap(node, own):
            row = gap[0]
            column = columns[gap[1]]
            raise ModelError(
                f"column {header[column]!r} holds {cell(row, column)!r} at {place(row)}, but every draw of "
                f"{node.title} must be a finite number. Export the draws again, or drop that draw from every chain."
            )
        flat = np.full((len(own), node.size), np.nan)
        flat[:, positions] = own
        result[node.name] = flat[rows].reshape(*rows.shape, *node.shape)
    if layout.diverging is None:
        return Run(result)
    return Run(result, (Report(as_flags(keys[layout.diverging], header[layout.diverging])[rows]),))


def _numbers(frame: Any, place: Callable[[int], str]) -> np.ndarray:
    import pandas as pd

    if all(dtype.kind in "fiub" for dtype in frame.dtypes):
        return frame.to_numpy(dtype=float, na_value=np.nan)
    values = np.empty(frame.shape)
    for j, (name, column) in enumerate(frame.items()):
        for i, value in enumerate(column):
            try:
                values[i, j] = np.nan if value is None or value is pd.NA else float(value)
            except (TypeError, ValueError):
                raise ModelError(
                    f"column {name!r} holds {value!r} at {place(i)}, which is not a number. Correct it; "
                    "if the table came from a CSV file, pass the file's path instead."
                ) from None
    return values
