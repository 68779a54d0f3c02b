"""The size of a plate that is too small to probe, or whose fixed prior says only how large its values may be."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.elements.prior_strength import HALF_HEIGHT_SCORE
from critique.elements.profile import profile
from critique.probes.probe import Description, Probe, Tally, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.shared.p_values import log_p_min, log_p_min_error
from nodes.numerics.special_functions import log_gamma_tails


class _SquaresTally(Tally):
    def test(self, values: np.ndarray, reliability: np.ndarray) -> ProbeTest:
        count = self.probe.site.count
        log_tails = log_gamma_tails(count / 2, (values + count) / 2)[1]
        bound = log_p_min(log_tails), log_p_min_error(log_tails)
        information = float(reliability.mean())
        return ProbeTest(self.probe, values.mean(), 2.0 * count, np.sqrt(8 / count), information, bound=bound)


class Squares(Probe):
    """Σ z², tested by p_min, and counting only what a wide prior does not excuse.

    A prior far wider than the posterior says how large the values may be, and not that they are scattered as it
    is. So their scores are taken in units of its half-height point, and count as no more than that where it is
    flat. That only lowers the sum, so χ²(n) errs on the safe side.
    """

    kind = "spread"
    name = "too much spread"
    tally = _SquaresTally
    two_sided = False
    is_fitted_by_parameter = True

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        known = profile(site.post, site.node)
        self._unit = np.where(site.uniforms.pick(known.wide_prior[..., None], 1), HALF_HEIGHT_SCORE, 1.0)
        self._most = np.where(site.uniforms.pick(known.vague[..., None], 1), 1.0, np.inf)

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if site.count > 1 and not site.is_probed:
            yield cls(site)

    def values(self, scores: Scores) -> np.ndarray:
        return np.minimum((scores.z / self._unit) ** 2, self._most).sum(axis=0) - self.site.count

    def reads(self, residuals: Residuals) -> Residuals:
        return residuals

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.standardised

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        size = float(np.sqrt((residuals.scores.z**2).mean()))
        source = "prior" if node.observed is None else "distribution"
        seen = f"The values of {node.name} lie {figure(size)} times as far out as their {source} allows."
        return Description(size, seen, f"Re-examine the centre and the width of that {source}.")
