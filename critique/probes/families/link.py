"""A wrong link or scale, which bends the residuals against the fitted values."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.predictor import LinearPredictor
from critique.probes.probe import Description, Probe, Tilt, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Term
from critique.probes.vectors import unit_columns

_NO_BEND = 1e-6
"""A square with less than this share of its length outside the line has no bend, as with two values."""


class Link(Term):
    """The square of the predictor at each draw, within groups and less the line. It is settled before the node."""

    kind = "link"
    name = "a wrong link"
    is_term = False
    is_curve = True

    def __init__(self, site: Site, predictor: LinearPredictor) -> None:
        self._predictor = predictor
        self._grouping = site.finest
        self._sums = None if site.finest is None else site.finest.sums()
        fitted = Covariate("the fitted value", predictor.fitted, named=False)
        super().__init__(site, "", self._bend(predictor.fitted[:, None])[:, 0], fitted)
        self.needs = (predictor.expr,)

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        """With one term in the predictor, its square is only a curve."""
        terms = len(site.covariates) + len(site.groupings)
        if site.predictor is not None and site.has_fit and terms > 1:
            probe = cls(site, site.predictor)
            if probe.weights.any():
                yield probe

    def _within(self, values: np.ndarray) -> np.ndarray:
        if self._grouping is None or self._sums is None:
            return values - values.mean(axis=0)
        return values - self._sums.T @ (self._sums @ values / self._grouping.sizes[:, None])

    def _bend(self, predictor: np.ndarray) -> np.ndarray:
        predictor = unit_columns(predictor)
        line = self._within(predictor)
        line /= np.maximum(np.linalg.norm(line, axis=0), _NO_BEND)
        square = predictor**2
        bend = self._within(square)
        bend -= line * np.einsum("ij,ij->j", bend, line)
        length = np.linalg.norm(bend, axis=0)
        return bend / np.where(length > _NO_BEND * np.linalg.norm(square, axis=0), length, np.inf)

    def values(self, scores: Scores) -> np.ndarray:
        return np.einsum("ij,ij->j", self._bend(self._predictor.at(scores.state)), scores.h(1))

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """Another link gives every coefficient another meaning, so nothing is said of their shifts or widths."""
        return None

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        return np.full(loadings.shape[1], np.nan)

    def suggests_logarithm(self, test: ProbeTest) -> bool:
        return test.is_up and self.site.may_be_logged

    def symptom(self, test: ProbeTest) -> str:
        return "a bend against the fitted value"

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test, residuals)
        node = self.site.node
        seen = (
            f"{self.site.noun} curve {'upwards' if test.is_up else 'downwards'} in the fitted value, so the effects do "
            f"not add up on this scale. The partial correlation with its square is about {figure(size)}."
        )
        if self._predictor.link == "logit":
            remedy = f"Try another link, such as the {'complementary log-log' if test.is_up else 'log-log'}."
        elif self.suggests_logarithm(test):
            remedy = f"Try a log link, or the logarithm of {node.name}."
        else:
            remedy = "Try another link, or add interactions."
        return Description(size, seen, remedy)
