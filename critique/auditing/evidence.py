"""Everything that the audit learns about one node without refitting."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from critique.elements.lifted_likelihood import cost_per_draw
from critique.elements.profile import profile
from critique.influence import pressure
from critique.local_critique.patterns import TAIL_SCORE
from critique.local_critique.result import LocalCritique
from critique.pdms import PDM, survey
from critique.shared import budgets
from critique.shared.results import median
from graphmod import Posterior
from nodes import Node
from nodes.multivariate.charts import Charted

ONE_TAIL = ("prior tail", "likelihood tail")
TWO_TAILS = ("opposite tails", "same tails")
_INFORMATIVE_SHARE = 0.15
"""A root plate is tested as a whole only if this share of its elements have a prior that is not vague."""


class Evidence:
    """Arrays are flat over the node's elements. `local` is None for a node that is wholly observed."""

    def __init__(self, post: Posterior, node: Node, rng: np.random.Generator) -> None:
        known = profile(post, node)
        self.node = node
        self.has_data = known.has_data
        most = budgets.AUDIT_PIVOTS.allows(node.size)
        self.survey = survey(post, node, max_draws=most, seed=rng, recentre=False)
        self.p_value, self.pi = self.survey.p_min.ravel(), self.survey.median_pi.ravel()
        self.local: LocalCritique | None = None
        self.pattern = np.full(node.size, None, dtype=object)
        if node.observed is None:
            draws = budgets.AUDIT_LOCAL.allows(cost_per_draw(known.view, "auto"))
            self.local = LocalCritique(post, node, post.spaced(draws), None, "auto", rng)
            self.pattern = self.local.pattern.ravel()
            self.pi = np.where(np.isnan(self.pi), median(self.local.pi).ravel(), self.pi)
        self.pressure = pressure(post, node)
        self.vague = known.flat_prior.ravel()

    @cached_property
    def testable(self) -> np.ndarray:
        """The elements whose own π can prove a conflict."""
        return np.isfinite(self.p_value) & ~self.vague & self.has_data

    @cached_property
    def plate_tests(self) -> list[PDM]:
        """The statistics of the whole plate that exist and have power."""
        if self.node.size == 1 or not self.has_data or (~self.vague).mean() < _INFORMATIVE_SHARE:
            return []
        return [
            test
            for test in (self.survey.smooth, self.survey.squares)
            if np.isfinite(test.p_min) and not test.powerless
        ]

    @cached_property
    def pivots(self) -> int:
        """How many elements have a π."""
        return int(np.isfinite(self.p_value).sum()) * self.has_data

    @property
    def families(self) -> int:
        """The node's share of the level is split equally between its elements and each plate statistic."""
        return bool(self.pivots) + len(self.plate_tests)

    def adjusted(self, nodes: int) -> tuple[np.ndarray, list[float]]:
        """The p-values of the elements and of the plate tests, adjusted over a model with this many tested nodes."""
        factor = nodes * self.families
        elements = np.where(self.testable, np.minimum(self.p_value * self.pivots * factor, 1.0), np.nan)
        return elements, [min(test.p_min * factor, 1.0) for test in self.plate_tests]

    def shows(self, *patterns: str) -> np.ndarray:
        return np.array([pattern in patterns for pattern in self.pattern])

    @property
    def unexamined(self) -> np.ndarray:
        """Elements that lack a side of the local critique. Missing data and mirrored matrix entries do not count."""
        absent = (
            np.isnan(self.p_value)
            if self.local is None
            else self.shows("no likelihood", "improper prior", "unavailable")
        )
        family = self.node.family
        mirrored = family.spent if isinstance(family, Charted) and family.event_ndim == 2 else False
        return absent & ~(self.node.gaps | mirrored).ravel()

    @property
    def tails_by_chance(self) -> float:
        """How many elements would show a tail if prior and likelihood were normal, and the model true.

        With sds in the ratio r, the two median scores are shares 1 / √(1 + r²) and r / √(1 + r²) of one
        standard normal discrepancy.
        """
        assert self.local is not None
        ratio = self.local.spread_ratio.ravel()[~self.shows("prior dominates") & ~self.unexamined]
        larger = np.maximum(ratio, 1) / np.hypot(ratio, 1)
        return float(np.nansum(2 * special.ndtr(-TAIL_SCORE / larger)))
