"""Compare labels that have passed through text, netCDF or another library."""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Iterable

import numpy as np


def spelling(label: object) -> str:
    """One text for all the forms of a label: 3, 3.0 and "3" agree, and so do the types of a date."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    elif isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    elif isinstance(label, datetime.date | np.datetime64):
        import pandas as pd

        label = str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(label)).replace("\xa0", " ").strip()


def places(labels: Iterable[object] | None) -> dict[str, int]:
    """The position of each label by its spelling. Empty if there are none, or if two are spelt alike."""
    spelt = [] if labels is None else [spelling(label) for label in labels]
    found = {label: i for i, label in enumerate(spelt)}
    return found if len(found) == len(spelt) else {}
