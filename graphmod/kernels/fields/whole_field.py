"""Move a whole Gaussian field, and the coefficients beside it, in one Metropolis step.

The proposal is a partial Newton step with noise, as in Titsias and Papaspiliopoulos (2018), but in a basis
that makes both the prior's precision and the data's typical curvature diagonal. That basis does not change
with the field's sd, so a step costs three matrix products. With normal children of one precision the
proposal is the full conditional itself.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse

from graphmod.analysis.owner_sums import OwnerSum
from graphmod.analysis.state import State
from graphmod.analysis.terms import VALUE, Term
from graphmod.kernels.base import MOST_HALVINGS, Kernel, accept
from graphmod.kernels.regression import is_regression
from graphmod.kernels.scores import SCORES
from graphmod.kernels.shift import Design, design_of, stacked
from graphmod.structure.joint import Joint
from nodes.expressions import ops
from nodes.expressions.expr import as_expr
from nodes.fields.car import MOST_DENSE
from nodes.fields.gaussian import GaussianField
from nodes.node import Node
from nodes.numerics.backend import NUMPY

_MOST_COEFFICIENTS = 60
"""Coefficients that move with the field enlarge its dense eigenproblem, so there must be few."""
_STALE = 0.2
"""The basis is made again once the curvatures have changed by this much, in root mean square of their logs."""
_RIDGE = 1e-11
"""Added to the diagonal, in proportion, so that rounding leaves the matrix positive definite."""
_LEAST_CURVATURE = 1e-100
"""Keeps a curvature that has underflowed from being a zero divisor."""
_LEAST_SHARE = 1e-6
"""Spread over the elements, so that every share of the curvature has a logarithm."""
_SHORT_CHANCE = 0.05
"""An occasional short step frees a row from where the expansion is poor."""
_EARLY_SWEEPS = 12
"""Rows climb in each of these, while they may be far from the mode."""
_CLIMB_EVERY = 8
"""Then once in this many sweeps, for the first half of the warm-up."""
_REFITTED_SHARE = 0.7
"""After this share of the warm-up the basis stays, so that the length of a step can settle."""
_FIRST_TUNED = 4
"""Earlier sweeps tell of the start, and not of the length of a step."""
_TARGET_ACCEPTANCE = 0.55
"""Near the best rate for a proposal that follows the gradient."""
_SHORTEST_STEP = 1e-4
"""As a share of the way to the mode. It keeps a row from freezing."""


class _ScoredTerm:
    """A term that depends on the block through `design @ values`, with its score for each row of that."""

    def __init__(self, term: Term, name: str, design: Any) -> None:
        reached = np.asarray(abs(design).sum(axis=1)).reshape(term.shape) > 0
        term = OwnerSum(term, np.where(reached, 0, -1), 1).term
        score = SCORES[type(term.family), name](term.value, **term.params)
        self.log_density, self.slope, self.curvature = (
            ops.broadcast(term.masked(reduce(operator.mul, map(as_expr, factors))), term.shape).reshape(-1)
            for factors in score[:3]
        )
        self.transposed = sparse.csr_array(design[np.flatnonzero(reached)].T)

    def typical(self, state: State) -> np.ndarray:
        """Each element's share of the curvature, averaged over the rows."""
        curvature = state[self.curvature]
        shares = np.nan_to_num(curvature / curvature.sum(axis=0)).mean(axis=1)
        return shares + _LEAST_SHARE / len(shares)


class _Point(NamedTuple):
    """The log density and, along each vector of the basis, the gradient and the approximate precision."""

    log_density: np.ndarray
    gradient: np.ndarray
    precision: np.ndarray


class WholeField(Kernel):
    method = "Metropolis step for the whole field, from a quadratic expansion"

    def __init__(
        self, field: Node, coefficients: Sequence[Node], scored_terms: Sequence[_ScoredTerm]
    ) -> None:
        super().__init__([field, *coefficients])
        assert isinstance(field.family, GaussianField)
        self.family = field.family
        self.scored_terms = scored_terms
        self.pieces = field.family.pieces(**field.params)
        self._edges = np.cumsum([0, *(node.size for node in self.nodes)])
        self.share = np.ones(1)
        self._typical: list[np.ndarray] = []

    def _values(self, state: State) -> np.ndarray:
        return np.concatenate([state.full(node).reshape(-1, state.rows) for node in self.nodes])

    def _put(self, state: State, values: np.ndarray) -> None:
        for node, start, stop in zip(self.nodes, self._edges, self._edges[1:], strict=False):
            state[node] = values[start:stop].reshape(*node.shape, -1)

    def _fit_basis(self, state: State) -> None:
        """Solve the generalised eigenproblem of the prior's precision against the posterior's."""
        family = self.family
        extra = self._edges[-1] - self._edges[1]
        self._typical = [scored.typical(state) for scored in self.scored_terms]
        padding = sparse.csr_array((extra, extra))
        matrices = [sparse.block_diag([matrix, padding], "csr") for matrix, _ in self.pieces]
        for scored, shares in zip(self.scored_terms, self._typical, strict=True):
            matrices.append(scored.transposed @ sparse.diags_array(shares) @ scored.transposed.T)
        levels = np.nan_to_num(self._levels(state), posinf=0.0)
        middle = levels[:, np.argsort(levels[0])[state.rows // 2]]
        weighted = [level * matrix for level, matrix in zip(middle, matrices, strict=True)]
        prior, whole = (self._restricted(sum(some)) for some in (weighted[: len(self.pieces)], weighted))
        whole[np.diag_indices_from(whole)] += _RIDGE * whole.diagonal() + _LEAST_CURVATURE
        vectors = scipy.linalg.eigh(prior, whole)[1]
        self._basis = np.vstack([family.from_free(NUMPY, vectors[: family.rank])[0], vectors[family.rank :]])
        self._diagonals = np.stack([(self._basis * (m @ self._basis)).sum(axis=0) for m in matrices], axis=1)

    def _restricted(self, matrix: Any) -> np.ndarray:
        """A quadratic form in the coordinates that keep the constraint."""
        dense = matrix.toarray()
        n = self.family.areas
        for _ in range(2):
            dense = np.vstack([self.family.to_free(dense[:n]), dense[n:]]).T
        return dense

    def _levels(self, state: State) -> np.ndarray:
        """The weight of each piece of the prior, then the total curvature of each scored term, by row."""
        levels = np.empty((len(self.pieces) + len(self.scored_terms), state.rows))
        for i, (_, weight) in enumerate(self.pieces):
            levels[i] = state[weight]
        for i, scored in enumerate(self.scored_terms, len(self.pieces)):
            levels[i] = state[scored.curvature].sum(axis=0) + _LEAST_CURVATURE
        return levels

    def _expand(self, state: State, values: np.ndarray) -> _Point:
        """The expansion at `values`, which the state holds."""
        x = values[: self.family.areas]
        levels = self._levels(state)
        pull = sum(level * (matrix @ x) for level, (matrix, _) in zip(levels, self.pieces, strict=False))
        density = -0.5 * (x * pull).sum(axis=0)
        gradient = np.zeros(values.shape)
        gradient[: len(x)] -= pull
        for scored in self.scored_terms:
            density += state[scored.log_density].sum(axis=0)
            gradient += scored.transposed @ state[scored.slope]
        return _Point(density, self._basis.T @ gradient, self._diagonals @ levels)

    def _moved(self, values: np.ndarray, move: np.ndarray) -> np.ndarray:
        moved = values + self._basis @ move
        n = self.family.areas
        moved[:n] = self.family.centred(moved[:n])
        return moved

    def step(self, rng: np.random.Generator, state: State) -> None:
        if not self._typical:
            self._fit_basis(state)
        self._short = rng.random() < _SHORT_CHANCE
        keep = self.share * (10 ** -rng.uniform(0.5, 2.5) if self._short else 1.0)
        values = self._values(state)
        spread = keep * (2.0 - keep)
        old = self._expand(state, values)
        noise = rng.standard_normal(old.gradient.shape)
        move = keep * old.gradient / old.precision + noise * np.sqrt(spread / old.precision)
        self._put(state, proposal := self._moved(values, move))
        new = self._expand(state, proposal)
        back = (move * new.precision + keep * new.gradient) ** 2 / (spread * new.precision)
        proposals = 0.5 * (noise**2 - back + np.log(new.precision / old.precision)).sum(axis=0)
        self._log_ratio = new.log_density - old.log_density + proposals
        self._put(state, np.where(accept(rng, self._log_ratio), proposal, values))

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        if sweep < warmup // 2 and (sweep < _EARLY_SWEEPS or sweep % _CLIMB_EVERY == 0):
            self._climb(state)
        power_of_two = sweep > 2 and sweep.bit_count() == 1
        if power_of_two and sweep < _REFITTED_SHARE * warmup and self._is_stale(state):
            self._fit_basis(state)
        if sweep >= _FIRST_TUNED and not self._short:
            chance = np.nan_to_num(np.exp(np.minimum(self._log_ratio, 0.0)))
            rate = 0.1 + 0.5 * (1 - sweep / warmup) ** 3
            self.share = np.clip(
                self.share * np.exp(rate * (chance - _TARGET_ACCEPTANCE)), _SHORTEST_STEP, 1.0
            )

    def _is_stale(self, state: State) -> bool:
        now = (scored.typical(state) for scored in self.scored_terms)
        return any(np.log(a / b).std() > _STALE for a, b in zip(now, self._typical, strict=True))

    def _climb(self, state: State) -> None:
        """Bring rows that are far from their conditional mode nearer, by a damped Newton step."""
        best = values = self._values(state)
        old = self._expand(state, values)
        move = old.gradient / old.precision
        # Near the mode this distance is chi-squared, and all but never passes the limit.
        limit = 2 * len(move) + 30
        pending = (move * old.gradient).sum(axis=0) > limit
        for halvings in range(MOST_HALVINGS):
            if not pending.any():
                break
            self._put(state, trial := self._moved(values, move * 0.5**halvings))
            better = pending & (self._expand(state, trial).log_density > old.log_density)
            best = np.where(better, trial, best)
            pending = pending & ~better
        self._put(state, best)


def whole_fields(joint: Joint) -> list[Kernel]:
    """A kernel for each single Gaussian field of moderate size whose children all have a score."""
    kernels: list[Kernel] = []
    for field in joint.free:
        design = scored_design(joint, field) if is_small_gaussian(joint, field) else None
        if design:
            members = {field: design} | _coefficients(joint, field, design)
            scored_terms = [_ScoredTerm(*key, matrix) for key, matrix in _side_by_side(members).items()]
            kernels.append(WholeField(field, list(members)[1:], scored_terms))
    return kernels


def is_small_gaussian(joint: Joint, node: Node) -> bool:
    family = node.family
    plain = node.ndim == 1 and joint.terms[node].mask is None
    return isinstance(family, GaussianField) and plain and family.rank > 0 and node.size <= MOST_DENSE


def scored_design(joint: Joint, node: Node) -> Design | None:
    """The design of a wholly latent node, if every child has a score in the input that the node enters."""
    design = design_of(joint.view(node)) if joint.free[node].all() else None
    return design if design and all((type(term.family), name) in SCORES for term, name in design) else None


def _coefficients(joint: Joint, field: Node, design: Design) -> dict[Node, Design]:
    """The designs, priors included, of the few nodes with fixed priors that share a predictor with the field."""
    found: dict[Node, Design] = {}
    inputs = dict(design.keys())
    for node in sorted(joint.free, key=lambda node: node.size):
        own = joint.terms[node]
        beside = any(node in term.inputs[name].variables for term, name in design)
        room = node.size + sum(each.size for each in found) <= min(_MOST_COEFFICIENTS, field.size - 1)
        fixed = own.variables == {node} and own.mask is None and node not in joint.terms[field].variables
        if beside and room and fixed and is_regression(joint.view(node)):
            mine = scored_design(joint, node)
            if mine and all(inputs.get(term) == name for term, name in mine):
                prior = {(own, VALUE): sparse.eye_array(node.size, format="csr")} if own.params else {}
                found[node] = mine | prior
    flat = [each for node, each in found.items() if not node.params]
    columns = sparse.hstack(stacked(flat)).toarray() if flat else np.ones((1, 1))
    norms = np.linalg.norm(columns, axis=0)
    # The ordinary kernels know how to report a posterior that is improper.
    return found if norms.all() and np.linalg.matrix_rank(columns / norms) == len(norms) else {}


def _side_by_side(designs: dict[Node, Design]) -> Design:
    heights = {key: matrix.shape[0] for design in designs.values() for key, matrix in design.items()}
    return {
        key: sparse.hstack(
            [design.get(key, sparse.csr_array((height, node.size))) for node, design in designs.items()],
            "csr",
        )
        for key, height in heights.items()
    }
