"""Two sets of effects for the same groups that are correlated, such as levels and slopes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from critique.probes.components import Component, components
from critique.probes.links import Correlation
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.scores import Scores
from critique.probes.site import SMALLEST_PLATE, Membership, Site
from critique.probes.statistic import ProbeTest

_MOST_COMPONENTS = 6
"""They make 15 pairs. More would each get too little of the level."""


class Pair(Correlation):
    """It belongs to the plate that is declared later, which may be given the other as a predictor."""

    kind = "pair"
    name = "correlated effects"
    two_sided = True

    def __init__(self, site: Site, elements: np.ndarray, other: Site, partners: np.ndarray) -> None:
        super().__init__(site, "" if other is site else f"with {other.node.name}")
        self.other = other
        self.elements = elements
        self.partners = partners
        """The element of the other plate that goes with each of `elements`."""
        count = len(elements)
        self.link(np.arange(count), count + np.arange(count), 2 * count)
        self.needs = tuple(self.other.uniforms.term.inputs.values())

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        names = list(site.post.model.nodes)

        def place(membership: Membership) -> tuple[int, int]:
            return names.index(membership.plate.node.name), int(membership.element[0])

        seen = set()
        for own in site.below:
            for other in own.child.above:
                key = other.plate, place(own), place(other)
                if place(other) < place(own) and key not in seen and _can_pair(own, other):
                    seen.add(key)
                    elements, rows = np.unique(own.element, return_index=True)
                    yield cls(site, elements, other.plate, other.element[rows])
        for earlier, later in combinations(components(site)[:_MOST_COMPONENTS], 2):
            if len(np.intersect1d(earlier.vectors, later.vectors)) >= SMALLEST_PLATE:
                yield _WrongCorrelation(site, earlier, later)

    def partner_scores(self, scores: Scores) -> np.ndarray:
        theirs = scores if self.other is self.site else Scores.of(self.other, scores.state, scores.rng)
        return theirs.h(1)[self.partners]

    def components(self, scores: Scores) -> np.ndarray:
        return np.vstack([scores.h(1)[self.elements], self.partner_scores(scores)])

    def without(self, residuals: Residuals) -> Residuals:
        direction = np.zeros(self.site.count)
        direction[self.elements] = self.partner_scores(residuals.scores).mean(axis=1)
        return residuals.projected(direction[None] / np.linalg.norm(direction))

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        spread = np.sqrt((self.partner_scores(residuals.scores) ** 2).mean())
        size = self.correlation(replace(test, score=test.score / spread))
        name = self.site.node.name
        which = f"The effects in {self.other.node.name} and {name}"
        if self.other is self.site:
            which = f"Two sets of effects in {name}"
        seen = f"{which} have a correlation of about {figure(size)}. The model takes them as independent."
        return Description(
            size, seen, "Give them one MvNormal distribution, with an LKJ prior on their correlation."
        )


class _WrongCorrelation(Pair):
    """Two components of a vector, whose scores are each given the earlier components, and so should be unrelated."""

    name = "a wrong correlation"
    is_fitted_by_parameter = True

    def __init__(self, site: Site, earlier: Component, later: Component) -> None:
        _, first, second = np.intersect1d(earlier.vectors, later.vectors, return_indices=True)
        super().__init__(site, later.rows[second], site, earlier.rows[first])
        self.about = f"of {earlier.name} and {later.name}"

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = super().describe(test, residuals).size
        seen = (
            f"The correlation {self.about} is {'higher' if test.is_up else 'lower'} than the model has it. "
            f"A partial correlation of about {figure(size)} is left over."
        )
        return Description(size, seen, "Let the data set it, with an LKJ prior.")


def _can_pair(own: Membership, other: Membership) -> bool:
    """Whether two look-ups make the same groups from different elements, which the model has not related already."""
    node = own.plate.node
    related = other.plate.node in own.plate.post.model.parents(node)
    if other.plate is own.plate:
        related = bool(node.family.event_ndim) or bool(np.isin(own.element, other.element).any())
    complete = (own.element >= 0).all() and (other.element >= 0).all()
    return bool(complete and not related and own.lookup.grouping.is_among([other.lookup.grouping]))
