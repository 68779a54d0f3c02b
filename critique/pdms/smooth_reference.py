"""The smooth statistic's components, and the null distribution of their sum of squares."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from critique.pdms.tabulated import Tabulated, chi_square

ORDERS = 4
"""The Legendre components of the uniforms alone: level, spread, skew and tails."""
TREND_ORDERS = 2
"""Those that are also set against each trend: level and spread."""
_MANY = 1000
"""With fewer elements the statistic's far tail is not χ², and is simulated."""
_LEVERAGE = 1 / 200
"""χ² serves from `_MANY` elements on, if none of them holds more than this share of the trends."""
_EXACT = 600
"""In a simulation, all but this many elements, those of least leverage, are summed as one normal vector."""
_LEVELS = 16
"""Sixteen levels that each keep a quarter reach a tail probability of 2e-10."""
_SURVIVORS = 0.25
"""The share of a level that starts the next."""
_BLOCKS = 16
"""The uniforms are redrawn in this many blocks, so that a move is small enough to be accepted."""
_SWEEPS = 2
"""Each block is redrawn this often at a level, to part the clones."""
_TINY = 4
"""With so few elements a fresh uniform almost never stays in the far tail, so they take small steps instead."""


def legendre(u: np.ndarray) -> np.ndarray:
    """The orthonormal polynomials of degree 1 to 4 on (0, 1), along a new first axis."""
    x = 2 * u - 1
    square = x * x
    values = np.empty((ORDERS, *u.shape), dtype=u.dtype)
    values[0] = 3**0.5 * x
    values[1] = 5**0.5 * 1.5 * square - 5**0.5 / 2
    values[2] = x * (7**0.5 * 2.5 * square - 7**0.5 * 1.5)
    values[3] = square * (105 / 8 * square - 90 / 8) + 9 / 8
    return values


def components(polynomials: np.ndarray, trends: np.ndarray, count: int) -> np.ndarray:
    """What some of `count` elements add to each component, given their rows of the orthonormal `trends`.

    The four marginal components come first, then degree 1 against each trend, then degree 2.
    """
    marginal = polynomials.sum(axis=1) / count**0.5
    return np.concatenate([marginal, *(trends.T @ polynomials[:TREND_ORDERS])])


def smooth_reference(trends: np.ndarray) -> Any:
    """The distribution of the sum of squared components of independent uniforms, for this design."""
    count, columns = trends.shape
    if count >= _MANY and (trends**2).sum(axis=1).max() <= _LEVERAGE * columns:
        return chi_square(ORDERS + TREND_ORDERS * columns)
    strongest = np.argsort(-(trends**2).sum(axis=1), kind="stable")[:_EXACT]
    return _simulated(trends[np.sort(strongest)].tobytes(), len(strongest), count)


@lru_cache(maxsize=128)
def _simulated(packed: bytes, exact: int, count: int) -> Tabulated:
    """Multilevel splitting: each level is a population conditioned on passing the last one's upper quartile.

    A plain simulation would need 1e9 samples to resolve the tail that a p_min of 1e-4 reads.
    """
    population = _Population(np.frombuffer(packed).reshape(exact, -1), count)
    shares = np.linspace(0, 1 - _SURVIVORS, 16)[1:]
    knots = [0.0]
    log_tails = [0.0]
    for _ in range(_LEVELS):
        quantiles = np.quantile(population.explore(knots[-1], log_tails[-1]), shares)
        if not population.select(quantiles[-1]):
            break
        knots.extend(quantiles)
        log_tails.extend(log_tails[-1] + np.log1p(-shares))
    return Tabulated(f"simulated for {count:,} elements", np.array(knots), np.array(log_tails))


class _Population:
    """Sets of uniforms, moved by redrawing a block of them and refusing what falls under a floor."""

    def __init__(self, trends: np.ndarray, count: int) -> None:
        self.rng = np.random.default_rng(0)
        self.count = count
        self.size = 4000 if len(trends) <= 100 else 2000
        blocks = min(_BLOCKS, len(trends))
        self.blocks = [trends[first::blocks].astype(np.float32) for first in range(blocks)]
        self.rest = _rest_factor(trends, count) / blocks**0.5 if count > len(trends) else None
        self.u = self.rng.random((count if count <= _TINY else 0, self.size))
        self.parts = np.array([self._propose(i, 0.0)[0] for i in range(blocks)])
        """What each block adds to the components: `(blocks, components, size)`."""

    def _propose(self, i: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """New values of block `i` and what they add. A step is reflected at 0 and 1, which keeps it symmetric."""
        block = self.blocks[i]
        if len(self.u):
            step = reach * 10 ** self.rng.random(self.size) * self.rng.standard_normal(self.size)
            u = np.abs((self.u[i : i + 1] + step + 1) % 2 - 1)
        else:
            u = self.rng.random((len(block), self.size), dtype=np.float32)
        part = components(legendre(u), block, self.count)
        if self.rest is not None:
            part += self.rest @ self.rng.standard_normal(part.shape, dtype=np.float32)
        return part, u

    def explore(self, floor: float, log_tail: float) -> np.ndarray:
        """Values of the statistic given that it passes `floor`, after the clones have drifted apart."""
        total = self.parts.sum(axis=0)
        seen = []
        values = (total**2).sum(axis=0)
        for _ in range(_SWEEPS * _BLOCKS // len(self.blocks)):
            for i, part in enumerate(self.parts):
                new, u = self._propose(i, np.exp(log_tail / self.count) / 2)
                change = new - part
                proposed = ((total + change) ** 2).sum(axis=0)
                change *= proposed > floor
                part += change
                total += change
                values = np.where(proposed > floor, proposed, values)
                seen.append(values)
                if len(self.u):
                    self.u[i] = np.where(proposed > floor, u[0], self.u[i])
        return np.concatenate(seen[len(seen) // 4 :])

    def select(self, floor: float) -> bool:
        """Refill the population from those that pass `floor`, if enough do."""
        passing = np.flatnonzero((self.parts.sum(axis=0) ** 2).sum(axis=0) > floor)
        if len(passing) < self.size * _SURVIVORS / 4:
            return False
        chosen = np.resize(self.rng.permutation(passing), self.size)
        self.parts = self.parts.take(chosen, axis=-1)
        self.u = self.u.take(chosen, axis=-1)
        return True


def _rest_factor(trends: np.ndarray, count: int) -> np.ndarray:
    """A square root of the covariance that the elements outside `trends` give to the components."""
    columns = trends.shape[1]
    # Feeding in one polynomial at one element at a time gives the linear map from those to the components.
    unit = np.eye(ORDERS * len(trends)).reshape(ORDERS, len(trends), -1)
    loadings = components(unit, trends, count)
    variances, axes = np.linalg.eigh(np.eye(ORDERS + TREND_ORDERS * columns) - loadings @ loadings.T)
    return (axes * np.sqrt(np.maximum(variances, 0.0))).astype(np.float32)
