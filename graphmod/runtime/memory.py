"""Keep work within memory: chunk sizes, and refusal of what cannot fit."""

from __future__ import annotations

import math
import os
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from graphmod.runtime import cgroups
from nodes import ModelError

if sys.platform != "win32":
    import resource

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


class Limit(NamedTuple):
    """The bytes that one limit allows for, and how a refusal speaks of them, with `{}` for the amount."""

    room: float
    wording: str


class _Usage(NamedTuple):
    """The bytes that this process holds, as each kind of limit counts them."""

    addresses: float = 0.0
    resident: float = 0.0
    data: float = 0.0


@cache
def total_memory() -> float:
    """The bytes of this machine. `tightest_limit` tells how many of them this process may use."""
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_MEMORY


@cache
def _container_memory() -> float:
    return cgroups.memory_limit()


def _usage() -> _Usage:
    """Only Linux tells. Elsewhere it counts as nothing."""
    try:
        pages = Path("/proc/self/statm").read_bytes().split()
    except OSError:
        return _Usage()
    page = os.sysconf("SC_PAGE_SIZE")
    return _Usage(addresses=int(pages[0]) * page, resident=int(pages[1]) * page, data=int(pages[5]) * page)


def _ulimit(name: str) -> float:
    """A limit of this process. It is read each time, since a program may set it at any point."""
    if sys.platform == "win32":
        return math.inf
    soft, _ = resource.getrlimit(getattr(resource, name))
    return math.inf if soft == resource.RLIM_INFINITY else float(soft)


def tightest_limit() -> Limit:
    """The machine's memory, or what is left under a container's limit or a `ulimit` if that is less."""
    limits = [Limit(total_memory(), "this machine's {}")]
    imposed = [
        ("the memory limit of this container or job (cgroup)", _container_memory(), "resident"),
        ("the limit on address space (ulimit -v)", _ulimit("RLIMIT_AS"), "addresses"),
        ("the limit on data (ulimit -d)", _ulimit("RLIMIT_DATA"), "data"),
    ]
    for name, size, counted in imposed:
        # A container as large as the machine adds no limit, but addresses can be used up without any memory.
        if size < (total_memory() if counted == "resident" else math.inf):
            room = max(size - getattr(_usage(), counted), 0.0)
            limits.append(Limit(room, f"the {{}} left of {_amount(size)}, {name}"))
    return min(limits)


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def chunk_rows(size: int) -> int:
    """The rows in a chunk whose largest array has `size` values in each."""
    return max(_FEWEST_ROWS, CHUNK_VALUES // size)


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse to hold `values` floats if they would take more than half of the memory that this process may use."""
    size = BYTES_PER_FLOAT * values
    limit = tightest_limit()
    if size > limit.room / 2:
        allowed = limit.wording.format(_amount(limit.room))
        raise ModelError(f"{what} would take {_amount(size)}, over half of {allowed}. {remedy}")


def keep_heap() -> None:
    """Free one large block, after which glibc stops handing a sweep's arrays back to the system each time.

    That halves the cost of a sweep whose arrays are some hundreds of kilobytes. Elsewhere it does nothing.
    """
    np.empty(_HEAP_VALUES)
