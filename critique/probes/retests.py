"""Test probes again with a fault taken out, and so tell which of several is the cause."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from critique.probes.families import FAMILIES
from critique.probes.node_search import NOTABLE, NodeSearch
from critique.probes.probe import Probe
from critique.probes.residuals import Residuals
from critique.probes.statistic import ProbeTest

SURVIVES = 0.5
"""What keeps this share of its score, when a fault is taken out, is not that fault's doing."""
_ACCOUNTED = 0.25
"""What keeps less than this share is accounted for by that fault."""
_NEARLY = 0.96
"""A simpler probe is preferred to the strongest if it has this share of its standardised score."""
_MOSTLY = 0.75
"""A simpler term that accounts for the strongest needs only this share."""
_MOST_CHALLENGERS = 8
"""The strongest probe is compared with so many others."""


@dataclass(frozen=True, eq=False)
class Retests:
    """`original` has the first test of each probe."""

    search: NodeSearch
    original: Mapping[Probe, ProbeTest]
    level: float

    def again(self, probe: Probe, residuals: Residuals) -> ProbeTest:
        return self.original[probe].again(probe.reads(residuals).scores)

    def still_fires(self, probe: Probe, residuals: Residuals) -> bool:
        again = self.again(probe, residuals)
        return again.log_p < NOTABLE and again.is_up == self.original[probe].is_up

    def is_proven(self, probe: Probe, residuals: Residuals, after_gross: bool = False) -> bool:
        """Whether a probe rejects all over again.

        A gross fault comes out only roughly. Then only another term of the predictor is believed, if still strong.
        """
        original = self.original[probe]
        again = self.again(probe, residuals)
        if after_gross and not (probe.is_term and again.z / original.z > SURVIVES):
            return False
        if probe.is_fitted(again, residuals):
            return False
        return self.search.significance(again).rejects(self.level) and again.is_up == original.is_up


class Contest:
    """Which of the `rivals`, each with its test of `residuals`, is taken out next. Those `firing` stand out alone."""

    def __init__(
        self,
        retests: Retests,
        rivals: Mapping[Probe, ProbeTest],
        firing: Sequence[Probe],
        residuals: Residuals,
    ) -> None:
        self._retests = retests
        self._rivals = rivals
        self._firing = firing
        self._residuals = residuals
        self._removals: dict[Probe, Residuals] = {}

    def leader(self) -> Probe:
        """The strongest, or whichever displaces that."""
        able = [each for each in self._rivals if self._may_be_cause(each)]
        leader = max(
            [each for each in self._firing if each in able] or able or self._firing, key=self._strength
        )
        waiting = [each for each in able if each is not leader and self._strength(each) > 0]
        waiting = sorted(waiting, key=lambda each: self._rivals[each].log_p)[:_MOST_CHALLENGERS]
        while winner := next((each for each in waiting if self._displaces(each, leader)), None):
            waiting.remove(winner)
            leader = winner
        return leader

    def _may_be_cause(self, probe: Probe) -> bool:
        """Heavy tails put most values near the centre, which no change of spread would cure."""
        if probe.is_fitted(self._rivals[probe], self._residuals):
            return False
        return probe.kind != "spread" or self._left_of(probe, probe) < SURVIVES

    def _displaces(self, probe: Probe, leader: Probe) -> bool:
        """A simpler probe need only outlast the leader, or do as well. Any other must also account for it."""
        fires = probe in self._firing
        outlasts = fires and self._left_of(probe, leader) > SURVIVES
        outlasts = outlasts and self._retests.is_proven(probe, self._without(leader))
        if _complexity(probe) >= _complexity(leader):
            return outlasts and self._left_of(leader, probe) < _ACCOUNTED
        share = self._strength(probe) / self._strength(leader)
        # The score of a quadratic form grows as the square of the fault, so its p-value is a fairer measure.
        as_unlikely = (
            not leader.two_sided and self._rivals[probe].log_p <= _NEARLY**2 * self._rivals[leader].log_p
        )
        if share >= _NEARLY or as_unlikely:
            return fires or self._left_of(leader, probe) < SURVIVES
        return outlasts or (probe.is_term and share >= _MOSTLY and self._left_of(leader, probe) < _ACCOUNTED)

    def _strength(self, probe: Probe) -> float:
        return self._rivals[probe].z * (1 if self._retests.original[probe].is_up else -1)

    def _without(self, probe: Probe) -> Residuals:
        if probe not in self._removals:
            self._removals[probe] = probe.without(self._residuals)
        return self._removals[probe]

    def _left_of(self, probe: Probe, removed: Probe) -> float:
        """The share of its score that a probe keeps when a fault is taken out."""
        return self._retests.again(probe, self._without(removed)).z / self._rivals[probe].z


def _complexity(probe: Probe) -> int:
    return next(i for i, family in enumerate(FAMILIES) if isinstance(probe, family))
