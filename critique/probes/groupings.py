"""A division of a node's elements into groups."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from critique.elements.covariates import Covariate
from critique.probes.vectors import group_means, per_group


@dataclass(frozen=True, eq=False)
class Grouping:
    """`codes` count the groups from 0, and are -1 for an element in none. `label` names a group by its code."""

    name: str
    codes: np.ndarray
    label: Callable[[int], str]
    named: bool = True
    """Whether the name is that of a column. If not, it is that of the plate whose elements make the groups."""

    @classmethod
    def of(cls, name: str, keys: np.ndarray, label: Callable[[int], str], named: bool = True) -> Grouping:
        """From whole numbers, some of which may be unused. `label` takes one of those."""
        used = np.unique(keys[keys >= 0])
        codes = np.where(keys < 0, -1, np.searchsorted(used, keys))
        return cls(name, codes, _Relabelled(label, used), named)

    @classmethod
    def of_column(cls, column: Covariate) -> Grouping:
        """A group for each value of a factor or a number."""
        known = ~np.isnan(column.values)
        values, place = np.unique(column.values[known], return_inverse=True)
        codes = np.full(len(known), -1)
        codes[known] = place
        labels = [column.levels[int(each)] if column.levels else f"{each:g}" for each in values]
        return cls(column.name, codes, labels.__getitem__, column.named)

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes[self.codes >= 0])

    @property
    def has_repeats(self) -> bool:
        """Whether there are several groups, of two or more elements on average."""
        return 2 <= self.count <= self.sizes.sum() / 2

    @property
    def title(self) -> str:
        return self.name if self.named else f"group in {self.name}"

    def describe(self, code: int) -> str:
        """One group, as "subject 332" or "a[3]"."""
        return f"{self.name} {self.label(code)}" if self.named else f"{self.name}[{self.label(code)}]"

    def lies_within(self, other: Grouping) -> bool:
        """Whether each of these groups is part of one of the other's."""
        return per_group(self.codes, 1.0 * other.codes, self.count) is not None

    def is_among(self, others: Iterable[Grouping]) -> bool:
        return any(other.count == self.count and self.lies_within(other) for other in others)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Each value less the mean of its group, and 0 where either is not known."""
        means = group_means(self.codes, values, self.count)
        return np.where(self.codes < 0, 0.0, np.nan_to_num(values - means[self.codes]))

    def sums(self, weights: np.ndarray | None = None) -> sparse.csr_array:
        """The matrix that adds up each group's elements, perhaps with weights."""
        members = np.flatnonzero(self.codes >= 0)
        entries = np.ones(len(members)) if weights is None else weights[members]
        shape = self.count, len(self.codes)
        return sparse.csr_array((entries, (self.codes[members], members)), shape=shape)

    def unit_sums(self) -> sparse.csr_array:
        """The same, with rows of length 1."""
        return self.sums(self.sizes[self.codes] ** -0.5)


@dataclass(frozen=True, eq=False)
class _Relabelled:
    """Labels are made only when asked for, since there may be a million groups."""

    label: Callable[[int], str]
    keys: np.ndarray

    def __call__(self, code: int) -> str:
        return self.label(int(self.keys[code]))
