"""Parse the cells of a sheet into exactly the floats that were written."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from graphmod.readers.sheet import Sheet
from nodes.errors import ModelError

_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "<na>", "."}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:(?P<gap>[ '\u2019\xa0\u202f])\d{3}(?:(?P=gap)\d{3})*(?:[.,]\d+)?"
    r"|(?P<comma>,)\d{3}(?:,\d{3})*\.\d+|(?P<point>\.)\d{3}(?:\.\d{3})*,\d+)"
)


def parse(sheet: Sheet, columns: Sequence[int], keys: Sequence[int]) -> tuple[np.ndarray, dict[int, Any]]:
    """The numbers in `columns`, NaN where missing, and the entries of each of the columns `keys`."""
    import pandas as pd

    # From pandas 3.1 the default parser is exact, and the option is deprecated.
    version = tuple(int(part) for part in pd.__version__.split(".")[:2])
    exact = {"float_precision": "round_trip"} if version < (3, 1) else {}
    body = "\n".join(sheet.rows).encode()
    decimal_marks = "." if sheet.separator == "," else ".,"
    for mark in decimal_marks:
        try:
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=sheet.separator,
                header=None,
                usecols=[*columns, *keys],
                dtype=dict.fromkeys(columns, np.dtype(float)),
                decimal=mark,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                **exact,
            )
        except (ValueError, TypeError, csv.Error):
            continue
        if len(frame) == len(sheet.rows):
            _check_mark(sheet, columns, mark)
            return frame[list(columns)].to_numpy(dtype=float), {key: frame[key].to_numpy() for key in keys}
    texts = {key: [sheet.cell(row, key) for row in range(len(sheet.rows))] for key in keys}
    return _parse_cells(sheet, columns), texts


def _cells(sheet: Sheet, columns: Sequence[int]) -> Iterator[tuple[int, int, str]]:
    for row in range(len(sheet.rows)):
        cells = sheet.cells(row)
        if len(cells) != len(sheet.header):
            raise ModelError(f"{sheet.place(row)} has a stray quote. Remove it, or save the file again.")
        for column in columns:
            yield row, column, cells[column].strip().replace("\u2212", "-")


def _describe(sheet: Sheet, row: int, column: int) -> str:
    return f"column {sheet.header[column]!r} holds {sheet.cell(row, column)!r} at {sheet.place(row)}"


def _parse_cells(sheet: Sheet, columns: Sequence[int]) -> np.ndarray:
    """The slow route, which takes rarer spellings and names the cell that it cannot take."""
    values = []
    marks: dict[str, tuple[int, int]] = {}
    for row, column, text in _cells(sheet, columns):
        if text.lower() in _MISSING or text.lower() in _WORDS:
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
            raise ModelError(f"{_describe(sheet, row, column)}, which is not a number. {remedy}")
        for mark in ".,":
            if mark in text:
                marks.setdefault(mark, (row, column))
        if len(marks) > 1:
            raise ModelError(
                f"{_describe(sheet, *marks['.'])}, but {_describe(sheet, *marks[','])}, so it is unclear which "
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
            f"{_describe(sheet, *doubtful)}, where {mark!r} may mark decimals or thousands, and no other value "
            "settles it. Save the file with commas between cells, decimal points and no thousands separators."
        )
