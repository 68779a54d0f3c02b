"""Parse the cells of a sheet into exactly the floats that were written."""

from __future__ import annotations

import array
import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from graphmod.readers.sheet import Sheet
from nodes.errors import ModelError

MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "<na>", "."}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:(?P<gap>[ '\u2019\xa0\u202f])\d{3}(?:(?P=gap)\d{3})*(?:[.,]\d+)?"
    r"|(?P<comma>,)\d{3}(?:,\d{3})*\.\d+|(?P<point>\.)\d{3}(?:\.\d{3})*,\d+)"
)
_CELLS_AT_ONCE = 500_000
"""The parser's own copies of the text are kept small by giving it about this many cells at a time."""
_FEWEST_ROWS_AT_ONCE = 500
"""Each call has a cost for every column, which this many rows repay."""


def parse(sheet: Sheet, columns: Sequence[int], keys: Sequence[int]) -> tuple[np.ndarray, dict[int, Any]]:
    """The numbers in `columns`, NaN where missing, and the entries of each of the columns `keys`."""
    for mark in "." if sheet.separator == "," else ".,":
        values = _parse_quickly(sheet, columns, mark)
        if values is not None:
            _check_mark(sheet, columns, mark)
            break
    else:
        values = _parse_cells(sheet, columns)
    entries: dict[int, list[str]] = {key: [] for key in keys}
    for _, key, text in _cells(sheet, keys):
        entries[key].append("" if text.lower() in MISSING else text.removesuffix(",0").removesuffix(",00"))
    return values, entries


def is_numeral(text: str) -> bool:
    """Whether a cell is spelled as a number or a truth value."""
    text = text.replace("\u2212", "-")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) or text.lower() in _WORDS


def _parse_quickly(sheet: Sheet, columns: Sequence[int], mark: str) -> np.ndarray | None:
    """The numbers, if all are in a usual spelling with this decimal mark."""
    import pandas as pd

    # From pandas 3.1 the default parser is exact, and the option is deprecated.
    version = tuple(int(part) for part in pd.__version__.split(".")[:2])
    exact = {"float_precision": "round_trip"} if version < (3, 1) else {}
    used = [sheet.kept[column] for column in columns]
    values = np.empty((len(sheet.rows), len(columns)))
    step = max(_FEWEST_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(sheet.kept))
    for first in range(0, len(sheet.rows), step):
        rows = sheet.rows[first : first + step]
        try:
            frame = pd.read_csv(
                io.BytesIO("\n".join(rows).encode()),
                sep=sheet.separator,
                header=None,
                usecols=used,
                dtype=dict.fromkeys(used, np.dtype(float)),
                decimal=mark,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **exact,
            )
        except (ValueError, TypeError, csv.Error):
            return None
        if len(frame) != len(rows):
            return None
        values[first : first + step] = frame[used].to_numpy(dtype=float)
    return values


def _cells(sheet: Sheet, columns: Sequence[int]) -> Iterator[tuple[int, int, str]]:
    if not columns:
        return
    for row in range(len(sheet.rows)):
        cells = sheet.cells(row)
        for column in columns:
            yield row, column, cells[sheet.kept[column]].strip().replace("\u2212", "-")


def describe(sheet: Sheet, row: int, column: int) -> str:
    return f"column {sheet.header[column]!r} holds {sheet.cell(row, column)!r} at {sheet.place(row)}"


def _parse_cells(sheet: Sheet, columns: Sequence[int]) -> np.ndarray:
    """The slow route, which takes rarer spellings and names the cell that it cannot take."""
    values = array.array("d")
    marks: dict[str, tuple[int, int]] = {}
    for row, column, text in _cells(sheet, columns):
        if text.lower() in MISSING or text.lower() in _WORDS:
            values.append(_WORDS.get(text.lower(), np.nan))
            continue
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["gap"] or grouped["comma"] or grouped["point"], "")
        if not _PLAIN.fullmatch(text):
            remedy = (
                "The header is repeated there: pass each chain as its own file, or add a `chain` column."
                if text == sheet.header[column]
                else "Correct the cell, or export the draws again without number formatting."
            )
            raise ModelError(f"{describe(sheet, row, column)}, which is not a number. {remedy}")
        for mark in ".,":
            if mark in text:
                marks.setdefault(mark, (row, column))
        if len(marks) > 1:
            raise ModelError(
                f"{describe(sheet, *marks['.'])}, but {describe(sheet, *marks[','])}, so it is unclear which "
                "is the decimal mark. Save the file with one decimal mark and no thousands separators."
            )
        values.append(float(text.replace(",", ".")))
    for mark in marks:
        _check_mark(sheet, columns, mark)
    return np.array(values).reshape(len(sheet.rows), len(columns))


def _check_mark(sheet: Sheet, columns: Sequence[int], mark: str) -> None:
    """Refuse a mark that is unusual beside this separator, if it could mark thousands wherever it occurs."""
    if mark == ("," if sheet.separator == ";" else "."):
        return
    doubtful = None
    for row, column, text in _cells(sheet, columns):
        if mark in text:
            if not _THOUSANDS.fullmatch(text):
                return
            doubtful = doubtful or (row, column)
    if doubtful:
        raise ModelError(
            f"{describe(sheet, *doubtful)}, where {mark!r} may mark decimals or thousands, and no other value "
            "settles it. Save the file with commas between cells, decimal points and no thousands separators."
        )
