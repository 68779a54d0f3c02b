"""The partial posterior of a small normal hierarchy, sampled with the effects integrated out.

Let L be the statistic if it is linear, or else its part that is the extreme of the observed data. The posterior
divided by f_L(t | θ) is that of a normal hierarchy with one direction taken out of the data. A proposal moves the
roots under its integrated likelihood and draws the effects exactly. That is reversible, so accepting by the ratio
of the weights f_L(t | θ) / f(t | θ) gives the partial posterior. Averaging the weight over several draws
of the effects keeps that exact (Andrieu and Roberts, 2009), and gets far more proposals accepted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from critique.surprises.empirical_bayes import Coordinates
from critique.surprises.normal_hierarchy import NormalHierarchy, Values
from critique.surprises.statistic_law import StatisticLaw
from graphmod.analysis.state import State
from graphmod.kernels.base import accept
from graphmod.structure.graph import Graph
from nodes.numerics.backend import NUMPY

_MOST_ROOTS = 6
"""The hyperparameters are moved together, which works only for a few."""
_MOST_EFFECTS = 30
"""Each move factorises a matrix over the effects, so they must be few too."""
_MOST_VALUES = 4000
"""The most entries of the design, data by effects, that each chain holds."""
_TRIES = 10
"""The effects are picked by weight from this many fresh draws."""
_STIFFEST = 1e7
"""Beyond this ratio of the effects' sd to the errors', rounding spoils the integrated likelihood."""


class _Point(NamedTuple):
    """Unconstrained roots and their log density. Given them, z has precision F F' and mean F'⁻¹ `shift`."""

    u: np.ndarray
    density: np.ndarray
    factor: np.ndarray
    shift: np.ndarray

    def unless(self, taken: np.ndarray, other: _Point) -> _Point:
        pairs = zip(other, self, strict=True)
        return _Point(*(np.where(taken.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))


class Collapsed:
    """Independent chains, one for each row of `first`. Within this class the batch axis comes first."""

    @staticmethod
    def suits(hierarchy: NormalHierarchy, typical: Values) -> bool:
        """`typical` holds a posterior value of each root."""
        return (
            0 < sum(node.size for node in typical) <= _MOST_ROOTS
            and hierarchy.count <= _MOST_EFFECTS
            and sum(node.size for node in hierarchy.data) * (1 + hierarchy.count) <= _MOST_VALUES
            and np.abs(hierarchy.parts(typical)[2]).max(initial=0) < 1e-5 * _STIFFEST
        )

    def __init__(
        self,
        model: Graph,
        hierarchy: NormalHierarchy,
        law: StatisticLaw,
        observed: float,
        coordinates: Coordinates,
        rng: np.random.Generator,
    ) -> None:
        self.hierarchy = hierarchy
        self.law = law
        self.t = observed
        self.coordinates = coordinates
        self.rng = rng
        self._priors = [model.joint.terms[node].log_density for node in coordinates.roots]
        self._leading = hierarchy.weights(law)[:, 0]
        self._unit = coordinates.unit
        self._centre = coordinates.start
        self._bounded = np.isfinite(coordinates.bounds).any(axis=0).ravel()
        self._widening = np.zeros_like(self._unit)
        """How the log spread of each unbounded root grows with each bounded one. Steps follow that funnel."""
        self._point = self._at(coordinates.draws.T)
        self._z, self._weight = self._effects(self._point)

    def warm_up(self, sweeps: int) -> None:
        """Run, and fit the steps to the spread of the chains without their tails."""
        for _ in range(sweeps):
            self.sweep()
            u = self._point.u
            bounded = self._bounded
            self._centre = np.median(u, axis=0)
            gaps = u - self._centre
            sizes = np.log(np.abs(gaps[:, ~bounded]) + 0.1 * gaps[:, ~bounded].std(axis=0))
            slopes = np.linalg.lstsq(np.c_[np.ones(len(u)), gaps[:, bounded]], sizes, rcond=None)[0][1:]
            self._widening[np.ix_(bounded, ~bounded)] = np.clip(1.5 * slopes, -1, 1)
            v = gaps * np.exp(-gaps @ self._widening)
            covariance = np.atleast_2d(np.cov(np.clip(v, *np.quantile(v, [0.1, 0.9], axis=0)).T))
            self._unit = np.linalg.cholesky(covariance + 1e-6 * self._unit @ self._unit.T)

    def sweep(self) -> State:
        point = self._point
        rng = self.rng
        (rows, size) = self._point.u.shape
        for _ in range(size + 1):
            lengths = 3 * rng.standard_normal(rows) * np.exp(0.7 * rng.standard_normal(rows))
            step = self._unit.T[rng.integers(size, size=rows)] * lengths[:, None]
            gaps = point.u - self._centre
            growth = step @ self._widening
            other = self._at(self._centre + (gaps + step * np.exp(gaps @ self._widening)) * np.exp(growth))
            point = point.unless(accept(rng, other.density - point.density + growth.sum(axis=1)), other)
        z, weight = self._effects(point)
        taken = accept(rng, weight - self._weight)
        self._point = self._point.unless(taken, point)
        self._z = np.where(taken, z, self._z)
        self._weight = np.where(taken, weight, self._weight)
        return self._state(self._point.u, self._z)

    def _state(self, u: np.ndarray, z: np.ndarray) -> State:
        return self.hierarchy.state(self.coordinates.named(self.coordinates.map.from_free(u.T)[0]), z)

    def _at(self, u: np.ndarray) -> _Point:
        values, log_slope = self.coordinates.map.from_free(u.T)
        roots = self.coordinates.named(values)
        state = self.hierarchy.state(roots, np.zeros((self.hierarchy.count, len(u))))
        density = np.broadcast_to(log_slope, values.shape).sum(axis=0)
        density = density + state.total(self._priors)
        sds, residuals, design = self.hierarchy.batched_parts(roots, len(u))
        both = np.concatenate([design, residuals[..., None]], axis=-1)
        valid = (np.abs(both) < _STIFFEST).all(axis=(1, 2)) & (sds > 0).all(axis=1) & np.isfinite(density)
        lost = sds * self._leading
        length = np.linalg.norm(lost, axis=1)
        lost = (lost / length[:, None])[:, None]
        both = np.nan_to_num(valid[:, None, None] * (both - lost.transpose(0, 2, 1) * (lost @ both)))
        # The last row of this factor holds the shift, and the root of 1 + the sum of squares that remains.
        factor = np.linalg.cholesky(both.transpose(0, 2, 1) @ both + np.eye(both.shape[-1]))
        diagonal = np.diagonal(factor, axis1=1, axis2=2)
        density += np.log(length) - np.log(sds).sum(axis=1) - np.log(diagonal[:, :-1]).sum(axis=1)
        density -= 0.5 * diagonal[:, -1] ** 2
        return _Point(u, np.where(valid, density, -np.inf), factor[:, :-1, :-1], factor[:, -1, :-1])

    def _effects(self, point: _Point) -> tuple[np.ndarray, np.ndarray]:
        """Standardised effects, batch axis last, picked by weight from fresh draws; and their log total weight."""
        law = self.law
        (rows, count) = point.shift.shape
        tries = _TRIES if self.law.means.size > 1 else 1
        target = point.shift[..., None] + self.rng.standard_normal((rows, count, tries))
        z = np.linalg.solve(point.factor.transpose(0, 2, 1), target).transpose(1, 0, 2)
        state = self._state(np.repeat(point.u, tries, axis=0), z.reshape(count, rows * tries))
        means = state.full(law.means)
        sds = state.full(law.sds)
        own = [law.leader]
        weights = law.log_density(NUMPY, self.t, means[own], sds[own]) - law.log_density(
            NUMPY, self.t, means, sds
        )
        weights = weights.reshape(rows, tries)
        picked = (weights + self.rng.gumbel(size=weights.shape)).argmax(axis=1)
        return z[:, np.arange(rows), picked], np.logaddexp.reduce(weights, axis=1)
