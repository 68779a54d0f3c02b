"""Compare labels that have passed through text, netCDF or another library."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

LABELLED = "graphmod_labels"
"""The attribute by which an exported coordinate says that it holds labels, even if they look like positions."""
_WHOLE = re.compile(r"-?[0-9]+\.0")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d)(:\d\d)?(\.\d+)?(Z|[-+]\d\d:\d\d)?")
_LARGEST_EXACT = 2**53
"""Beyond this a whole number would change if it shared an array with floats."""


def plain(text: object) -> str:
    """Text without the differences that editors and systems make: accents, spaces and line ends."""
    return re.sub(r"\r+\n?", "\n", unicodedata.normalize("NFC", str(text))).replace("\xa0", " ").strip()


def spelling(label: object) -> str:
    """One text for all the forms of a label: 3, 3.0 and "3" agree, and so do the types and texts of a date."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    elif isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    elif isinstance(label, datetime.timedelta | np.timedelta64):
        import pandas as pd

        label = pd.Timedelta(label)
    text = plain(label)
    if _WHOLE.fullmatch(text):
        return str(int(text.removesuffix(".0")))
    if moment := _MOMENT.fullmatch(text):
        day, minute, second, fraction, zone = moment.groups("")
        time = f"{minute}{second or ':00'}{fraction.rstrip('0').rstrip('.')}{zone.replace('Z', '+00:00')}"
        return day if time == "00:00:00" else f"{day} {time}"
    return text


def places(labels: Iterable[object] | None) -> dict[str, int]:
    """The position of each label by its spelling. Empty if there are none, or if two are spelt alike."""
    spelt = [] if labels is None else [spelling(label) for label in labels]
    found = {label: i for i, label in enumerate(spelt)}
    return found if len(found) == len(spelt) else {}


def storable(text: str) -> str:
    """`text` with escapes for the characters that netCDF cannot hold."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def coordinate(labels: Sequence[object]) -> np.ndarray:
    """Labels as they are exported: numbers if all are, and otherwise texts that differ as the labels do."""
    if all(map(_is_exact_number, labels)):
        return np.array(labels)
    texts = [storable(str(label)) for label in labels]
    if len(set(texts)) < len(texts):
        texts = [storable(repr(label)) for label in labels]
    return np.array(texts)


def _is_exact_number(label: object) -> bool:
    if isinstance(label, int):
        return not isinstance(label, bool) and abs(label) <= _LARGEST_EXACT
    return isinstance(label, float)
