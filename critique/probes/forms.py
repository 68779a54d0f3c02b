"""Probes that are quadratic forms x'Ax in orthonormal components: the score tests of variance components."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from critique.probes.probe import Probe, Tally, Tilt
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.statistic import ProbeTest, error_of_mean

LEAST_INFORMATION = 0.02
"""Below this share the estimate of the information is mostly noise, and the probe takes no share of the level."""
_FEW = 4.0
"""Nor is a share under the square of this many elements' worth believed."""
_MOST_SKEWNESS = np.sqrt(8)
"""That of one square."""
_EXACT, _FEWEST_VECTORS, _SKETCH_VALUES = 64, 2, 16_000
"""Up to this many components traces are exact. More have random vectors, of this many values in all: an error of 2%."""


class FormTally(Tally):
    """The variance needs V = I - Cov(x | data), which is never formed: only its products with a few vectors are.

    Each half of the draws has its own V. A trace of two different ones is free of the bias that Monte Carlo error
    would give to a square.
    """

    probe: Form

    def __init__(self, probe: Form, draws: int) -> None:
        super().__init__(probe, draws)
        count = probe.count
        self._start = _trace_vectors(count)
        self._vectors = (
            np.hstack([self._start, probe.times(self._start)]) if probe.links is not None else self._start
        )
        self._sizes = np.array([draws // 2, draws - draws // 2])
        self._seen = 0
        self._sums = np.zeros((2, count))
        self._squares = np.zeros(count)
        self._products = np.zeros((2, *self._vectors.shape))

    def add(self, scores: Scores) -> np.ndarray:
        x = self.probe.components(scores)
        cut = max(self._sizes[0] - self._seen, 0)
        self._seen += x.shape[1]
        for half, part in enumerate((x[:, :cut], x[:, cut:])):
            if part.size:
                self._sums[half] += part.sum(axis=1)
                self._products[half] += part @ (part.T @ self._vectors)
        self._squares += np.einsum("ij,ij->i", x, x)
        return self.probe.form(x)

    def test(self, values: np.ndarray, reliability: np.ndarray) -> ProbeTest:
        probe = self.probe
        information, skewness = self._shape() if self._sizes.all() else (1.0, 0.0)
        share = max(information, LEAST_INFORMATION, min(_FEW / probe.site.count, 1.0) ** 2)
        error = error_of_mean(values)
        variance = share * probe.complete_variance * (1 + probe.kurtosis / 2) + error**2
        skewness = float(np.clip(skewness * (1 + probe.kurtosis), 0, _MOST_SKEWNESS))
        absorbed = information < LEAST_INFORMATION
        z_error = error / np.sqrt(variance)
        return ProbeTest(probe, float(values.mean()), variance, skewness, information, absorbed, z_error)

    def _shape(self) -> tuple[float, float]:
        """tr (AV)² over tr A², and the skewness 8 tr (AV)³ / (2 tr (AV)²)^1.5."""
        times = self.probe.times
        width = self._start.shape[1]
        halves = [self._resolved(half) for half in (0, 1)]
        of_start = [each[:, :width] for each in halves]
        of_linked = [each[:, -width:] for each in halves]
        second = ((of_linked[0] * times(of_start[1])).sum() + (of_linked[1] * times(of_start[0])).sum()) / 2
        linked = self._vectors[:, -width:]
        if second <= 0:
            return 0.0, _MOST_SKEWNESS
        # A third V would need a second pass. Its diagonal stands in, scaled by what that does to the second trace.
        means = self._sums.sum(axis=0) / self._seen
        diagonal = np.clip(1 - self._squares / self._seen + means**2, 1e-3, 1)[:, None]
        once = diagonal * times((of_start[0] + of_start[1]) / 2)
        third = (
            (times((of_linked[0] + of_linked[1]) / 2) * once).sum()
            * second
            / max((linked * once).sum(), 1e-9)
        )
        return float(min(second / (linked**2).sum(), 1.0)), float(8 * third / (2 * second) ** 1.5)

    def _resolved(self, half: int) -> np.ndarray:
        """V times the vectors."""
        mean = self._sums[half] / self._sizes[half]
        return self._vectors - self._products[half] / self._sizes[half] + np.outer(mean, mean @ self._vectors)


def _trace_vectors(count: int) -> np.ndarray:
    """Columns G for which the trace of any M is about that of G'MG, by Hutchinson's method."""
    if count <= _EXACT:
        return np.eye(count)
    width = int(np.clip(_SKETCH_VALUES // count, _FEWEST_VECTORS, _EXACT))
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, width)) / np.sqrt(width)


class Form(Probe):
    """A subclass gives `count` components, which are uncorrelated and have variance 1 under the model."""

    tally = FormTally
    two_sided = False
    power_of_information = 2
    count: int
    links: sparse.csr_array | None = None
    """A, which is symmetric and has a diagonal of 0. None stands for the identity."""
    kurtosis = 0.0
    """The excess kurtosis of a component."""

    def components(self, scores: Scores) -> np.ndarray:
        """`(count, rows)`."""
        raise NotImplementedError

    def times(self, x: np.ndarray) -> np.ndarray:
        return x if self.links is None else self.links @ x

    def form(self, x: np.ndarray) -> np.ndarray:
        """x'Ax less its mean under the model."""
        return np.einsum("ij,ij->j", x, self.times(x)) - (self.count if self.links is None else 0)

    @property
    def complete_variance(self) -> float:
        """2 tr A²: the variance of the form if every score were known."""
        return 2.0 * (self.count if self.links is None else self.links.nnz)

    def values(self, scores: Scores) -> np.ndarray:
        return self.form(self.components(scores))

    def step(self, test: ProbeTest) -> float:
        """By one step from the model, the covariance of the components is I + step × A."""
        return 2 * test.score / (max(test.information, LEAST_INFORMATION) * self.complete_variance)

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """A variance of 1 + step is a tilt of step / (1 + step) / 2."""
        step = self.step(test)
        return lambda scores: step / (1 + abs(step)) / 2 * self.values(scores)
