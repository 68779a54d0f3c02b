"""The test of each element: its π, and for a latent one the posterior mean of its normal score."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from critique.elements.element_tally import ElementTally
from critique.elements.profile import profile
from critique.elements.uniforms import Sample, Uniforms
from critique.probes.site import SMALLEST_PLATE
from critique.probes.statistic import error_of_mean
from critique.probes.vectors import unit_columns
from critique.shared.p_values import TRIM, log_p_min, log_p_min_error
from critique.shared.significance import Significance
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Node

PI, SCORE = "π", "score"
_MOST_MEASURED = 60
"""No more of a node's elements can get a row, so only these are gone through again for a Monte Carlo error."""
_CELLS = 100_000
"""A coarse histogram will do to find those."""
_LEAST_INFORMATION = 0.5
"""A score's variance is never taken as less: the strongest of many elements would be the one where it dips."""
_FARTHEST = 1e6
"""Sums of squares stop here, so that they keep their digits. π goes on."""


class Outliers:
    """Arrays are flat over the node's elements. Give it the draws with `add`, and then call `adjust`.

    p_min allows for any dependence between the draws, and so has little power where the posterior is wide. The
    score makes up for that. The two nearly always agree on which elements are extreme, so they have one share.
    """

    def __init__(self, post: Posterior, node: Node, draws: int) -> None:
        self.node = node
        # In a series a jump is one outlying step, but would be two values that are out by less.
        self.uniforms = (
            Uniforms.of(post, Term.of(node)) if node.family.lags else Uniforms.of_elements(post, node)
        )
        self._known = profile(post, node)
        self._tally = ElementTally(self.uniforms, draws, _CELLS)
        self._moments = np.zeros((2, self.uniforms.count))
        self._has_scores = node.observed is None and not node.integer
        self._studentised = self.uniforms.count >= SMALLEST_PLATE and bool(post.model.parents(node))
        self._studentised &= not node.family.event_ndim
        self.factor = np.nan
        self.measured: dict[int, Significance] = {}
        """The elements with any evidence against them, strongest first."""

    def add(self, sample: Sample) -> None:
        self._tally.add(sample)
        z = self._scores(sample) if self._has_scores else sample.z.clip(-_FARTHEST, _FARTHEST)
        self._moments += np.array([z.sum(axis=1), np.einsum("ij,ij->i", z, z)]) / self._tally.draws

    def _scores(self, sample: Sample) -> np.ndarray:
        """An effect is set against the mean and sd of the others, which it cannot then hide behind.

        That is a t pivot, made normal by Wallace's formula.
        """
        z = sample.z.clip(-_FARTHEST, _FARTHEST)
        if not self._studentised:
            return z
        count = len(z)
        share = unit_columns(z) * np.sqrt(count / (count - 1))
        df = count - 2
        depth = -df * np.log1p(-np.minimum(share**2, 1 - 1e-12))
        return np.sign(share) * (8 * df + 1) / (8 * df + 3) * np.sqrt(depth)

    @cached_property
    def _summary(self) -> tuple[np.ndarray, ...]:
        return tuple(np.where(self._known.pinned, np.nan, each).ravel() for each in self._tally.summary(TRIM))

    @property
    def median_score(self) -> np.ndarray:
        return self._summary[1]

    @property
    def median_pi(self) -> np.ndarray:
        return special.ndtr(self.median_score)

    @cached_property
    def log_p(self) -> np.ndarray:
        """Of each element's π; NaN where that is no evidence."""
        return np.where(self._known.informative.ravel(), self._summary[0], np.nan)

    @cached_property
    def count(self) -> int:
        """How many elements have a π that counts."""
        return int((~np.isnan(self.log_p)).sum())

    @property
    def information(self) -> float:
        return float(np.clip(1 - self._moments[1] + self._moments[0] ** 2, 0, 1).mean())

    @cached_property
    def least_log_p(self) -> np.ndarray:
        """The smaller of the two; NaN where the prior is flat, since a tail of that proves nothing."""
        least = self.log_p.copy()
        if self._has_scores:
            mean, square = self._moments
            kept = self.uniforms.kept
            least[kept] = np.minimum(least[kept], _log_two_sided(mean, 1 - square + mean**2))
        return np.where(self._known.flat_prior.ravel(), np.nan, least)

    @cached_property
    def _suspicious(self) -> list[int]:
        """The elements whose adjusted p-value may be under 1, strongest first."""
        found = np.flatnonzero(self.least_log_p < -np.log(self.factor))
        return found[np.argsort(self.least_log_p[found], kind="stable")].tolist()

    def adjust(self, share: float, level: float, positions: np.ndarray, rng: np.random.Generator) -> None:
        """Give the elements this share of the level between them, and measure the suspicious ones at these draws."""
        self.factor = self.count / share
        wanted = self._suspicious[:_MOST_MEASURED]
        if not wanted:
            return
        rows = np.searchsorted(self.uniforms.kept, wanted)

        def at_draws(state: State) -> tuple[np.ndarray, np.ndarray]:
            sample = self.uniforms.at(state, rng)
            log_tails = sample.log_two_sided(rows)
            return log_tails, self._scores(sample)[rows] if self._has_scores else log_tails

        found = self._known.post.map(at_draws, list(self.uniforms.term.inputs.values()), positions)
        self.measured = {at: self._better(found[0][i], found[1][i], level) for i, at in enumerate(wanted)}

    def _better(self, log_tails: np.ndarray, scores: np.ndarray, level: float) -> Significance:
        """π, unless only the score comes near the level."""
        by_pi = Significance(PI, log_p_min(log_tails), self.factor, log_p_min_error(log_tails))
        if not self._has_scores or (by_pi.rejects(level) and not by_pi.needs_more_draws(level)):
            return by_pi
        squares = (scores - scores.mean()) ** 2
        error = error_of_mean(scores)
        variance = 1 - squares.mean() + error_of_mean(squares)
        log_p, low, high = _log_two_sided(scores.mean() + np.array([0, -error, error]), variance + error**2)
        by_score = Significance(SCORE, float(log_p), self.factor, float(abs(high - low) / 2))
        return by_score if by_score.log_p < by_pi.log_p else by_pi

    def of(self, at: int) -> Significance:
        """The test of one element. It proves nothing, and so is not adjusted, if the prior is flat there."""
        factor = np.nan if self._known.flat_prior.flat[at] else self.factor
        return self.measured.get(at) or Significance(PI, self.log_p[at], factor)

    def rejected(self, level: float) -> list[int]:
        """The elements that reject, strongest first."""
        return [at for at in self._suspicious if self.of(at).rejects(level)]

    @property
    def strongest(self) -> Significance:
        """That of the plate: the smallest p-value of its elements, times their number."""
        at = self._suspicious[0] if self._suspicious else int(np.nanargmin(self.log_p))
        own = self.of(at)
        log_p = min(own.log_p + np.log(self.count), 0.0)
        return Significance(own.test, log_p, own.factor / self.count, own.log_error)


def _log_two_sided(mean: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    return np.log(2) + special.log_ndtr(-np.abs(mean) / np.sqrt(np.maximum(variance, _LEAST_INFORMATION)))
