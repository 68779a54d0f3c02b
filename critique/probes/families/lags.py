"""Correlation that the steps of a series leave in its innovations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.probes.links import Dependence
from critique.probes.probe import Description, Probe, Tilt, figure
from critique.probes.residuals import Residuals
from critique.probes.site import SMALLEST_PLATE, Site
from critique.probes.statistic import ProbeTest

_BEYOND_ORDER = 2
"""Lags are tried up to this far beyond the model's own, since the fit absorbs most of those."""
_SEASONS = (4, 7, 12, 24, 52)
"""Quarters, days, months, hours and weeks."""
_SEASONAL = 0.25
"""The weight of each, since at most one or two can apply."""
_FEWEST_CYCLES = 3
"""A season is tried only if the series holds this many of its cycles."""


class Lagged(Dependence):
    """It may have either sign: a missing lag often shows as a negative correlation at a shorter one."""

    kind = "serial"
    name = "serial correlation"
    two_sided = True
    covers = frozenset({"serial"})

    def __init__(self, site: Site, lag: int) -> None:
        self.lag = lag
        super().__init__(site, f"at lag {lag}", *pairs_apart(site, lag))

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if not (site.is_series and site.is_probed):
            return
        weights = {lag: _SEASONAL for lag in _SEASONS if _FEWEST_CYCLES * lag <= site.node.shape[-1]}
        weights |= dict.fromkeys(range(1, site.node.family.lags + _BEYOND_ORDER + 1), 1.0)
        for lag in sorted(weights):
            probe = cls(site, lag)
            if len(probe.earlier) >= SMALLEST_PLATE:
                yield probe.weighted(weights[lag])

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self._as_seen(residuals) if self.site.is_exact else self.correlation(test)
        seen = (
            f"{self.site.noun} are correlated {self.about}, where the model has them independent. "
            f"The correlation is about {figure(size)}."
        )
        return Description(size, seen, self._remedy(test.is_up))

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """A further lag changes what the others mean, which correlated innovations would not show."""
        return None

    def _as_seen(self, residuals: Residuals) -> float:
        return float(np.corrcoef(residuals.centre[self.earlier], residuals.centre[self.later])[0, 1])

    def _remedy(self, is_up: bool) -> str:
        node = self.site.node
        order = node.family.lags
        if self.lag > order + _BEYOND_ORDER:
            return f"Try a seasonal effect with a period of {self.lag}, or an AR that reaches that lag."
        longer = f"Try an AR of order {max(self.lag, order + 1)}"
        if node.observed is not None and self.lag == 1 and not is_up:
            return f"{longer}, or a latent series that is read with noise."
        return f"{longer}."


def pairs_apart(site: Site, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The uniforms of one series that lie `lag` steps apart: the earlier of each pair, and the later."""
    node = site.node
    rows = np.full(node.size, -1)
    rows[site.uniforms.kept] = np.arange(site.count)
    rows = rows.reshape(-1, node.shape[-1])
    both = (rows[:, :-lag] >= 0) & (rows[:, lag:] >= 0)
    return rows[:, :-lag][both], rows[:, lag:][both]
