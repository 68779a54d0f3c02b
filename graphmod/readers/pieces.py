"""Sort a stream of lines into comments and rows, and hand the rows out a piece at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator

from graphmod.readers.decoding import require_room_for_line
from nodes.errors import ModelError

Piece = dict[int, str]
"""Rows by the line on which they start, counting from 1."""

_PIECE_CHARACTERS = 2_000_000
"""About the text that is held at once, before the columns that are not wanted are dropped."""
_FEWEST_ROWS = 10
"""However wide the table, a piece holds enough rows to tell its header from its titles and draws."""
_MOST_COMMENTS = 10_000
"""The comments that are kept. Those that describe a run are among the first hundred."""
_BLANK = re.compile(r'[\s,;|"]*|```\w*\s*')
_COMMENT = re.compile(r'\s*"?#(?!N/A|NUM!|VALUE!|DIV/0!|REF!|NAME\?|#{2,}[,;\t][-\d#])')
_DECLARED = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]|" ) *"([^"]|"")*$')


class Pieces:
    """The lines that are neither blank nor comments. A quoted cell may run over several of them."""

    def __init__(self, lines: Iterator[str]) -> None:
        self.comments: dict[int, str] = {}
        self.declared_separator: str | None = None
        """What a `sep=;` line above the table says."""
        self.unterminated = False
        """Whether the latest line belongs to a row. At the end of the file, that row then has no line end."""
        self.finished = False
        self._lines = enumerate(lines, 1)
        self._begun = False

    def next(self) -> Piece:
        """Some more rows; none once the file is finished."""
        piece: Piece = {}
        size = 0
        for number, line in self._lines:
            self.unterminated = False
            if not self._begun and (declared := _DECLARED.fullmatch(line)):
                self.declared_separator = declared[1]
            elif _COMMENT.match(line):
                if len(self.comments) < _MOST_COMMENTS:
                    self.comments[number] = line
            elif not _BLANK.fullmatch(line):
                self._begun = self.unterminated = True
                piece[number] = self._whole_row(number, line)
                size += len(piece[number])
                if size > _PIECE_CHARACTERS and len(piece) >= _FEWEST_ROWS:
                    return piece
        self.finished = True
        return piece

    def _whole_row(self, number: int, line: str) -> str:
        """`line`, and the further lines that a quoted cell in it runs over."""
        if line.count('"') % 2 == 0 or not _OPEN_QUOTE.search(line):
            return line
        parts = [line]
        length = 0
        checked = _PIECE_CHARACTERS
        for _, following in self._lines:
            parts.append(following)
            if following.count('"') % 2:
                return "\n".join(parts)
            length += len(following) + 1
            if length > checked:
                require_room_for_line(length)
                checked += _PIECE_CHARACTERS
        raise ModelError(
            f"line {number} opens a quote that is never closed. The file may be truncated: save it again."
        )
