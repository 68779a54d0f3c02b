"""A chance of extra zeros that changes with a covariate, in a node that has zero inflation or a hurdle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.elements.covariates import Covariate, direction, search
from critique.probes.families.shape import COUNT_SYMPTOMS
from critique.probes.families.zeros import Zeros
from critique.probes.matrices import descend
from critique.probes.probe import Description, Probe
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.vectors import standard

_DRAGGED = (COUNT_SYMPTOMS - {"zeros"}) | {"trend", "curve", "link"}
"""Without a hurdle the counts must explain the zeros that are left, which bends their own regression."""
_FARTHEST = 3.0
"""A covariate counts up to this many sds from its mean, so that no one row decides."""


class ZeroChance(Zeros):
    """Each zero is weighed by the covariate, and by the chance that it is one of the extra ones."""

    name = "a changing chance of zeros"

    def __init__(self, site: Site, along: Covariate) -> None:
        super().__init__(site)
        self.about = f"along {along.name}"
        self.along = along
        self._standard = standard(along.values).clip(-_FARTHEST, _FARTHEST)
        node = site.node
        own = node.family.extra_zeros
        held = search(node, {own: node.params[own]}, site.uniforms.kept, descend)
        self.is_fitted_by_parameter = any(direction(along.values, each.values) for each in held)
        self.covers = _DRAGGED if node.integer and own == "zero_inflation" else frozenset()

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if not (site.node.family.extra_zeros and cls.suits(site) and np.any(site.outcome == 0)):
            return
        known = [(each, "") for each in site.covariates + site.settings]
        for covariate, doubt in known + [(each.covariate, each.doubt) for each in site.columns]:
            if np.isfinite(covariate.values).all() and standard(covariate.values).any():
                yield cls(site, covariate).weighted(1.0, doubt)

    @property
    def columns(self) -> np.ndarray:
        return np.column_stack([np.ones(self.site.count), self._standard])

    def raw_weights(self, chance: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return self._standard[:, None] * np.where(chance > 0, extra / chance, 0.0)

    def values(self, scores: Scores) -> np.ndarray:
        """A wrong overall chance makes the terms scatter more than the model says, which is allowed for."""
        terms = self.terms(scores)
        return terms.sum(axis=0) / np.sqrt(np.maximum((terms**2).sum(axis=0), 1.0))

    def symptom(self, test: ProbeTest) -> str:
        return self.name

    def step(self, test: ProbeTest) -> float:
        """Scores cannot be tilted along it, since a zero and a small value have the same."""
        return np.nan

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        name = self.along.name
        high = self._standard > 0
        shares = [f"{self.zeros[side].mean():.0%}" for side in (~high, high)]
        expected = [f"{self.chances[side].mean():.0%}" for side in (~high, high)]
        seen = (
            f"The chance of a zero in {node.name} {'rises' if test.is_up else 'falls'} with {name}, beyond what the "
            f"model allows. Below and above the mean of {name}, {shares[0]} and {shares[1]} are zeros, where it "
            f"expects {expected[0]} and {expected[1]}."
        )
        gaps = self.zeros - self.chances.mean(axis=1)
        remedy = f"Give {node.family.extra_zeros}= a regression on {name}, through expit."
        return Description(float(gaps[high].mean() - gaps[~high].mean()), seen, remedy)
