"""Find the header, the separator and the rows in lines of delimited text."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass

from graphmod.readers.columns import claim
from graphmod.readers.request import WantedNodes
from nodes.errors import ModelError

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEARCHED = 100
"""The lines from which the form of a file is worked out, so that a long file costs no more."""
_BLANK = re.compile(r'[\s,;|"]*|```\w*\s*')
_COMMENT = re.compile(r'\s*"?#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?|#{2,}[,;\t][-\d#])')
_NUMERIC = re.compile(r"[-+\u2212]?\d*[.,]?\d+([eE][-+]?\d+)?|NA|NaN|nan")


@dataclass
class Sheet:
    """A table that is still text. Every row has a cell for every name in the header."""

    header: list[str]
    separator: str
    rows: list[str]
    numbers: list[int]
    """The line of the file that each row is on, counting from 1."""
    comments: dict[int, str]
    """The comment lines, by number."""
    unterminated: bool
    """Whether the file stops at the end of the last row, without a line end."""

    def cells(self, row: int) -> list[str]:
        return _split(self.rows[row], self.separator)

    def cell(self, row: int, column: int) -> str:
        return self.cells(row)[column].strip()

    def place(self, row: int) -> str:
        return f"line {self.numbers[row]}"


def read_sheet(lines: list[str], request: WantedNodes) -> Sheet:
    """The table in `lines`, without titles, comments and blank rows. A row of the wrong width is refused."""
    separators: tuple[str, ...] = _SEPARATORS
    content: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        if not content and (declared := re.match(r'"?sep=(.)"?[\s,;]*$', line, re.IGNORECASE)):
            separators = (declared[1],)
        elif _COMMENT.match(line):
            comments[number] = line
        elif not _BLANK.fullmatch(line):
            content[number] = line
    if not content:
        raise ModelError("it holds no table. Check that the sampler finished and saved its output.")
    start, separator, header = _find_header(content, comments, separators, request)
    numbers = [number for number in content if number > start]
    rows = [content[number] for number in numbers]
    if separator == " ":
        separator = "\t"
        rows = ["\t".join(_split(row, " ")) for row in rows]
    sheet = Sheet(header, separator, rows, numbers, comments, len(lines) in content)
    if rows:
        _join_broken_cells(sheet)
        _settle_single_column(sheet)
        _check_widths(sheet)
        _check_row_names(sheet)
    return sheet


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


def _find_header(
    content: dict[int, str], comments: dict[int, str], separators: tuple[str, ...], request: WantedNodes
) -> tuple[int, str, list[str]]:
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
    _, number, separator, header = max(candidates, key=lambda candidate: candidate[0])
    if all(_NUMERIC.fullmatch(name) for name in header if name):
        raise ModelError(f"line {number} holds numbers, with no header above it. Add a line of column names.")
    return number, separator, header


def _join_broken_cells(sheet: Sheet) -> None:
    """Rejoin rows in which a quoted cell holds a line break."""
    opened = re.compile(rf'(^|{re.escape(sheet.separator)}) *"([^"]|"")*$')
    rows: list[str] = []
    numbers: list[int] = []
    inside = False
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        if inside:
            rows[-1] += " " + row
            inside = row.count('"') % 2 == 0
        else:
            rows.append(row)
            numbers.append(number)
            inside = '"' in row and row.count('"') % 2 == 1 and bool(opened.search(row))
    if inside:
        raise ModelError(
            f"line {numbers[-1]} opens a quote that is never closed. The file may be truncated: save it again."
        )
    sheet.rows = rows
    sheet.numbers = numbers


def _settle_single_column(sheet: Sheet) -> None:
    """Under a lone name, `1,5` is either a decimal or a row name and a whole number."""
    if len(sheet.header) > 1:
        return
    if all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", row) for row in sheet.rows):
        leads = [row.partition(",")[0] for row in sheet.rows]
        if all("," in row for row in sheet.rows) and leads == [str(i + 1) for i in range(len(leads))]:
            raise ModelError(
                f"{sheet.place(0)} holds {sheet.rows[0]!r}, which may be one number with a decimal comma, or a "
                "row name and a number. Save the file with decimal points and without row names."
            )
        sheet.separator = ";"


def _width(row: str, separator: str) -> int:
    if '"' not in row:
        return row.count(separator) + 1
    parts = row.split('"')
    return "".join(parts[::2]).count(separator) + 1 if len(parts) % 2 else len(_split(row, separator))


def _filled(cells: list[str]) -> int:
    """The number of cells, less the empty ones at the end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def _check_widths(sheet: Sheet) -> None:
    """Give unnamed row names a header cell, drop trailing separators, and refuse ragged rows."""
    widths = [_width(row, sheet.separator) for row in sheet.rows]
    usual = Counter(widths).most_common(1)[0][0]
    typical = [row for row, width in enumerate(widths) if width == usual][:_SEARCHED]
    if usual == len(sheet.header) + 1:
        sample = [sheet.cells(row) for row in typical]
        if max(map(_filled, sample)) > _filled(sheet.header):
            names = [cells[0].strip() for cells in sample]
            fractions = any(_NUMERIC.fullmatch(name) and re.search("[-.,]", name) for name in names)
            if len(set(names)) == len(names) and not fractions:
                sheet.header.insert(0, "")
    least = _filled(sheet.header)
    most = len(sheet.header)
    for row, width in enumerate(widths):
        if width < least:
            last = row == len(widths) - 1
            cause = "The file may be truncated, or end in a note" if last else "The row is incomplete"
            raise ModelError(
                f"{sheet.place(row)} ({_excerpt(sheet.rows[row])}) has {width} cells, but the header has {least}, "
                f"so {sheet.header[width]!r} has no value. {cause}: save it again, or delete that line."
            )
        if width > most:
            excess = sheet.rows[row].rsplit(sheet.separator, width - most)
            if any(cell.strip(' "') for cell in excess[1:]):
                raise ModelError(
                    f"{sheet.place(row)} ({_excerpt(sheet.rows[row])}) has {width} cells, but the header has "
                    f"{most}. Name every column, and if the numbers have decimal commas, separate cells by ';'."
                )
            sheet.rows[row] = excess[0]
        elif width < most:
            sheet.rows[row] += sheet.separator * (most - width)


def _check_row_names(sheet: Sheet) -> None:
    """Refuse a row of totals or means under numbered rows, which would pass for a draw."""
    if sheet.header[0] or len(sheet.rows) < 3:
        return
    if sheet.cell(0, 0).isdecimal() and sheet.cell(1, 0).isdecimal():
        name = sheet.cell(-1, 0)
        if not _NUMERIC.fullmatch(name):
            raise ModelError(
                f"{sheet.place(-1)} is named {name!r}, but the rows above it are numbered. "
                "If it is a summary rather than a draw, delete it; otherwise number it."
            )


def _excerpt(row: str) -> str:
    return repr(row if len(row) <= 50 else row[:47] + "...")
