"""The level, spread, skew and tails of a whole plate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from critique.probes.components import has_covariance
from critique.probes.probe import SHAPES, Description, Probe, Tilt, figure, with_article
from critique.probes.residuals import Residuals
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from critique.probes.sums import Sum
from critique.probes.vectors import rank_bins

COUNT_SYMPTOMS = SHAPES | {"spread trend", "variances"}
"""Extra variation in counts grows with their mean, and so differs along every covariate and between groups."""
_PER_BIN = 25
"""This many elements give their spread to about 15%."""
_LEAST_RESOLVED = 0.1
"""A moment is scaled up for noise by no more than one over this."""
_MILD_GAIN = 0.1
"""A family that suits the skew or the tails may gain three times the information that one step finds."""
_REPLICATES = 4
"""Fresh counts at each draw, from which their variance is found."""


class Shape(Sum):
    covers = SHAPES

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        if site.is_probed and (site.has_shape or cls.degree == 1):
            yield cls(site)

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.normalised()

    def moment(self, residuals: Residuals) -> float:
        """The standardised moment of this degree. The share of its departure that noise hides is put back."""
        z = residuals.scores.z
        z = (z - z.mean(axis=0)) / z.std(axis=0)
        normal = 3.0 if self.degree == 4 else 0.0
        resolved = max((residuals.reliability**self.degree).mean(), _LEAST_RESOLVED)
        moment = float(normal + ((z**self.degree).mean() - normal) / resolved)
        return max(moment, 1.0) if self.degree == 4 else moment

    def _gain(self, test: ProbeTest) -> float:
        """A tilt of λ in hₖ of each score raises the information on a location by a share of about kλ²."""
        return self.degree * self.step(test) ** 2 / self.site.count

    def is_mild(self, test: ProbeTest, residuals: Residuals) -> bool:
        return self.degree <= 2 or self._gain(test) < _MILD_GAIN

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        return (1 / (1 + self._gain(test)) - 1) * (residuals.without_scale(loadings) ** 2).sum(axis=0)

    @property
    def own_remedy(self) -> str:
        """What to try for any wrong shape, if the family is built to have its shape changed."""
        family = self.site.node.family
        if family.cutpoints and self.site.node.params[family.cutpoints].variables:
            return "Re-examine the prior of its cutpoints, and try the other of OrderedLogistic and OrderedProbit."
        if family.cutpoints:
            return "Let the data set its cutpoints, with ordered=True."
        if family.mixed:
            return "Add a component, or re-examine the families and the priors of those that it has."
        return ""

    @property
    def family(self) -> str:
        family = self.site.node.family
        if self.site.is_series:
            return "Student t" if family.heavy_tailed else "normal"
        return family.name


class Level(Shape):
    kind = "level"
    name = "a wrong level"
    is_fitted_by_parameter = True
    covers = frozenset()

    def reads(self, residuals: Residuals) -> Residuals:
        return residuals

    def without(self, residuals: Residuals) -> Residuals:
        return residuals.projected(self.weights[None])

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        """That of the new intercept."""
        return (self.weights @ loadings) ** 2 / test.variance

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        size = float(residuals.centre.mean())
        if not node.family.ordered:
            which = "later" if test.is_up else "earlier"
            seen = f"The {which} categories of {node.name} are commoner than expected, by {figure(abs(size))} sd."
            return Description(size, seen, "Let the data set their probabilities.")
        side = "above" if test.is_up else "below"
        if self.site.is_series:
            seen = f"{self.site.noun} lie {side} 0, by {figure(abs(size))} sd on average."
            return Description(size, seen, f"Let the data set a drift, a constant or a mean for {node.name}.")
        seen = f"The values of {node.name} lie {side} what the model expects, by {figure(abs(size))} sd on average."
        if node.family.cutpoints and node.params[node.family.cutpoints].variables:
            return Description(size, seen, "Re-examine the prior of its cutpoints.")
        return Description(size, seen, "Let the data set their level, with an intercept or a mean.")


class Spread(Shape):
    kind = "spread"
    name = "a wrong spread"
    degree = 2
    is_fitted_by_parameter = True

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        if site.node.integer:
            self.name = self.name if site.node.family.cutpoints else "overdispersion"
            self.covers = COUNT_SYMPTOMS

    def symptom(self, test: ProbeTest) -> str:
        if self.site.node.integer and not self.site.node.family.cutpoints:
            return "overdispersion" if test.is_up else "underdispersion"
        return "too much spread" if test.is_up else "too many values near the centre"

    def reads(self, residuals: Residuals) -> Residuals:
        return residuals.shifted(-residuals.centre.mean())

    def without(self, residuals: Residuals) -> Residuals:
        site = self.site
        if site.node.integer and site.predictor is not None:
            residuals = residuals.equalised(rank_bins(site.predictor.fitted, max(site.count // _PER_BIN, 1)))
        return residuals.standardised

    def ratio(self, residuals: Residuals) -> float:
        """The variance over what the model allows. For counts that is Pearson's dispersion."""
        node = self.site.node
        if node.observed is None:
            return float(residuals.variances(np.zeros(self.site.count, dtype=int))[0])
        mean = node.family.mean(**node.params)
        if not (node.integer and node.exact_data.any() and mean is not None and node.family.has_draws):
            return residuals.dispersion
        state = residuals.state
        pick = self.site.uniforms.pick
        expected = pick(state[mean], state.rows)
        fresh = [pick(state.draw(residuals.rng, node), state.rows) for _ in range(_REPLICATES)]
        variance = ((np.array(fresh) - expected) ** 2).mean(axis=(0, 2))
        gaps = pick(state[node], state.rows) - expected
        used = (variance > 0) & ~residuals.dropped & pick(node.exact_data[..., None], 1)[:, 0]
        leverage = expected.var(axis=1)[used] / variance[used]
        return float(
            (gaps.mean(axis=1)[used] ** 2 / variance[used]).sum() / np.maximum(1 - leverage, 0.1).sum()
        )

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        ratio = self.ratio(residuals)
        are_counts = node.integer and node.observed is not None and not node.family.cutpoints
        values = "counts" if are_counts else "values"
        values = "steps" if self.site.is_series else values
        amount = f"{figure(ratio)} times more than" if ratio > 1 else f"only {figure(ratio)} times as much as"
        allows = f"their {self.family} distribution" if node.family.spread else with_article(self.family)
        seen = f"The {values} of {node.name} vary {amount} {allows} allows."
        return Description(ratio, seen, self.own_remedy or self._remedy(test.is_up))

    def _remedy(self, too_wide: bool) -> str:
        node = self.site.node
        if node.family.spread:
            return f"Let the data set their {node.family.spread[0]}."
        if not node.integer:
            return "Try a family with a parameter for its spread, such as a gamma or a Weibull."
        if not too_wide:
            return "Look for repeated rows, or for a limit on the counts that the model lacks."
        if node.range[1].max() == np.inf:
            kept = f", with the same {node.family.extra_zeros}=" if node.family.extra_zeros else ""
            return f"Try a negative binomial{kept}."
        wider = "DirichletMultinomial" if node.family.event_ndim else "BetaBinomial"
        return f"Try a {wider}, or an effect for each observation."

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """A wider family of counts keeps their means, as no tilt of their scores does. It may narrow any effects."""
        if not self.site.node.integer:
            return super().tilt(test, residuals)
        if self.site.lookups or np.isnan(self.step(test)):
            return None
        return lambda scores: np.zeros(scores.state.rows)

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        return (self.ratio(residuals) - 1) * (loadings**2).sum(axis=0)


class Skew(Shape):
    kind = "skew"
    name = "skew"
    degree = 3

    def suggests_logarithm(self, test: ProbeTest) -> bool:
        return test.is_up and self.site.may_be_logged

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.moment(residuals)
        side = "right" if test.is_up else "left"
        seen = (
            f"{self.site.noun} are skewed to the {side}. "
            f"Their skewness is {figure(size)}, where the model expects 0."
        )
        if self.own_remedy:
            return Description(size, seen, self.own_remedy)
        if self.suggests_logarithm(test):
            return Description(size, seen, "Try a log-normal or a gamma distribution.")
        remedy = f"Try a distribution with a longer {side} tail than the {self.family}."
        family = self.site.node.family
        has_fixed_shape = set(family.parameters) == {family.location, family.scale}
        if has_fixed_shape and not family.event_ndim and family.support.lower == -np.inf:
            remedy += " A SkewNormal or an AsymmetricLaplace lets the data set the skew."
        return Description(size, seen, remedy)


class Tails(Shape):
    kind = "tails"
    name = "wrong tails"
    degree = 4

    def symptom(self, test: ProbeTest) -> str:
        return "heavy tails" if test.is_up else "light tails"

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        node = self.site.node
        size = self.moment(residuals)
        weight = "heavier" if test.is_up else "lighter"
        seen = (
            f"{self.site.noun} have {weight} tails than their {self.family} distribution. "
            f"Their kurtosis is {figure(size)}, where the model expects 3."
        )
        if self.own_remedy:
            remedy = self.own_remedy
        elif not test.is_up:
            remedy = (
                "They may fall into clusters. Look for a grouping that the model lacks, or try a Mixture."
            )
        elif self.site.is_series:
            remedy = "Try Student t steps, with a df= that the data set."
        elif node.family.location and not node.family.heavy_tailed:
            remedy = "Try an MvStudentT." if has_covariance(self.site) else "Try a Student t distribution."
        else:
            remedy = "Try a distribution with heavier tails, or a Mixture."
        return Description(size, seen, remedy)
