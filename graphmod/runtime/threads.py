"""Share work on large arrays among the cores. NumPy lets other threads run while it computes."""

from __future__ import annotations

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 8
"""Threads share the interpreter's lock between array operations, so many would mostly wait."""


def cores() -> int:
    """How many threads to use: the cores that this process may run on, or `GRAPHMOD_THREADS`."""
    asked = os.environ.get("GRAPHMOD_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _MOST_THREADS)


def each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, in order. The calls must share nothing that they change, a generator least of all."""
    workers = min(len(items), cores()) if len(items) > 1 else 1
    if workers == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(workers)
    try:
        # The context holds NumPy's error state.
        futures = [pool.submit(contextvars.copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)
