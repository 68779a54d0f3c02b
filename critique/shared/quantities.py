"""The quantities that a check follows, laid side by side as columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Expr, ModelError
from nodes.plate import Plate

Statistic = Callable[[State, np.random.Generator], np.ndarray]
"""One number for each row of a state."""


def read_quantities(post: Posterior, of: Any) -> dict[str, Expr]:
    """`of` as named expressions: from a mapping, from nodes or their names, or by default all unknowns."""
    if not isinstance(of, Mapping):
        if of is None:
            of = list(post)
        keys = of if isinstance(of, list | tuple) else [of]
        if not all(isinstance(key, str | Plate) for key in keys):
            raise ModelError(
                f'of= needs a name for each expression, but got {of!r}. Write of={{"name": ...}}.'
            )
        of = {post.model[key].name: key for key in keys}
    if not of:
        raise ModelError("of= is empty. Name at least one quantity, or leave it out for all unknowns.")
    return {name: post.expression(expression) for name, expression in of.items()}


class Quantities:
    """Named expressions, or statistics. `columns[name]` is the slice that holds one's flat elements."""

    def __init__(self, items: Mapping[Any, Expr | Statistic]) -> None:
        self._items = dict(items)
        self.exprs = {name: item for name, item in items.items() if isinstance(item, Expr)}
        self.columns: dict[Any, slice] = {}
        self.size = 0
        for name, item in items.items():
            width = item.size if isinstance(item, Expr) else 1
            self.columns[name] = slice(self.size, self.size + width)
            self.size += width

    @np.errstate(all="ignore")
    def __call__(self, state: State, rng: np.random.Generator) -> np.ndarray:
        """All the columns at the rows of a state, `(size, rows)`. Any replicates are drawn afresh."""
        state.draw_replicates(rng, *self.exprs.values())
        values = np.empty((self.size, state.rows))
        for name, item in self._items.items():
            found = state[item] if isinstance(item, Expr) else item(state, rng)
            values[self.columns[name]] = found.reshape(-1, found.shape[-1])
        return values

    def scalar(self, state: State, rng: np.random.Generator) -> np.ndarray:
        """A single column as a `Statistic`."""
        return self(state, rng)[0]

    def over(self, post: Posterior, draws: int | np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
        """The expressions at some posterior draws, `(size, draws)`."""
        needs = list(self.exprs.values())
        return post.map(partial(self, rng=rng), needs, draws, what=", ".join(map(str, self.exprs)))

    def locate(self, column: int) -> tuple[str, Any]:
        """The name, and the label or index of the element (None for a scalar), in a column."""
        name, place = next((name, at) for name, at in self.columns.items() if column < at.stop)
        expr = self.exprs[name]
        if isinstance(expr, Plate):
            return name, expr.element(column - place.start)
        index = tuple(map(int, np.unravel_index(column - place.start, expr.shape)))
        if len(index) == 1:
            return name, index[0]
        return name, index or None

    def title(self, column: int) -> str:
        """A column, written as `theta[3]`."""
        name, element = self.locate(column)
        parts = element if isinstance(element, tuple) else (element,)
        return str(name) if element is None else f"{name}[{', '.join(map(str, parts))}]"
