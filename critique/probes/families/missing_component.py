"""Peaks and gaps that a mixture lacks. Its parameters absorb the first few moments, so finer waves are tested."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from critique.probes.forms import Form
from critique.probes.probe import SHAPES, Description, Probe, Tilt
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest

_WAVES_PER_COMPONENT = 5
"""A component's weight, level and spread absorb about three waves. A peak and a gap within it take two more."""
_PER_WAVE = 5
"""With fewer elements than this for each wave, the sums are far from normal."""
_MOST_WAVES = 30
"""More would dilute the test, and cost as much as all the others."""


class Components(Form):
    """The sums of cos(kπu) over the uniforms u."""

    kind = "tails"
    name = "a missing component"
    covers = SHAPES

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.count = min(_WAVES_PER_COMPONENT * len(site.node.family.mixed), _MOST_WAVES)

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if site.node.family.mixed and site.is_probed and site.has_shape:
            probe = cls(site)
            if site.count >= _PER_WAVE * probe.count:
                yield probe

    def components(self, scores: Scores) -> np.ndarray:
        """By the recursion cos (k + 1)a = 2 cos a cos ka - cos (k - 1)a."""
        first = np.cos(np.pi * special.ndtr(scores.z))
        before = np.ones_like(first)
        wave = first
        sums = []
        for _ in range(self.count):
            sums.append(wave.sum(axis=0))
            before, wave = wave, 2 * first * wave - before
        return np.array(sums) * np.sqrt(2 / len(first))

    def reads(self, residuals: Residuals) -> Residuals:
        return residuals

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.normalised()

    def symptom(self, test: ProbeTest) -> str:
        return "peaks and gaps"

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """Another component changes what the others stand for, which no one step can follow."""
        return None

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        return np.full(loadings.shape[1], np.nan)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        u = special.ndtr(residuals.scores.z)
        counts = np.histogram(u, self.count, (0, 1))[0]
        size = float(np.abs(counts / counts.sum() - 1 / self.count).sum() / 2)
        seen = (
            f"The values of {node.name} have peaks and gaps that its {len(node.family.mixed)} components do not "
            f"follow. About {size:.0%} of them would have to move."
        )
        return Description(size, seen, "Add a component, or give the components another family.")
