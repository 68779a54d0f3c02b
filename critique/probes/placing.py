"""Where a user's column belongs: as the name of something in the model, or at the plate that should test it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes import outcomes
from critique.probes.groupings import Grouping
from critique.probes.site import Column, Membership, Site
from critique.probes.splines import ARGUMENT
from critique.probes.vectors import is_affine, per_group, ranks, standard

_ALIKE = 0.99
"""A column with this rank correlation to the argument of a spline is that argument."""


@dataclass(frozen=True, eq=False)
class Placing:
    """A column with a value for each uniform of a site. One that is not `tested` only lends its name."""

    column: Covariate
    doubt: str = ""
    """Why its findings are only leads, if they are."""
    tested: bool = True

    def put(self, site: Site) -> None:
        column = self.column
        if not standard(column.values).any():
            return self._note(site, "does not vary")
        if site.outcome is not None and outcomes.is_computed_from(site.outcome, column):
            return self._of_outcome(site)
        held = self._name_covariate(site)
        held |= self._name_grouping(site) and bool(column.levels or self.doubt)
        onward = replace(self, tested=self.tested and not held)
        plates = coarsest(site, column.values)
        for membership, values in plates:
            replace(onward, column=replace(column, values=values)).put(membership.plate)
        if onward.tested and not any(membership.sets_level for membership, _ in plates):
            onward._add(site)
        elif (
            column.levels
            and column not in site.descriptors
            and Grouping.of_column(column).count == site.count
        ):
            site.descriptors.append(column)
        return None

    def _add(self, site: Site) -> None:
        column = self.column
        if column.levels and not Grouping.of_column(column).has_repeats:
            site.descriptors.append(column)
            return self._note(site, "has too few rows at each level")
        site.columns = [each for each in site.columns if not (each.doubt and _same(each.covariate, column))]
        if not any(_same(each.covariate, column) for each in site.columns):
            site.columns.append(Column(column, self.doubt))
        return None

    def _note(self, site: Site, why: str) -> None:
        """Only a column that the user asked for by itself is missed."""
        if self.tested and not self.doubt:
            site.notes.append(f"{self.column.name} was not examined, since it {why}.")

    def _of_outcome(self, site: Site) -> None:
        """A factor may split the outcome exactly because it is a strong cause. That is a lead at most."""
        name = site.node.name
        two_or_more_each = Grouping.of_column(self.column).has_repeats and site.has_shape
        if self.doubt or not self.tested or not two_or_more_each:
            return self._note(site, f"is a function of {name}")
        doubt = f"{self.column.name} splits {name} exactly by its value. If it was computed from {name}, ignore this."
        return replace(self, doubt=doubt)._add(site)

    def _name_covariate(self, site: Site) -> bool:
        """Give its name and its units to a covariate that is the same, and say whether the model holds it."""
        column = self.column
        if column.levels and len(column.levels) > 2:
            return False
        matches = [each for each in site.regressors + site.settings if is_affine(each.values, column.values)]
        arguments = [each for each in site.regressors if each.name == ARGUMENT and not column.levels]
        matches += [
            each for each in arguments if abs(ranks(each.values) @ ranks(column.values)) > _ALIKE * site.count
        ]
        for old in dict.fromkeys(matches):
            new = old if old in site.descriptors else _renamed(old, column, keeps_name=not self.tested)
            _substitute(site, old, new)
            descriptor = new if new.named else column
            if descriptor not in site.descriptors and descriptor.named:
                site.descriptors.append(descriptor)
            if self.tested and not self.doubt and new not in site.covariates + site.settings:
                site.covariates.append(new)
        return bool(matches)

    def _name_grouping(self, site: Site) -> bool:
        """The same for a grouping. Numbers are its codes only if they are whole."""
        column = self.column
        if not (column.levels or np.array_equal(column.values, np.floor(column.values))):
            return False
        own = Grouping.of_column(column)
        for i, old in enumerate(site.groupings):
            if own.is_among([old]):
                is_better = (
                    column.levels or old.name == own.name or (not old.named and _are_codes(column, old))
                )
                site.groupings[i] = own if is_better else old
                return True
        return False


def describe_as_term(site: Site, term: Covariate) -> None:
    """Call a column of the design as its formula does. The label of its coefficient would be a bare level."""
    for old in site.regressors + site.settings:
        if is_affine(old.values, term.values):
            _substitute(site, old, replace(term, named=False))


def _substitute(site: Site, old: Covariate, new: Covariate) -> None:
    for covariates in (site.regressors, site.covariates, site.settings):
        covariates[:] = [new if each is old else each for each in covariates]


def coarsest(site: Site, values: np.ndarray) -> list[tuple[Membership, np.ndarray]]:
    """The coarsest continuous plates within whose groups a column is constant, each with its values there."""
    found = []
    for membership in site.above:
        lifted = None if membership.plate.node.integer else membership.lifted(values)
        if lifted is not None:
            found.append((np.count_nonzero(membership.sizes), membership, lifted))
    fewest = min((groups for groups, _, _ in found), default=0)
    return [(membership, lifted) for groups, membership, lifted in found if groups == fewest]


def _same(first: Covariate, second: Covariate) -> bool:
    if first.levels or second.levels:
        return np.array_equal(first.values, second.values, equal_nan=True)
    return is_affine(first.values, second.values)


def _renamed(old: Covariate, column: Covariate, keeps_name: bool) -> Covariate:
    """A covariate keeps a name that the model gives it, and the units that go with that name."""
    if old.named and (keeps_name or old.name != column.name):
        return old
    if column.levels:
        return Covariate(f"{column.name} = {column.levels[1]}", column.values, named=False)
    return column


def _are_codes(column: Covariate, grouping: Grouping) -> bool:
    """Whether whole numbers go in the groups' own order, as identifiers do and a covariate would not."""
    values = per_group(grouping.codes, column.values, grouping.count)
    return values is not None and bool((np.diff(values) > 0).all())
