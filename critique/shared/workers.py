"""Run chunks of refits through joblib, with results that do not depend on who runs them."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np

from graphmod.runtime.memory import CHUNK_VALUES
from graphmod.runtime.progress import progress_bar
from graphmod.structure.graph import Graph
from nodes import ModelError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_MOST_ROWS = 500
"""A batch of this many refits hides Python's overhead, and leaves other batches for other workers."""
_LOST_WORKER = ("TerminatedWorkerError", "BrokenProcessPool", "KilledWorker")
"""What joblib's and Dask's backends raise when a worker dies, by name, so that Dask need not be imported."""


def chunks(count: int, model: Graph, rows_each: int = 1, most: int = _MOST_ROWS) -> list[np.ndarray]:
    """Split `count` refits of `rows_each` rows into batches of at most `most`, whatever the number of workers."""
    largest = max(node.size for node in model.stochastic)
    size = max(1, min(CHUNK_VALUES // (3 * largest * rows_each), most, _MOST_ROWS))
    return np.array_split(np.arange(count), -(-count // size))


def check_jobs(n_jobs: object) -> None:
    """Refuse an `n_jobs` that joblib could not use."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ModelError(f"n_jobs must be a number of workers, or -1 for all, but it is {n_jobs!r}.")


def run(
    work: Callable[[Task, np.random.Generator], Outcome],
    tasks: Sequence[Task],
    rng: np.random.Generator,
    n_jobs: int = 1,
    progress: bool | None = None,
    description: str = "refitting",
) -> list[Outcome]:
    """`work(task, generator)` for each task, in order. Each task has a random stream of its own.

    If a worker dies, the unfinished tasks are tried once more, with the same streams.
    """
    import joblib

    check_jobs(n_jobs)
    jobs = list(zip(tasks, rng.spawn(len(tasks)), strict=True))
    outcomes: list[Outcome] = []
    with progress_bar(len(jobs), description, "chunk", progress) as bar:
        for last_try in (False, True):
            calls = (
                joblib.delayed(work)(task, copy.deepcopy(stream)) for task, stream in jobs[len(outcomes) :]
            )
            try:
                for outcome in joblib.Parallel(n_jobs=n_jobs, return_as="generator")(calls):
                    outcomes.append(outcome)
                    bar.update()
                break
            except Exception as error:
                if type(error).__name__ not in _LOST_WORKER:
                    raise
                if last_try:
                    raise RuntimeError(
                        f"A worker died twice while {description}, with {len(outcomes)} of {len(jobs)} chunks done. "
                        "The usual cause is lack of memory: lower n_jobs, or use n_jobs=1 to see the error itself."
                    ) from error
                warnings.warn("A worker died. Running the unfinished chunks again.", stacklevel=3)
    return outcomes
