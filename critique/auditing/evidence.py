"""Everything that the audit learns about one node without refitting."""

from __future__ import annotations

import numpy as np
from scipy import special

from critique.elements.lifted_likelihood import cost_per_draw
from critique.elements.profile import PINNED, UNPLACED, profile
from critique.influence import pressure
from critique.local_critique.patterns import IMPROPER_PRIOR, NO_LIKELIHOOD, TAIL_SCORE, UNAVAILABLE
from critique.local_critique.result import LocalCritique
from critique.probes.causes import Diagnosis
from critique.probes.naming import described
from critique.probes.node_search import NodeSearch
from critique.probes.statistic import ProbeTest
from critique.shared import budgets
from critique.shared.results import median
from critique.shared.significance import Significance

ONE_TAIL = ("prior tail", "likelihood tail")
TWO_TAILS = ("opposite tails", "same tails")
_WITHOUT_DATA = "no data lie below, so there is nothing to check"


class Evidence:
    """Arrays are flat over the node's elements. `local` is None for a node that is wholly observed."""

    def __init__(self, search: NodeSearch, diagnosis: Diagnosis, rng: np.random.Generator) -> None:
        post = search.post
        node = search.node
        self.node = node
        self.known = profile(post, node)
        self.search = search
        self.diagnosis = diagnosis
        self.outliers = search.outliers
        self.pi = np.full(node.size, np.nan) if self.outliers is None else self.outliers.median_pi
        self.informative = self.known.informative.ravel()
        self.count = int(self.informative.sum())
        """How many elements hold any information. The others have no part in a verdict."""
        self.local: LocalCritique | None = None
        self.pattern = np.full(node.size, None, dtype=object)
        if node.observed is None:
            draws = budgets.AUDIT_LOCAL.allows(cost_per_draw(self.known.view, "auto"))
            self.local = LocalCritique(post, node, post.spaced(draws), None, "auto", rng)
            self.pattern = self.local.pattern.ravel()
            is_local = np.isnan(self.pi) | (node.family.lags > 0)  # the outliers of a series are its steps
            self.pi = np.where(is_local, median(self.local.pi).ravel(), self.pi)
        self.pressure = pressure(post, node)

    def element_test(self, at: int) -> Significance:
        return Significance() if self.outliers is None else self.outliers.of(at)

    def size(self, at: int) -> float:
        """How far an element lies in its distribution, as a normal score."""
        return np.nan if self.outliers is None else float(self.outliers.median_score[at])

    def described(self, at: int) -> str:
        site = self.search.site
        return self.node.element_name(at) if site is None else described(site, at)

    @property
    def quiet_tests(self) -> list[ProbeTest]:
        """The probes that are neither a cause nor a symptom."""
        loud = self.diagnosis.symptoms | {fault.probe for fault in self.diagnosis.faults}
        return [test for test in self.search.tests if test.probe not in loud]

    @property
    def strongest_quiet_test(self) -> ProbeTest | None:
        """Leads do not count."""
        tests = [test for test in self.quiet_tests if not test.probe.doubt]
        return min(tests, key=lambda test: self.search.significance(test).log_adjusted, default=None)

    def shows(self, *patterns: str) -> np.ndarray:
        """The informative elements that have one of these patterns."""
        return np.array([pattern in patterns for pattern in self.pattern]) & self.informative

    @property
    def unexamined(self) -> np.ndarray:
        """The elements that lack a side of the local critique. Empty data and mirrored matrix entries do not count."""
        if self.local is None:
            return self.informative & (True if self.outliers is None else np.isnan(self.outliers.log_p))
        mirrored = self.known.spent.ravel() & (self.node.family.event_ndim == 2)
        return (self.shows(NO_LIKELIHOOD, IMPROPER_PRIOR, UNAVAILABLE) | ~self.informative) & ~mirrored

    def why_unexamined(self, at: int) -> str:
        if not self.informative[at]:
            return PINNED if self.known.pinned.flat[at] else _WITHOUT_DATA
        if self.local is not None:
            return self.local.reason.flat[at] or "it has no π"
        if self.node.family.lags and at % self.node.shape[-1] < self.node.family.lags:
            return "it starts the series, from a distribution that is improper"
        return UNPLACED if self.known.unplaced.flat[at] else self.search.reason or "it has no π"

    @property
    def tails_by_chance(self) -> float:
        """How many elements would show a tail if prior and likelihood were normal, and the model true.

        With sds in the ratio r, the two median scores are shares 1 / √(1 + r²) and r / √(1 + r²) of one
        standard normal discrepancy.
        """
        assert self.local is not None
        ratio = self.local.spread_ratio.ravel()[
            self.informative & ~self.shows("prior dominates") & ~self.unexamined
        ]
        larger = np.maximum(ratio, 1) / np.hypot(ratio, 1)
        return float(np.nansum(2 * special.ndtr(-TAIL_SCORE / larger)))
