"""The local prior, lifted likelihood and posterior of one element, as curves on a common grid."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.elements.allowed_values import natural_domain
from critique.elements.lifted_likelihood import Lifted, fallback_scale
from critique.elements.local_prior import LocalPrior
from critique.elements.scales import DIFFUSE_WEIGHT, Scale, named
from critique.shared import budgets
from critique.shared.results import Result
from critique.shared.selection import find_elements
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes import ModelError
from nodes.multivariate.charts import Charted
from nodes.numerics.backend import NUMPY
from nodes.numerics.log_tails import log_mass_between
from nodes.quadrature import PROBABILITIES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from critique.local_critique.result import LocalCritique

_POINTS = 300
"""These points across the grid draw a smooth curve."""
_BINS = 45
"""The bars of the posterior's histogram."""
_REACH = 2.4
"""The grid covers a curve to this many interquartile ranges, about 3.2 sds of a normal."""
_WIDEST = 20.0
"""A curve this many times as wide as the others is not covered: it would squeeze them to a line."""


def densities(result: LocalCritique, element: Any = None) -> Densities:
    """The curves of the one element that a label or index names. A scalar node needs neither."""
    node = result.node
    found = find_elements(node, element)
    if len(found) != 1:
        raise ModelError(
            f"Densities are for one element of {node.title}, not {len(found):,}. Give a label or index, "
            f"such as {node.element(found[0])!r}."
        )
    return Densities(result, int(found[0]))


class Densities(Result):
    """The result of `LocalCritique.densities`: the local prior, lifted likelihood and posterior of one
    element.

    Each is a density on the scale of ψ, or a probability if the element is `discrete`.

    Attributes
    ----------
    grid, values : numpy.ndarray
        Where the curves are read: on the scale of ψ, and on the node's own.
    prior, likelihood : numpy.ndarray
        `(draws, len(grid))`: a curve for each of some posterior draws of the other nodes.
    average, in_view : dict
        For "prior" and "likelihood", the mean curve, and the share of its mass that the grid spans.
    posterior, edges : numpy.ndarray
        A histogram of all the draws. It is empty for an observed element.
    observed : float or None
        The value of an observed element.
    reason : str
        Why a curve is NaN, if one is.

    References
    ----------
    Scheel, Green and Rougier (2008), Figure 1.

    Examples
    --------
    The standard normal prior peaks at 0.4.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> curves = cq.local(post, "mu").densities()
    >>> round(float(curves.average["prior"].max()), 2)
    0.4
    """

    def __init__(self, result: LocalCritique, position: int) -> None:
        node = result.node
        post = result.post
        if isinstance(node.family, Charted):
            raise ModelError(
                f"The elements of {node.title} cannot move alone, so they have no curves. Use plot()."
            )
        at = np.unravel_index(position, node.shape)
        self.name = node.element_name(position)
        self.discrete = node.integer
        self.note = result.note
        self.pattern = result.pattern[at]
        self.reason = result.reason[at]
        draws = np.moveaxis(post[node], (0, 1), (-2, -1))[at].ravel().astype(float)
        part = result.view.part(np.array([position]))
        lifted = _lifted(result, part, draws) if result.method[at] else None
        self.scale = lifted.scale.name if lifted else "identity"
        axis = lifted.scale if lifted and self.scale != DIFFUSE_WEIGHT else named("identity")
        work = node.size // 20 + part.child_count
        state = post.state(
            post.spaced(budgets.CURVES.allows(work)),
            part.log_likelihood.variables.union(*(expr.variables for expr in part.prior.inputs.values())),
        )
        with np.errstate(all="ignore"):
            prior = _Prior(part, state)
            likelihood = None if lifted is None else _Likelihood(lifted, state)
            vague = result.spread_ratio[at] < 1 / _WIDEST and node.missing[at]
            sides = [np.quantile(draws, PROBABILITIES)[:, None]]
            sides += [side.quantiles for side in (None if vague else prior, likelihood) if side]
            ends = lifted.domain if lifted else natural_domain(part)
            self.values = _grid(sides, axis, ends, prior.bounds, node.integer)
            self.grid = axis.function(self.values)
            slope = np.exp(axis.log_slope(self.values))
            self.prior = prior.density(self.values) / slope
            if (
                node.missing[at]
                and not np.ptp(draws)
                and np.isnan(np.moveaxis(result.pi_score, 0, -1)[at]).all()
            ):
                self.prior[:] = np.nan  # pinned by a constraint
            self.likelihood = likelihood.density(self.values) / slope if likelihood else self.prior * np.nan
            self.in_view = {"prior": prior.mass(self.values), "likelihood": self._mass(self.likelihood)}
            if node.family.point_mass:
                at_zero = np.exp(prior.log_density(np.zeros(1))).mean()
                self.note = f"{self.note} A mass of {at_zero:.0%} at 0 is not drawn.".strip()
        self.observed = None if node.missing[at] else float(axis.function(draws[:1])[0])
        self.censored = node.censoring is not None and abs(node.censoring[at]) == 1
        self.posterior, self.edges = self._histogram(axis.function(draws))

    def _mass(self, curves: np.ndarray) -> float:
        average = _average(curves)
        steps = np.diff(self.grid) * (average[1:] + average[:-1]) / 2
        return float((average if self.discrete else steps).sum())

    def _histogram(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = max(draws.min(), self.grid[0])
        high = min(draws.max(), self.grid[-1])
        if self.observed is not None or not (low < high or self.discrete):
            return np.empty(0), np.empty(0)
        if self.discrete:
            edges = np.arange(low - 0.5, high + 1, np.ceil((high - low + 1) / _BINS))
            edges = np.union1d(edges, [high + 0.5])
        else:
            edges = np.linspace(low, high, int(np.clip(np.sqrt(len(draws)) / 2, 8, _BINS)) + 1)
        return np.histogram(draws, edges)[0] / len(draws) / np.diff(edges), edges

    @cached_property
    def average(self) -> dict[str, np.ndarray]:
        return {"prior": _average(self.prior), "likelihood": _average(self.likelihood)}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each point of the grid, with the average curves and the height of the histogram."""
        import pandas as pd

        bins = np.searchsorted(self.edges, self.grid)
        posterior = np.pad(self.posterior, 1)[bins] if len(self.edges) else np.nan
        columns = {"value": self.values, "scaled": self.grid, **self.average, "posterior": posterior}
        return pd.DataFrame(columns | {"reason": self.reason})

    def heading(self) -> str:
        return f"Local prior, lifted likelihood and posterior of {self.name} (scale: {self.scale})"

    def plot(self) -> Figure:
        from critique.local_critique.plot_curves import draw_densities

        return draw_densities([self])


def _average(curves: np.ndarray) -> np.ndarray:
    """The mean of the curves that exist, or NaN if most do not."""
    found = ~np.isnan(curves).any(axis=1)
    return curves[found].mean(axis=0) if found.mean() >= 0.5 else np.full(curves.shape[1], np.nan)


def _lifted(result: LocalCritique, part: ElementClass, draws: np.ndarray) -> Lifted:
    """The likelihood of the element alone, on the scale that its ψ used."""
    scale = next(each.scale for each in result.likelihoods[::-1] if part.elements[0] in each.part.elements)
    typical = draws[None, result.positions]
    if scale.name == DIFFUSE_WEIGHT:
        tried = (fallback_scale(part, typical, attempt) for attempt in range(2))
        scale = next(each for each in tried if each and each.name == DIFFUSE_WEIGHT)
    return Lifted(part, scale, typical)


class _Prior(LocalPrior):
    """One element's local prior at each row of a state."""

    def __init__(self, part: ElementClass, state: State) -> None:
        super().__init__(part.prior, state)
        if self.family.power:
            self.params[self.family.power] = np.ones(1)
        self.rows = state.rows
        self.bounds = np.array([np.median(state[end]) for end in part.bounds])
        self.quantiles = np.full((len(PROBABILITIES), 1), np.nan)
        shown = self.params
        if self.family.point_mass and self.family.extra_zeros:  # the curve is that of the other values
            shown = shown | {self.family.extra_zeros: np.zeros(1)}
        if self.family.proper and self.family.has_quantile:
            self.quantiles = np.array(
                [
                    self._rows(self.family.quantile(np.log([p]), np.log1p([-p]), **shown))
                    for p in PROBABILITIES
                ]
            )

    def _rows(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.ravel(values), self.rows)

    def _point(self, x: float) -> np.ndarray:
        return np.full((1, self.rows), x)

    def _masses(self, grid: np.ndarray) -> np.ndarray:
        if not self.family.proper:
            return np.full(self.rows, np.nan)
        ends = grid.min() - self.family.support.discrete, grid.max()
        tails = (self.log_tails(self._point(end)) for end in ends)
        return self._rows(np.exp(log_mass_between(NUMPY, *tails)))

    def mass(self, grid: np.ndarray) -> float:
        return float(self._masses(grid).mean())

    def _log_constant(self) -> np.ndarray:
        """What a user's own density lacks, found from the mass between its median and upper quartile."""
        if self.family.point_mass or self.family.mixed:  # their parts have been completed already
            return np.zeros(1)
        low, high = self.quantiles[2:4, None]
        discrete = self.family.support.discrete
        points = [low] if discrete else low + (high - low) * ((np.arange(64) + 0.5) / 64)[:, None, None]
        logs = np.array([self._rows(self.log_density(x)) for x in points])
        tails = (self.log_tails(x) for x in (low - 1, low))
        log_mean = log_mass_between(NUMPY, *tails) if discrete else np.log(0.25 / (high - low))
        found = logs[0] + np.log(np.exp(logs - logs[0]).mean(axis=0)) - self._rows(log_mean)
        return np.where((np.ptp(logs, axis=0) < 4) & (np.abs(found) > 2e-3), found, 0.0)

    def density(self, grid: np.ndarray) -> np.ndarray:
        if self.family.point_mass:  # a mass has no height on this scale
            grid = np.where(grid == 0, np.finfo(float).tiny, grid)
        logs = np.array([self._rows(self.log_density(self._point(x))) for x in grid])
        if self.family.has_quantile:
            return np.exp(logs - self._log_constant()).T
        curves = np.exp(logs - logs.max(axis=0))
        steps = np.abs(np.diff(grid))[:, None] * (curves[1:] + curves[:-1]) / 2
        return (
            curves * self._masses(grid) / (curves if self.family.support.discrete else steps).sum(axis=0)
        ).T


class _Likelihood:
    """One element's normalised lifted likelihood at each row of a state."""

    def __init__(self, lifted: Lifted, state: State) -> None:
        part = lifted.part
        self.lifted = lifted
        self.rows = state.rows
        self.log_f = part.bind(state, part.log_likelihood)
        self.low, self.high = lifted.domain
        if part.node.integer:
            self._sum(state)
            return
        found = lifted.integral(state)
        self.quantiles = found.quantiles[:, 0]
        self.log_total = np.where(found.stable, found.log_total, np.nan)
        if part.forms.non_negative and not (self.quantiles < 0).any():
            self.low = max(self.low, 0.0)  # an sd that is only ever squared was normalised above 0

    def _sum(self, state: State) -> None:
        """Both tails include the draw, so they overlap by its probability."""
        found = self.lifted.position(state)
        current = state.full(self.lifted.part.current)
        small, large = np.sort([found.log_cdf, found.log_sf], axis=0)
        overlap = np.exp(small) + np.expm1(large)
        centre = (found.lower_quartile + found.upper_quartile) / 2
        spread = found.upper_quartile - found.lower_quartile
        self.quantiles = centre + spread * np.array([[-_REACH], [-0.5], [0], [0.5], [_REACH]])
        self.log_total = self.log_f(current) - np.log(np.where(overlap > 1e-11, overlap, np.nan))

    def density(self, grid: np.ndarray) -> np.ndarray:
        logs = np.full((len(grid), self.rows), -np.inf)
        for i in np.flatnonzero((grid >= self.low) & (grid <= self.high)):
            x = np.full((1, self.rows), grid[i])
            logs[i] = np.fmax(self.log_f(x) + self.lifted.scale.log_slope(x), -np.inf)
        return np.exp(logs - self.log_total).T


def _span(quantiles: np.ndarray) -> tuple[float, float, float]:
    """The ends between which most of the curves with these quantiles lie, and their typical spread."""
    first, low, _, high, last = np.sort(quantiles, axis=0)
    spread = high - low
    starts = np.maximum(first, low - (_REACH - 0.5) * spread)
    stops = np.minimum(last, high + (_REACH - 0.5) * spread)
    known = np.isfinite(starts + stops)
    if not known.any():
        return np.nan, np.nan, np.nan
    return np.quantile(starts[known], 0.2), np.quantile(stops[known], 0.8), np.median(spread[known])


def _grid(
    sides: list[np.ndarray], axis: Scale, domain: tuple[float, float], bounds: np.ndarray, whole: bool
) -> np.ndarray:
    """Values of the node, in order along `axis`, that cover each side's quantiles. The posterior's come first."""
    spans = np.array([_span(axis.function(side)) for side in sides])
    own = np.nanmax([spans[0, 2], np.fmin.reduce(spans[1:, 2], initial=np.nan), float(whole)])
    spans = spans[spans[:, 2] <= _WIDEST * own]
    low = spans[:, 0].min()
    high = spans[:, 1].max()
    if whole:
        low = max(np.floor(low) - 1, domain[0])
        high = min(np.ceil(high) + 1, domain[1])
        return np.arange(low, high + 1, np.ceil((high - low + 1) / (4 * _POINTS)))
    margin = 0.06 * (high - low) or 1.0
    knots = np.concatenate(
        [np.quantile(side, [0, 0.5, 1], axis=1).ravel() for side in map(np.nan_to_num, sides)]
    )
    reach = 0.2 * np.ptp(knots) or 1.0
    knots = np.append(knots, [knots.min() - reach, knots.max() + reach])
    knots = np.unique(knots[(knots > domain[0]) & (knots < domain[1]) & np.isfinite(axis.function(knots))])
    table = np.concatenate([np.linspace(a, b, 200) for a, b in pairwise([*knots, knots[-1]])])
    order = 1 if axis.increasing else -1
    wanted = [
        np.linspace(low - margin, high + margin, _POINTS),
        *(np.linspace(a, b, 80) for a, b, _ in spans),
    ]
    values = np.interp(np.concatenate(wanted), axis.function(table)[::order], table[::order])
    steps = (bounds[:, None] + 1e-9 * np.ptp(values) * np.array([-1, 1])).ravel()
    return np.union1d(values, steps[(steps > values.min()) & (steps < values.max())])[::order]
