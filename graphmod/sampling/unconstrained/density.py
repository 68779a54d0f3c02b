"""The joint density as a function of one unconstrained vector, under any backend."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.sampling.gibbs import Values
from graphmod.sampling.start import start
from graphmod.sampling.unconstrained.coordinates import ByElement, WholeDraws
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.expressions.expr import subexpressions
from nodes.numerics.backend import NUMPY, Array, Backend


class FreeDensity:
    """A model's posterior in `size` unconstrained coordinates. Points have shape `(size, rows)`.

    Unknowns that the data do not depend on need no coordinates when they are missing values or discrete:
    `draws` fills them in. `sampler` is named in refusals.
    """

    def __init__(self, model: Graph, sampler: str, rng: np.random.Generator, init: Values) -> None:
        self.joint = model.joint
        self._predicted = _predicted(model)
        moved = [node for node in self.joint.free if node not in self._predicted]
        for node in moved:
            _refuse_unmovable(node, sampler)
        self.terms = {node: term for node, term in self.joint.terms.items() if node not in self._predicted}
        with np.errstate(all="ignore"):
            example = start(self.joint, rng, 1, {node: value[..., :1] for node, value in init.items()})
            self.coordinates = {
                node: WholeDraws(node) if _has_own_coordinates(node) else ByElement(node, example)
                for node in moved
            }
            inputs = subexpressions(*(expr for term in self.terms.values() for expr in term.inputs.values()))
            self._fixed = {expr: example[expr] for expr in inputs if expr.variables.isdisjoint(moved)}
        ends = np.cumsum([0, *(each.size for each in self.coordinates.values())])
        self.places = {node: slice(*ends[i : i + 2].tolist()) for i, node in enumerate(moved)}
        self.size = int(ends[-1])
        if not self.size:
            raise ModelError(
                f"The {sampler} sampler has nothing to move: {model.unknown[0].title} and any other unknowns "
                'can be drawn directly. Use sampler="gibbs".'
            )

    @np.errstate(all="ignore")
    def starts(self, rng: np.random.Generator, rows: int, init: Values) -> np.ndarray:
        """Dispersed points of finite density. `init` has `rows`, or 1, on its last axis."""
        state = start(self.joint, rng, rows, init)
        points = np.concatenate([each.to_free(state) for each in self.coordinates.values()])
        for node, place in self.places.items():
            if not np.isfinite(points[place]).all():
                raise ModelError(
                    f"The start of {node.title} lies on the edge of its support. Give init= a value strictly inside."
                )
        return points

    def blank_state(self, rows: int, xp: Backend) -> State:
        """A state that holds the data, and all that follows from them alone."""
        return State(rows, self._fixed, xp)

    def state(self, points: Array, xp: Backend = NUMPY) -> tuple[State, Array]:
        """The nodes' values at `points`, and the log Jacobian of each row."""
        state = self.blank_state(points.shape[-1], xp)
        log_jacobian = xp.zeros(state.rows)
        for node, each in self.coordinates.items():
            state[node], slope = each.from_free(state, points[self.places[node]])
            log_jacobian = log_jacobian + slope
        return state, log_jacobian

    @np.errstate(all="ignore")
    def log_density(
        self, points: Array, xp: Backend = NUMPY, terms: Mapping[Node, Term] | None = None
    ) -> Array:
        """The log density of each row, minus infinity where it is not finite. `terms` replace the model's."""
        state, total = self.state(points, xp)
        for term in (self.terms if terms is None else terms).values():
            density = state[term.log_density]
            total = total + density.reshape(-1, density.shape[-1]).sum(axis=0)
        return xp.where(xp.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def draws(self, rng: np.random.Generator, points: np.ndarray) -> dict[Node, np.ndarray]:
        """The value of each of the model's unknowns at `points`."""
        state, _ = self.state(points)
        for node in self._predicted:
            state[node] = state.draw(rng, node)
        self.joint.impute(rng, state)
        return {node: state.full(node) for node in self.joint.unknown}


def _has_own_coordinates(node: Node) -> bool:
    return node.family.constrained or (node.family.has_coordinates and node.observed is None)


def _predicted(model: Graph) -> list[Node]:
    """Nodes that are discrete or have a point mass, with no data below them, and their descendants, parents first."""
    barren: set[Node] = set()
    for node in reversed(model.stochastic):
        drawable = node.observed is None and node.family.proper and node.family.has_draws
        weighs_on_parents = not node.family.normalised and model.parents(node)
        if (
            drawable
            and not weighs_on_parents
            and not (node.integer and node.family.event_ndim)
            and barren.issuperset(model.joint.children[node])
        ):
            barren.add(node)
    found: list[Node] = []
    for node in model.stochastic:
        jumps = node.integer or node.family.point_mass
        if node in barren and (jumps or not set(found).isdisjoint(model.parents(node))):
            found.append(node)
    return found


def _refuse_unmovable(node: Node, sampler: str) -> None:
    if node.integer:
        reason = "has unknown whole-number values, and this sampler moves only continuous ones"
    elif node.observed is not None and node.family.constrained:
        reason = "is partly observed, and a constraint ties its missing elements to the rest"
    else:
        return
    raise ModelError(
        f'The {sampler} sampler cannot run this model: {node.title} {reason}. Use sampler="gibbs".'
    )
