"""Whether a refit has settled. A check passes its limits here, and computes no diagnostic of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from graphmod.diagnostics import rough_ess_and_rhat

_TRIMMED = 0.005
"""This share of the draws at each end is pulled in, so that one far excursion does not decide R-hat."""
_SHORTEST_AUTOCORRELATED = 8
"""Chains with fewer draws than this have no autocorrelations worth reading."""


@dataclass(frozen=True)
class Limits:
    """The worst figures of `Settled` that a check accepts. By default it accepts any."""

    rhat: float = math.inf
    ess: float = 0.0
    drift: float = math.inf
    spreading: float = math.inf


@dataclass(frozen=True)
class Settled:
    """The worst figures over the columns that one group of chains watched. It is true if all are within `limits`."""

    limits: Limits
    rhat: float
    """Split R-hat; infinite if a value is not finite."""
    ess: float
    drift: float
    """How far the chains moved together from the first half to the second, in standard errors."""
    spreading: float
    """The scatter between the chains in the second half, over that in the first; infinite if none moved."""
    column: int
    """The one with the worst R-hat."""

    @property
    def mixed(self) -> bool:
        return self.rhat <= self.limits.rhat and self.ess >= self.limits.ess

    @property
    def drifts(self) -> bool:
        return self.drift > self.limits.drift

    @property
    def spreads(self) -> bool:
        return self.spreading > self.limits.spreading

    @property
    def reason(self) -> str:
        """Why the chains have not settled; empty if they have."""
        if not self.mixed:
            return f"R-hat {self.rhat:.2f}, ESS {self.ess:.0f}"
        if self.spreads:
            return "the chains are spreading out"
        return "the chains are still moving" if self.drifts else ""

    def __bool__(self) -> bool:
        return not self.reason


@dataclass(frozen=True)
class Halves:
    """The mean and variance of each half of each chain, as `(half, column, row)`. Each has `length` draws."""

    means: np.ndarray
    variances: np.ndarray
    length: float

    def of(self, rows: np.ndarray) -> Halves:
        return Halves(self.means[..., rows], self.variances[..., rows], self.length)

    @property
    def mean(self) -> np.ndarray:
        """Each column's, over all the chains."""
        return self.means.mean(axis=(0, 2))

    @property
    def sd(self) -> np.ndarray:
        """Each column's, over all the chains."""
        return np.sqrt(self.variances.mean(axis=(0, 2)) + self.means.var(axis=(0, 2)))

    @np.errstate(all="ignore")
    def judge(
        self, limits: Limits, chains: int | None = None, among: np.ndarray | bool = True
    ) -> list[Settled]:
        """A record for each group of `chains` consecutive rows, by default one for all. `among` picks the columns."""
        columns, rows = self.means.shape[1:]
        chains = chains or rows
        means = self.means.reshape(2, columns, -1, chains)
        within = self.variances.reshape(means.shape).mean(axis=(0, 3))
        between = means.var(axis=(0, 3), ddof=1)
        still = (within == 0) & (between == 0)
        unbiased = within * self.length / max(self.length - 1, 1)
        rhat = np.nan_to_num(np.sqrt((within + between) / unbiased), nan=np.inf, posinf=np.inf)
        # A lone chain that never moves has nothing to disagree with but the other groups.
        stuck = (chains == 1) & ~still.all(axis=1, keepdims=True)
        rhat = np.where(still, np.where(stuck, np.inf, 1.0), rhat)
        ess = np.where(still, np.inf, np.nan_to_num(2 * chains * (within + between) / between, posinf=np.inf))
        counted = np.broadcast_to(among, columns)[:, None]
        rhat = np.where(counted, np.maximum(rhat, 1.0), 1.0)
        figures = [
            rhat.max(axis=0),
            np.where(counted, ess, np.inf).min(axis=0),
            np.where(counted, _drift(means), 0.0).max(axis=0),
            np.where(counted, _spreading(means), 0.0).max(axis=0),
            rhat.argmax(axis=0),
        ]
        return [Settled(limits, *group) for group in zip(*(each.tolist() for each in figures), strict=True)]


def _drift(means: np.ndarray) -> np.ndarray:
    """The chains are independent, so the scatter of their changes gives the standard error."""
    change = means[1] - means[0]
    chains = change.shape[-1]
    if chains == 1:
        return np.zeros(change.shape[:-1])
    return np.nan_to_num(
        np.abs(change.mean(axis=-1)) / change.std(axis=-1, ddof=1) * np.sqrt(chains), posinf=np.inf
    )


def _spreading(means: np.ndarray) -> np.ndarray:
    before, after = np.abs(means - np.median(means, axis=-1, keepdims=True)).mean(axis=-1)
    ratio = np.where(after == before, 1.0, after / before)
    moved = (means[1] != means[0]).any(axis=-1)
    return np.where(moved & ~np.isnan(ratio), ratio, np.inf)


class RunningHalves:
    """Gathers `Halves` a draw at a time, about each chain's first value."""

    def __init__(self, first: np.ndarray) -> None:
        self._origin = first
        self._counts = np.zeros((2, 1, 1))
        self._sums = np.zeros((2, *first.shape))
        self._squares = np.zeros((2, *first.shape))

    def add(self, values: np.ndarray, half: int) -> None:
        gap = values - self._origin
        self._counts[half] += 1
        self._sums[half] += gap
        self._squares[half] += gap * gap

    def result(self) -> Halves:
        gaps = self._sums / self._counts
        variances = np.maximum(self._squares / self._counts - gaps**2, 0.0)
        return Halves(self._origin + gaps, variances, float(self._counts.mean()))


@np.errstate(all="ignore")
def judge_draws(draws: np.ndarray, limits: Limits) -> Settled:
    """The record for one group of chains whose draws are at hand, as `(draw, column, chain)`."""
    half = len(draws) // 2
    series = np.asarray(draws, dtype=float)
    if half > 1:
        low, high = np.quantile(series, [_TRIMMED, 1 - _TRIMMED], axis=(0, 2), keepdims=True)
        series = np.where(np.isfinite(series), np.clip(series, low, high), np.nan)
    both = np.stack([series[:half], series[-half:]])
    (settled,) = Halves(both.mean(axis=1), both.var(axis=1), half).judge(limits)
    if limits.ess and len(draws) >= _SHORTEST_AUTOCORRELATED:
        # With few chains, autocorrelations give a steadier figure than the scatter of the halves does.
        sizes = rough_ess_and_rhat(series.transpose(2, 0, 1))[0]
        settled = replace(settled, ess=float(np.fmin.reduce(sizes, initial=np.inf)))
    return settled
