"""Blocks with normal priors that enter their children through linear predictors.

With normal children the full conditional is Gaussian and is drawn exactly. With other
children its quadratic expansion proposes a Metropolis step (Gamerman 1997).
"""

from __future__ import annotations

import operator
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from graphmod.analysis.affine_forms import ZERO
from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.blocks import Block, total
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.owner_sums import OwnerSum, is_zero, linear
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.base import MOST_HALVINGS, Kernel, accept
from graphmod.kernels.matrices import inverse_root, log_determinant, times, transposed_times
from graphmod.kernels.scores import SCORES, Score, is_predictor, score_of
from nodes.distributions.flat import FlatFamily
from nodes.distributions.normal import NormalFamily
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape

_MOST_PRODUCTS = 4e6
"""The products of a fixed design's columns are kept if they are no more than this, which is 32 MB."""
_MOST_SPREAD_CHILDREN = 8
"""Up to this many children, each is given a matrix for the whole block. With more, only for the slots that reach it."""
_WALK_CHANCE = 0.3
"""The share of steps that add a random walk, which costs one more evaluation."""
_EARLY_CLIMBS = 30
"""Rows climb in each of these first sweeps, while they may be far from the mode."""
_EARLY_SHAPES = 5
"""The shape of the walk is taken afresh in each of these."""
_TUNE_EVERY = 8
"""Later, both are done once in this many sweeps."""
_TUNING_RATE = 0.15
"""Small, since each sweep tells only of one acceptance or refusal."""
_TARGET_ACCEPTANCE = 0.5
"""Near the best rate for a proposal that follows the gradient."""
_SHORTEST_STEP = 0.005
"""As a share of the way to the mode. It keeps a row from freezing."""


def has_linear_children(view: LocalView, by_differences: bool = False) -> bool:
    """Whether each child has a score, known or `by_differences`, in an input that is affine in the node."""
    for term in view.children:
        name, *more = term.using(view.node)
        known = (type(term.family), name) in SCORES
        if more or not (known or (by_differences and is_predictor(term, name))):
            return False
        for form in (part.form(term, name) for part in view.parts if term in part.owners):
            if form is None or form.basis != IDENTITY or view.node in form.slope.variables:
                return False
    return bool(view.children)


def is_regression(view: LocalView, by_differences: bool = False) -> bool:
    return type(view.own.family) in (NormalFamily, FlatFamily) and has_linear_children(view, by_differences)


class Prior(NamedTuple):
    """A block's normal or flat prior, in the shapes of `Expansion`."""

    log_density: Expr
    gradient: Expr
    precision: Expr


class _Child(NamedTuple):
    """One child of a block, with the slope of its predictor in each of the slots at `places`."""

    owner_sum: OwnerSum
    score: Score
    places: list[int]
    slopes: list[Expr]


class Expansion:
    """A block's log full conditional `(groups,)`, gradient `(p, groups)` and precision `(p, p, groups)`."""

    def __init__(self, block: Block, children: list[_Child], prior: Prior) -> None:
        p = len(block.slots)
        groups = block.groups
        densities = [prior.log_density]
        gradients = []
        precisions = []
        self.quadratic = all(child.score.quadratic for child in children)
        self.coupled = False
        for owner_sum, score, places, slopes in children:
            if owner_sum.term.mask is not None:
                density, slope, curvature = ((owner_sum.term.masked(f[0]), *f[1:]) for f in score[:3])
                score = Score(density, slope, curvature, score.quadratic)
            densities.append(owner_sum.total(*score.log_density))
            gradient, precision = (_by_design if groups == 1 < p else _by_entry)(owner_sum, score, slopes)
            gradients.append((places, gradient))
            precisions.append((places, precision))
            self.coupled |= groups == 1 or _correlated(owner_sum, score, slopes)
        self.log_density = total(densities, groups)
        self.gradient = total([prior.gradient, *_placed(gradients, (p, groups))], p, groups)
        self.precision = total([prior.precision, *_placed(precisions, (p, p, groups))], p, p, groups)
        self.root = ops.Call(lambda xp, matrix: inverse_root(matrix), [self.precision], self.precision.shape)

    @classmethod
    def of(cls, block: Block, prior: Prior | None = None) -> Expansion | None:
        """The expansion, if the slots enter each child through one input and are jointly affine there."""
        children = []
        everywhere = list(range(len(block.slots)))
        for term, owner_sum in block.children.items():
            name, *more = {name for node in block.nodes_in(term.variables) for name in term.using(node)}
            if more:
                return None
            places = everywhere if len(block.children) <= _MOST_SPREAD_CHILDREN else block.reaching[term]
            slopes = [owner_sum.pick(_slope(block.slots[place], term, name)) for place in places]
            if any(block.nodes_in(slope.variables) for slope in slopes):
                return None
            children.append(_Child(owner_sum, score_of(owner_sum.term, name), places, slopes))
        return cls(block, children, prior or _independent_prior(block))


def _placed(pieces: list[tuple[list[int], Expr]], shape: Shape) -> list[Expr]:
    """Terms of a sum of the block's `shape`, from gradients or precisions that are for the slots at some places."""
    by_count: dict[int, list[tuple[list[int], Expr]]] = {}
    for places, piece in pieces:
        by_count.setdefault(len(places), []).append((places, piece))
    terms = [piece for _, piece in by_count.pop(shape[0], [])]
    positions = ops.positions(shape)
    for alike in by_count.values():
        targets = np.ravel([positions[np.ix_(*[places] * (len(shape) - 1))] for places, _ in alike])
        entries = np.ones(len(targets)), (targets, np.arange(len(targets)))
        matrix = sparse.csr_array(entries, shape=(positions.size, len(targets)))
        terms.append(ops.Linear(matrix, ops.stack([piece for _, piece in alike]), shape).folded())
    return terms


def _slope(slot: ElementClass, term: Term, name: str) -> Expr:
    form = slot.form(term, name) if term in slot.owners else None
    if form is None:
        return ZERO
    reached = slot.owners[term] >= 0
    return form.slope if reached.all() else ops.elementwise("where", reached, form.slope, ZERO)


def _independent_prior(block: Block) -> Prior:
    mean = block.gather(lambda view: view.own.params.get("mean", 0.0))
    precision = block.gather(_prior_precision)
    gap = mean - block.current
    gradient = gap * precision
    diagonal = precision * np.eye(len(block.slots))[:, :, None]
    return Prior(ops.reduce("sum", gap * gradient, 0) * -0.5, gradient, diagonal)


def _prior_precision(view: LocalView) -> Expr:
    own = view.own
    return ZERO if type(own.family) is FlatFamily else own.masked(own.params["sd"] ** -2)


def _correlated(owner_sum: OwnerSum, score: Score, slopes: list[Expr]) -> bool:
    return not all(is_zero(owner_sum.total(a, b, *score.curvature)) for a, b in combinations(slopes, 2))


def _by_entry(owner_sum: OwnerSum, score: Score, slopes: list[Expr]) -> tuple[Expr, Expr]:
    p = len(slopes)
    lower = {
        (i, j): owner_sum.total(slopes[i], slopes[j], *score.curvature)
        for i in range(p)
        for j in range(i + 1)
    }
    precision = ops.stack([lower[max(i, j), min(i, j)] for i in range(p) for j in range(p)])
    return ops.stack([owner_sum.total(slope, *score.slope) for slope in slopes]), precision.reshape(
        p, p, owner_sum.count
    )


def _by_design(owner_sum: OwnerSum, score: Score, slopes: list[Expr]) -> tuple[Expr, Expr]:
    """The same for a single group, by matrix products."""
    shape = owner_sum.owner.shape
    p = len(slopes)
    design = ops.stack([ops.broadcast(slope, shape) for slope in slopes]).reshape(p, -1)
    residual, weight = (reduce(operator.mul, map(as_expr, factors)) for factors in score[1:3])
    residual = ops.broadcast(residual, shape)
    if isinstance(design, Constant) and score.quadratic:
        gradient = linear(sparse.csr_array(design.value), residual)
    else:
        gradient = design @ residual.reshape(-1)
    if weight.size == 1:
        precision = (design @ design.T) * weight.reshape(())
    elif isinstance(design, Constant) and p * design.size <= _MOST_PRODUCTS:
        products = design.value[:, None] * design.value
        precision = products.reshape(p * p, -1) @ ops.broadcast(weight, shape).reshape(-1)
    else:
        precision = ops.Call(_weighted_gram, [design, ops.broadcast(weight, shape).reshape(-1)], (p, p))
    return gradient.reshape(p, 1), precision.reshape(p, p, 1)


def _weighted_gram(xp: Backend, design: Array, weight: Array) -> Array:
    design = design.transpose(2, 0, 1)
    return ((design * weight.T[:, None]) @ design.transpose(0, 2, 1)).transpose(1, 2, 0)


class Regression(Kernel):
    def __init__(self, block: Block, expansion: Expansion) -> None:
        super().__init__(block.nodes)
        self.block = block
        self.expansion = expansion


class GaussianBlock(Regression):
    method = "exact joint normal draw"
    _improper = np.zeros((1, 1), dtype=bool)

    def step(self, rng: np.random.Generator, state: State) -> None:
        x = state.full(self.block.current)
        root = state[self.expansion.root]
        move = transposed_times(
            root, times(root, state[self.expansion.gradient]) + rng.standard_normal(x.shape)
        )
        if not np.isfinite(move.sum()):
            failed = ~np.isfinite(move).all(axis=0)
            self._improper = self._improper | failed
            move = np.where(failed, 0.0, move)
        self.block.put(state, x + move)

    def improper(self) -> dict[Node, np.ndarray]:
        return {node: mask for slot in self.block.slots for node, mask in slot.marked(self._improper).items()}


class NewtonBlock(Regression):
    """Proposes from the quadratic expansion, moving a share of the way that is tuned for each row.

    The expansion is poor far out in a flat tail, so every few steps add a random walk with a fixed shape.
    """

    method = "Metropolis step from a quadratic expansion"

    def __init__(self, block: Block, expansion: Expansion) -> None:
        super().__init__(block, expansion)
        self.share = self._accepted = np.ones(1)
        self.walk: np.ndarray | None = None
        self._precision: np.ndarray | None = None

    def step(self, rng: np.random.Generator, state: State) -> None:
        x = state.full(self.block.current)
        noise = rng.standard_normal((*self.block.current.shape, state.rows))
        density, root, pull = self._expand(state)
        keep = self.share
        spread = np.sqrt(self.share * (2.0 - self.share))
        proposal = x + transposed_times(root, keep * pull + spread * noise)
        self.block.put(state, proposal)
        new_density, new_root, new_pull = self._expand(state)
        back = (
            times(new_root, times(state[self.expansion.precision], x - proposal)) - keep * new_pull
        ) / spread
        log_ratio = new_density - density + log_determinant(root) - log_determinant(new_root)
        self._accepted = accept(rng, log_ratio + 0.5 * (noise**2 - back**2).sum(axis=0))
        x = np.where(self._accepted, proposal, x)
        if self.walk is not None and rng.random() < _WALK_CHANCE:
            density = np.where(self._accepted, new_density, density)
            stride = np.exp(rng.uniform(-0.7, 0.9, density.shape)) * 2.0 / np.sqrt(len(x))
            proposal = x + stride * transposed_times(self.walk, rng.standard_normal(x.shape))
            self.block.put(state, proposal)
            x = np.where(accept(rng, state.full(self.expansion.log_density) - density), proposal, x)
        self.block.put(state, x)

    def _expand(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        root = state[self.expansion.root]
        return state.full(self.expansion.log_density), root, times(root, state[self.expansion.gradient])

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        if sweep < warmup // 2 and (sweep < _EARLY_CLIMBS or sweep % _TUNE_EVERY == 0):
            self._climb(state)
        if sweep < _EARLY_SHAPES or sweep % _TUNE_EVERY == 0:
            precision = state.full(self.expansion.precision)
            if self._precision is not None and sweep >= warmup // 3:
                precision = 0.8 * self._precision + 0.2 * precision
            self._precision = precision
            identity = np.eye(len(precision))[:, :, None, None]
            self.walk = np.where(np.isfinite(root := inverse_root(self._precision)), root, identity)
        if sweep >= warmup // 4:
            change = _TUNING_RATE * (self._accepted - _TARGET_ACCEPTANCE)
            self.share = np.clip(self.share * np.exp(change), _SHORTEST_STEP, 1.0)

    def _climb(self, state: State) -> None:
        """Bring rows that are far from their conditional mode nearer, by a damped Newton step."""
        x = state.full(self.block.current)
        density, root, pull = self._expand(state)
        # Near the mode this distance is chi-squared, and all but never passes the limit.
        limit = 3 * len(x) + 15
        pending = np.broadcast_to((pull**2).sum(axis=0) > limit, density.shape)
        move = transposed_times(root, pull)
        best = x
        for halvings in range(MOST_HALVINGS):
            if not pending.any():
                break
            self.block.put(state, np.where(pending, x + move * 0.5**halvings, best))
            better = pending & (state.full(self.expansion.log_density) > density)
            best = np.where(better, state[self.block.current], best)
            pending = pending & ~better
        self.block.put(state, best)


def regression_kernel(block: Block, joint_prior: Prior | None = None) -> Kernel | None:
    """The kernel for a block of regression nodes. Uncorrelated normal slots do better on their own."""
    expansion = Expansion.of(block, joint_prior)
    if expansion is None or (expansion.quadratic and not expansion.coupled and joint_prior is None):
        return None
    return (GaussianBlock if expansion.quadratic else NewtonBlock)(block, expansion)


def match_elements(view: LocalView) -> list[Kernel] | None:
    """Quadratic-expansion steps for each element on its own."""
    blocks = [Block([part]) for part in view.parts] if is_regression(view) else []
    expansions = [Expansion.of(block) for block in blocks]
    return (
        [NewtonBlock(b, e) for b, e in zip(blocks, expansions, strict=True) if e]
        if blocks and all(expansions)
        else None
    )
