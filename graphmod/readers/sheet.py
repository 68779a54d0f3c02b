"""Find the header, the separator and the rows in lines of delimited text."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from graphmod.readers.columns import claim
from graphmod.readers.pieces import Piece, Pieces
from graphmod.readers.request import WantedNodes, require_room
from graphmod.runtime.memory import BYTES_PER_FLOAT
from nodes.errors import ModelError

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEARCHED = 100
"""The lines from which the form of a file is worked out, so that a long file costs no more."""
_MOST_TITLES = 10
"""The header of a data file is among this many lines."""
_NUMERIC = re.compile(r"[-+\u2212]?\d*[.,]?\d+([eE][-+]?\d+)?|NA|NaN|nan")
_ROW_BYTES = 100
"""What Python needs to hold a row and its line number, besides the text."""
Header = tuple[int, str, list[str]]
"""Its line, the separator, and the names."""
HeaderFinder = Callable[[Piece, dict[int, str], tuple[str, ...]], Header]
"""Takes the first rows, the comments, and the separators to try."""


@dataclass
class Sheet:
    """A table that is still text. Its rows hold only the columns in `kept`."""

    header: list[str]
    separator: str
    comments: dict[int, str]
    """The comment lines, by number."""
    kept: dict[int, int] = field(default_factory=dict)
    """For each column that is kept, by its place in the header, its place in a row."""
    rows: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    """The line of the file that each row is on, counting from 1."""
    unterminated: bool = False
    """Whether the file stops at the end of the last row, without a line end."""

    def cells(self, row: int) -> list[str]:
        return _split(self.rows[row], self.separator) or [""]

    def cell(self, row: int, column: int) -> str:
        return self.cells(row)[self.kept[column]].strip()

    def place(self, row: int) -> str:
        return f"line {self.numbers[row]}"


class SheetReader:
    """Reads a table in two steps: `sheet` has the header at once, and `read_rows` adds the columns wanted.

    Titles, comments and blank rows are left out. A row of the wrong width is refused.
    """

    def __init__(self, lines: Iterator[str], find_header: HeaderFinder) -> None:
        self._pieces = Pieces(lines)
        content = self._pieces.next()
        if not content:
            raise ModelError("it holds no table. Check that the program which wrote it finished.")
        declared = self._pieces.declared_separator
        separators = (declared,) if declared else _SEPARATORS
        start, separator, header = find_header(content, self._pieces.comments, separators)
        self._spaced = separator == " "
        self.sheet = Sheet(header, "\t" if self._spaced else separator, self._pieces.comments)
        self._first = self._delimited({number: row for number, row in content.items() if number > start})
        if self._first:
            _settle_single_column(self.sheet, self._first)
            _name_row_names(self.sheet, list(self._first.values()))

    def read_rows(self, columns: Iterable[int], share_read: Callable[[], float]) -> None:
        """Fill the sheet. `share_read` tells how far the file has been read, from which the whole is foreseen."""
        sheet = self.sheet
        row_names = [] if sheet.header[0] else [0]
        sheet.kept = {column: i for i, column in enumerate(sorted({*row_names, *columns}))}
        piece = self._first
        size = 0
        while piece or not self._pieces.finished:
            following = self._delimited(self._pieces.next())
            last = None if following else max(piece, default=None)
            rows = [_narrowed(sheet, row, number, number == last) for number, row in piece.items()]
            sheet.rows += rows
            sheet.numbers += piece
            size += sum(map(len, rows)) + _ROW_BYTES * len(rows)
            share = share_read()
            require_room(len(sheet.rows) * len(sheet.kept) / share, size / BYTES_PER_FLOAT / share)
            piece = following
        sheet.unterminated = self._pieces.unterminated
        _check_row_names(sheet)

    def _delimited(self, piece: Piece) -> Piece:
        if not self._spaced:
            return piece
        return {number: "\t".join(_split(row, " ")) for number, row in piece.items()}


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return re.findall(r'"[^"]*"|\S+', line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _split_header(line: str, separator: str) -> list[str]:
    """Like `_split`, but an unquoted separator inside brackets belongs to the name."""
    hidden = re.sub(r'\[[^\[\]"]*\]', lambda match: match[0].replace(separator, "\ue000"), line)
    return [name.replace("\ue000", separator).strip().strip("\"'`") for name in _split(hidden, separator)]


def header_of_draws(
    request: WantedNodes, content: Piece, comments: dict[int, str], separators: tuple[str, ...]
) -> Header:
    """The line and separator that name most nodes, with numbers below. Titles may mention nodes too."""
    numbers = list(content)[:_SEARCHED]
    lines = [(number, content[number]) for number in numbers]
    if above := [number for number in comments if number < numbers[0]]:  # as numpy.savetxt writes it
        lines.insert(0, (above[-1], comments[above[-1]].lstrip("# ")))
    candidates = []
    data_rows = 0
    for (number, line), (_, below) in zip(lines, [*lines[1:], (0, "")], strict=True):
        above_data = False
        for separator in separators:
            header = _split_header(line, separator)
            cells = [cell.strip(' "') for cell in _split(below, separator)]
            numeric = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
            above_data |= numeric > len(cells) / 2
            named = sum(map(len, claim(header, request).values()))
            if named or number in content:
                fits = numeric > 0 and len(cells) >= _filled(header)
                rank = (
                    numeric > 0 and named > 0,
                    number in content,
                    named,
                    fits,
                    named > 0 and separator != " ",
                    len(header),
                )
                candidates.append((rank, number, separator, header))
        data_rows = data_rows + 1 if above_data else 0
        if data_rows > 3:
            break
    return _best_header(candidates)


def header_of_data(
    names: Collection[str], content: Piece, comments: dict[int, str], separators: tuple[str, ...]
) -> Header:
    """The first line that is as wide as the rows and holds fewest numbers, unless another has more of `names`."""
    lines = list(content.items())[:_SEARCHED]
    candidates = []
    for separator in separators:
        usual = Counter(len(_split(line, separator)) for _, line in lines).most_common(1)[0][0]
        for number, line in lines[:_MOST_TITLES]:
            header = _split_header(line, separator)
            rank = (
                sum(name in header for name in names),
                _filled(header) > 1 and len(header) in (usual, usual - 1),  # row names may have no header
                separator != " ",
                -sum(bool(_NUMERIC.fullmatch(name)) for name in header) if usual > 1 else 0,
                usual > 1 and len(header) == usual,
                -number,
            )
            candidates.append((rank, number, separator, header))
    return _best_header(candidates)


def _best_header(candidates: Sequence[tuple[tuple[int, ...], int, str, list[str]]]) -> Header:
    _, number, separator, header = max(candidates, key=lambda candidate: candidate[0])
    if all(_NUMERIC.fullmatch(name) for name in header if name):
        raise ModelError(f"line {number} holds numbers, with no header above it. Add a line of column names.")
    return number, separator, header


def _settle_single_column(sheet: Sheet, piece: Piece) -> None:
    """Under a lone name, `1,5` is either a decimal or a row name and a whole number."""
    if len(sheet.header) > 1:
        return
    rows = list(piece.values())
    if all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", row) for row in rows):
        leads = [row.partition(",")[0] for row in rows]
        if all("," in row for row in rows) and leads == [str(i + 1) for i in range(len(leads))]:
            raise ModelError(
                f"line {min(piece)} holds {rows[0]!r}, which may be one number with a decimal comma, or a "
                "row name and a number. Save the file with decimal points and without row names."
            )
        sheet.separator = ";"


def _filled(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def _name_row_names(sheet: Sheet, rows: list[str]) -> None:
    """Give row names a header cell, if they have none."""
    split = [_split(row, sheet.separator) for row in rows[:_SEARCHED]]
    usual = Counter(map(len, split)).most_common(1)[0][0]
    sample = [cells for cells in split if len(cells) == usual]
    if usual == len(sheet.header) + 1 and max(map(_filled, sample)) > _filled(sheet.header):
        names = [cells[0].strip() for cells in sample]
        fractions = any(_NUMERIC.fullmatch(name) and re.search("[-.,]", name) for name in names)
        if len(set(names)) == len(names) and not fractions:
            sheet.header.insert(0, "")


def _narrowed(sheet: Sheet, row: str, number: int, last: bool) -> str:
    """The cells of a row that are kept. Trailing separators pass, but a ragged row is refused."""
    most = len(sheet.header)
    if len(sheet.kept) == most and '"' not in row and row.count(sheet.separator) == most - 1:
        return row
    cells = _split(row, sheet.separator)
    width = len(cells)
    if width < most:
        if width < (least := _filled(sheet.header)):
            cause = "The file may be truncated, or end in a note" if last else "The row is incomplete"
            raise ModelError(
                f"line {number} ({excerpt(row)}) has {width} cells, but the header has {least}, "
                f"so {sheet.header[width]!r} has no value. {cause}: save it again, or delete that line."
            )
        cells += [""] * (most - width)
    elif width > most and any(cell.strip(' "') for cell in cells[most:]):
        raise ModelError(
            f"line {number} ({excerpt(row)}) has {width} cells, but the header has "
            f"{most}. Name every column, and if the numbers have decimal commas, separate cells by ';'."
        )
    kept = [cells[column] for column in sheet.kept]
    if '"' in row:
        kept = [_quoted(cell, sheet.separator) for cell in kept]
    return sheet.separator.join(kept)


def _quoted(cell: str, separator: str) -> str:
    text = cell.replace("\n", " ").replace('"', '""')
    return f'"{text}"' if separator in text or '"' in text else text


def _check_row_names(sheet: Sheet) -> None:
    """Refuse a row of totals or means under numbered rows, which would pass for a draw."""
    if sheet.header[0] or len(sheet.rows) < 3:
        return
    if sheet.cell(0, 0).isdecimal() and sheet.cell(1, 0).isdecimal():
        name = sheet.cell(-1, 0)
        if not _NUMERIC.fullmatch(name):
            raise ModelError(
                f"{sheet.place(-1)} is named {name!r}, but the rows above it are numbered. "
                "If it is a summary, delete it; otherwise number it."
            )


def excerpt(row: str) -> str:
    """The start of a row, quoted for a message."""
    return repr(row if len(row) <= 50 else row[:47] + "...")
