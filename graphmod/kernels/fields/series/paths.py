"""Move all the unknown values of a series together, given its parameters.

With normal children this is an exact draw, from a banded Cholesky factor. Otherwise the same draw from a quadratic
expansion is a Metropolis proposal. Its error grows with the length, so values at evenly spaced knots are held, and
each stretch between them is accepted alone. Student t steps are normal given a latent weight for each.
"""

from __future__ import annotations

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel, accept, gain
from graphmod.kernels.fields.series.banded import Root, Steps, by_row, end_to_end, symmetric_times
from graphmod.kernels.fields.series.likelihood import Expansion, Likelihood
from graphmod.kernels.slice import Slice

_FIRST_SPACING = 20.0
"""Of the knots. Most likelihoods allow stretches of this length, and the warm-up soon finds their own."""
_WIDEST_SPACING = 20.0
"""In lengths of the series. Knots then fall in it too seldom to matter."""
_TARGET_ACCEPTANCE = 0.65
"""Longer stretches move the slow parts of a path further, and shorter ones move each value more often."""
_PASSES = 3
"""In a sweep, each with fresh knots. The path then mixes about as fast as its parameters, which cost more."""
_SLICE_CHANCE = 0.1
"""The share of sweeps that also move each value alone, which frees one from where the expansion is poor."""
_EARLY_SHARE = 0.2
"""For this share of the warm-up every sweep does, since a start may be far from the data."""


class _Prior:
    """The normal prior of a path `x` given the weights of its steps, with all series end to end."""

    def __init__(self, steps: Steps, x: np.ndarray, residuals: np.ndarray) -> None:
        self.steps = steps
        self.x = x
        self.slope = steps.pull(-residuals)


class Paths(Kernel):
    """What the exact draw and the Metropolis step share: the prior of the path."""

    tunes_on_state = False

    def __init__(self, likelihood: Likelihood, free: np.ndarray) -> None:
        node = likelihood.node
        super().__init__([node])
        self.node = node
        self.likelihood = likelihood
        self.family = likelihood.family
        self.free = free.reshape(*node.shape, 1)
        self.recursion = self.family.recursion(node.params)
        self.residuals = node - self.recursion.forecast(node, range(self.family.length))

    @staticmethod
    def match(view: LocalView) -> list[Kernel] | None:
        """Values that share a child which is not normal are held, and then moved one at a time."""
        found = Likelihood.of(view)
        if found is None:
            return None
        likelihood, entangled = found
        free = view.free & ~entangled
        if not free.any():
            return None
        kind = ExactPaths if likelihood.is_exact else Stretches
        return [kind(likelihood, free), *_singles(view, view.free & entangled)]

    def _prior(self, rng: np.random.Generator, state: State) -> _Prior:
        shape = (*self.node.shape, state.rows)
        residuals = state.full(self.residuals)
        weight = state[self.recursion.scale] ** -2.0
        if "df" in self.node.params:
            weight = weight * self._step_weights(rng, state[self.node.params["df"]], weight * residuals**2)
        steps = Steps(
            [end_to_end(state[lag], shape) for lag in self.recursion.lags], end_to_end(weight, shape)
        )
        return _Prior(steps, end_to_end(state[self.node], shape), end_to_end(residuals, shape))

    def _step_weights(self, rng: np.random.Generator, df: np.ndarray, squares: np.ndarray) -> np.ndarray:
        weights = rng.gamma((df + 1) / 2, 2 / (df + squares))
        if self.family.first is not None:
            weights[..., : self.family.order, :] = 1.0
        return weights


class ExactPaths(Paths):
    method = "exact draw of the whole path"

    def step(self, rng: np.random.Generator, state: State) -> None:
        assert self.likelihood.quadratic is not None
        shape = (*self.node.shape, state.rows)
        prior = self._prior(rng, state)
        slope = end_to_end(state[self.likelihood.quadratic.slope], shape)
        band = np.array([end_to_end(state[each], shape) for each in self.likelihood.quadratic.band])
        moving = end_to_end(self.free, shape)
        root = Root(prior.steps.plus(list(band), moving), self.family.length)
        noise = rng.standard_normal(len(moving))
        move = root.colour(root.forward(prior.slope + slope - symmetric_times(band, prior.x)) + noise)
        state[self.node] = by_row(np.where(moving & ~root.failed, prior.x + move, prior.x), shape)


class Stretches(Paths):
    method = "Metropolis steps for stretches of the path, from a quadratic expansion"

    def __init__(self, likelihood: Likelihood, free: np.ndarray) -> None:
        super().__init__(likelihood, free)
        self.spacing = np.full(1, _FIRST_SPACING)
        """Of the knots, for each series of each row."""
        self._singles = _singles(likelihood.view, free)
        self._may_have_modes = any(term.family.heavy_tailed for term in likelihood.view.children)
        self._early = False

    def step(self, rng: np.random.Generator, state: State) -> None:
        self._sliced = self._may_have_modes or self._early or rng.random() < _SLICE_CHANCE
        if self._sliced:
            for kernel in self._singles:
                kernel.step(rng, state)
        self._acceptance = np.mean([self._pass(rng, state) for _ in range(_PASSES)], axis=0)

    def _pass(self, rng: np.random.Generator, state: State) -> np.ndarray:
        """Try to move each stretch once. Returns the mean chance of acceptance in each series."""
        shape = (*self.node.shape, state.rows)
        knots = self._knots(rng, state.rows)
        moving = end_to_end(self.free, shape) & ~knots.ravel()
        prior = self._prior(rng, state)
        move, log_ratios = self._propose(rng, state, prior, moving)
        knots[:, 0] = True
        starts = np.flatnonzero(knots)
        lengths = np.diff(starts, append=knots.size)
        log_ratio = np.add.reduceat(np.where(moving, log_ratios, 0.0), starts)
        taken = moving & np.repeat(accept(rng, log_ratio), lengths)
        state[self.node] = by_row(np.where(taken, prior.x + move, prior.x), shape)
        chance = np.repeat(np.nan_to_num(np.exp(np.minimum(log_ratio, 0.0))), lengths)
        return chance.reshape(knots.shape).mean(axis=1)

    def _knots(self, rng: np.random.Generator, rows: int) -> np.ndarray:
        """Runs of held values, long enough that no step reads both sides of one, as `(series, time)`."""
        length = self.family.length
        count = self.node.size // length * rows
        period = self.family.order + np.ceil(self.spacing * rng.uniform(0.5, 1.5, count)).astype(int)
        return (np.arange(length) + rng.integers(period)[:, None]) % period[:, None] < self.family.order

    def _propose(
        self, rng: np.random.Generator, state: State, prior: _Prior, moving: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A move, and each element's share of its log Metropolis ratio."""
        old, root = self._expand(state, prior, prior.x, moving)
        noise = rng.standard_normal(len(moving))
        move = moving * root.colour(root.forward(prior.slope + old.slope) + noise)
        new, new_root = self._expand(state, prior, prior.x + move, moving)
        pulled = symmetric_times(prior.steps.band, move)
        back = new_root.whiten(move) + new_root.forward(prior.slope - pulled + new.slope)
        density = new.log_density - old.log_density + move * (prior.slope - pulled / 2)
        proposals = new_root.log_diagonal - root.log_diagonal + (noise**2 - back**2) / 2
        return move, np.where(root.failed | new_root.failed, -np.inf, density + proposals)

    def _expand(
        self, state: State, prior: _Prior, x: np.ndarray, moving: np.ndarray
    ) -> tuple[Expansion, Root]:
        shape = (*self.node.shape, state.rows)
        found = Expansion(
            *(end_to_end(each, shape) for each in self.likelihood.expand(state, by_row(x, shape)))
        )
        return found, Root(prior.steps.plus([found.curvature], moving), self.family.length)

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        self._early = sweep + 1 < _EARLY_SHARE * warmup
        if self._sliced:
            for kernel in self._singles:
                kernel.tune(state, sweep, warmup)
        change = np.exp(2 * gain(sweep, warmup) * (self._acceptance - _TARGET_ACCEPTANCE))
        self.spacing = np.clip(self.spacing * change, 1.0, _WIDEST_SPACING * self.family.length)


def _singles(view: LocalView, free: np.ndarray) -> list[Kernel]:
    """Steps that move each of these elements given its neighbours."""
    if not free.any():
        return []
    return [Slice(part) for part in LocalView(view.own, view.children, free).independent_parts]
