"""Shifts from the draws at hand, by Pareto smoothed importance sampling (Vehtari et al. 2024)."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from critique.elements.local_prior import LocalPrior
from critique.elements.recording import nudges
from critique.influence.estimates import LEVELS, Estimate, moments
from critique.influence.swaps import Swap, local_prior
from critique.influence.twin import log_ratio, weight_and_score
from critique.shared.quantities import Quantities
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.runtime.memory import CHUNK_VALUES
from nodes import Node
from nodes.numerics.backend import NUMPY

MAX_KHAT = 0.5
"""With a larger Pareto shape the weights have no finite variance."""
MAX_UNREACHED = 0.04
"""The most, in posterior sds, that values beyond all the draws may be expected to add to a shift."""
_BATCHES = 24
"""The error of a mean's shift comes from this many runs of consecutive draws, which allows for autocorrelation."""
_END_BATCHES = 8
"""That of an interval's end comes from fewer, as each run must reach into the tails."""
_FEWEST_DRAWS = 100
"""With fewer draws the tail of the weights cannot be judged."""
_MOST_PROJECTED = 200
"""Only this many elements, those furthest out, are extrapolated beyond their draws."""
_GRID = np.sinh(np.linspace(-9.0, 9.0, 1201))


def reweight(
    post: Posterior,
    swaps: Sequence[Swap],
    quantities: Quantities,
    positions: np.ndarray,
    rng: np.random.Generator,
    ends: bool = True,
) -> list[Estimate]:
    """An estimate for each swap from the draws at `positions`; without `ends`, of the means alone."""
    estimates = {swap: Estimate.blank(quantities.size, *filter(None, [swap.reason])) for swap in swaps}
    weights = {}
    with np.errstate(all="ignore"):
        for swap, (log_weights, unreached) in _log_weights(post, swaps, positions).items():
            if (found := _smooth(swap, log_weights, unreached, estimates[swap])) is not None:
                weights[swap] = found
        if not weights:
            return list(estimates.values())
        matrix = np.array(list(weights.values()))
        for columns, draws in _standardised(post, quantities, positions, rng):
            figures = _mean_shifts(matrix, draws)[:, None]
            if ends:
                figures = np.concatenate([figures, _end_shifts(matrix, draws)], axis=1)
            for row, swap in enumerate(weights):
                place = slice(figures.shape[1]), columns
                estimates[swap].values[place], estimates[swap].errors[place] = figures[:, :, row]
    return list(estimates.values())


def _standardised(
    post: Posterior, quantities: Quantities, positions: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[slice, np.ndarray]]:
    """Some columns at a time, with their draws `(draws, columns)` in posterior sds from the mean."""
    width = max(1, 4 * CHUNK_VALUES // len(positions))
    for name, expr in quantities.exprs.items():
        if isinstance(expr, Node):
            draws = post[expr].reshape(-1, expr.size)
            rows = positions
        else:
            draws = Quantities({name: expr}).over(post, positions, rng).T
            rows = np.arange(len(positions))
        for first in range(0, expr.size, width):
            block = draws[rows, first : first + width].astype(float, copy=False)
            centre, sd = moments(block)
            start = quantities.columns[name].start + first
            yield slice(start, start + block.shape[1]), (block - centre) / sd


def _log_weights(
    post: Posterior, swaps: Sequence[Swap], positions: np.ndarray
) -> dict[Swap, tuple[np.ndarray, float]]:
    """Each swap's log weights, and what the draws do not reach."""
    possible = [swap for swap in swaps if not swap.reason]
    found: dict[Swap, tuple[np.ndarray, float]] = {}
    for node in dict.fromkeys(swap.node for swap in possible):
        found |= _log_weights_of_node(post, [swap for swap in possible if swap.node is node], positions)
    return found


def _log_weights_of_node(
    post: Posterior, swaps: Sequence[Swap], positions: np.ndarray
) -> dict[Swap, tuple[np.ndarray, float]]:
    """One pass over the draws serves all the swaps of a node."""
    elements = np.unique(np.concatenate([swap.elements for swap in swaps]))
    prior = local_prior(post, swaps[0].node, elements)
    own = post.model.joint.view(prior.node).part(elements).prior
    places = [np.searchsorted(elements, swap.elements) for swap in swaps]
    moves = nudges(prior.node).reshape(-1, 1)[elements]
    sums = np.zeros((2, len(elements)))
    low = np.full(len(elements), np.inf)
    high = np.full(len(elements), -np.inf)

    def log_weights(state: State) -> np.ndarray:
        twin, z = np.zeros((2, len(elements), state.rows))
        if not all(swap.moves for swap in swaps):
            twin[:], z[:] = weight_and_score(
                LocalPrior(prior, state), swaps[0].df, state[prior.value] + moves
            )
        sums[:] += z.sum(axis=1), (z**2).sum(axis=1)
        low[:] = np.minimum(low, z.min(axis=1))
        high[:] = np.maximum(high, z.max(axis=1))
        each = (
            _renormalised(swap, own, state, at) if swap.moves else twin[at]
            for swap, at in zip(swaps, places, strict=True)
        )
        return np.array([weights.sum(axis=0) for weights in each])

    totals = post.map(log_weights, list(prior.inputs.values()), positions)
    mean, square = sums / len(positions)
    scores = np.array([mean, np.sqrt(np.maximum(square - mean**2, 0.0)), low, high])
    return {
        swap: (total, 0.0 if swap.moves else _unreached(scores[:, at], swap.df))
        for swap, at, total in zip(swaps, places, totals, strict=True)
    }


def _renormalised(swap: Swap, prior: Term, state: State, at: np.ndarray) -> np.ndarray:
    """The log ratio of densities inside bounds that are moved out."""
    x, *values = (np.broadcast_to(state[e], (*prior.shape, state.rows))[at] for e in prior.inputs.values())
    params = dict(zip(prior.params, values, strict=True))
    moved = params | {side: params[side] + move[:, None] for side, move in swap.moves.items()}
    return prior.family.log_density(NUMPY, x, **moved) - prior.family.log_density(NUMPY, x, **params)


def _unreached(scores: np.ndarray, df: float) -> float:
    """What values beyond the draws would add to the shift of a normal score, were its posterior normal.

    k-hat sees only the weights that occurred. This extrapolates from each element's mean, sd and range.
    """
    scores = scores[:, np.isfinite(scores).all(axis=0) & (scores[1] > 1e-6)]
    mean, sd, low, high = scores[:, np.argsort(-np.abs(scores[0]) - 4 * scores[1])[:_MOST_PROJECTED], None]
    z = mean + np.minimum(sd, 1.0) * _GRID
    log_mass = log_ratio(z, df) - 0.5 * _GRID**2 + np.log(np.gradient(_GRID))
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    beyond = (mass * np.abs(_GRID) * ((z < low) | (z > high))).sum(axis=1) / mass.sum(axis=1)
    return float(beyond.max(initial=0.0))


def _smooth(swap: Swap, log_weights: np.ndarray, unreached: float, estimate: Estimate) -> np.ndarray | None:
    """Weights that sum to 1, if there are any. k-hat and doubts go into `estimate`."""
    obstacles = {
        "the posterior reaches the bound, and no draw lies beyond it: only a refit can tell": swap.touches,
        "the twin's density is not finite, as on the very edge of the support": not np.isfinite(
            log_weights
        ).all(),
        "there are too few draws to reweight": len(log_weights) < _FEWEST_DRAWS,
    }
    estimate.doubts += [text for text, applies in obstacles.items() if applies][:1]
    if estimate.doubts:
        return None
    log_weights, estimate.khat = psis(log_weights)
    if estimate.khat > MAX_KHAT:
        estimate.doubts.append(f"k-hat is {estimate.khat:.2f}, so reweighting may understate the shift")
    elif unreached > MAX_UNREACHED:
        estimate.doubts.append(
            "the twin opens up values that no draw reaches, so the shift may be understated"
        )
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def psis(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Smoothed log weights and k-hat. Where the largest weights are all alike, there is no tail: -inf."""
    from arviz_stats.base import array_stats

    largest = np.sort(log_weights)[-int(min(len(log_weights) / 5, 3 * len(log_weights) ** 0.5)) :]
    if largest[-1] - largest[0] < 1e-9:
        return log_weights, -np.inf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        smoothed, khat = array_stats.psislw(-log_weights)  # it negates its input
    if np.isfinite(khat) and not np.isnan(smoothed).any():
        return smoothed, float(khat)
    return log_weights, np.inf


def _mean_shifts(weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Shifts and errors, `(2, swaps, columns)`. The errors sum each draw's influence over runs of draws."""
    count = len(draws)
    shifts = weights @ draws
    variance = np.zeros(shifts.shape)
    for w, x in zip(np.array_split(weights, _BATCHES, axis=1), np.array_split(draws, _BATCHES), strict=True):
        through_sd = (np.einsum("ij,ij->j", x, x) - len(x)) / (2 * count)
        variance += ((w - 1 / count) @ x - shifts * (w.sum(axis=1, keepdims=True) + through_sd)) ** 2
    return np.round([shifts, np.sqrt(variance * _BATCHES / (_BATCHES - 1))], 10) + 0.0


def _end_shifts(weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Shifts and errors of the interval's ends, `(2, ends, swaps, columns)`."""
    runs = zip(np.array_split(weights, _END_BATCHES, 1), np.array_split(draws, _END_BATCHES), strict=True)
    errors = np.std([_ends_moved(w, x) for w, x in runs], axis=0, ddof=1) / np.sqrt(_END_BATCHES)
    return np.array([_ends_moved(weights, draws), errors])


def _ends_moved(weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    order = np.argsort(draws, axis=0)
    columns = np.arange(draws.shape[1])

    def ends(w: np.ndarray) -> np.ndarray:
        below = np.cumsum(w[order], axis=0) / w.sum()
        ranks = [np.minimum((below < level - 1e-9).sum(axis=0), len(w) - 1) for level in LEVELS]
        return draws[order[ranks, columns], columns]

    return np.stack([ends(w) for w in weights], axis=1) - ends(np.ones(len(draws)))[:, None]
