"""The quantities whose shifts are measured, laid side by side as columns, and the estimates for them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from graphmod import Posterior
from graphmod.runtime.memory import CHUNK_VALUES, require_memory
from nodes import Expr, ModelError, Node
from nodes.plate import Plate

MEASURES = ("shift", "lower", "upper")
"""The posterior mean, and the two ends of the central 95% interval."""
LEVELS = (0.025, 0.975)


def read_quantities(post: Posterior, of: Any) -> dict[str, Expr]:
    """`of` as named expressions: from a mapping, from nodes or their names, or by default all unknowns."""
    if not isinstance(of, Mapping):
        keys = list(post) if of is None else of if isinstance(of, list | tuple) else [of]
        if not all(isinstance(key, str | Plate) for key in keys):
            raise ModelError(
                f'of= needs a name for each expression, but got {of!r}. Write of={{"name": ...}}.'
            )
        of = {post.model[key].name: key for key in keys}
    if not of:
        raise ModelError("of= is empty. Name at least one quantity, or leave it out for all unknowns.")
    return {name: post.expression(expression) for name, expression in of.items()}


class Quantities:
    """Named expressions. `columns[name]` is the slice that holds one's flat elements."""

    def __init__(self, exprs: Mapping[str, Expr]) -> None:
        self.exprs, self.columns, self.size = dict(exprs), {}, 0
        for name, expr in exprs.items():
            self.columns[name] = slice(self.size, self.size + expr.size)
            self.size += expr.size

    def locate(self, column: int) -> tuple[str, Any]:
        """The name, and the label or index of the element (None for a scalar), in a column."""
        name, place = next((name, at) for name, at in self.columns.items() if column < at.stop)
        expr = self.exprs[name]
        if isinstance(expr, Plate):
            return name, expr.element(column - place.start)
        index = tuple(map(int, np.unravel_index(column - place.start, expr.shape)))
        return name, index if len(index) > 1 else index[0] if index else None

    def title(self, column: int) -> str:
        """A column, written as `theta[3]`."""
        name, element = self.locate(column)
        parts = element if isinstance(element, tuple) else (element,)
        return str(name) if element is None else f"{name}[{', '.join(map(str, parts))}]"

    def blocks(
        self, post: Posterior, positions: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Some columns at a time, with their draws `(draws, columns)` in posterior sds from the mean."""
        width = max(1, 4 * CHUNK_VALUES // len(positions))
        for name, expr in self.exprs.items():
            if isinstance(expr, Node):
                draws, rows = post[expr].reshape(-1, expr.size), positions
            else:
                draws, rows = _evaluated(post, expr, positions, rng), np.arange(len(positions))
            for first in range(0, expr.size, width):
                block = draws[rows, first : first + width].astype(float, copy=False)
                centre, sd = moments(block)
                start = self.columns[name].start + first
                yield slice(start, start + block.shape[1]), (block - centre) / sd


def moments(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd along the first axis. The sd is NaN for what varies only by rounding, or overflows."""
    centre, sd = draws.mean(axis=0), draws.std(axis=0)
    return centre, np.where(np.isfinite(sd) & (sd > 1e-12 * np.abs(centre)), sd, np.nan)


def _evaluated(post: Posterior, expr: Expr, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    require_memory(len(positions) * expr.size, f"The draws of {expr.title}", "Name fewer quantities in of=.")
    draws = np.empty((len(positions), expr.size))
    for place, state in post.states(positions, expr):
        state.draw_replicates(rng, expr)
        draws[place] = state[expr].reshape(expr.size, -1).T
    return draws


@dataclass
class Estimate:
    """What one swap does. `values` and their Monte Carlo `errors` are `(measure, column)`, in posterior sds."""

    values: np.ndarray
    errors: np.ndarray
    khat: float = np.nan
    refitted: bool = False
    doubts: list[str] = field(default_factory=list)
    """Why the values are missing or not to be trusted."""

    @classmethod
    def blank(cls, columns: int, *doubts: str) -> Estimate:
        values, errors = np.full((2, len(MEASURES), columns), np.nan)
        return cls(values, errors, doubts=list(doubts))

    def largest(self, among: np.ndarray | bool = True) -> int | None:
        """The column whose mean moves most."""
        sizes = np.where(among, np.abs(self.values[0]), np.nan)
        return None if np.isnan(sizes).all() else int(np.nanargmax(sizes))

    @property
    def imprecision(self) -> float:
        """The largest error of a mean's shift: relative to the shift, where that is over one sd."""
        return float(np.fmax.reduce(self.errors[0] / np.fmax(np.abs(self.values[0]), 1.0), initial=0.0))
