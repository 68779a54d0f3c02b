"""One finding for each fault: which of the probes that fire at a node are causes, and which are their symptoms.

The strongest cause is taken out of the normal scores, and the other probes are tested again on what it leaves.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from critique.probes.node_search import NOTABLE, NodeSearch
from critique.probes.probe import SHAPES, Description, Probe
from critique.probes.residuals import Residuals
from critique.probes.retests import SURVIVES, Contest, Retests
from critique.probes.statistic import ProbeTest
from critique.shared.significance import Significance
from nodes import Node

SUGGESTIVE = 2.0
"""An adjusted p-value under this many times the level is worth a look."""
_GROSS = 0.5
"""A fault that leaves less than this share of the squares is gross."""
_STILL_OUT = 0.75
"""An outlier that keeps this share of its score, when the node's faults are taken out, is one of its own."""
_FURTHER_OUT = 1.25
"""Without a gross fault the rest shrink, so that such an outlier must stand out by this much more."""
_MOST_OUTLIERS, _OUTLYING_SHARE = 10, 0.1
"""More elements than this, or than this share of them, are no outliers but a fault of the whole plate."""
_DWARFED = 0.25
"""Outliers that leave less than this share of the squares have bent the fit too far for anything else to be judged."""
_OF_ALL_VALUES = SHAPES | {"spread trend", "variances"}
"""The outliers are part of such a fault, and count towards its size."""
_MOST_CANDIDATES = 30
"""Only so many of a node's probes are tested again. Weaker ones are symptoms of its first fault."""


@dataclass(eq=False)
class Fault:
    """`residuals` have the node's earlier faults taken out, and `test` is of them."""

    test: ProbeTest
    residuals: Residuals
    significance: Significance
    is_gross: bool
    symptoms: list[ProbeTest] = field(default_factory=list)
    outliers: list[int] = field(default_factory=list)
    """The flat positions of the elements that reject only because of it."""
    held_by: tuple[Node, int] | None = None
    """The root, and its element, that would fit it but for its prior."""

    @property
    def probe(self) -> Probe:
        return self.test.probe

    @property
    def kind(self) -> str:
        return self.probe.kind

    def __post_init__(self) -> None:
        self._described = self.probe.describe(self.test, self.residuals)

    @property
    def description(self) -> Description:
        found = self._described
        if self.held_by is None:
            return found
        root, at = self.held_by
        return found._replace(
            remedy=f"The prior of {root.element_name(at)} holds the fit back. Re-examine it."
        )


@dataclass
class Diagnosis:
    """What is wrong with one node."""

    faults: list[Fault] = field(default_factory=list)
    outliers: list[int] = field(default_factory=list)
    """The flat positions of the elements that reject in their own right, strongest first."""
    of_outliers: list[ProbeTest] = field(default_factory=list)
    """The probes that only they set off."""
    elsewhere: list[tuple[Fault, str]] = field(default_factory=list)
    """The faults that are symptoms of a finding at another node, each with the name of that."""

    @property
    def outlying_symptoms(self) -> list[int]:
        """The elements that reject only because of one of the node's faults."""
        return [at for fault in self.faults for at in fault.outliers]

    @property
    def symptoms(self) -> set[Probe]:
        """The probes that stand out, but are no cause."""
        moved = [fault for fault, _ in self.elsewhere]
        tests = [test for fault in self.faults + moved for test in fault.symptoms] + self.of_outliers
        return {test.probe for test in tests} | {fault.probe for fault in moved}


@np.errstate(all="ignore")
def diagnose(search: NodeSearch, level: float) -> Diagnosis:
    rejected = [] if search.outliers is None else search.outliers.rejected(level)
    if search.site is None or not any(
        _stands_out(search.significance(each), each, level) for each in search.tests
    ):
        return Diagnosis(outliers=rejected)
    return _Sorting(search, level, rejected).diagnosis()


def is_suggestive(significance: Significance, level: float) -> bool:
    """Whether a test rejects, or comes near enough to be worth a look."""
    return significance.rejects(min(SUGGESTIVE * level, (1 + level) / 2)) or significance.is_undecided(level)


def _stands_out(significance: Significance, test: ProbeTest, level: float) -> bool:
    return significance.rejects(level) if test.probe.doubt else is_suggestive(significance, level)


class _Sorting:
    def __init__(self, search: NodeSearch, level: float, rejected: list[int]) -> None:
        assert search.site is not None
        self._search = search
        self._site = search.site
        self._level = level
        self._rejected = rejected
        notable = [test for test in search.tests if test.log_p < NOTABLE or self._stands_out(test)]
        notable.sort(key=lambda test: (bool(test.probe.doubt), test.log_p))
        self._original = {test.probe: test for test in notable}
        self._retests = Retests(search, self._original, level)
        needs = [expr for probe in self._original for expr in probe.needs]
        self._whole = Residuals.of(self._site, needs, search.rng)
        self._rest = self._whole
        """The residuals, outliers and all, with the faults found so far taken out."""
        self._faults: list[Fault] = []

    def _stands_out(self, test: ProbeTest) -> bool:
        return _stands_out(self._search.significance(test), test, self._level)

    def diagnosis(self) -> Diagnosis:
        outliers, residuals, dwarfed = self._few_outliers()
        left = list(self._original)[:_MOST_CANDIDATES]
        of_outliers = []
        if outliers:
            of_outliers = [each for each in left if dwarfed or not self._retests.still_fires(each, residuals)]
            left = [each for each in left if each not in of_outliers]
        for leads in (False, True):
            residuals, left = self._take_causes(residuals, left, leads)
        own = self._own_outliers(outliers)
        if self._faults:
            blamed = next((each for each in self._faults if each.kind in SHAPES), self._faults[0])
            blamed.outliers = [at for at in self._rejected if at not in own]
            self._faults[0].symptoms += self._shown(list(self._original)[_MOST_CANDIDATES:])
        if self._faults and not own:
            self._faults[0].symptoms += self._shown(of_outliers)
        return Diagnosis(self._faults, own, self._shown(of_outliers) if own else [])

    def _shown(self, probes: list[Probe]) -> list[ProbeTest]:
        """The tests that would have been findings."""
        return [self._original[each] for each in probes if self._stands_out(self._original[each])]

    def _rows(self, elements: list[int]) -> np.ndarray:
        return np.searchsorted(self._site.uniforms.kept, elements)

    def _few_outliers(self) -> tuple[list[int], Residuals, bool]:
        """The elements that stand apart, the residuals without them, and whether they dwarf those.

        An element that they have only dragged along is none of them.
        """
        whole = self._whole
        if self._site.node.family.event_ndim and not self._site.is_series:
            # whitened scores are not those of single elements
            return [], whole, False
        most = int(np.clip(_OUTLYING_SHARE * whole.site.count, 2, _MOST_OUTLIERS))
        found: list[int] = []
        residuals = whole
        left = np.array(self._rejected, dtype=int)
        while left.size and len(found) < most:
            rows = self._rows(left.tolist())
            found.append(int(left[np.abs(residuals.centre[rows]).argmax()]))
            residuals = whole.without(self._rows(found))
            left = left[np.abs(residuals.centre[rows]) > SURVIVES * np.abs(whole.centre[rows])]
        too_many = left.size or len(found) > whole.site.count / 2
        if too_many or not found:
            return [], whole, False
        dwarfed = residuals.dispersion < _DWARFED * whole.dispersion
        # Without them a free spread would have come out smaller.
        shortfall = min(whole.dispersion, 1.0) / max(residuals.dispersion, 1e-100)
        return found, residuals.scaled(np.sqrt(max(shortfall, 1.0))), dwarfed

    def _take_causes(
        self, residuals: Residuals, left: list[Probe], leads: bool
    ) -> tuple[Residuals, list[Probe]]:
        """Take out one cause after another, among the leads or among the rest."""
        while firing := [each for each in left if bool(each.doubt) == leads and self._shown([each])]:
            rivals = {
                each: self._retests.again(each, residuals) for each in left if bool(each.doubt) == leads
            }
            cause = Contest(self._retests, rivals, firing, residuals).leader()
            described = cause.reads(self._rest if cause.kind in _OF_ALL_VALUES else residuals)
            after = cause.without(residuals)
            self._rest = after if self._rest is residuals else cause.without(self._rest)
            is_gross = cause.kind not in SHAPES and after.dispersion < _GROSS * residuals.dispersion
            others = [each for each in left if each is not cause]
            left = [each for each in others if each.kind not in cause.covered(rivals[cause])]
            left = [each for each in left if self._retests.is_proven(each, after, is_gross)]
            symptoms = [each for each in others if each not in left]
            evidence = self._evidence(rivals[cause], [each for each in symptoms if each in rivals])
            self._faults.append(Fault(rivals[cause], described, evidence, is_gross, self._shown(symptoms)))
            residuals = after
        return residuals, left

    def _evidence(self, cause: ProbeTest, symptoms: list[Probe]) -> Significance:
        """A later fault has only what its retest shows. The first is helped by its symptoms, if it needs that.

        The reciprocals of their adjusted p-values are then added up. That is the tail of Cauchy's combination, which
        holds for dependent tests.
        """
        significance = self._search.significance
        own = significance(self._original[cause.probe])
        if self._faults:
            return max(
                own, replace(significance(cause), log_error=own.log_error), key=lambda each: each.log_p
            )
        if own.rejects(self._level) and not own.is_undecided(self._level):
            return own
        members = [own, *(significance(self._original[each]) for each in symptoms)]
        best = min(members, key=lambda each: each.log_adjusted)
        together = special.logsumexp([best.log_adjusted - each.log_adjusted for each in members])
        return replace(best, factor=max(best.factor / np.exp(together), 1.0))

    def _own_outliers(self, outliers: list[int]) -> list[int]:
        """Those that no proven fault of the whole plate explains."""
        proven = [
            each for each in self._faults if each.significance.rejects(self._level) and not each.probe.doubt
        ]
        if not proven:
            return outliers or self._rejected
        if any("tails" in each.probe.covered(each.test) for each in proven):
            return []
        residuals = self._whole
        for fault in proven:
            residuals = fault.probe.without(residuals)
        rows = self._rows(outliers)
        before = _standing_out(self._whole, rows)
        after = _standing_out(residuals, rows)
        needed = _FURTHER_OUT if any(each.is_gross for each in proven) else _STILL_OUT
        return [at for at, stays in zip(outliers, after > needed * before, strict=True) if stays]


def _standing_out(residuals: Residuals, rows: np.ndarray) -> np.ndarray:
    """How far some elements lie from the others, in the sds of those."""
    others = np.delete(residuals.centre, rows)
    return np.abs(residuals.centre[rows] - others.mean()) / others.std()
