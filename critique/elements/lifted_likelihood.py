"""The lifted likelihood of some elements, normalised on a scale: by a closed form, a sum or quadrature."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from critique.elements.allowed_values import natural_domain, stops_at_zero
from critique.elements.scales import Scale, diffuse_weight, named
from critique.elements.turns import likelihood_turn
from graphmod.analysis.closed_forms import ClosedLaw
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.state import State
from nodes import Expr, quadrature
from nodes.family import Family
from nodes.numerics.backend import NUMPY, Array
from nodes.quadrature.sums import LONGEST_SUM, sum_outwards, value_by_value
from nodes.restricted import Truncated

METHODS = ("auto", "numerical", "trapezoid")
"""A closed form where there is one, or never. The last two are the same."""
CALLS_PER_INTEGRAL = 250
"""About how often a numerical rule evaluates a density."""
_COST_OF_AN_ELEMENT = 100
"""Its own tails and quartiles take about as long as this many densities."""
_FADED = 25.0
"""A sum is tried only if, at its furthest reach, the log likelihood is this far below that of the draw."""
_HIGHEST = 600.0
"""Log likelihoods relative to the draw's are capped here, so that their sums do not overflow."""
_QUARTILE_SCORE = 0.6745
"""The upper quartile of the standard normal."""
_INVERSE_LINKS = {"logit": "expit", "log": "exp"}


@dataclass(frozen=True)
class Trapezoid:
    """The paper's own rule for integrating a lifted likelihood, for `local(method=...)`.

    Use it to reproduce published figures. The default rule is more accurate in the tails.

    Parameters
    ----------
    points : int, default 6
        How many values across an interval are read to decide whether it is wide enough.
    quantile : float, default 0.99
        The quantile of χ²(1) that says how far the log likelihood must fall at the interval's ends.
    intervals : int, default 200
        The number of steps into which the final interval is cut.

    Notes
    -----
    An interval grows until, of `points` values across it, those at its ends are below the highest by half
    the `quantile` of χ²(1). It is then cut into `intervals` steps. ψ is 0 or 1 outside it.

    References
    ----------
    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models,
    section 2.4.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> cq.local(post, "mu", method=cq.Trapezoid(intervals=100), max_draws=200).table.method[0]
    'trapezoid'
    """

    points: int = 6
    quantile: float = 0.99
    intervals: int = 200


class Position(NamedTuple):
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
        self.part = part
        self.scale = scale
        self.typical = typical
        self.rule = method
        closed = part.closed if method == "auto" and not part.node.integer else None
        self.law: ClosedLaw | None = closed.law(scale.basis) if closed and scale.basis else None
        if part.node.integer:
            self.method = "sum"
        else:
            self.method = "trapezoid" if self.law is None else "closed form"
        (low, high) = natural_domain(part)
        (scale_low, scale_high) = scale.domain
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
        params = state.each(law.params)
        cuts = law.cuts(*self.domain)
        valid = np.ones((self.part.count, 1), dtype=bool)
        for name, value in params.items():
            valid = valid & law.family.valid_parameter(NUMPY, name, value)
        if not valid.all():
            params = {name: np.where(valid, value, 1.0) for name, value in params.items()}
        return (Truncated(law.family, tuple(cuts)) if cuts else law.family), params | cuts, valid

    def _closed(self, law: ClosedLaw, state: State, x: np.ndarray) -> Position:
        family, params, valid = self.distribution(law, state)
        if isinstance(family, Truncated) and not valid.all():
            return Lifted(self.part, self.scale, self.typical, "trapezoid").position(state)
        order = 1 if law.basis.increasing else -1
        tails = family.log_tails(NUMPY, law.basis(x), **params)[::order]
        ends = [law.basis.inverse(quartile) for quartile in family.quartiles(**params)[::order]]
        valid = np.broadcast_to(valid, x.shape)
        log_cdf, log_sf, low, high = (np.where(valid, each, np.nan) for each in (*tails, *ends))
        return Position(log_cdf, log_sf, low, high, valid)

    def integral(self, state: State) -> quadrature.Integral:
        """The numerical integral at each draw."""
        part = self.part
        x = state.full(self.part.current)
        log_f = part.bind(state, part.log_likelihood)
        low: Array = self.domain[0]
        high: Array = self.domain[1]
        # Where the children refuse all negative values, quadrature finds the edge, which may lie below 0.
        if low < 0 and stops_at_zero(part, state).all() and np.isfinite(log_f(-x)).any():
            low = 0.0
        turn = likelihood_turn(part, state)
        if turn is not None and part.node.family.direction and self.scale.name == "identity":
            low, high = turn  # the cut is no end
        elif turn is not None:
            low = np.maximum(turn[0], low)
            high = np.minimum(turn[1], high)
        log_slope = None if self.scale.name == "identity" else self.scale.log_slope
        if isinstance(self.rule, Trapezoid):
            first, last = np.quantile(self.typical, [0.1, 0.9], axis=1, keepdims=True)
            settings = self.rule.points, self.rule.quantile, self.rule.intervals
            return quadrature.integrate_as_published(log_f, x, low, high, (first, last), *settings, log_slope)
        return quadrature.integrate(
            log_f, x, low, high, log_jacobian=log_slope, width=self.typical.std(axis=1, keepdims=True)
        )

    def _summed(self, state: State, x: np.ndarray) -> Position:
        likelihood = self.part.bind(state, self.part.log_likelihood)
        low, high = self.domain
        own = likelihood(x)
        settled = np.ones(x.shape, dtype=bool)
        for far in (x - LONGEST_SUM, x + LONGEST_SUM):
            settled &= (far < low) | (far > high) | ~(likelihood(np.clip(far, low, high)) >= own - _FADED)
        moments = np.zeros((2, *x.shape))

        def log_f(values: np.ndarray) -> np.ndarray:
            return np.where(settled, np.minimum(likelihood(values) - own, _HIGHEST), -np.inf)

        def add_moments(values: np.ndarray, log_masses: np.ndarray) -> None:
            weighted = (values - x) * np.exp(log_masses)
            moments[0] += weighted.sum(axis=0)
            moments[1] += (weighted * (values - x)).sum(axis=0)

        below = sum_outwards(value_by_value(log_f), x - 1, -1, low, visit=add_moments)
        above = sum_outwards(value_by_value(log_f), x + 1, 1, high, visit=add_moments)
        log_mass = np.where(settled, np.logaddexp(0.0, np.logaddexp(below, above)), np.nan)
        offset, square = moments / np.exp(log_mass)
        # Each whole number counts as spread over its unit interval, which adds a variance of 1/12.
        half_range = _QUARTILE_SCORE * np.sqrt(np.maximum(square - offset**2, 0) + 1 / 12)
        return Position(
            np.logaddexp(0.0, below) - log_mass,
            np.logaddexp(0.0, above) - log_mass,
            x + offset - half_range,
            x + offset + half_range,
            ~np.isnan(log_mass),
        )


def fallback_scale(part: ElementClass, typical: np.ndarray, attempt: int) -> Scale | None:
    """The scale to try, at the given attempt, for elements whose likelihood is not integrable as it stands.

    An effect on a log rate or on log odds moves to the rate or the probability, and a positive node to
    its logarithm. The last resort is a diffuse proper weight.
    """
    if part.node.integer:
        return None
    domain = natural_domain(part)
    if part.forms.non_negative:
        domain = 0.0, domain[1]
    links = {
        each.link for term in part.owners for each in term.family.predictors.values() if each.in_parameter
    }
    undoing_links = [scale for link, scale in _INVERSE_LINKS.items() if link in links]
    names = ["log"] if domain[0] == 0 else undoing_links[:1]
    if attempt < len(names):
        return named(names[attempt])
    return diffuse_weight(domain, typical) if attempt == len(names) else None


@np.errstate(all="ignore")
def cost_per_draw(view: LocalView, method: str | Trapezoid) -> int:
    """The work of placing a node in its lifted likelihood at one draw, roughly in evaluations of a child's density."""
    cost = _COST_OF_AN_ELEMENT * view.node.size
    for part in view.parts:
        calls = 1 if method == "auto" and part.closed else CALLS_PER_INTEGRAL
        cost += calls * part.child_count
    return cost
