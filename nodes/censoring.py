"""Data that are known only to lie in intervals: censored, binned or rounded."""

from __future__ import annotations

from typing import Any

import numpy as np

from nodes.arguments import nearly_whole
from nodes.declaration import blaming, fits, refuse_square
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Expr, Range, Setting, to_floats
from nodes.family import Family
from nodes.restricted import ENDS, Censored

CENSORING = ("left_censored", "right_censored", "interval", "rounded_to")
"""The keywords that say so."""
BOTH_SIDES = 2
"""In `Node.censoring`, a datum whose interval has two finite ends."""
_OFF_GRID = 1e-3
"""The share of a step by which a rounded value may miss its grid, as one held in single precision does."""

Record = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The number that stands for each datum, and the two ends of its interval. Equal ends mean that it is exact."""


class Intervals:
    """What is known of each datum of a node. A subclass says how other values would have been recorded.

    Every array here has the batch axis last. The ends of an exact or missing datum are both 0.
    """

    def __init__(self, name: str, discrete: bool, record: Record) -> None:
        self.discrete = discrete
        self.values = record[0]
        self.missing = np.isnan(self.values)
        self.low, self.high = self._ends(*record[1:])
        self.settings = {
            key: Setting(f"{key} of {name}", end[..., 0])
            for key, end in zip(ENDS, (self.low, self.high), strict=True)
        }
        """The parameters that `Censored` adds. A replicate data set overrides them."""
        sides = [self.low == self.high, np.isinf(self.low), np.isinf(self.high)]
        self.sides = np.select(sides, [0.0, -1.0, 1.0], BOTH_SIDES)

    def _ends(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exact = self.missing | (low == high)
        return np.where(exact, 0.0, low), np.where(exact, 0.0, high)

    @property
    def two_sided(self) -> bool:
        """Whether an interval of these data, or of a replicate, can have two finite ends."""
        return bool((self.sides == BOTH_SIDES).any())

    def likelihood(self, family: Family) -> Censored:
        return Censored(family, self.two_sided)

    def in_words(self) -> list[str]:
        """A few words for each way in which the data fall short of exact."""
        counts = {"in intervals": self.sides == BOTH_SIDES, "censored": np.abs(self.sides) == 1}
        return [f"{np.count_nonzero(which):,} {kind}" for kind, which in counts.items() if which.any()]

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """Exact values as they would have been read, before any censoring."""
        return values

    def recorded(self, values: np.ndarray) -> tuple[np.ndarray, dict[Setting, np.ndarray]]:
        """Exact values as the data would show them, and the settings that go with them."""
        shown, low, high = self._record(values)
        settings = dict(zip(self.settings.values(), self._ends(low, high), strict=True))
        return np.where(self.missing, values, shown), settings

    def _record(self, values: np.ndarray) -> Record:
        least = self._limits(-1)
        most = self._limits(1)
        readings = self.rounded(values)
        return _one_sided(self._cell(np.clip(readings, least, most)), readings <= least, readings >= most)

    def _cell(self, readings: np.ndarray) -> Record:
        """What each reading stands for."""
        return readings, readings, readings

    def _limits(self, side: int) -> np.ndarray:
        """A censored value keeps its limit. The others share it if all limits on that side are one number."""
        own = self.sides == side
        shared = np.unique(self.values[own])
        common = len(shared) == 1 and not (side * (self.values - shared[0]) > 0).any()
        return np.where(own, self.values, shared[0] if common else side * np.inf)


def _one_sided(record: Record, left: np.ndarray, right: np.ndarray) -> Record:
    shown, low, high = record
    right = right & ~left
    return shown, np.where(left, -np.inf, low), np.where(right, np.inf, high)


class Rounded(Intervals):
    """Readings on a grid. A mask speaks of the reading, so that "at least 5" in whole numbers is 4.5 or more."""

    def __init__(self, name: str, discrete: bool, data: np.ndarray, step: np.ndarray, *masks: Any) -> None:
        self.discrete = discrete
        self.step = step
        self.origin = _origin(data[..., 0], step[..., 0])
        super().__init__(name, discrete, _one_sided(self._cell(data), *masks))

    @property
    def two_sided(self) -> bool:
        return True

    def in_words(self) -> list[str]:
        steps = np.unique(self.step[~self.missing])
        censored = [words for words in super().in_words() if words.endswith("censored")]
        return [f"rounded to {steps[0]:g}" if len(steps) == 1 else "rounded", *censored]

    def _cell(self, readings: np.ndarray) -> Record:
        low = readings - self.step / 2
        high = readings + self.step / 2
        if self.discrete:
            return readings, np.ceil(low), np.ceil(high) - 1
        return readings, low, high

    def rounded(self, values: np.ndarray) -> np.ndarray:
        steps = np.floor((values - self.origin) / self.step + 0.5)
        # 3 / 10 is the number that is written 0.3, and 3 * 0.1 is not.
        offset = np.where(self.step < 1, steps / (1 / self.step), steps * self.step)
        return np.where(self.missing, values, self.origin + offset)


def _origin(data: np.ndarray, step: np.ndarray) -> float:
    """A point of the grid: 0, or else the first datum, as for class midpoints. Data off any grid are refused."""

    def misses(origin: float) -> np.ndarray:
        steps = (data - origin) / step
        return np.abs(steps - np.round(steps)) > _OFF_GRID

    bad = misses(0.0)
    if not bad.any():
        return 0.0
    first = float(data[bad][0])
    if not misses(first).any():
        return first
    raise ModelError(
        f"in observed, {first_offender(data, bad)}, which is not on a grid of step "
        f"{np.broadcast_to(step, bad.shape)[bad][0]:g}. Give the step that the data were rounded to, or a step "
        "for each datum. If only some were rounded, use interval=, in which equal ends mean exact."
    )


class Given(Intervals):
    """Intervals given by their ends. The model does not say how they arose, so replicates imitate them."""

    def __init__(self, name: str, discrete: bool, low: np.ndarray, high: np.ndarray, limits: Range) -> None:
        self.discrete = discrete
        self.limits = limits
        self.gap = float(discrete)
        """From the upper end of an interval to the lower end of the next."""
        super().__init__(name, discrete, self._shown(low, high))

    def _shown(self, low: np.ndarray, high: np.ndarray) -> Record:
        """An interval is shown as the middle of its part in the support, or else as its one finite end."""
        start = np.clip(low, *self.limits)
        end = np.clip(high, *self.limits)
        middle = np.floor(start / 2 + end / 2) if self.discrete else start / 2 + end / 2
        shown = np.select([low == high, np.isinf(low), np.isinf(high)], [low, end, start], middle)
        return np.where(np.isinf(low) & np.isinf(high), np.nan, shown), low, high

    def _record(self, values: np.ndarray) -> Record:
        any_exact = ((self.sides == 0) & ~self.missing).any()
        cuts = self._shared_cuts() if self.two_sided and not any_exact else None
        if cuts is not None:
            return self._shown(*self._in_bins(values, cuts))
        _, low, high = super()._record(values) if any_exact else self._either_side(values)
        both = self.sides == BOTH_SIDES
        own_low, own_high = self._tiled(values, self.low, np.where(both, self.high + self.gap - self.low, 1))
        return self._shown(np.where(both, own_low, low), np.where(both, own_high, high))

    def _shared_cuts(self) -> np.ndarray | None:
        """The edges of the bins, if no two different intervals overlap."""
        known = ~self.missing
        bins = np.unique([self.low[known], self.high[known] + self.gap], axis=1)
        return None if (bins[0, 1:] < bins[1, :-1]).any() else np.unique(bins)

    def _in_bins(self, values: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bin of each value. Beyond an outer bin that is finite, more bins of its width follow."""
        place = np.clip(np.searchsorted(cuts, values, side="right"), 1, len(cuts) - 1)
        low = cuts[place - 1]
        high = cuts[place]
        outside = (values < low) | (values >= high)
        far_low, far_high = self._tiled(values, low, high - low)
        return np.where(outside, far_low, low), np.where(outside, far_high, high - self.gap)

    def _tiled(self, values: np.ndarray, start: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, ...]:
        """The interval that holds each value, among those of this width laid end to end from `start`."""
        low = start + width * np.floor((values - start) / width)
        return low, low + width - self.gap

    def _either_side(self, values: np.ndarray) -> Record:
        """Where no datum is exact, a value is known only to lie on one side of its limit or the other."""
        cut = np.where(self.sides < 0, self.high + self.gap, self.low)
        below = values < cut
        return values, np.where(below, -np.inf, cut), np.where(below, cut - self.gap, np.inf)


def read_ends(interval: Any, observed: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The two ends for every datum. Where both are NaN, the datum is as `observed` has it."""
    if not isinstance(interval, tuple | list) or len(interval) != 2:
        raise ModelError("interval must be a pair. Write interval=(low, high), with an array for each end.")
    low, high = (_numbers("interval", end) for end in interval)
    shapes = {"its low end": low.shape, "its high end": high.shape}
    if observed is None:
        refuse_square(shapes)
        holder = low if fits(high.shape, low.shape) else high
        observed = np.full(holder.shape, np.nan)
    elif not low.shape and not high.shape and len(np.unique(observed[~np.isnan(observed)])) > 1:
        raise ModelError(
            f"interval=({low:g}, {high:g}) says that nothing more is known of any datum, but observed has "
            "different values. To bound the distribution, use lower= and upper=."
        )
    low, high = (_for_each_datum("an end of interval", end, observed) for end in (low, high))
    if (bad := np.isnan(low) != np.isnan(high)).any():
        raise ModelError(
            f"interval has only one end where {first_offender(np.fmin(low, high), bad)}. "
            "Give -inf or inf for an open end, or NaN at both ends for a missing value."
        )
    if (bad := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        raise ModelError(
            f"interval must run from low to high, but for low {first_offender(low, bad)} and for high "
            f"{first_offender(high, bad)}. Swap or correct them."
        )
    if (bad := (observed < low) | (observed > high)).any():
        raise ModelError(
            f"in observed, {first_offender(observed, bad)}, outside its interval. Correct one of them, or "
            "leave observed out."
        )
    return np.where(np.isnan(low), observed, low), np.where(np.isnan(high), observed, high)


def read_intervals(
    name: str, family: Family, limits: Range, observed: np.ndarray, given: dict[str, Any]
) -> Intervals:
    """The intervals that the `given` keywords describe. `interval` has been through `read_ends`."""
    discrete = family.support.discrete
    if family.event_ndim or not family.proper:
        raise ModelError(
            f"only a proper univariate distribution can be censored or rounded. Drop {next(iter(given))}=."
        )
    if "interval" in given:
        if others := [key for key in given if key != "interval"]:
            raise ModelError(
                f"interval and {others[0]} both say what is known of the data. Give only interval, with an "
                "infinite end for a value that is censored on one side."
            )
        low, high = _whole_ends(*given["interval"]) if discrete else given["interval"]
        return Given(name, discrete, low[..., None], high[..., None], limits)
    data = observed[..., None]
    masks = [mask[..., None] for mask in _read_masks(given, observed)]
    if "rounded_to" in given:
        step = _read_step(given["rounded_to"], observed, discrete)
        return Rounded(name, discrete, data, step[..., None], *masks)
    return Intervals(name, discrete, _one_sided((data, data, data), *masks))


def check_overlap(intervals: Intervals, limits: Range) -> None:
    """Refuse an interval that has no mass whatever the parameters."""
    start = np.maximum(intervals.low, limits[0])
    end = np.minimum(intervals.high, limits[1])
    empty = np.ceil(start) > end if intervals.discrete else start >= end
    if (bad := empty & (intervals.sides != 0)).any():
        least, most = (np.broadcast_to(limit, bad.shape)[bad][0] for limit in limits)
        raise ModelError(
            f"the distribution runs from {least:g} to {most:g}, so it has no mass from {intervals.low[bad][0]:g} "
            f"to {intervals.high[bad][0]:g}, where {first_offender(intervals.values[..., 0], bad[..., 0])}. "
            "Correct that datum, or mark it as missing with NaN."
        )


def _whole_ends(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low = nearly_whole(low)
    high = nearly_whole(high)
    if (bad := np.ceil(low) > np.floor(high)).any():
        raise ModelError(
            f"no whole number lies in the interval: for low {first_offender(low, bad)}. Widen it."
        )
    return np.ceil(low), np.floor(high)


def _numbers(keyword: str, given: Any) -> np.ndarray:
    if isinstance(given, Expr):
        raise ModelError(f"{keyword} takes data, but got {given.title}. Give numbers.")
    with blaming(keyword):
        return to_floats(given)


def _for_each_datum(what: str, values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    if not fits(values.shape, observed.shape):
        raise ModelError(
            f"{what} has shape {values.shape} but the data have shape {observed.shape}. Give one number, or "
            "one for each datum; flatten a column of shape (n, 1) with .ravel()."
        )
    return np.broadcast_to(values, observed.shape)


def _read_step(given: Any, observed: np.ndarray, discrete: bool) -> np.ndarray:
    step = _for_each_datum("rounded_to", _numbers("rounded_to", given), observed)
    if np.asarray(given).dtype == bool:
        raise ModelError("rounded_to is a step, not a mask. Give 1 for whole numbers, 0.1 for one decimal.")
    step = nearly_whole(step) if discrete else step
    known = ~np.isnan(observed)
    if (bad := known & ~((step > 0) & (step < np.inf))).any():
        raise ModelError(
            f"rounded_to must be positive and finite, but {first_offender(step, bad)}. Give the step, such as "
            "0.1 for one decimal. If some data are exact, use interval=, in which equal ends mean exact."
        )
    if discrete and (bad := known & (step != np.floor(step))).any():
        raise ModelError(
            f"rounded_to must be a whole number for discrete data, but {first_offender(step, bad)}. Correct it."
        )
    if (bad := np.isinf(observed)).any():
        raise ModelError(f"a rounded value is finite, but in observed {first_offender(observed, bad)}.")
    return np.where(known, step, 1.0)


def _read_masks(given: dict[str, Any], observed: np.ndarray) -> list[np.ndarray]:
    masks = []
    for keyword in ("left_censored", "right_censored"):
        mask = _numbers(keyword, given.get(keyword, False))
        if mask.shape not in ((), observed.shape):
            raise ModelError(f"{keyword} has shape {mask.shape} but observed has shape {observed.shape}.")
        if (bad := (mask != 0) & (mask != 1)).any():
            raise ModelError(
                f"{keyword} must be True or False, but {first_offender(mask, bad)}. Give a mask."
            )
        if (bad := (mask == 1) & np.isnan(observed)).any():
            raise ModelError(
                f"a censored value needs its limit, but in observed {first_offender(observed, bad)}. Put it there."
            )
        masks.append(np.broadcast_to(mask == 1, observed.shape))
    if (bad := masks[0] & masks[1]).any():
        raise ModelError(f"{first_offender(observed, bad)}, and is censored on both sides. Choose one.")
    return masks
