"""The joint split: how far out the origin lies in the distribution of the vector θ_rep - θ_fix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from scipy import special

from critique.splitting.element_tail import SideTails
from critique.splitting.flat_prior import FlatPrior
from graphmod.analysis.blocks import Block, total
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes import Expr
from nodes.distributions.gamma import GammaFamily
from nodes.expressions import ops
from nodes.numerics.backend import NUMPY

_DIRECTIONS = 16
"""The tail is averaged over this many random lines at each draw."""
_SINGULAR = 1e-7
"""A matrix with a smaller eigenvalue is taken as singular."""

Moments = tuple[np.ndarray, np.ndarray]
"""A mean `(draws, slots)` and a covariance `(draws, slots, slots)`."""


def log_likelihood(parts: Sequence[ElementClass]) -> Expr:
    """The complete log density of the children of one unit."""
    return total([s.total(s.term.log_density) for s in Block(parts).children.values()], 1)


def _log_prior(parts: Sequence[ElementClass]) -> Expr:
    pieces = []
    for part in {part.node: part for part in parts}.values():
        density = part.view.own.log_density
        pieces.append(ops.take(density.reshape(-1), part.elements // (part.node.size // density.size)))
    return total(pieces, 1)


def has_normal_likelihood(parts: Sequence[ElementClass], state: State) -> bool:
    """Whether the log likelihood of a unit is quadratic at these draws."""
    return _normal_moments(parts, log_likelihood(parts), state) is not None


def _as_function(
    parts: Sequence[ElementClass], density: Expr, state: State
) -> Callable[[np.ndarray], np.ndarray]:
    block = Block(parts)
    scratch = State(state.rows, state.variables())

    def at(x: np.ndarray) -> np.ndarray:
        block.put(scratch, x)
        return scratch.full(density)[0]

    return at


def _normal_moments(parts: Sequence[ElementClass], density: Expr, state: State) -> Moments | None:
    """The normal distribution that a log density describes, if it is quadratic. NaN where it is singular."""
    if any(part.view.prior.family.support.ends != (-np.inf, np.inf) for part in parts):
        return None
    log_f = _as_function(parts, density, state)
    x = state.full(Block(parts).current)[:, 0]
    size = len(parts)
    width = np.subtract(*np.quantile(x, [0.9, 0.1], axis=1))
    width = np.where(width > 0, width, 1.0)
    steps = np.diag(width)[:, :, None]
    centre, up, down = log_f(x), *(np.array([log_f(x + sign * step) for step in steps]) for sign in (1, -1))
    slope = (up - down).T / 2
    curvature = (2 * centre - up - down).T[:, None] * np.eye(size)
    for i, j in combinations(range(size), 2):
        curvature[:, i, j] = curvature[:, j, i] = up[i] + up[j] - centre - log_f(x + steps[i] + steps[j])
    for reach in (3.0, -5.0):
        move = reach * np.cos(np.arange(size) + reach)
        fall = curvature @ move @ move / 2
        gap = log_f(x + (move * width)[:, None]) - (centre + slope @ move - fall)
        if not (np.abs(gap) <= 1e-7 * (1 + np.abs(fall)) + 1e-11 * np.abs(centre)).all():
            return None
    roots = np.sqrt(np.abs(np.einsum("dii->di", curvature)))
    shape = np.nan_to_num(curvature / roots[:, None] / roots[:, :, None], posinf=0.0, neginf=0.0)
    regular = (np.linalg.eigvalsh(shape)[:, 0] > _SINGULAR) & (roots.min(axis=1) > 1e-6)
    covariance = np.linalg.inv(np.where(regular[:, None, None], curvature, np.eye(size)))
    mean = x.T + np.einsum("dij,dj->di", covariance, slope) * width
    return np.where(regular[:, None], mean, np.nan), covariance * np.outer(width, width)


def distance_tail(
    parts: Sequence[ElementClass],
    priors: Sequence[FlatPrior],
    state: State,
    rep: np.ndarray,
    rng: np.random.Generator,
) -> SideTails:
    """At each draw, the chance that the difference is further from its mean than the origin is.

    `state` holds draws of the likelihood side, and `rep` `(slots, draws)` of the prior side. A side that is
    normal given the rest is integrated, not sampled. Without `priors` the unit is data.
    """
    fix = state.full(Block(parts).current)[:, 0]
    sides = []
    shown = []
    for x, density in ((rep, _log_prior(parts)), (fix, log_likelihood(parts) if priors else None)):
        at = State(state.rows, state.variables())
        Block(parts).put(at, x)
        moments = None if density is None else _normal_moments(parts, density, at)
        if moments is None:
            free = (
                np.array([p.coordinates.to_free(row) for p, row in zip(priors, x, strict=True)])
                if priors
                else x
            )
            sides.append((free.T, np.zeros((state.rows, len(x), len(x)))))
            shown.append(x)
        else:
            noise = np.einsum("dij,dj->di", np.linalg.cholesky(moments[1]), rng.standard_normal(x.T.shape))
            sides.append(moments)
            shown.append((moments[0] + noise).T)
    means = sides[0][0] - sides[1][0]
    covariances = sides[0][1] + sides[1][1]
    if not np.isfinite(means).all():
        return SideTails(np.full((1, state.rows), np.nan), *shown)
    return SideTails(_beyond_origin(means, covariances, rng)[None], *shown)


def _beyond_origin(means: np.ndarray, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each normal of a mixture, the log of its mass at a greater Mahalanobis distance than the origin's.

    Directions are sampled, and along each the radius is integrated exactly, so the tail has no floor.
    """
    count, size = means.shape
    centre = means.mean(axis=0)
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(means.T, bias=True) + covariances.mean(axis=0)))
    offsets = (means - centre) @ whiten.T
    excess = (offsets**2).sum(axis=1, keepdims=True) - ((whiten @ centre) ** 2).sum()
    if not covariances.any():
        return np.where(excess[:, 0] >= 0, 0.0, -np.inf)
    directions = rng.standard_normal((count, size, _DIRECTIONS))
    rays = (
        whiten @ np.linalg.cholesky(covariances) @ (directions / np.linalg.norm(directions, axis=1)[:, None])
    )
    a = (rays**2).sum(axis=1)
    b = np.einsum("di,dik->dk", offsets, rays)
    root = np.sqrt(np.maximum(b**2 - a * excess, 0.0))
    enters, leaves = (
        GammaFamily().log_tails(
            NUMPY, np.maximum((sign * root - b) / a, 0.0) ** 2, np.array(size / 2), np.array(0.5)
        )
        for sign in (-1, 1)
    )
    return special.logsumexp(np.logaddexp(enters[0], leaves[1]), axis=1) - np.log(_DIRECTIONS)
