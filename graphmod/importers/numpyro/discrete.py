"""Draw the discrete sites that NumPyro summed out, exactly, given each of its draws of the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np
from scipy import sparse

from graphmod.analysis.owners import Dependence, spelt_out
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.importers.numpyro.elimination import Elimination, Scope, linked
from graphmod.model import Model
from graphmod.readers.request import NamedDraws
from nodes import ModelError, Node

ADVICE = (
    "Leave the draws out, to sample the model here; or fit it with DiscreteHMCGibbs, and without marking the site "
    "for enumeration."
)
_LARGEST_TABLE = 4096
"""The most combinations of values that are tried together. Each costs an evaluation of the model at every draw."""
_HELD_AT_ONCE = 10**7
"""About this many log densities are held at a time."""


def drawn_exactly(model: Model, lacking: Sequence[Node], draws: NamedDraws) -> NamedDraws:
    """Joint draws of the `lacking` nodes, given `draws` of all the others that matter."""
    labels = _Labels(model, lacking)
    lead = next(iter(draws.values())).shape[:2]
    count = math.prod(lead)
    known = {
        node: np.nan_to_num(node.observed)[..., None]
        for node in model.stochastic
        if node.observed is not None
    }
    given = {
        model[name]: np.moveaxis(values.reshape(count, *values.shape[2:]), 0, -1)
        for name, values in draws.items()
    }
    rng = np.random.default_rng(0)
    step = max(1, _HELD_AT_ONCE // labels.footprint)
    chunks = []
    for start in range(0, count, step):
        chunk = {node: values[..., start : start + step] for node, values in given.items()}
        with np.errstate(all="ignore"):
            chunks.append(labels.draw(rng, State(min(step, count - start), known | chunk)))
    by_node = labels.by_node(np.concatenate(chunks, axis=-1))
    return {
        node.name: np.moveaxis(values, -1, 0).reshape(*lead, *node.shape) for node, values in by_node.items()
    }


class _Labels:
    """The elements of some discrete nodes, numbered through, and the terms that they enter.

    Elements that share no term get one colour and move together. Trying every value for each colour then fills the
    tables of all the terms at once.
    """

    def __init__(self, model: Model, nodes: Sequence[Node]) -> None:
        self._nodes = nodes
        self._starts = np.cumsum([0, *(node.size for node in nodes)])
        low, high = (np.concatenate([_end(node, side).ravel() for node in nodes]) for side in (0, 1))
        self._least = np.ceil(low)
        self._require(
            not any(node.family.event_ndim for node in nodes) and (high - low < _LARGEST_TABLE).all()
        )
        self._counts = (np.floor(high) - self._least + 1).astype(int)
        terms = [
            term for node, term in model.joint.terms.items() if {node, *model.parents(node)} & set(nodes)
        ]
        self._groups = {term: self._grouped(term) for term in terms}
        scopes = [scope for own, _ in self._groups.values() for scope in own]
        colour_of = nx.greedy_color(linked(scopes), "smallest_last")
        self._colours = np.array([colour_of.get(element, 0) for element in range(len(low))])
        self._trials = [
            self._counts[self._colours == colour].max() for colour in range(self._colours.max() + 1)
        ]
        self._require(math.prod(map(int, self._trials)) <= _LARGEST_TABLE)
        self._elimination = Elimination(scopes, self._counts)
        self._require(max(self._elimination.sizes) <= _LARGEST_TABLE)
        self.footprint = (
            model.footprint + math.prod(self._trials) * len(scopes) + sum(self._elimination.sizes)
        )

    def _require(self, is_small: bool) -> None:
        if not is_small:
            raise ModelError(
                f"The draws lack the discrete site {', '.join(node.title for node in self._nodes)}, whose values are "
                f"too many or too closely linked to be drawn exactly here. {ADVICE}"
            )

    def _grouped(self, term: Term) -> tuple[list[Scope], sparse.csr_array]:
        """The distinct scopes of a term's elements, and the matrix that adds up the elements of each."""
        columns = []
        for node, start in zip(self._nodes, self._starts, strict=False):
            owners = spelt_out(Dependence(node).of_term(term), term.shape)
            columns.append(np.where(owners < 0, -1, start + owners).reshape(-1, owners.shape[-1]))
        rows, groups = np.unique(np.hstack(columns), axis=0, return_inverse=True)
        sums = sparse.csr_array((np.ones(groups.size), (groups.ravel(), np.arange(groups.size))))
        used = np.flatnonzero((rows >= 0).any(axis=1))
        return [tuple(np.unique(row[row >= 0]).tolist()) for row in rows[used]], sums[used]

    def by_node(self, values: np.ndarray) -> dict[Node, np.ndarray]:
        """The values of all the elements, with the batch axis, as those of each node."""
        parts = np.split(values, self._starts[1:-1])
        return {node: part.reshape(*node.shape, -1) for node, part in zip(self._nodes, parts, strict=True)}

    def draw(self, rng: np.random.Generator, state: State) -> np.ndarray:
        """A value of each element in each row of `state`."""
        values = np.repeat(self._least[:, None], state.rows, axis=1)
        for element, number in self._elimination.draw(rng, self._tables(state)).items():
            values[element] += number
        return values

    def _tables(self, state: State) -> Iterator[tuple[Scope, np.ndarray]]:
        found = {
            term: np.empty((len(scopes), *self._trials, state.rows))
            for term, (scopes, _) in self._groups.items()
        }
        for trial in np.ndindex(*self._trials):
            values = self._least + np.minimum(np.array(trial)[self._colours], self._counts - 1)
            for node, own in self.by_node(values[:, None]).items():
                state[node] = own
            for term, (_, sums) in self._groups.items():
                found[term][(slice(None), *trial)] = sums @ state.full(term.log_density).reshape(
                    -1, state.rows
                )
        for term, (scopes, _) in self._groups.items():
            for scope, table in zip(
                scopes, np.where(np.isnan(found[term]), -np.inf, found[term]), strict=True
            ):
                yield self._own_axes(scope, table)

    def _own_axes(self, scope: Scope, table: np.ndarray) -> tuple[Scope, np.ndarray]:
        """A table over all the colours, as one over the elements of its scope."""
        by_colour = {self._colours[element]: element for element in scope}
        colours = range(len(self._trials))
        index = tuple(slice(self._counts[by_colour[each]]) if each in by_colour else 0 for each in colours)
        return tuple(by_colour[colour] for colour in sorted(by_colour)), table[index]


def _end(node: Node, side: int) -> np.ndarray:
    """The least or the greatest value of each element. A datum has only its own."""
    end = node.range[side][..., 0]
    return end if node.observed is None else np.where(node.missing, end, node.observed)
