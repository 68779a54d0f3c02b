"""Pr(θ_rep ≥ θ_fix) at each draw of everything else: the lifted likelihood integrated against the local prior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from critique.elements.lifted_likelihood import Lifted
from critique.elements.local_prior import LocalPrior
from critique.elements.recording import nudges
from critique.splitting.flat_prior import FlatPrior
from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes.distributions.normal import NormalFamily
from nodes.numerics.backend import NUMPY
from nodes.numerics.log_tails import uniform_tails
from nodes.quadrature.sums import sum_outwards

_RUNGS = np.array([1.3, 3.0, 6.0, 13.0, 40.0, 200.0, 2000.0])
_LADDER = np.concatenate([-_RUNGS[::-1], [0.0], _RUNGS])[:, None]
"""Panels end at these multiples of each side's spread about its centre."""
_ZOOM = np.linspace(0, 1, 9)[1:-1, None]
_ZOOMS = 2
"""How often the grid is refined where the integrand has its mass."""
_POINTS, _WEIGHTS = (each[:, None] for each in np.polynomial.legendre.leggauss(4))
_IQR = 1.349
"""The interquartile range of the standard normal."""


@dataclass(frozen=True)
class SideTails:
    """One entry per draw. `rep` and `fix` are a draw from each side, with a first axis of slots.

    `log_tails` stacks the logs of Pr(θ_rep < θ_fix) and Pr(θ_rep > θ_fix), ties shared equally; a joint split
    has only the tail of its distance. `log_evidence` is the log of ∫ likelihood × prior, and `log_mass` of
    ∫ likelihood × flat prior, both relative to the likelihood at the value in the state.
    """

    log_tails: np.ndarray
    rep: np.ndarray
    fix: np.ndarray
    log_evidence: np.ndarray | float = np.nan
    log_mass: np.ndarray | float = np.nan


def at_datum(part: ElementClass, state: State, rng: np.random.Generator) -> SideTails:
    """For an observed element, the likelihood side is the datum itself."""
    prior = LocalPrior(part.prior, state)
    x = state.full(part.current) + nudges(part.node).reshape(-1, 1)[part.elements]
    tails, log_density = prior.at_datum(x)
    return SideTails(tails[:, 0], prior.draw(rng, state.rows), x, log_density[0])


def overlap(part: ElementClass, flat: FlatPrior, state: State, rng: np.random.Generator) -> SideTails:
    """For one latent element. SideDraws at which the likelihood is not integrable give NaN."""
    prior = LocalPrior(part.prior, state)
    x = state.full(part.current)
    lifted = Lifted(part, flat.scale, x)
    law = lifted.law
    if law and law.basis == IDENTITY and flat.scale.name == "identity" and type(prior.family) is NormalFamily:
        family, params, valid = lifted.distribution(law, state)
        if type(family) is NormalFamily:
            return _both_normal(prior, np.where(valid, params["mean"], np.nan), params["sd"], x, rng)
    found = lifted.position(state)
    bound = part.bind(state, part.log_likelihood)
    level = bound(x)[0]

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return _finite(np.array([bound(row[None])[0] for row in points]) - level)

    if part.node.integer:
        return _over_whole_numbers(prior, flat, log_likelihood, x, found.integrable[0], rng)
    points, log_weights = _panels(
        prior, flat, (found.lower_quartile, found.upper_quartile), log_likelihood, x
    )
    log_terms = _finite(log_likelihood(points) + log_weights)
    log_flat = _finite(log_terms + flat.scale.log_slope(points))
    log_mass = np.where(found.integrable[0], special.logsumexp(log_flat, axis=0), np.nan)
    tails = special.logsumexp(_finite(log_flat + prior.mid_tails(points)), axis=1) - log_mass
    evidence = special.logsumexp(_finite(log_terms + prior.log_density(points)), axis=0)
    fix = _draw(rng, points, np.exp(log_flat - log_mass))
    return SideTails(tails, prior.draw(rng, state.rows), fix, evidence, log_mass)


def _both_normal(
    prior: LocalPrior, mean: np.ndarray, sd: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> SideTails:
    normal = NormalFamily()
    origin = np.zeros(x.shape)
    difference = prior.params["mean"] - mean, np.hypot(prior.params["sd"], sd)
    log_mass = -normal.log_kernel(NUMPY, x, mean, sd)[0]
    return SideTails(
        np.concatenate(normal.log_tails(NUMPY, origin, *difference)),
        prior.draw(rng, x.size),
        normal.draw(rng, x.shape, mean, sd),
        normal.log_kernel(NUMPY, origin, *difference)[0] + log_mass,
        log_mass,
    )


def _finite(log_values: np.ndarray) -> np.ndarray:
    return np.where(log_values < np.inf, log_values, -np.inf)


def _panels(
    prior: LocalPrior,
    flat: FlatPrior,
    likelihood_quartiles: tuple[np.ndarray, np.ndarray],
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and log weights `(points, draws)`, dense about each side and about their product.

    In a conflict the small tail comes from the product's peak, which is far out for both sides.
    """
    coordinates = flat.coordinates
    own = (
        prior.family.quartiles(**prior.params) if prior.family.has_quantile else np.quantile(x, [0.25, 0.75])
    )
    marks = [
        coordinates.to_free(np.asarray(end, float)) + 0 * x for end in prior.family.bounds(**prior.params)
    ]
    for ends in (likelihood_quartiles, own):
        low, high = (coordinates.to_free(end) for end in ends)
        marks.append((low + high) / 2 + (high - low) / _IQR * _LADDER + 0 * x)
    edges = np.concatenate([mark for mark in marks if np.isfinite(mark).any()] or marks)
    edges = np.where(np.isfinite(edges), edges, coordinates.to_free(x))

    def log_product(u: np.ndarray) -> np.ndarray:
        values, log_slope = coordinates.from_free(u)
        return _finite(log_likelihood(values) + prior.log_density(values) + log_slope)

    heights = log_product(edges)
    for _ in range(_ZOOMS):
        peak = np.take_along_axis(edges, heights.argmax(axis=0)[None], axis=0)
        below = np.where(edges < peak, edges, edges.min(axis=0)).max(axis=0)
        above = np.where(edges > peak, edges, edges.max(axis=0)).min(axis=0)
        fresh = below + (above - below) * _ZOOM
        edges = np.concatenate([edges, fresh])
        heights = np.concatenate([heights, log_product(fresh)])
    edges = np.sort(edges, axis=0)[:, None]
    half = np.diff(edges, axis=0) / 2
    points, log_slope = coordinates.from_free((edges[:-1] + half * (1 + _POINTS)).reshape(-1, x.size))
    inside = coordinates.interior(points)
    log_weights = np.log(half * _WEIGHTS).reshape(-1, x.size) + log_slope
    return np.where(inside, points, x), np.where(inside, log_weights, -np.inf)


def _over_whole_numbers(
    prior: LocalPrior,
    flat: FlatPrior,
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    integrable: np.ndarray,
    rng: np.random.Generator,
) -> SideTails:
    """The same by sums outwards from `x`: of the likelihood alone, and times each tail and the mass of the prior."""
    fix = np.array(x)
    best = np.full(x.size, -np.inf)

    def summands(values: np.ndarray) -> np.ndarray:
        points = values[:, 0]
        weights = np.array([np.zeros(points.shape), *prior.mid_tails(points), prior.log_density(points)])
        return np.where(integrable, _finite(log_likelihood(points) + weights), -np.inf).swapaxes(0, 1)

    def draw(values: np.ndarray, log_masses: np.ndarray) -> None:
        """The value with the largest log mass plus Gumbel noise is a draw from the likelihood side."""
        scores = log_masses[:, 0] + rng.gumbel(size=values[:, 0].shape)
        winner = scores.argmax(axis=0), np.arange(x.size)
        fix[0] = np.where(scores[winner] > best, values[:, 0][winner], fix[0])
        best[:] = np.maximum(best, scores[winner])

    start = np.repeat(x, 4, axis=0)
    below = sum_outwards(summands, start, -1, flat.domain[0], visit=draw)
    above = sum_outwards(summands, start + 1, 1, flat.domain[1], visit=draw)
    log_mass, *tails, evidence = np.where(integrable, np.logaddexp(below, above), np.nan)
    return SideTails(np.array(tails) - log_mass, prior.draw(rng, x.size), fix, evidence, log_mass)


def _draw(rng: np.random.Generator, points: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """One value for each column, with each mass spread out towards its neighbours."""
    level = np.exp(uniform_tails(rng, points.shape[1:])[0])
    reached = masses.cumsum(axis=0) - masses / 2
    after = np.minimum((reached < level).sum(axis=0), len(points) - 1)[None]
    (low, high), (start, end) = (
        np.take_along_axis(each, np.concatenate([np.maximum(after - 1, 0), after]), axis=0)
        for each in (points, reached)
    )
    return (low + (high - low) * np.clip(np.nan_to_num((level - start) / (end - start)), 0, 1))[None]
