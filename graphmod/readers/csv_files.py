"""Draws in a CSV file, plain or as CmdStan writes it."""

from __future__ import annotations

import io
import os
import warnings
from functools import partial

from graphmod.readers import cmdstan
from graphmod.readers.columns import locate
from graphmod.readers.decoding import read_lines
from graphmod.readers.numerals import parse
from graphmod.readers.request import WantedNodes
from graphmod.readers.runs import Run
from graphmod.readers.sheet import Sheet, SheetReader, header_of_draws
from graphmod.readers.tables import gather
from nodes.errors import ModelError

_COMPARED_ROWS = 100
"""The last number of a file is compared with those in up to this many rows above it."""
_FEWEST_ROWS = 5
"""Fewer do not show how long the numbers usually are."""
_DROPPED_ZEROS = 3
"""The characters by which a value may be shorter just because it ends in zeros."""


def read_csv(file: io.BufferedReader, request: WantedNodes) -> Run:
    """Draws from an open file, of which only the columns that are wanted are held."""
    words = [node.name for node in request.nodes]
    words += [str(label) for node in request.nodes for axis in node.labels for label in axis or ()]
    reader = SheetReader(read_lines(file, words), partial(header_of_draws, request))
    sheet = reader.sheet
    config = cmdstan.settings(sheet)
    cmdstan.require_sampled(config)
    layout = locate(sheet.header, request, from_one=bool(config))
    if not layout.nodes:
        return Run({})
    reader.read_rows([*layout.columns, *layout.keys], partial(share_read, file))
    cmdstan.keep_sampling_rows(sheet, config)
    if not sheet.rows:
        raise ModelError("it has a header but no draws. Check that the sampler finished.")
    values, keys = parse(sheet, layout.columns, layout.keys)
    run = gather(layout, sheet.header, values, keys, request, sheet.place, sheet.cell)
    if sheet.unterminated and layout.columns[-1] == len(sheet.header) - 1:
        _doubt_last_cell(sheet)
    return run


def share_read(file: io.BufferedReader) -> float:
    """How much of a file has been read. The length of a pipe is not known, so it counts as all."""
    size = os.fstat(file.fileno()).st_size
    return min(file.tell() / size, 1.0) if size and file.seekable() else 1.0


def _doubt_last_cell(sheet: Sheet) -> None:
    """A file cut inside its very last number is well formed. Only the number's length gives it away."""
    *above, last = (row.rpartition(sheet.separator)[2] for row in sheet.rows[-_COMPARED_ROWS:])
    if len(above) >= _FEWEST_ROWS and len(last) < min(map(len, above)) - _DROPPED_ZEROS:
        warnings.warn(
            f"a CSV file stops without a line end at {sheet.place(-1)}, where {sheet.header[-1]!r} is {last!r}, "
            "much shorter than the values above. If the file is truncated, save it again.",
            stacklevel=2,
        )
