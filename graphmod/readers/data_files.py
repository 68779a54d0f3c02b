"""A CSV file of data, whose columns may hold numbers, dates or text."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod.readers.csv_files import share_read
from graphmod.readers.decoding import read_lines
from graphmod.readers.numerals import MISSING, describe, is_numeral, parse
from graphmod.readers.sheet import Sheet, SheetReader, header_of_data
from nodes.declaration import blaming
from nodes.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

_MISSING_TEXT = MISSING - {"none"}
"""Among words, "none" is a level like any other."""
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d?(\1\d\d?([T ]\d.*)?)?")
_OTHER_DATE = re.compile(
    r"\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\1(\d\d){1,2}([T ,].*)?|[A-Za-z]{3,9}\.? \d\d?, \d{4}"
)
_NOT_IN_A_CODE = re.compile(r"[.,]\d")
"""Whole numbers among text may be the codes of a factor. Decimals are measurements."""


def read_data(path: Path, wanted: Collection[str] = ()) -> pd.DataFrame:
    """The named columns. One that cannot be read is refused if it is `wanted`, and else left out with a warning."""
    import pandas as pd

    with blaming(str(path)):
        sheet = _read_sheet(path, wanted)
        rows = [sheet.cells(row) for row in range(len(sheet.rows))]
        texts = {column: [row[place].strip() for row in rows] for column, place in sheet.kept.items()}
        texts = {column: cells for column, cells in texts.items() if sheet.header[column]}
        numeric = [column for column, cells in texts.items() if all(map(_is_number_or_gap, set(cells)))]
        numbers: dict[int, np.ndarray] = {}
        # One column may settle the decimal mark for another. If that fails, each is tried alone.
        with suppress(ModelError):
            numbers = dict(zip(numeric, parse(sheet, numeric, ())[0].T, strict=True)) if numeric else {}
        columns: dict[str, Any] = {}
        for column, cells in texts.items():
            name = sheet.header[column]
            try:
                if sheet.header.count(name) > 1:
                    raise ModelError(f"{sheet.header.count(name)} columns are named {name!r}. Rename them.")
                if column in numeric:
                    columns[name] = numbers[column] if numbers else parse(sheet, [column], ())[0][:, 0]
                else:
                    columns[name] = _dates_or_factor(sheet, column, cells, name in wanted)
            except ModelError as refusal:
                if name in wanted:
                    raise
                warnings.warn(f"{path}: {refusal} That column is left out.", stacklevel=2)
    return pd.DataFrame(columns)


def usual_spelling(text: str) -> str:
    """One spelling for texts that look the same, so that they cannot be two levels of a factor."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def _read_sheet(path: Path, wanted: Collection[str]) -> Sheet:
    try:
        with path.open("rb") as file:
            lines = map(usual_spelling, read_lines(file, wanted))
            reader = SheetReader(lines, partial(header_of_data, wanted))
            reader.read_rows(range(len(reader.sheet.header)), partial(share_read, file))
    except OSError as error:
        raise ModelError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    if not reader.sheet.rows:
        raise ModelError("it has a header but no rows. Save it again.")
    return reader.sheet


def _is_number_or_gap(cell: str) -> bool:
    return cell.lower() in MISSING or is_numeral(cell)


def _dates_or_factor(sheet: Sheet, column: int, cells: list[str], wanted: bool) -> Any:
    """A column is of the kind of most of its cells, so that a stray one cannot turn it into a factor unseen."""
    values = np.array([None if cell.lower() in _MISSING_TEXT else cell for cell in cells], dtype=object)
    present = [cell for cell in values if cell is not None]
    half = len(present) / 2
    if sum(bool(_ISO_DATE.fullmatch(cell) or _OTHER_DATE.fullmatch(cell)) for cell in present) > half:
        return _dates(sheet, column, values)
    numerals = list(filter(is_numeral, present))
    if len(numerals) > half:
        stray = describe(sheet, [*map(_is_number_or_gap, cells)].index(False), column)
        if any(map(_NOT_IN_A_CODE.search, numerals)):
            raise ModelError(f"{stray}, which is not a number. Correct the cell, or leave it empty.")
        if wanted:
            warnings.warn(f"{stray}, which is not a number, so the column is read as a factor.", stacklevel=3)
    return values


def _dates(sheet: Sheet, column: int, values: np.ndarray) -> np.ndarray:
    """Only the year first leaves no doubt which is the day. Times in different zones are put on one clock."""
    import pandas as pd

    year_first = [cell if cell and _ISO_DATE.fullmatch(cell) else None for cell in values]
    dates = pd.to_datetime(year_first, format="ISO8601", errors="coerce", utc=True)
    unread = np.flatnonzero(pd.isna(dates) & ~pd.isna(values))
    if unread.size:
        raise ModelError(
            f"{describe(sheet, int(unread[0]), column)}, which is not a date with the year first. "
            "Write dates as 2024-01-31."
        )
    return dates.tz_localize(None).to_numpy()
