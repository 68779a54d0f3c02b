"""Ties among continuous data, from coarse rounding or a heap at a limit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from critique.elements.profile import profile
from critique.probes.forms import Form
from critique.probes.probe import SHAPES, Description, Probe, Tilt
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest


class Ties(Form):
    """Cosines of the uniforms, which see lumps that the polynomials miss. Ties that a fit smooths out pass."""

    kind = "ties"
    name = "ties"
    covers = SHAPES
    count = 10

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if site.is_probed and profile(site.post, site.node).ties.words:
            yield cls(site)

    def components(self, scores: Scores) -> np.ndarray:
        angles = np.pi * special.ndtr(scores.z)
        sums = [np.cos(frequency * angles).sum(axis=0) for frequency in range(1, self.count + 1)]
        return np.sqrt(2 / self.site.count) * np.array(sums)

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.normalised()

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        ties = profile(self.site.post, self.site.node).ties
        return Description(float(ties.size), ties.words, "")

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        return None
