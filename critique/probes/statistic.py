"""A probe's score against its distribution under the model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nodes.numerics.special_functions import log_gamma_tails

if TYPE_CHECKING:
    from critique.probes.probe import Probe
    from critique.probes.scores import Scores

_SYMMETRIC = 0.01
"""Below this skewness the gamma distribution is taken as normal."""
_SHORT_TAIL = 1.5
"""A gamma distribution's short tail ends. It is never taken as thinner than that of a normal this much narrower."""
_TELLING = 10
"""With less information than this many exactly known scores, a probe misses even a correlation of 0.9."""
_BATCHES = 20
"""Each is long beside a converged chain's autocorrelation."""


@dataclass(frozen=True, eq=False)
class ProbeTest:
    """`score` is the posterior mean of a probe. Under the model it has mean 0, and this `variance` and `skewness`."""

    probe: Probe
    score: float
    variance: float
    skewness: float
    information: float
    """The share of the probe's variance that the data resolve: 1 if every score were known."""
    absorbed: bool = False
    """Whether the fit leaves it next to no information."""
    z_error: float = 0.0
    """The Monte Carlo error of `z`."""
    bound: tuple[float, float] | None = None
    """For a probe that is tested by p_min, the log of that and its Monte Carlo error."""

    @property
    def z(self) -> float:
        """It is NumPy's, so that a ratio to 0 is infinite and no error."""
        return np.float64(self.score) / np.sqrt(self.variance)

    @property
    def is_up(self) -> bool:
        return self.score > 0

    @property
    def is_telling(self) -> bool:
        """Whether a pass means anything."""
        worth = self.probe.site.count * self.information ** (1 / self.probe.power_of_information)
        return not self.absorbed and worth >= _TELLING

    @cached_property
    def log_p(self) -> float:
        return self.bound[0] if self.bound else self._log_p_at(self.z)

    @cached_property
    def log_error(self) -> float:
        """The Monte Carlo error of `log_p`."""
        if self.bound:
            return self.bound[1]
        return abs(self._log_p_at(self.z + self.z_error) - self._log_p_at(self.z - self.z_error)) / 2

    def again(self, scores: Scores) -> ProbeTest:
        """The same test of other scores. A fault that has been taken out can only have lowered the variance."""
        return replace(self, score=float(self.probe.values(scores).mean()), bound=None)

    def _log_p_at(self, z: float) -> float:
        upper = log_upper_tail(z, self.skewness)
        if not self.probe.two_sided:
            return upper
        return min(np.log(2) + min(upper, log_upper_tail(-z, -self.skewness)), 0.0)


@np.errstate(all="ignore")
def log_upper_tail(z: float, skewness: float) -> float:
    """log Pr(Z > z) for a standardised gamma variable."""
    if abs(skewness) < _SYMMETRIC:
        return float(special.log_ndtr(-z))
    shape = 4 / skewness**2
    log_cdf, log_sf = log_gamma_tails(shape, shape + np.sign(skewness) * z * np.sqrt(shape))
    return float(log_sf if skewness > 0 else max(log_cdf, special.log_ndtr(-_SHORT_TAIL * abs(z))))


def error_of_mean(values: np.ndarray) -> float:
    """The Monte Carlo error of the mean of successive draws, by batch means."""
    if len(values) < 2:
        return np.inf
    batches = min(_BATCHES, len(values))
    means = values[: len(values) // batches * batches].reshape(batches, -1).mean(axis=1)
    return float(means.std(ddof=1) / np.sqrt(batches))
