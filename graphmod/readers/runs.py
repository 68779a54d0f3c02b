"""What a source holds: draws, and what their sampler reported about them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphmod.readers.request import NamedDraws, WantedNodes
from nodes.errors import ModelError

_DIVERGENCE_NAMES = ("divergent", "n_divergent", "diverging", "numerical_error")
"""What Stan, early Stan, ArviZ with PyMC and NumPyro, and Turing call the mark of a divergent transition."""
_TRUTHS = {"true": "1", "yes": "1", **dict.fromkeys(("false", "no", "", "na", "<na>", "none"), "0")}


@dataclass(frozen=True, eq=False)
class Report:
    """What one file or object says about its chains."""

    diverging: np.ndarray | None = None
    """Which transitions after warm-up diverged. It is `(chain, draw)` if it can be matched to the draws."""
    info: Mapping[str, Any] | None = None
    """The fit's `info`, if graphmod exported it."""
    notes: tuple[str, ...] = ()
    """What the reader chose or left out."""


@dataclass(frozen=True, eq=False)
class Run:
    """Draws by name, with a report for each of the sources that they were joined from."""

    draws: NamedDraws
    reports: tuple[Report, ...] = (Report(),)


def divergence_name(names: Iterable[Any], request: WantedNodes) -> Any:
    """Which of `names` marks divergences, or None."""
    marks = (name for name in names if _tidied(str(name)) in _DIVERGENCE_NAMES)
    return next((name for name in marks if not request.in_model(str(name))), None)


def _tidied(name: str) -> str:
    """A name as tools that clean a table's header leave it: Stan's `divergent__` may have become `Divergent`."""
    return re.sub(r"[\s._]+", "_", name.lower()).strip("_")


def as_flags(values: Any, name: str) -> np.ndarray:
    """Marks of divergence as booleans, from numbers or text. A gap marks nothing."""
    marks = np.asarray(values)
    if marks.dtype.kind not in "biuf":
        texts = [str(mark).strip().lower() for mark in marks.flat]
        try:
            numbers = [float(_TRUTHS.get(text, text).replace(",", ".")) for text in texts]
        except ValueError as error:
            raise ModelError(
                f"{name!r} should mark divergent transitions, but cannot be read ({error}). Write it as 0 and 1."
            ) from None
        marks = np.reshape(numbers, marks.shape)
    return marks > 0
