"""Keep work within memory: chunk sizes, and refusal of what cannot fit."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np

from nodes import ModelError

CHUNK_VALUES = 250_000
"""Work along the batch axis is cut so that the largest array of a chunk holds about this many values."""


@cache
def total_memory() -> float:
    """The bytes that this process may use, as far as the system tells."""
    try:
        physical = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return 16e9
    try:
        return min(physical, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse to hold `values` floats if they would take more than half of the memory."""
    if 8 * values > total_memory() / 2:
        raise ModelError(
            f"{what} would take {8 * values / 1e9:,.1f} GB, over half of this machine's "
            f"{total_memory() / 1e9:,.1f} GB. {remedy}"
        )


def keep_heap() -> None:
    """Free one large block, after which glibc stops handing a sweep's arrays back to the system each time.

    That halves the cost of a sweep whose arrays are some hundreds of kilobytes. Elsewhere it does nothing.
    """
    np.empty(3_000_000)
