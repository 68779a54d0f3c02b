"""Probes of whether elements that are next to each other, in time or in space, are alike."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from critique.probes.forms import Form
from critique.probes.probe import Tilt
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest

_STRONGEST = 0.95
"""One step from the model may overshoot, so no correlation is reported as more than this."""
_MILD = 0.5
"""Up to this correlation, what one step leaves out is under a quarter of what it finds."""


class Correlation(Form):
    """Each component in `earlier` is linked to its like in `later`."""

    links: sparse.csr_array

    def link(self, earlier: np.ndarray, later: np.ndarray, count: int) -> None:
        self.count = count
        self.earlier = earlier
        self.later = later
        self.before = sparse.csr_array((np.ones(len(earlier)), (later, earlier)), shape=(count, count))
        self.links = self.before + self.before.T

    def correlation(self, test: ProbeTest) -> float:
        """That between linked components."""
        return float(np.clip(self.step(test), -_STRONGEST, _STRONGEST))

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """The squares are tilted too, so that the variance of each component stays as it is."""
        if not self.is_mild(test, residuals):
            return None
        correlation = self.correlation(test)
        of_squares = test.score / self.count

        def tilt(scores: Scores) -> np.ndarray:
            x = self.components(scores)
            return correlation / 2 * (self.form(x) - of_squares * (x**2).sum(axis=0))

        return tilt

    def is_mild(self, test: ProbeTest, residuals: Residuals) -> bool:
        return abs(self.correlation(test)) <= _MILD


class Dependence(Correlation):
    """Links within one node. The components are its elements, or the sums of `cells` of them."""

    def __init__(
        self,
        site: Site,
        about: str,
        earlier: np.ndarray,
        later: np.ndarray,
        cells: sparse.csr_array | None = None,
    ) -> None:
        """`cells` has orthonormal rows."""
        super().__init__(site, about)
        self.cells = cells
        self.link(earlier, later, site.count if cells is None else cells.shape[0])

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """From a value for each element to one for each component."""
        return values if self.cells is None else self.cells @ values

    def components(self, scores: Scores) -> np.ndarray:
        return self.gathered(scores.h(1))

    def without(self, residuals: Residuals) -> Residuals:
        """What each component adds to the mean of the earlier ones that it is linked to."""
        centre = self.gathered(residuals.centre)
        counts = np.ravel(self.before.sum(axis=1))
        past = self.before @ centre / np.maximum(counts, 1)
        carried = float(np.clip(past @ centre / max(past @ past, 1e-100), -_STRONGEST, _STRONGEST))
        change = np.where(counts, centre - carried * past, centre * np.sqrt(1 - carried**2)) - centre
        return residuals.less(-change if self.cells is None else -(self.cells.T @ change))

    def precision_times(
        self, test: ProbeTest, residuals: Residuals, columns: np.ndarray
    ) -> np.ndarray | None:
        """Each component is regressed on the mean of the earlier ones. For a series that is an autoregression."""
        correlation = self.correlation(test)
        counts = np.ravel(self.before.sum(axis=1))
        each = correlation / (1 + np.maximum(counts - 1, 0) * abs(correlation))
        innovations = sparse.eye_array(self.count) - sparse.diags_array(each) @ self.before
        variances = 1 - correlation * each * counts
        gathered = self.gathered(columns)
        change = innovations.T @ (innovations @ gathered / variances[:, None]) - gathered
        return columns + (change if self.cells is None else self.cells.T @ change)

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        """Exact for an autoregression and loadings that are smooth, or that are unrelated to their neighbours."""
        loadings = self.gathered(loadings)
        correlation = self.correlation(test)
        extra = correlation / (1 - correlation) * (loadings * self.times(loadings)).sum(axis=0)
        return np.maximum(extra, -2 * abs(correlation) / (1 + abs(correlation)) * (loadings**2).sum(axis=0))
