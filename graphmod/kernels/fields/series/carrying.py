"""Update the parameters of a latent series, and carry its path along with them.

A long path all but fixes its sd, and so do its innovations if the data are informative, so neither the centred
update nor interweaving can move far. This holds the path fixed as standardised by a normal approximation to its
full conditional. With normal steps and children that is exact, and the path is in effect integrated out. Otherwise
the Jacobian keeps the move right, and the approximation only decides how far it goes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.adapted_directions import AdaptiveBlock, is_blockable
from graphmod.kernels.base import Kernel
from graphmod.kernels.fields.series.banded import Root, Steps, by_row, end_to_end
from graphmod.kernels.fields.series.likelihood import Likelihood
from graphmod.kernels.fields.series.quadratic import Quadratic
from graphmod.kernels.reparameterised import Chooser, Reparameterised
from graphmod.structure.joint import Joint
from nodes.expressions import ops
from nodes.expressions.expr import Expr, Op, Variable
from nodes.expressions.matrices import OfMatrices
from nodes.family import Family
from nodes.fields.series.recursion import Recursion
from nodes.node import Node
from nodes.numerics.backend import Array, Backend

_MOST_CARRYING = 8
"""The most parameters of one series that move it. Each costs about five factorisations in a sweep."""
_FOLLOWED_SHARE = 0.25
"""For this share of the warm-up the approximation follows the path, which may yet be far from the data."""
_FOLLOWING_WEIGHT = 0.5
"""The weight of the latest expansion meanwhile. Later ones are all averaged."""

_Mapping = Callable[[np.ndarray, Root, np.ndarray], list[np.ndarray]]
"""Takes values, the root of the approximation's precision, and its mean as that root whitens it."""


class _LogJacobian(Family):
    name = "Jacobian"
    has_quantile = has_draws = heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return x


def carrying(joint: Joint, choose: Chooser) -> list[Kernel]:
    """A move for each wholly latent series that has parameters to sample."""
    kernels: list[Kernel] = []
    for node, free in joint.free.items():
        found = Likelihood.of(joint.view(node)) if node.family.lags and free.all() else None
        if found is not None and (parameters := _parameters(joint, found[0])):
            kernels.append(Carrying(joint, choose, found[0], parameters))
    return kernels


def _parameters(joint: Joint, likelihood: Likelihood) -> list[Node]:
    """Those of the series, then those of normal children, while there is room. Spreads gain most, so go first."""
    series = likelihood.node
    inputs = [value for name, value in series.params.items() if name not in (*series.family.level, "df")]
    inputs += likelihood.quadratic.band if likelihood.quadratic else []
    inputs += [series.params[name] for name in series.family.level]
    inputs += [likelihood.quadratic.slope] if likelihood.quadratic else []
    candidates = dict.fromkeys(node for expr in inputs for node in joint.free if node in expr.variables)
    chosen = []
    room = _MOST_CARRYING
    for node in candidates:
        view = joint.view(node)
        below = series in view.own.variables  # its own density would change with the path
        if is_blockable(view) and not below and (count := _elements_per_series(view, inputs)) <= room:
            chosen.append(node)
            room -= count
    return chosen


def _elements_per_series(view: LocalView, inputs: Sequence[Expr]) -> int:
    """The most elements of a node that any one series reads through one of `inputs`."""
    most = 0
    for expr in inputs:
        owners = np.atleast_2d(view.dependence.of(expr))
        for read in owners.reshape(-1, owners.shape[-2] * owners.shape[-1]):
            most = max(most, len(np.unique(read[read >= 0])))
    return most


class Carrying(Reparameterised):
    """The approximation has a quadratic log likelihood. Unless that is exact, it is learnt in the warm-up."""

    def __init__(self, joint: Joint, choose: Chooser, likelihood: Likelihood, parameters: list[Node]) -> None:
        series = likelihood.node
        self.likelihood = likelihood
        self._learnt = [Variable(name, series.shape) for name in ("slope", "curvature")]
        quadratic = likelihood.quadratic or Quadratic(self._learnt[0], [self._learnt[1]])
        self._average: np.ndarray | None = None
        whole = likelihood.family.recursion(series.params)
        standardised = Variable(series.name, series.shape)
        restored = _Mapped(_restore, standardised, whole, quadratic, 2)
        path = restored[..., 0, :]
        log_jacobian = ops.reduce("sum", restored[..., 1, :], -1)
        done: dict[Expr, Expr] = {series: path}
        touched = dict.fromkeys(
            [series, *(c for node in (*parameters, series) for c in joint.children[node])]
        )
        terms = [joint.terms[node].substituted(done) for node in touched]
        terms.append(Term(series, _LogJacobian(), log_jacobian, {}, log_jacobian.shape))
        views = [
            LocalView(
                joint.terms[n], [t for t in terms if n in t.variables and t.node is not n], joint.free[n]
            )
            for n in parameters
        ]
        enter = {standardised: _Mapped(_standardise, series, whole, quadratic, 1)[..., 0, :]}
        super().__init__(parameters, f"carrying {series.name}", enter, _fewest(choose(views)), {series: path})

    def _within(self, state: State, action: Callable[[Kernel], None]) -> None:
        if self.likelihood.quadratic is None:
            if self._average is None:
                self._average = self._expansion(state)
            for variable, value in zip(self._learnt, self._average, strict=True):
                state[variable] = value
        super()._within(state, action)

    def _expansion(self, state: State) -> np.ndarray:
        x = state.full(self.likelihood.node)
        found = self.likelihood.expand(state, x)
        return np.array([found.slope + found.curvature * x, found.curvature])

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        if self._average is not None:
            weight = 1 / (1 / _FOLLOWING_WEIGHT + max(sweep - _FOLLOWED_SHARE * warmup, 0))
            self._average = (1 - weight) * self._average + weight * self._expansion(state)
        super().tune(state, sweep, warmup)


def _fewest(kernels: list[Kernel]) -> list[Kernel]:
    """Without the steps for single nodes that a joint step moves too, since each evaluation is costly."""
    blocks = [kernel.block for kernel in kernels if isinstance(kernel, AdaptiveBlock)]
    covered = {slot.node for block in blocks for slot in block.slots if block.covers(slot.view)}
    return [k for k in kernels if isinstance(k, AdaptiveBlock) or not covered.issuperset(k.nodes)]


class _Mapped(OfMatrices):
    """`count` results of `mapping`, along the last axis but one, for each series of `values`.

    The inputs are stacked into a matrix for each series, which shows that it reads only its own.
    """

    def __init__(
        self, mapping: _Mapping, values: Expr, recursion: Recursion, quadratic: Quadratic, count: int
    ) -> None:
        *plate, length = values.shape
        inputs = [
            values,
            quadratic.slope,
            recursion.offset,
            recursion.scale**-2,
            *recursion.lags,
            *quadratic.band,
        ]
        Op.__init__(self, [ops.stack(inputs, -2)], (*plate, count, length))
        self.function = mapping.__name__
        self.mapping = mapping
        self.order = len(recursion.lags)

    def compute(self, xp: Backend, *values: Array) -> Array:
        layers = np.moveaxis(values[0], -3, 0)
        shape = layers.shape[1:]
        given, slope, offset, weight, *rest = (end_to_end(layer, shape) for layer in layers)
        steps = Steps(rest[: self.order], weight)
        root = Root(steps.plus(rest[self.order :]), shape[-2])
        results = self.mapping(given, root, root.forward(steps.pull(offset) + slope))
        return np.stack([by_row(each, shape) for each in results], axis=-3)


def _standardise(x: np.ndarray, root: Root, centre: np.ndarray) -> list[np.ndarray]:
    return [root.whiten(x) - centre]


def _restore(z: np.ndarray, root: Root, centre: np.ndarray) -> list[np.ndarray]:
    return [root.colour(z + centre), -root.log_diagonal]
