"""Draws in a CSV file, plain or as CmdStan writes it."""

from __future__ import annotations

import warnings

from graphmod.readers import cmdstan
from graphmod.readers.chains import arrange
from graphmod.readers.columns import locate
from graphmod.readers.decoding import read_lines
from graphmod.readers.numerals import parse
from graphmod.readers.request import NamedDraws, WantedNodes
from graphmod.readers.sheet import Sheet, read_sheet
from graphmod.readers.tables import gather
from nodes.errors import ModelError

_COMPARED_ROWS = 100
"""The last number of a file is compared with those in up to this many rows above it."""
_FEWEST_ROWS = 5
"""Fewer do not show how long the numbers usually are."""
_DROPPED_ZEROS = 3
"""The characters by which a value may be shorter just because it ends in zeros."""


def read_csv(data: bytes, request: WantedNodes) -> NamedDraws:
    """Draws from the contents of a file."""
    words = [node.name for node in request.nodes]
    words += [str(label) for node in request.nodes for axis in node.labels for label in axis or ()]
    sheet = read_sheet(read_lines(data, words), request)
    config = cmdstan.settings(sheet)
    cmdstan.keep_sampling_rows(sheet, config)
    layout = locate(sheet.header, request, stan=bool(config))
    if not sheet.rows:
        raise ModelError("it has a header but no draws. Check that the sampler finished.")
    if not layout.nodes:
        return {}
    values, keys = parse(sheet, layout.columns, [i for i in (layout.chain, layout.draw) if i is not None])
    chain, draw = (None if i is None else keys[i] for i in (layout.chain, layout.draw))
    rows = arrange(len(values), chain, draw, sheet.place)
    draws = gather(layout, sheet.header, values, rows, request, sheet.place, sheet.cell)
    if sheet.unterminated and layout.columns[-1] == len(sheet.header) - 1:
        _doubt_last_cell(sheet)
    return draws


def _doubt_last_cell(sheet: Sheet) -> None:
    """A file cut inside its very last number is well formed. Only the number's length gives it away."""
    *above, last = (row.rpartition(sheet.separator)[2] for row in sheet.rows[-_COMPARED_ROWS:])
    if len(above) >= _FEWEST_ROWS and len(last) < min(map(len, above)) - _DROPPED_ZEROS:
        warnings.warn(
            f"a CSV file stops without a line end at {sheet.place(-1)}, where {sheet.header[-1]!r} is {last!r}, "
            "much shorter than the values above. If the file is truncated, save it again.",
            stacklevel=2,
        )
