"""Trade a field against an independent effect that enters the same children, with their sum held fixed.

In the eigenbasis of the graph the two are independent normals, coordinate by coordinate. So both spreads
can be updated with the split integrated out, and the split is then drawn exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.fields.contrasts import Contrasts
from graphmod.kernels.fields.whole_field import is_small_gaussian
from graphmod.kernels.lattice import POINTS, pick
from graphmod.kernels.reparameterised import Chooser
from graphmod.kernels.shift import Design, design_of
from graphmod.structure.joint import Joint
from nodes.distributions.normal import NormalFamily
from nodes.fields.field import FieldFamily
from nodes.fields.gaussian import GaussianField
from nodes.node import Node
from nodes.numerics.backend import NUMPY

_SPACING = 9.0
"""Between the points of the lattice, times the root of the number of areas, as the sd of a log ratio shrinks."""


class Spread(NamedTuple):
    """A scalar node that does nothing but set one effect's sd, which is proportional to `node ** power`."""

    node: Node
    power: float

    @classmethod
    def of(cls, joint: Joint, effect: Node) -> Spread | None:
        nodes = [node for node in joint.free if node in effect.params["sd"].variables]
        if len(nodes) != 1 or nodes[0].shape or nodes[0].integer or joint.children[nodes[0]] != [effect]:
            return None
        node = nodes[0]
        term = joint.terms[effect]
        form = joint.view(node).parts[0].form(term, "sd") if term.using(node) == ["sd"] else None
        plain = form and form.basis.kind == "power" and form.is_product(node.range[0].min() >= 0)
        return cls(node, form.basis.c) if form and plain and joint.terms[node].mask is None else None

    def stretched(self, state: State, log_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that change the log variance by this much, and the log prior of their logarithms."""
        node = self.node
        change = log_variance / (2 * self.power)
        values = state[node] * np.exp(change)
        return values, node.family.log_density(NUMPY, values, **state.each(node.params)) + change


class Trade(Kernel):
    auxiliary = True

    def __init__(self, field: Node, effect: Node, spreads: list[Spread]) -> None:
        super().__init__([field, effect, *(spread.node for spread in spreads)])
        family = field.family
        assert isinstance(family, GaussianField)
        self.field = field
        self.effect = effect
        self.family = family
        self.spreads = spreads
        self.method = "exact draw of the split of their sum"
        if spreads:
            self.method += ", integrated out for the spreads"
        ((structure, _),) = family.pieces(**field.params)
        values, vectors = scipy.linalg.eigh(
            family.to_free(family.to_free(structure.toarray()).T), driver="evd"
        )
        self._basis = family.from_free(NUMPY, vectors)[0]
        self._variances = 1 / values[:, None]

    def step(self, rng: np.random.Generator, state: State) -> None:
        field = state.full(self.field)
        effect = state.full(self.effect)
        total = field + effect - state[self.effect.params["mean"]]
        coordinates = self._basis.T @ total
        if self.spreads:
            levels = ((total - self.family.centred(total)) ** 2).sum(axis=0)
            self._move_spreads(rng, state, coordinates**2, levels)
        smooth = self._variances * self._variance(state, self.field)
        rough = self._variance(state, self.effect)
        weight = smooth / (smooth + rough)
        drawn = weight * coordinates + np.sqrt(weight * rough) * rng.standard_normal(coordinates.shape)
        drawn = self.family.centred(self._basis @ drawn)
        drawn = np.where(np.isfinite(drawn.sum(axis=0)), drawn, field)
        state[self.field] = drawn
        state[self.effect] = effect + (field - drawn)

    @staticmethod
    def _variance(state: State, node: Node) -> np.ndarray:
        return state[node.params["sd"]].reshape(-1) ** 2

    def _move_spreads(
        self, rng: np.random.Generator, state: State, squares: np.ndarray, levels: np.ndarray
    ) -> None:
        """Choose among a lattice of log variance ratios, laid at random through the current one.

        Along it both variances are rescaled so that the standardised sum of squares stays as it is. That
        map has unit Jacobian in their logarithms, so the weights are the posterior densities there.
        """
        n = self.field.size
        rows = np.arange(state.rows)
        here = rng.integers(POINTS, size=state.rows)
        spacing = _SPACING / np.sqrt(n) * np.exp(rng.uniform(-0.7, 0.7, state.rows))
        offsets = (np.arange(POINTS)[:, None] - here) * spacing
        ratios = self._variance(state, self.effect) / self._variance(state, self.field) * np.exp(offsets)
        variances = self._variances + ratios[:, None]
        sums = (squares / variances).sum(axis=1) + levels / ratios
        common = np.log(sums / sums[here, rows])
        weights = -0.5 * (np.log(variances).sum(axis=1) + (n - len(squares)) * np.log(ratios) + n * common)
        options = []
        for spread, change in zip(self.spreads, (common, common + offsets), strict=True):
            values, log_prior = spread.stretched(state, change)
            options.append(values)
            weights += log_prior
        chosen = pick(rng, weights, here)
        for spread, values in zip(self.spreads, options, strict=True):
            state[spread.node] = np.where(chosen != here, values[chosen, rows], state[spread.node])


def trades(joint: Joint, choose: Chooser) -> list[Kernel]:
    """A trade between each field that sums to zero and each normal plate with the same design."""
    kernels: list[Kernel] = []
    for field in joint.free:
        if isinstance(field.family, FieldFamily) and field.family.constrained and field.family.rank:
            kernels += [_trade(joint, field, effect) for effect in joint.free if _twins(joint, field, effect)]
    return kernels


def _twins(joint: Joint, field: Node, effect: Node) -> bool:
    if type(effect.family) is not NormalFamily or effect.shape != field.shape:
        return False
    if not joint.free[effect].all() or joint.children[effect] != joint.children[field]:
        return False
    return _same(design_of(joint.view(field)), design_of(joint.view(effect)))


def _same(first: Design | None, second: Design | None) -> bool:
    if not first or not second or first.keys() != second.keys():
        return False
    return all((first[key] != second[key]).nnz == 0 for key in first)


def _trade(joint: Joint, field: Node, effect: Node) -> Kernel:
    one_sd = effect.params["sd"].size == 1 and joint.terms[effect].mask is None
    if not (one_sd and is_small_gaussian(joint, field)):
        return Contrasts([joint.terms[field], joint.terms[effect]], field, effect)
    spreads = [spread for node in (field, effect) if (spread := Spread.of(joint, node))]
    apart = len(spreads) == 2 and not any(
        b.node in joint.terms[a.node].variables for a, b in (spreads, spreads[::-1])
    )
    return Trade(field, effect, spreads if apart else [])
