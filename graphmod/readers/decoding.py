"""Turn a file's bytes into lines of text."""

from __future__ import annotations

import codecs
import gzip
import zlib
from collections.abc import Iterable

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
_HEADER_BYTES = 1_000_000
"""Names are looked for this far into a file, which covers a long header."""


def read_lines(data: bytes, words: Iterable[str]) -> list[str]:
    """The lines, without their ends; the last is empty if the file ends in one.

    Numbers are the same in every legacy code page, so only names depend on it: the page taken is the one
    that spells most of the `words` that are being looked for.
    """
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ModelError(f"it is a damaged gzip file ({error}). Copy or save it again.") from None
    text = _decode(data, words).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ModelError(_NOT_TEXT)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.split("\n")


def _decode(data: bytes, words: Iterable[str]) -> str:
    wide = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    start = data[:_WIDTH_BYTES]
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if wide is None and max(even, odd) > len(start) / 4 > min(even, odd):
        wide = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if wide:
            raise ModelError(
                f"its {wide.upper()} text breaks off at byte {error.start}. It may be truncated: save it again."
            ) from None
    special = [word for word in words if not word.isascii()]

    def matches(page: str) -> int:
        text = data[:_HEADER_BYTES].decode(page, "replace")
        return sum(word in text for word in special)

    return data.removeprefix(codecs.BOM_UTF8).decode(max(_CODE_PAGES, key=matches), "replace")
