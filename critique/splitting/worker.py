"""The work on one chunk of units: refit, compare the sides, and keep a summary of each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from critique.shared.settling import Limits, judge_draws
from critique.splitting import tail_average
from critique.splitting.element_tail import SideTails, at_datum, overlap
from critique.splitting.flat_prior import FlatPrior
from critique.splitting.joint_tail import distance_tail, log_likelihood
from critique.splitting.plan import Task
from critique.splitting.refitting import Refitter, SideDraws
from graphmod.analysis.blocks import Block
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_LIMITS = Limits(rhat=1.05, ess=50)
_BRIDGE_ABOVE = 0.08
"""With a larger relative error, posterior draws are brought in to sharpen a p-value."""
_ROUGH_ABOVE = 0.5
"""With a larger one still, a few draws carry the estimate, and the error itself is unreliable."""
_LOG_FARTHEST, _EXACT_BELOW = float(np.log(1e-10)), 0.01
"""A smaller tail comes from draws that no run makes, however small its error looks, unless it is the same at all."""
_ROUGH = "few draws reach this tail, so the p-value may be out by orders of magnitude; raise draws"
_ROWS = 2000
"""Draws are taken this many at a time, which bounds the memory."""

Priors = tuple[FlatPrior, ...]
_FURTHEST = 30.0
"""The series that is judged is cut off here, so that a tail of exactly 0 does not make it infinite."""
_STEADY = 1e-3
"""A series with a smaller range gives the same p-value however badly it mixes."""


@dataclass
class Summary:
    """`log_tail` is the smaller tail, which is the upper one if `upper`. `sides` is `(2, slots, quantiles)`."""

    log_tail: float = np.nan
    upper: bool = False
    relative_error: float = np.nan
    sides: np.ndarray | float = np.nan
    converged: bool = False
    reasons: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Worker:
    """`priors` holds the flat priors of each latent unit. Those of one sampled task are all the same."""

    refitter: Refitter
    nuisance: str
    priors: Mapping[int, Priors]

    def __call__(self, task: Task, rng: np.random.Generator) -> list[Summary]:
        with np.errstate(all="ignore"):
            if not task.sampled:
                draws = self.refitter.without_data(task.units, rng)
            else:
                sample = self.refitter.shared if self.nuisance == "shared" else self.refitter.nested
                draws = sample(task.units, self.priors[task.units[0]], rng)
            return [self._summary(task, draws, place, rng) for place in range(len(task.units))]

    def _summary(self, task: Task, draws: SideDraws, place: int, rng: np.random.Generator) -> Summary:
        if place in draws.failures:
            return Summary(reasons=[draws.failures[place]])
        unit = task.units[place]
        parts = self.refitter.units.parts(unit)
        priors = self.priors.get(unit, ())
        state, found = self._compare(parts, priors, draws, place, rng)
        if not _sound(found.log_tails):
            return Summary(reasons=["a side is improper, or cannot be integrated, at some draws"])
        tails = found.log_tails.reshape(len(found.log_tails), self.refitter.chains, -1)
        averages = [tail_average.plain(tail) for tail in tails]
        side = int(np.argmin([each.log_p for each in averages]))
        best = averages[side]
        if best.relative_error > _BRIDGE_ABOVE and self._can_bridge(task):
            posterior = self.refitter.state(self.refitter.posterior)
            pairs = (found, state), (_one_element(parts[0], priors, posterior, rng), posterior)
            stacked = [np.array([o.log_tails[side], self._log_ratio(parts, o, s)]) for o, s in pairs]
            best = tail_average.bridged(*stacked) or best
        doubts = [doubt for doubt in (draws.doubts.get(place), _mixing(tails)) if doubt]
        reasons = list(doubts)
        beyond_reach = best.log_p < _LOG_FARTHEST and best.relative_error > _EXACT_BELOW
        if best.relative_error > _ROUGH_ABOVE or beyond_reach:
            reasons.append(_ROUGH)
        sides = np.moveaxis(np.quantile([found.rep, found.fix], QUANTILES, axis=-1), 0, -1)
        return Summary(min(best.log_p, 0.0), side == 1, best.relative_error, sides, not doubts, reasons)

    def _compare(
        self,
        parts: list[ElementClass],
        priors: Priors,
        draws: SideDraws,
        place: int,
        rng: np.random.Generator,
    ) -> tuple[State, SideTails]:
        """The draws of one unit, with it set to values that its children allow, and the sides at each."""
        refitter = self.refitter
        block = Block(parts)
        state = refitter.state(
            {n: v[..., place, :, :].reshape(*n.shape, -1) for n, v in draws.values.items()}
        )
        rep = state.full(block.current)[:, 0]
        if draws.fixed is not None:
            block.put(state, draws.fixed[:, place])
        elif priors:
            typical = refitter.state(refitter.posterior)[block.current]
            block.put(state, typical[..., np.arange(state.rows) % typical.shape[-1]])
        if not refitter.units.joint:
            return state, _one_element(parts[0], priors, state, rng)
        if not priors:
            node = parts[0].node
            rep = state.draw(rng, node).reshape(node.size, -1)[[part.elements[0] for part in parts]]
        return state, distance_tail(parts, priors, state, rep, rng)

    def _can_bridge(self, task: Task) -> bool:
        """Whether the posterior's density over the refit's is known."""
        units = self.refitter.units
        nested = task.sampled and self.nuisance == "cut"
        return not (units.joint or nested or units.nodes[0].family.constrained)

    def _log_ratio(self, parts: list[ElementClass], found: SideTails, state: State) -> np.ndarray:
        if self.nuisance == "shared":
            return np.asarray(found.log_evidence - found.log_mass)
        children = 0.0 if self.refitter.units.observed else state.full(log_likelihood(parts))[0]
        return np.asarray(found.log_evidence + children)


def _one_element(part: ElementClass, priors: Priors, state: State, rng: np.random.Generator) -> SideTails:
    if not priors:
        return at_datum(part, state, rng)
    batches = np.array_split(np.arange(state.rows), -(-state.rows // _ROWS))
    found = [vars(overlap(part, priors[0], state.take(rows), rng)) for rows in batches]
    return SideTails(**{key: np.concatenate([each[key] for each in found], axis=-1) for key in found[0]})


def _sound(log_tails: np.ndarray) -> bool:
    """Whether every draw has its tails, and two opposite ones add up to 1."""
    total = np.logaddexp.reduce(log_tails, axis=0)
    return bool((np.abs(total) < 1e-3).all() if len(log_tails) == 2 else (total < 1e-3).all())


def _mixing(log_tails: np.ndarray) -> str:
    """What is wrong, if anything, with the chains of the quantity that is averaged."""
    series = np.exp(log_tails[0]) if len(log_tails) == 1 else np.arcsinh(log_tails[0] - log_tails[1])
    series = np.clip(series, -_FURTHEST, _FURTHEST)
    if np.ptp(series) < _STEADY:
        return ""
    settled = judge_draws(series.T[:, None], _LIMITS)
    return "" if settled else f"the refit did not converge ({settled.reason}); raise draws"
