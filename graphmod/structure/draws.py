"""The draws of a fit, and the one way to compute with them in chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphmod.analysis.state import State
from graphmod.diagnostics import FEWEST_DRAWS, Convergence
from graphmod.runtime.memory import BYTES_PER_FLOAT, chunk_rows, require_memory
from graphmod.structure.collapse import CollapseWatch
from graphmod.structure.graph import Graph
from graphmod.structure.memo import Remembering
from nodes import Expr, Node
from nodes.expressions.expr import subexpressions
from nodes.node import replicates_in
from nodes.plate import Plate

DEFAULT_MIN_ESS = 400
"""What `converged` asks of draws that were not run to a `min_ess` of their own."""


_CHAINS_WATCHED = 16
"""A collapse draws in nearly every chain, so only these are looked at."""


class Draws(Remembering):
    """Draws of a graph's unknowns: all of a `Posterior` that the layers below it need."""

    model: Graph
    info: dict[str, Any]
    """How the draws were made."""

    @classmethod
    def from_arrays(
        cls,
        model: Graph,
        draws: Mapping[Node, np.ndarray],
        info: Mapping[str, Any],
        convergence: Convergence | None = None,
    ) -> Self:
        """Wrap draws, `(chain, draw, *size)` for each of `model.unknown`, without any check."""
        fit = cls.__new__(cls)
        fit._adopt(model, draws, info)
        if convergence is not None:
            fit.convergence = convergence
        return fit

    @classmethod
    def copy_of(cls, other: Draws) -> Self:
        """The same fit as an instance of this class. The arrays are shared."""
        fit = cls.__new__(cls)
        vars(fit).update(other.__getstate__())
        return fit

    def _adopt(self, model: Graph, draws: Mapping[Node, np.ndarray], info: Mapping[str, Any]) -> None:
        self.model = model
        self.info = dict(info)
        if model.translation:
            self.info["translation"] = [dict(record) for record in model.translation]
        compact = {
            node for node in model.unknown if getattr(draws[node], "dtype", None) == np.int16 and node.integer
        }
        self._draws = {n: np.asarray(draws[n], None if n in compact else float).view() for n in model.unknown}
        for values in self._draws.values():
            values.flags.writeable = False
        self.chains, self.draws = next(iter(self._draws.values())).shape[:2]

    def __contains__(self, name: str) -> bool:
        return name in self.model.nodes

    def __iter__(self) -> Iterator[str]:
        """The names of the unknown and deterministic nodes."""
        return (
            name
            for name, node in self.model.nodes.items()
            if node in self._draws or not isinstance(node, Node)
        )

    def __getitem__(self, key: str | Expr) -> np.ndarray:
        node = key if isinstance(key, Expr) and not isinstance(key, Plate) else self.model[key]
        if not isinstance(node, Node):
            return self.evaluate(node)
        values = self._draws.get(node, node.observed)
        assert values is not None
        return np.broadcast_to(
            values.astype(int) if node.integer and values.dtype == float else values,
            (self.chains, self.draws, *node.shape),
        )

    def evaluate(self, expression: Any, *, seed: Any = None) -> np.ndarray:
        """Compute a function of the unknowns at each draw, which gives its posterior.

        Parameters
        ----------
        expression : Expr or str
            An expression in the model's nodes, or the name of a node.
        seed : int or numpy.random.Generator, optional
            Serves any `replicate()` in the expression.

        Returns
        -------
        numpy.ndarray
            Of shape `(chain, draw, *expression.shape)`.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> post = model.sample(seed=1)
        >>> round(float(post.evaluate(mu > 2).mean()), 1)  # the posterior is symmetric about 2
        0.5
        >>> post.evaluate(model["y"].replicate(), seed=1).shape == (post.chains, post.draws, 3)
        True
        """
        expr = self.expression(expression)
        return self.tabulate(
            lambda state: state[expr], [expr], rng=np.random.default_rng(seed), what=expr.title
        )

    def map(
        self,
        function: Callable[[State], Any],
        needs: Sequence[Expr],
        draws: int | np.ndarray | None = None,
        rng: np.random.Generator | None = None,
        what: str = "what is computed",
    ) -> Any:
        """`function` of the draws, a chunk at a time, with the results joined along their last axis.

        `function` takes a state that holds the variables of `needs`. It gives an array whose last axis is that of
        the batch, or a tuple of such arrays. `draws` is the most to use, or their flat positions; by default all.
        With `rng`, any `replicate()` in `needs` is drawn first. NumPy's floating-point warnings are silenced, and
        results too large for the memory are refused, as `what`.
        """
        positions = draws if isinstance(draws, np.ndarray) else self.spaced(draws)
        joined: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for place, state in self.states(positions, *needs):
                if rng is not None:
                    state.draw_replicates(rng, *needs)
                found = function(state)
                pieces = found if isinstance(found, tuple) else (found,)
                if place.start == 0:
                    joined = _allocated(pieces, len(positions), what)
                for whole, piece in zip(joined, pieces, strict=True):
                    whole[..., place] = piece
        return tuple(joined) if isinstance(found, tuple) else joined[0]

    def tabulate(
        self, function: Callable[[State], np.ndarray], needs: Sequence[Expr], **options: Any
    ) -> np.ndarray:
        """`map` over all the draws, laid out as `(chain, draw, ...)`."""
        values = np.moveaxis(self.map(function, needs, **options), -1, 0)
        return values.reshape(self.chains, self.draws, *values.shape[1:])

    def expression(self, expression: Any) -> Expr:
        """See `Graph.expression`."""
        return self.model.expression(expression)

    def stored(self, node: Node) -> np.ndarray:
        """The draws of an unknown node as they are held, which saves a copy of whole numbers."""
        return self._draws[node]

    def spaced(self, most: int | None) -> np.ndarray:
        """Flat positions (chain by chain) of all draws, or of `most` that are spread evenly over them."""
        total = self.chains * self.draws
        return np.arange(total) if most is None or most >= total else (np.arange(most) * total) // most

    def state(self, positions: np.ndarray, only: frozenset[Any] | None = None) -> State:
        """A state whose rows are the draws at flat `positions`, holding every node or `only` some."""
        chain, draw = np.divmod(positions, self.draws)
        values = {}
        held = self.model.stochastic if only is None else only
        for node in held:
            if node in self._draws:
                values[node] = np.ascontiguousarray(np.moveaxis(self._draws[node][chain, draw], 0, -1), float)
            elif isinstance(node, Node) and node.observed is not None:
                values[node] = node.observed[..., None]
        return State(len(positions), values)

    def states(self, positions: np.ndarray, *needed: Expr) -> Iterator[tuple[slice, State]]:
        """The draws at `positions` in chunks sized for computing `needed`, each with its place among them."""
        replicated = [replicate.node for replicate in replicates_in(*needed)]
        exprs = subexpressions(*needed, *(value for node in replicated for value in node.params.values()))
        rows = chunk_rows(max(expr.size for expr in exprs if expr.variables or expr in needed))
        only = frozenset(expr for expr in exprs if isinstance(expr, Node))
        for first in range(0, len(positions), rows):
            place = slice(first, first + rows)
            yield place, self.state(positions[place], only)

    @cached_property
    def convergence(self) -> Convergence:
        """ESS and R-hat of every sampled element."""
        exact = self.model.joint.summable
        draws: dict[Plate, np.ndarray] = {n: self._draws[n] for n in self.model.joint.free if n not in exact}
        return Convergence.of(draws, self.info.get("min_ess", DEFAULT_MIN_ESS))

    @cached_property
    def _collapses(self) -> list[str]:
        """A spread that has collapsed by the end of some chain, if one has."""
        last_draws = np.arange(1, min(self.chains, _CHAINS_WATCHED) + 1) * self.draws - 1
        watch = CollapseWatch(self.model.joint)
        problem = watch.problem(self.state(last_draws, watch.needs))
        return [problem] if problem else []

    @property
    def problems(self) -> list[str]:
        """The reasons, if any, not to trust these draws."""
        short = ["there are too few draws to judge"] if self.draws < FEWEST_DRAWS else []
        return [
            *self.info.get("problems", ()),
            *self._collapses,
            *(short or self.convergence.faults.values()),
        ]

    @property
    def converged(self) -> bool:
        """Whether every element has R-hat at most 1.01 and enough bulk ESS, and the sampler met no trouble.

        Enough is the run's `min_ess`, or 400 for draws of a set length or from elsewhere.
        """
        return not self.problems


def _allocated(pieces: Sequence[np.ndarray], count: int, what: str) -> list[np.ndarray]:
    """Room for `count` draws of each piece. In memory the draws come first, so a chunk is written in one run."""
    floats = sum(piece[..., 0].nbytes for piece in pieces) / BYTES_PER_FLOAT
    require_memory(count * floats, f"{count:,} draws of {what}", "Index or summarise it, or use fewer draws.")
    return [np.moveaxis(np.empty((count, *piece.shape[:-1]), piece.dtype), 0, -1) for piece in pieces]
