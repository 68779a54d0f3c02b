"""Tell when a column, or the order or number of the rows, follows from the outcome.

A probe is valid only if its weights are settled before the node is drawn. Often they are not.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.groupings import Grouping
from critique.probes.vectors import per_group, ranks

_SORTED = 0.75
"""Rows are sorted if this share of their steps go one way. Independent values give a half."""
_SORTED_BY_CHANCE = 3.0
"""A large file needs less: this many sds more than a half."""
_LAGGED = 0.999
"""A covariate with this rank correlation to the row before's outcome is that outcome."""
_FOLLOWED = 0.75
"""At least this share of those at risk are seen in the next period. A rare category is followed by fewer."""
_CUT_SHORT = 2.5
"""In sds: how much too often events must fall where a covariate lowers their rate."""


def successive(order: np.ndarray, grouping: Grouping | None) -> tuple[np.ndarray, np.ndarray]:
    """Each element that has a next one in its group, by `order`, and that next one."""
    codes = np.zeros(len(order), dtype=int) if grouping is None else grouping.codes
    known = np.flatnonzero((codes >= 0) & ~np.isnan(order))
    ranked = known[np.lexsort((order[known], codes[known]))]
    together = np.diff(codes[ranked]) == 0
    return ranked[:-1][together], ranked[1:][together]


def _in_file(count: int, grouping: Grouping | None) -> tuple[np.ndarray, np.ndarray]:
    return successive(np.arange(float(count)), grouping)


def is_sorted_by(values: np.ndarray, groupings: Sequence[Grouping]) -> bool:
    """Whether the rows are sorted by these values, overall or within some groups."""
    for grouping in (None, *groupings):
        earlier, later = _in_file(len(values), grouping)
        steps = np.sign(np.nan_to_num(values[later] - values[earlier]))
        moves = np.count_nonzero(steps)
        if moves and abs(steps.sum()) >= min((2 * _SORTED - 1) * moves, _SORTED_BY_CHANCE * moves**0.5):
            return True
    return False


def is_computed_from(outcome: np.ndarray, column: Covariate) -> bool:
    """Whether a column is a monotone function of the outcome, or a factor that cuts it into intervals."""
    known = ~np.isnan(outcome + column.values)
    distinct, place = np.unique(outcome[known], return_inverse=True)
    values = per_group(place, column.values[known], len(distinct))
    if values is None or len(distinct) < 2:
        return False
    steps = np.diff(values)
    if column.levels is None:
        return bool((steps >= 0).all() or (steps <= 0).all())
    return np.count_nonzero(steps) == len(np.unique(values)) - 1 < len(column.values) / 2


def is_earlier_outcome(outcome: np.ndarray, covariate: Covariate, groupings: Sequence[Grouping]) -> bool:
    """Whether a covariate holds the outcome of the row before, as in an autoregression."""
    for grouping in (None, *groupings):
        earlier, later = _in_file(len(outcome), grouping)
        ranked = [ranks(each) for each in (outcome[earlier], covariate.values[later])]
        if len(earlier) and abs(ranked[0] @ ranked[1]) >= _LAGGED * len(earlier):
            return True
    return any(_same_but_one(outcome, covariate.values, grouping) for grouping in (None, *groupings))


def _same_but_one(outcome: np.ndarray, values: np.ndarray, grouping: Grouping | None) -> bool:
    """Whether each group has the same values in both, except for one. That holds in any order of the rows."""
    codes = np.zeros(len(outcome), dtype=int) if grouping is None else grouping.codes + 1
    distinct, which = np.unique(np.concatenate([outcome, values]), return_inverse=True)
    keys, key = np.unique(np.tile(codes, 2) * len(distinct) + which, return_inverse=True)
    surplus = np.maximum(np.bincount(key, np.repeat([1.0, -1.0], len(outcome))), 0)
    unmatched = np.bincount(keys // len(distinct), surplus)
    return bool(unmatched.max() <= 1 and unmatched.sum() <= len(outcome) / 2)


def counts_periods_at_risk(outcome: np.ndarray, covariate: Covariate) -> bool:
    """Whether the rows at each value of a covariate are most of those at the value before that had no event."""
    if not _are_events(outcome):
        return False
    _, period, rows = np.unique(covariate.values, return_inverse=True, return_counts=True)
    survivors = rows - np.bincount(period, outcome)
    followed = rows[1:].sum() >= _FOLLOWED * survivors[:-1].sum()
    return bool(len(rows) > 2 and followed and (rows[1:] <= survivors[:-1]).all())


def stops_at_first_event(outcome: np.ndarray, grouping: Grouping) -> bool:
    """Whether no group has two events, as when a subject's rows end with its death."""
    return _are_events(outcome) and bool((grouping.sums() @ outcome).max() == 1)


def is_cut_short(outcome: np.ndarray, expected: np.ndarray, covariate: Covariate) -> bool:
    """Whether a covariate is an exposure that ends at the event, as when survival times are fitted as counts.

    The expected count rises with it, and yet the events lie where it is low.
    """
    places = ranks(covariate.values)
    if not _are_events(outcome) or places @ expected <= 0:
        return False
    places = places - np.average(places, weights=expected)
    return bool(places @ (outcome - expected) < -_CUT_SHORT * np.sqrt(places**2 @ expected))


def _are_events(outcome: np.ndarray) -> bool:
    return bool(np.isin(outcome, (0, 1)).all())
