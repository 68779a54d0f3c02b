"""Run chunks of refits through joblib, with results that do not depend on who runs them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from graphmod import Model
from graphmod.memory import CHUNK_VALUES
from graphmod.progress import progress_bar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def chunks(count: int, model: Model, rows_each: int = 1) -> list[np.ndarray]:
    """Split `count` refits of `rows_each` rows into batches whose size depends on the model alone."""
    largest = max(node.size for node in model.stochastic)
    size = int(np.clip(CHUNK_VALUES // (3 * largest * rows_each), 1, 500))
    return np.array_split(np.arange(count), -(-count // size))


def run(
    work: Callable[[Task, np.random.Generator], Outcome],
    tasks: Sequence[Task],
    rng: np.random.Generator,
    n_jobs: int = 1,
    progress: bool | None = None,
    description: str = "refitting",
) -> list[Outcome]:
    """`work(task, generator)` for each task, in order. Each task has a random stream of its own."""
    import joblib

    jobs: Any = (
        joblib.delayed(work)(task, stream) for task, stream in zip(tasks, rng.spawn(len(tasks)), strict=True)
    )
    outcomes = []
    with progress_bar(len(tasks), description, "chunk", progress) as bar:
        for outcome in joblib.Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            outcomes.append(outcome)
            bar.update()
    return outcomes
