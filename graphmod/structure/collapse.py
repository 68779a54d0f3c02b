"""Notice a spread that collapses on data that the model can fit exactly.

With ties or an exact fit, the likelihood grows without limit as the spread goes to 0. Unless the spread's prior
dies away there fast enough, the posterior is improper although every prior is proper.
"""

from __future__ import annotations

import numpy as np

from graphmod.analysis.owners import spelt_out
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.structure.joint import Joint
from nodes import Node
from nodes.errors import listed

_ROUNDING = 1e-13
"""A distribution narrower than this share of its datum is fitting floating-point error."""
_BELOW_RESOLUTION = 1e-6
"""Nor can tied data support one that is narrower than this share of the least gap between any two values."""
_NAMED = 3


class CollapseWatch:
    """Looks at the continuous data whose distribution depends on an unknown."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        self._watched = [
            _Data(term)
            for node, term in joint.terms.items()
            if node.observed is not None
            and node.size > 1
            and not (node.integer or node.family.event_ndim)
            and not joint.free.keys().isdisjoint(_spread_variables(node))
        ]
        self.needs = frozenset().union(*(data.term.variables for data in self._watched))
        """The variables that a state must hold."""

    @np.errstate(all="ignore")
    def problem(self, state: State) -> str:
        """What has collapsed at some row of `state`, and the remedy; empty if nothing has."""
        for data in self._watched:
            collapsed = data.collapsed(state)
            if collapsed.any():
                row = int(collapsed.sum(axis=0).argmax())
                return self._describe(data.term, np.flatnonzero(collapsed[:, row]), state, row)
        return ""

    def _describe(self, term: Term, places: np.ndarray, state: State, row: int) -> str:
        node = term.node
        spreads = []
        for parent in self._joint.parents[node]:
            if parent in self._joint.free and parent in _spread_variables(node):
                owners = self._joint.view(parent).dependence.of_term(term)
                element = int(spelt_out(owners, term.shape).reshape(node.size, -1)[places[0]].max())
                if element >= 0:
                    value = state.full(parent).reshape(parent.size, -1)[element, row]
                    spreads.append(f"{parent.element_name(element)} has gone to {value:.2g}")
        names = listed([node.element_name(int(place)) for place in places], _NAMED)
        assert node.observed is not None
        values = np.unique(node.observed.flat[places])
        cause = f"are tied at {values[0]:g}" if len(values) == 1 else "are fitted exactly"
        return (
            f"the spread of {node.title} collapses ({', '.join(spreads[:_NAMED])}), because {names} {cause}. "
            "Declare the data's precision with rounded_to=, drop repeated rows, or give the spread a prior that "
            "keeps away from 0, such as a LogNormal"
        )


def _spread_variables(node: Node) -> frozenset:
    """What the spread is computed from. If the family does not say which parameter that is, any may be."""
    family = node.family
    names = family.spread or [name for name in node.params if name not in family.level]
    return frozenset().union(*(node.params[name].variables for name in names))


class _Data:
    """One node's data, flat, with the log density above which each shows a collapse."""

    def __init__(self, term: Term) -> None:
        node = term.node
        assert node.observed is not None
        self.term = term
        data = node.observed.ravel()
        self._exact = node.exact_data.reshape(-1, 1)
        values, self._value_of = np.unique(data, return_inverse=True)
        gaps = np.diff(values[~np.isnan(values)])
        resolution = gaps.min() if gaps.size else np.nanmax(np.abs(values), initial=0.0) or 1.0
        # A density may rightly be huge beside an end of the support.
        size = np.abs(data[:, None] - np.array([0.0, *node.family.support.ends])).min(axis=1)
        with np.errstate(divide="ignore"):
            self._at_rounding = -np.log(_ROUNDING * size)[:, None]
        self._below_resolution = -np.log(_BELOW_RESOLUTION) - np.log(resolution)

    def collapsed(self, state: State) -> np.ndarray:
        """Which elements, at which rows. A lone one does not count, since it leaves the posterior proper."""
        density = state.full(self.term.log_density).reshape(-1, state.rows)
        found = self._exact & (density > self._at_rounding)
        narrow = self._exact & (density > self._below_resolution)
        for row in np.flatnonzero(narrow.any(axis=0)):
            if (np.bincount(self._value_of[narrow[:, row]]) != 1).all():
                found[:, row] |= narrow[:, row]
        return found & (found.sum(axis=0) > 1)
