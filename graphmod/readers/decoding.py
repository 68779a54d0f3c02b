"""Turn a file's bytes into lines of text, a block at a time."""

from __future__ import annotations

import codecs
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterable, Iterator

from graphmod.runtime.memory import require_memory
from nodes.errors import ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
)
_NOT_TEXT = "it is neither CSV text nor netCDF. Export a workbook, an R data file or an archive as CSV first."
_WIDTH_BYTES = 2000
"""Enough to see whether every other byte is zero, as in UTF-16."""
_BLOCK_BYTES = 1_000_000
"""A file is read in blocks of this size. The first, which covers a long header, decides the encoding."""
_FLOATS_PER_CHARACTER = 4
"""The room that a line takes once it is split into cells, each an object of its own."""


def read_lines(file: io.BufferedReader, words: Iterable[str]) -> Iterator[str]:
    """The lines, without their ends; the last is empty if the file ends in one.

    Numbers are the same in every legacy code page, so only names depend on it: the page taken is the one
    that spells most of the `words` that are being looked for.
    """
    unfinished: list[str] = []
    for text in _with_plain_line_ends(_texts(_blocks(file), words)):
        if "\0" in text:
            raise ModelError(_NOT_TEXT)
        *lines, rest = text.split("\n")
        if lines:
            lines[0] = "".join([*unfinished, lines[0]])
            unfinished = []
        yield from lines
        unfinished.append(rest)
        require_room_for_line(sum(map(len, unfinished)))
    yield "".join(unfinished).rstrip("\x1a")


def require_room_for_line(length: int) -> None:
    """Refuse a row of so many characters that it cannot be split into cells."""
    require_memory(
        _FLOATS_PER_CHARACTER * length,
        f"a row of over {length:,} characters",
        "Check that it is a table with a line for each row, and that every quote is closed.",
    )


def _blocks(file: io.BufferedReader) -> Iterator[bytes]:
    stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    try:
        while block := stream.read(_BLOCK_BYTES):
            yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ModelError(f"it is a damaged gzip file ({error}). Copy or save it again.") from None


def _texts(blocks: Iterator[bytes], words: Iterable[str]) -> Iterator[str]:
    first = next(blocks, b"")
    wide = _wide_encoding(first)
    if wide is None:
        first = first.removeprefix(codecs.BOM_UTF8)
        decoder = codecs.getincrementaldecoder(_narrow_encoding(first, words))("backslashreplace")
    else:
        decoder = codecs.getincrementaldecoder(wide)()
    try:
        yield decoder.decode(first).lstrip("\ufeff")
        for block in itertools.chain(blocks, [b""]):
            yield decoder.decode(block, final=not block)
    except UnicodeDecodeError:
        raise ModelError(
            f"its {str(wide).upper()} text breaks off. It may be truncated: save it again."
        ) from None


def _with_plain_line_ends(texts: Iterator[str]) -> Iterator[str]:
    """A line end may straddle two blocks, so carriage returns at the end of one wait for the next."""
    waiting = ""
    for text in texts:
        whole = waiting + text
        kept = whole.removesuffix("\r").removesuffix("\r")
        waiting = whole[len(kept) :]
        yield re.sub(r"\r\r?\n|\r", "\n", kept) if "\r" in kept else kept
    yield waiting.replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    start = data[:_WIDTH_BYTES]
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if marked is None and max(even, odd) > len(start) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked


def _narrow_encoding(data: bytes, words: Iterable[str]) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        special = [word for word in words if not word.isascii()]

        def matches(page: str) -> int:
            text = data.decode(page, "replace")
            return sum(word in text for word in special)

        return max(_CODE_PAGES, key=matches)
    return "utf-8"
