"""What every probe is: a function of a node's normal scores that has mean 0 under the model.

Tilting the model by exp(λ × probe) gives a larger one. The probe's posterior mean is the score for λ at 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple, Self

import numpy as np

from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest
from nodes import Expr

SHAPES = frozenset({"level", "spread", "skew", "tails", "zeros", "ties"})
"""The kinds of fault in a node's distribution as a whole. A node has at most one finding among them."""
_NEEDS_LOGARITHM = frozenset(
    {"spread", "skew", "tails", "spread trend", "variances", "link", "curve", "interaction"}
)
"""What positive data show on their own scale, if their logarithms follow the model."""

Tilt = Callable[[Scores], np.ndarray]
"""The log density of a larger model less that of this one, at each row."""


class Description(NamedTuple):
    """A fault in words: what is wrong and how large it is, then what to try. `size` is the number that they name."""

    size: float
    seen: str
    remedy: str


class Tally:
    """Gathers one probe over the chunks of a pass through the draws."""

    def __init__(self, probe: Probe, draws: int) -> None:
        self.probe = probe

    def add(self, scores: Scores) -> np.ndarray:
        """The probe's value at each row."""
        return self.probe.values(scores)

    def test(self, values: np.ndarray, reliability: np.ndarray) -> ProbeTest:
        """From the values at all the draws, and the share of each score's variance that the data resolve."""
        raise NotImplementedError


class Probe:
    """A family of probes is a subclass with `find`, `values`, `without` and `describe`, and a row in `FAMILIES`."""

    kind: str
    name: str
    """What it looks for, in a list of such things."""
    tally: ClassVar[type[Tally]]
    two_sided = True
    power_of_information = 1
    """Its information goes as this power of that of each score."""
    covers: frozenset[str] = frozenset()
    """The kinds that this fault always brings with it, and that are therefore its symptoms."""
    weight = 1.0
    """Its share of the level, relative to the others of its family."""
    doubt = ""
    """Why a finding would be only a lead, if it would."""
    needs: tuple[Expr, ...] = ()
    """What it reads from a state, besides the node and its parameters."""
    is_term = False
    """Whether the larger model only has one more term in its predictor."""
    is_fitted_by_parameter = False
    """Whether a parameter usually fits it, so that it fails only where that parameter is fixed or held back."""

    def __init__(self, site: Site, about: str = "") -> None:
        self.site = site
        self.about = about
        """What tells it from the others of its family, such as "on day by subject"."""

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        """The probes of this family that a site offers."""
        raise NotImplementedError

    def weighted(self, weight: float, doubt: str = "") -> Self:
        self.weight = weight
        self.doubt = doubt
        return self

    @property
    def title(self) -> str:
        return f"{self.name} {self.about}".strip()

    def values(self, scores: Scores) -> np.ndarray:
        """The probe at each row."""
        raise NotImplementedError

    def reads(self, residuals: Residuals) -> Residuals:
        """What it is tested again on. A wrong level or spread would set it off, so they are taken out."""
        return residuals.standardised

    def is_fitted(self, test: ProbeTest, residuals: Residuals) -> bool:
        """Whether a parameter is free to fit it, so that only some other fault can have set it off."""
        return False

    def without(self, residuals: Residuals) -> Residuals:
        """About what a model that allowed for this fault would leave."""
        raise NotImplementedError

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        """`residuals` have the node's earlier faults taken out, and `test` is of them."""
        raise NotImplementedError

    def suggests_logarithm(self, test: ProbeTest) -> bool:
        """Whether this is how positive data look when their effects and errors multiply."""
        return False

    def covered(self, test: ProbeTest) -> frozenset[str]:
        return self.covers | _NEEDS_LOGARITHM if self.suggests_logarithm(test) else self.covers

    def symptom(self, test: ProbeTest) -> str:
        """What it is called when another fault has set it off."""
        return self.name

    def tilt(self, test: ProbeTest, residuals: Residuals) -> Tilt | None:
        """The larger model, by one step from this one; None if one step cannot reach it."""
        return None

    def is_mild(self, test: ProbeTest, residuals: Residuals) -> bool:
        """Whether one step is near enough to the larger model to show that the fault is harmless."""
        return True

    def precision_times(
        self, test: ProbeTest, residuals: Residuals, columns: np.ndarray
    ) -> np.ndarray | None:
        """The inverse of the covariance that the scores really have, times some columns; None if it has no other."""
        return None

    def extra_variance(self, test: ProbeTest, residuals: Residuals, loadings: np.ndarray) -> np.ndarray:
        """How much the fault adds to the variance of each column of `loadings` times the scores."""
        return np.zeros(loadings.shape[1])


def figure(number: float) -> str:
    """A size to two digits, which is all that is known of it."""
    return f"{float(f'{number:.2g}'):,g}"


def with_article(name: str) -> str:
    """A family's name after "a" or "an". A name that starts with U, as Uniform does, takes "a"."""
    return f"{'an' if name[0].lower() in 'aeio' else 'a'} {name}"
