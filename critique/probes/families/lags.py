"""Correlation that the steps of a series leave in its innovations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from critique.probes.links import Dependence
from critique.probes.predictor import typical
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
_MOST_BEYOND = 12
"""A partial autocorrelation reads innovations up to this far beyond its lag. Earlier ones hold little of it."""
_NEGLIGIBLE = 0.05
"""A lag with less weight holds a four-hundredth of the information, and is left out."""
_ONE_LAG = 0.98
"""With this much weight on one lag, as in a random walk, it is the plain correlation again."""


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
        partial = _NextLag(site, _backward_weights(site))
        if len(partial.earlier) >= SMALLEST_PLATE and np.abs(partial.by_lag).max() < _ONE_LAG:
            yield partial

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self._as_seen(residuals) if self.site.is_exact else self.correlation(test)
        return Description(size, self._seen(size), self._remedy(test.is_up))

    def _seen(self, size: float) -> str:
        return (
            f"{self.site.noun} are correlated {self.about}, where the model has them independent. "
            f"The correlation is about {figure(size)}."
        )

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """A further lag changes what the others mean, which correlated innovations would not show."""
        return None

    def _as_seen(self, residuals: Residuals) -> float:
        past = self.before @ residuals.centre
        return float(np.corrcoef(past[self.later], residuals.centre[self.later])[0, 1])

    def _remedy(self, is_up: bool) -> str:
        node = self.site.node
        order = node.family.lags
        if self.lag > order + _BEYOND_ORDER:
            return f"Try a seasonal effect with a period of {self.lag}, or an AR that reaches that lag."
        longer = f"Try an AR of order {max(self.lag, order + 1)}"
        if node.observed is not None and self.lag == 1 and not is_up:
            return f"{longer}, or a latent series that is read with noise."
        return f"{longer}."


class _NextLag(Lagged):
    """The partial autocorrelation at the first lag that the model lacks, which is the score for adding it.

    The fit spreads that fault over several plain lags, and absorbs part of each. `by_lag` weighs them, from lag 1.
    """

    def __init__(self, site: Site, by_lag: np.ndarray) -> None:
        super().__init__(site, site.node.family.lags + 1)
        self.about = f"at lag {self.lag}, given the shorter ones"
        self.by_lag = by_lag
        self.before = sparse.csr_array((self.count, self.count))
        for place in np.flatnonzero(by_lag):
            earlier, later = pairs_apart(site, int(place) + 1)
            entries = np.full(len(later), by_lag[place]), (later, earlier)
            self.before += sparse.csr_array(entries, shape=self.before.shape)
        self.links = self.before + self.before.T

    @property
    def complete_variance(self) -> float:
        return 2.0 * float((self.links.data**2).sum())

    def _seen(self, size: float) -> str:
        return (
            f"Each value of {self.site.node.name} depends on that {self.lag} steps before, which the model leaves out. "
            f"The partial autocorrelation at that lag is about {figure(size)}."
        )


def _backward_weights(site: Site) -> np.ndarray:
    """What is new in the value one lag beyond the model's, as a sum of earlier innovations with length 1."""
    node = site.node
    lags = node.family.lag_coefficients(**node.params)
    rho = np.array([typical(site.post, site.uniforms, lag).mean() for lag in lags])
    order = len(rho)
    padded = np.concatenate([np.zeros(order), -rho[::-1], [1.0], np.zeros(_MOST_BEYOND)])
    for k in range(order, len(padded)):
        padded[k] += rho[::-1] @ padded[k - order : k]
    weights = padded[order:]
    weights[np.abs(weights) < _NEGLIGIBLE * np.linalg.norm(weights)] = 0.0
    return weights / np.linalg.norm(weights)


def pairs_apart(site: Site, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The uniforms of one series that lie `lag` steps apart: the earlier of each pair, and the later."""
    node = site.node
    rows = np.full((node.size // node.shape[-1], node.shape[-1]), -1)
    rows.flat[site.uniforms.kept] = np.arange(site.count)
    both = (rows[:, :-lag] >= 0) & (rows[:, lag:] >= 0)
    return rows[:, :-lag][both], rows[:, lag:][both]
