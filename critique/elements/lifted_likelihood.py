"""The lifted likelihood of some elements, normalised on a scale: by a closed form, a sum or quadrature."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from critique.elements.scales import Scale, diffuse_weight, named
from graphmod.analysis.closed_forms import ClosedLaw
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes import Expr, quadrature
from nodes.distributions.binomial import LogitBinomialFamily
from nodes.distributions.poisson import LogPoissonFamily
from nodes.family import Family
from nodes.numerics.backend import NUMPY
from nodes.restricted import Truncated

LONGEST_SUM = 20_000


@dataclass(frozen=True)
class Trapezoid:
    """The numerical rule exactly as in Scheel, Green and Rougier, section 2.4, for `local(method=...)`.

    An interval grows until, of `points` values across it, those at its ends are below the highest by half
    the `quantile` of χ²(1). It is then cut into `intervals` steps. ψ is 0 or 1 outside it.
    """

    points: int = 6
    quantile: float = 0.99
    intervals: int = 200


@dataclass(frozen=True)
class Position:
    """Where each draw lies in its lifted likelihood, along the node's own axis. Arrays are `(elements, rows)`.

    The tails are NaN unless `integrable`, and where quadrature did not settle. For a discrete node both
    tails include the draw.
    """

    log_cdf: np.ndarray
    log_sf: np.ndarray
    lower_quartile: np.ndarray
    upper_quartile: np.ndarray
    integrable: np.ndarray


class Lifted:
    """`typical` holds draws of the part's elements, `(elements, draws)`, which guide the numerical rules."""

    def __init__(
        self, part: ElementClass, scale: Scale, typical: np.ndarray, method: str | Trapezoid = "auto"
    ) -> None:
        self.part, self.scale, self.typical, self.rule = part, scale, typical, method
        closed = part.closed if method == "auto" and not part.node.integer else None
        self.law: ClosedLaw | None = closed.law(scale.basis) if closed and scale.basis else None
        self.method = "sum" if part.node.integer else "trapezoid" if self.law is None else "closed form"
        (low, high), (scale_low, scale_high) = natural_domain(part), scale.domain
        self.domain = max(low, scale_low), min(high, scale_high)

    @property
    def needs(self) -> list[Expr]:
        """The expressions that `position` evaluates."""
        return [self.part.current, *(self.law.params.values() if self.law else [self.part.log_likelihood])]

    def position(self, state: State) -> Position:
        x = state.full(self.part.current)
        with np.errstate(all="ignore"):
            if self.law is not None:
                return self._closed(self.law, state, x)
            if self.part.node.integer:
                return self._summed(state, x)
            found = self.integral(state)
            log_cdf, log_sf = (np.where(found.stable, tail, np.nan) for tail in (found.log_cdf, found.log_sf))
            return Position(log_cdf, log_sf, found.quantile(0.25), found.quantile(0.75), found.integrable)

    def distribution(self, law: ClosedLaw, state: State) -> tuple[Family, dict[str, np.ndarray], np.ndarray]:
        """The closed form's family for `law.basis(x)`, its parameters, and where they are valid."""
        params, cuts = state.each(law.params), law.cuts(*self.domain)
        valid = np.ones((self.part.count, 1), dtype=bool)
        for name, value in params.items():
            valid = valid & law.family.valid_parameter(NUMPY, name, value)
        params = (
            {name: np.where(valid, value, 1.0) for name, value in params.items()}
            if not valid.all()
            else params
        )
        return (Truncated(law.family, tuple(cuts)) if cuts else law.family), params | cuts, valid

    def _closed(self, law: ClosedLaw, state: State, x: np.ndarray) -> Position:
        family, params, valid = self.distribution(law, state)
        if isinstance(family, Truncated) and not valid.all():
            return Lifted(self.part, self.scale, self.typical, "trapezoid").position(state)
        order = 1 if law.basis.increasing else -1
        tails = family.log_tails(NUMPY, law.basis(x), **params)[::order]
        ends = [law.basis.inverse(quartile) for quartile in quartiles(family, params)[::order]]
        valid = np.broadcast_to(valid, x.shape)
        log_cdf, log_sf, low, high = (np.where(valid, each, np.nan) for each in (*tails, *ends))
        return Position(log_cdf, log_sf, low, high, valid)

    def integral(self, state: State) -> quadrature.Integral:
        """The numerical integral at each draw."""
        part, x = self.part, state.full(self.part.current)
        log_f = part.bind(state, part.log_likelihood)
        low, high = self.domain
        # Where the children refuse all negative values, quadrature finds the edge, which may lie below 0.
        if low < 0 and keeps_positive(part, log_f, x) and np.isfinite(log_f(-x)).any():
            low = 0.0
        log_slope = None if self.scale.name == "identity" else self.scale.log_slope
        if isinstance(self.rule, Trapezoid):
            first, last = np.quantile(self.typical, [0.1, 0.9], axis=1, keepdims=True)
            settings = self.rule.points, self.rule.quantile, self.rule.intervals
            return quadrature.integrate_as_published(log_f, x, low, high, (first, last), *settings, log_slope)
        return quadrature.integrate(
            log_f, x, low, high, log_jacobian=log_slope, width=self.typical.std(axis=1, keepdims=True)
        )

    def _summed(self, state: State, x: np.ndarray) -> Position:
        likelihood, (low, high) = self.part.bind(state, self.part.log_likelihood), self.domain

        def log_f(values: np.ndarray) -> np.ndarray:
            allowed = (values >= low) & (values <= high)
            return np.where(allowed, np.fmax(likelihood(np.clip(values, low, high)), -np.inf), -np.inf)

        own = log_f(x)
        settled = np.maximum(log_f(x - LONGEST_SUM), log_f(x + LONGEST_SUM)) < own - 25
        sides, squares, firsts = [], np.zeros(x.shape), np.zeros(x.shape)
        for direction in (-1, 1):
            total = np.zeros(x.shape)
            for distance in range(1, LONGEST_SUM):
                term = np.where(
                    settled, np.exp(np.minimum(log_f(x + direction * distance) - own, 600.0)), 0.0
                )
                total, firsts, squares = (
                    total + term,
                    firsts + direction * distance * term,
                    squares + distance**2 * term,
                )
                if distance > min(high - low, 50) and not (term > 1e-14 * (1 + total)).any():
                    break
            sides.append(total)
        mass = np.where(settled, 1 + sides[0] + sides[1], np.nan)
        centre = firsts / mass
        half_range = 0.6745 * np.sqrt(np.maximum(squares / mass - centre**2, 0) + 1 / 12)
        tails = [np.log1p(side) - np.log(mass) for side in sides]
        return Position(tails[0], tails[1], x + centre - half_range, x + centre + half_range, settled)


def quartiles(family: Family, params: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.log([0.25]), np.log([0.75])
    return family.quantile(low, high, **params), family.quantile(high, low, **params)


def natural_domain(part: ElementClass) -> tuple[float, float]:
    """The values that the node's family allows, ignoring truncation and a Uniform's bounds."""
    family, node = part.view.prior.family, part.node
    if node.integer and not isinstance(family, Truncated):
        return family.support.lower, float(node.range[1].max())
    return family.support.ends


def keeps_positive(part: ElementClass, log_f: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> bool:
    """Whether the node is non-negative and its children refuse each -x or take it as x, as for an sd."""
    if not part.forms.non_negative:
        return False
    mirrored = log_f(-x)
    return bool((~np.isfinite(mirrored) | np.isclose(mirrored, log_f(x), rtol=1e-12, atol=0)).all())


def fallback_scale(part: ElementClass, typical: np.ndarray, attempt: int) -> Scale | None:
    """The scale to try, at the given attempt, for elements whose likelihood is not integrable as it stands.

    An effect on a log rate or on log odds moves to the rate or the probability, and a positive node to
    its logarithm. The last resort is a diffuse proper weight.
    """
    domain, children = natural_domain(part), {type(term.family) for term in part.owners}
    if part.node.integer:
        return None
    if domain[0] == 0 or part.forms.non_negative:
        names = ["log"]
    else:
        names = (
            ["expit"] if LogitBinomialFamily in children else ["exp"] if LogPoissonFamily in children else []
        )
    if attempt < len(names):
        return named(names[attempt])
    return (
        diffuse_weight((0.0, domain[1]) if part.forms.non_negative else domain, typical)
        if attempt == len(names)
        else None
    )
