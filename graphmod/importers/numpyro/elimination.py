"""Exact joint draws of discrete variables whose log probability is a sum of small tables.

The variables are summed out one at a time, and then drawn in the reverse order. On a chain that is forward filtering
and backward sampling.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import networkx as nx
import numpy as np
from scipy import special

Scope = tuple[int, ...]
"""The numbers of the variables that a table depends on. It has an axis for each, and then the batch axis."""


def linked(scopes: Iterable[Scope]) -> nx.Graph:
    """The graph in which variables are neighbours if they share a table."""
    graph = nx.Graph()
    for scope in scopes:
        graph.add_nodes_from(scope)
        graph.add_edges_from((a, b) for a in scope for b in scope if a < b)
    return graph


class Elimination:
    """`counts` gives the number of values of each variable."""

    def __init__(self, scopes: Iterable[Scope], counts: np.ndarray) -> None:
        graph = linked(scopes)
        order = reversed(list(nx.coloring.strategy_smallest_last(graph, None)))
        self._rank = {variable: rank for rank, variable in enumerate(order)}
        self._counts = counts
        self._joined: dict[int, Scope] = {}
        """For each variable, the scope of the table from which it is summed out. It comes first there."""
        later = {variable: set(graph[variable]) for variable in graph}
        for variable, rank in self._rank.items():
            rest = self._in_order(each for each in later[variable] if self._rank[each] > rank)
            self._joined[variable] = (variable, *rest)
            if rest:
                later[rest[0]].update(rest[1:])

    def _in_order(self, variables: Iterable[int]) -> Scope:
        return tuple(sorted(variables, key=self._rank.__getitem__))

    @property
    def sizes(self) -> list[int]:
        """The number of entries in each table that is built, for one row."""
        return [math.prod(int(self._counts[each]) for each in scope) for scope in self._joined.values()]

    def draw(
        self, rng: np.random.Generator, tables: Iterable[tuple[Scope, np.ndarray]]
    ) -> Mapping[int, np.ndarray]:
        """For each variable, the number of the value that is drawn in each row."""
        totals: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(1))

        def add(scope: Scope, table: np.ndarray) -> None:
            ordered = self._in_order(scope)
            table = table.transpose(*map(scope.index, ordered), -1)
            shape = [self._counts[each] if each in scope else 1 for each in self._joined[ordered[0]]]
            totals[ordered[0]] = totals[ordered[0]] + table.reshape(*shape, -1)

        for scope, table in tables:
            add(scope, table)
        for variable, (_, *rest) in self._joined.items():
            if rest:
                add(tuple(rest), special.logsumexp(totals[variable], axis=0))
        drawn: dict[int, np.ndarray] = {}
        for variable, (_, *rest) in reversed(self._joined.items()):
            table = np.moveaxis(totals[variable], 0, -1)
            given = table[(*(drawn[each] for each in rest), np.arange(table.shape[-2]))]
            drawn[variable] = (given + rng.gumbel(size=given.shape)).argmax(axis=-1)
        return drawn
