"""Everything that was looked for at one node, and each test's share of the level."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from critique.elements.profile import WEIGHTED, profile
from critique.elements.recording import is_placed_at_random
from critique.elements.uniforms import Unavailable
from critique.probes.families import FAMILIES
from critique.probes.outliers import Outliers
from critique.probes.probe import Probe
from critique.probes.scan import scan
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.shared import budgets
from critique.shared.significance import Significance
from graphmod import Posterior
from nodes import Node

NOTABLE = float(np.log(0.01))
"""A probe with a smaller log p-value counts even if the fit absorbs it, and may be the cause of another."""
_ELEMENTS = 1.0
"""The weight of a node's elements together, on the scale of `FAMILIES`."""
_NARROW_PRIOR, _WIDE_PRIOR = 2.0, 0.25
"""The same for a root. A prior that is ten times as wide as the posterior is less often in conflict."""
_BLIND = 0.5
"""A probe with too little information to tell keeps this share of its weight."""


class NodeSearch:
    """`site` is None for a node with no independent uniforms, and `reason` then says why. Call `adjust` next."""

    def __init__(
        self, post: Posterior, node: Node, site: Site | None, reason: str, rng: np.random.Generator
    ) -> None:
        self.post = post
        self.node = node
        self.site = site
        self.reason = reason
        self.rng = rng
        self._positions = post.spaced(budgets.AUDIT_PIVOTS.allows(node.size))
        self._weights = {} if site is None else _find(site)
        self.outliers: Outliers | None = None
        try:
            self.outliers = Outliers(post, node, len(self._positions))
        except Unavailable as why:
            self.reason = str(why)
        drawn = len(self._positions)
        probed = min(budgets.PROBES.allows(node.size * len(self._weights)), drawn)
        shared = np.arange(probed) * drawn // probed
        tests = scan(post, list(self._weights), self.outliers, self._positions[shared], rng)
        if probed < drawn:
            scan(post, [], self.outliers, np.delete(self._positions, shared), rng)
        self.tests = [test for test in tests if np.isfinite(test.z)]
        self.failed = [test.probe for test in tests if not np.isfinite(test.z)]
        """The probes that are not a number at some draw."""
        if self.outliers is not None and not self.outliers.count:
            self.outliers = None
        for test in self.tests:
            if not (test.is_telling or self.is_prior):
                self._weights[test.probe] *= _BLIND
        self._shares: dict[Probe, float] = {}

    @property
    def is_prior(self) -> bool:
        """Whether the node is a root that is judged only by how far out it lies."""
        return self.post.model.is_root(self.node) and not (self.site and self.site.is_probed)

    @property
    def elements_name(self) -> str:
        """What the tests of its elements look for."""
        is_judged_by_prior = self.node.observed is None and (self.is_prior or self.node.size == 1)
        return "a conflict with its prior" if is_judged_by_prior else "outliers"

    @cached_property
    def _element_weight(self) -> float:
        if not self.is_prior:
            return _ELEMENTS
        return _WIDE_PRIOR if profile(self.post, self.node).wide_prior.all() else _NARROW_PRIOR

    def weight(self, leads: bool) -> float:
        """That of its leads, or of its other tests. A probe that the fit absorbs has none, unless it rejects."""
        counted = [test.probe for test in self.tests if not test.absorbed or test.log_p < NOTABLE]
        elements = self._element_weight if self.outliers is not None and not leads else 0.0
        return elements + sum(self._weights[probe] for probe in counted if bool(probe.doubt) == leads)

    def adjust(self, unit: float, lead_unit: float, level: float) -> None:
        """A weight of 1 gets the share `unit` of the level. More draws are used wherever the verdict is close."""
        for probe, weight in self._weights.items():
            self._shares[probe] = min(weight * (lead_unit if probe.doubt else unit), 1.0)
        close = [i for i, test in enumerate(self.tests) if self.significance(test).needs_more_draws(level)]
        if close and self._more_positions is not None:
            probes = [self.tests[i].probe for i in close]
            for i, test in zip(
                close, scan(self.post, probes, None, self._more_positions, self.rng), strict=True
            ):
                self.tests[i] = test
        if self.outliers is not None:
            self.outliers.adjust(self._element_weight * unit, level, self._positions, self.rng)
            close_elements = any(each.needs_more_draws(level) for each in self.outliers.measured.values())
            if close_elements and self._more_positions is not None:
                self.outliers.adjust(self._element_weight * unit, level, self._more_positions, self.rng)

    def significance(self, test: ProbeTest) -> Significance:
        return Significance(test.probe.kind, test.log_p, 1 / self._shares[test.probe], test.log_error)

    @cached_property
    def _more_positions(self) -> np.ndarray | None:
        """More draws, if there are more. A pivot that is placed at random may use each draw again."""
        total = self.post.chains * self.post.draws
        count = budgets.AUDIT_BORDERLINE.allows(self.node.size)
        count = count if is_placed_at_random(self.node) else min(count, total)
        return np.arange(count) * total // count if count > len(self._positions) else None


def _find(site: Site) -> dict[Probe, float]:
    """The probes of a site, with their weights. A family of k has √k times the weight of one: most are not at fault."""
    weights: dict[Probe, float] = {}
    try:
        site.uniforms.require_sample(site.post)
    except Unavailable as why:
        site.notes.append(f"Only outliers were looked for, since {why}.")
        return weights
    with np.errstate(all="ignore"):
        for family, weight in FAMILIES.items():
            probes = list(family.find(site))
            if profile(site.post, site.node).has_uneven_weights:
                probes = [
                    probe.weighted(probe.weight, f"{WEIGHTED} {probe.doubt}".strip()) for probe in probes
                ]
            for probe in probes:
                alike = sum(each.weight for each in probes if bool(each.doubt) == bool(probe.doubt))
                weights[probe] = weight * probe.weight / np.sqrt(max(alike, 1.0))
    return weights
