"""Log densities with two sufficient statistics, and the distributions that they normalise to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphmod.analysis.basis import EXPIT, IDENTITY, LOG, LOGIT, Basis
from graphmod.analysis.sums import add_up
from nodes.distributions.beta import BetaFamily
from nodes.distributions.gamma import GammaFamily
from nodes.distributions.normal import NormalFamily
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.numerics.backend import Array, Backend


def _gaussian(xp: Backend, g: Array, a: Array, b: Array) -> Array:
    return -0.5 * b * (g - a / xp.where(b > 0, b, 1.0)) ** 2


def _times(xp: Backend, weight: Array, value: Array) -> Array:
    """A weight of zero cancels an infinite value, as the log of a switched-off indicator, but never NaN."""
    return xp.where((weight == 0) & xp.isinf(value), 0.0, weight * value)


def _gamma(xp: Backend, log_g: Array, a: Array, b: Array) -> Array:
    return _times(xp, a, log_g) - _times(xp, b, xp.exp(log_g))


def _beta(xp: Backend, g: Array, a: Array, b: Array) -> Array:
    return _times(xp, a, xp.log(g)) + _times(xp, b, xp.log1p(-g))


@dataclass(frozen=True, eq=False)
class Closed:
    """A log density in g = basis(x), up to a constant, with one `a` and `b` per element.

    "gaussian": a g - b g² / 2.  "gamma": a log g - b g.  "beta": a log g + b log(1 - g).
    """

    kind: str
    basis: Basis
    a: Expr
    b: Expr

    @property
    def key(self) -> tuple[str, Basis]:
        """Closed forms with one key add up to another."""
        return self.kind, self.basis

    @classmethod
    def sum_of(cls, forms: Sequence[Closed]) -> Closed:
        """The sum of closed forms with one key."""
        return cls(*forms[0].key, add_up(form.a for form in forms), add_up(form.b for form in forms))

    def log_density(self, x: Expr) -> Expr:
        if self.kind == "gaussian":
            return ops.Call(_gaussian, [self.basis(x), self.a, self.b], x.shape)
        if self.kind == "gamma":
            log_g = (x if self.basis.kind == "exp" else LOG(x)) * self.basis.c
            return ops.Call(_gamma, [log_g, self.a, self.b], x.shape)
        if self.basis == EXPIT:
            return -self.a * ops.elementwise("softplus", -x) - self.b * ops.elementwise("softplus", x)
        return ops.Call(_beta, [x, self.a, self.b], x.shape)

    def law(self, measure: Basis) -> ClosedLaw | None:
        """The distribution of g when this is a density for `measure(x)`, if it is a standard one."""
        if self.kind == "beta":
            extra = _beta_extras(self.basis, measure)
            return (
                None
                if extra is None
                else ClosedLaw(BetaFamily(), {"a": self.a + extra[0], "b": self.b + extra[1]}, self.basis)
            )
        if self.kind == "gamma":
            power = _as_power(measure, self.basis)
            return (
                None
                if power is None
                else ClosedLaw(GammaFamily(), {"shape": self.a + power, "rate": self.b}, self.basis)
            )
        exponential = {IDENTITY: Basis("exp"), LOG: IDENTITY}.get(self.basis)
        tilt = 0.0 if measure == self.basis else exponential and _as_power(measure, exponential)
        if tilt is None:
            return None
        return ClosedLaw(NormalFamily(), {"mean": (self.a + tilt) / self.b, "sd": self.b**-0.5}, self.basis)


def _as_power(measure: Basis, basis: Basis) -> float | None:
    """The q for which `measure` is `basis` ** q, with 0 for its logarithm."""
    if measure.kind == basis.kind:
        return measure.c / basis.c
    return 0.0 if measure == (LOG if basis.kind == "power" else IDENTITY) else None


def _beta_extras(basis: Basis, measure: Basis) -> tuple[float, float] | None:
    if basis == EXPIT:
        return {IDENTITY: (0.0, 0.0), EXPIT: (1.0, 1.0), Basis("exp"): (1.0, -1.0)}.get(measure)
    if measure == LOGIT:
        return 0.0, 0.0
    power = _as_power(measure, basis)
    return None if power is None else (power, 1.0)


@dataclass(frozen=True, eq=False)
class ClosedLaw:
    """`basis(x)` follows `family`. Where a parameter is not valid, the density is not integrable."""

    family: Family
    params: dict[str, Expr]
    basis: Basis

    def cuts(self, lower: Any, upper: Any) -> dict[str, Any]:
        """The truncation of `family` that confines x to an interval; empty if none is needed."""
        low, high = self.basis.image(lower, upper)
        cuts = {"lower": low} if np.any(low > self.family.support.lower) else {}
        return cuts | ({"upper": high} if np.any(high < self.family.support.upper) else {})
