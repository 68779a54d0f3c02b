"""Keep work within memory: chunk sizes, and refusal of what cannot fit."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path

import numpy as np

from nodes import ModelError

CHUNK_VALUES = 250_000
"""Work along the batch axis is cut so that the largest array of a chunk holds about this many values."""
BYTES_PER_FLOAT = 8
"""Values are held in double precision."""
_ASSUMED_MEMORY = 16e9
"""A laptop's bytes, for a system that does not tell."""
_HEAP_VALUES = 3_000_000
"""24 MB: glibc raises its threshold only for a freed block of up to 32 MB."""
_FEWEST_ROWS = 4
"""However large a draw is, a chunk holds this many, to share Python's overhead."""


@cache
def total_memory() -> float:
    """The bytes that this process may use, as far as the system tells."""
    try:
        physical = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY
    try:
        return min(physical, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def chunk_rows(size: int) -> int:
    """The rows in a chunk whose largest array has `size` values in each."""
    return max(_FEWEST_ROWS, CHUNK_VALUES // size)


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse to hold `values` floats if they would take more than half of the memory."""
    if BYTES_PER_FLOAT * values > total_memory() / 2:
        raise ModelError(
            f"{what} would take {BYTES_PER_FLOAT * values / 1e9:,.1f} GB, over half of this machine's "
            f"{total_memory() / 1e9:,.1f} GB. {remedy}"
        )


def keep_heap() -> None:
    """Free one large block, after which glibc stops handing a sweep's arrays back to the system each time.

    That halves the cost of a sweep whose arrays are some hundreds of kilobytes. Elsewhere it does nothing.
    """
    np.empty(_HEAP_VALUES)
