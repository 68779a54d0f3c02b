"""Hyperparameters that maximise the integrated likelihood, within the bounds of their priors.

A normal hierarchy's likelihood is exact. Any other is found by Monte Carlo (Geyer and Thompson, 1992): effects are
drawn given the current estimate, and reweighting them gives the likelihood ratio nearby, which is maximised as far
as the weights can be trusted. That is repeated until the maximum lies well inside.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from critique.shared.refits import Refit
from critique.surprises.normal_hierarchy import NormalHierarchy
from graphmod.analysis.state import State
from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.numerics.support import Unconstrained

Values = dict[Node, np.ndarray]
_ROUNDS = 25
"""The most rounds of each search for the maximum."""
_MOST_PARAMETERS = 50
"""A search on Monte Carlo estimates is not to be trusted with more hyperparameters."""
_TRUSTED = 0.7
"""A step is held back once log(draws / effective draws) passes this, where half the draws are lost."""
_SETTLED = 0.05
"""A step that loses less than this has hardly moved, so the search ends."""
_SCAN = np.linspace(-8, 8, 17)


class Coordinates:
    """The roots as one unconstrained vector. `start` and `unit` are its posterior median and spread."""

    def __init__(self, roots: list[Node], draws: State) -> None:
        awkward = [node for node in roots if node.integer or node.family.event_ndim]
        if awkward or not roots or sum(node.size for node in roots) > _MOST_PARAMETERS:
            raise ModelError(
                f"Empirical Bayes needs 1 to {_MOST_PARAMETERS} continuous, univariate hyperparameters, but has "
                f"{', '.join(node.title for node in awkward or roots) or 'none'}. Choose another reference."
            )
        self.roots = roots
        self.bounds = [np.vstack([node.range[side].reshape(-1, 1) for node in roots]) for side in (0, 1)]
        self.map = Unconstrained(self.bounds[0], self.bounds[1])
        self.draws = free = self.map.to_free(
            np.vstack([draws.full(node).reshape(node.size, -1) for node in roots])
        )
        covariance = np.atleast_2d(np.cov(free))
        self.start = np.median(free, axis=1)
        self.unit = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))

    def column(self, u: np.ndarray) -> np.ndarray:
        return np.array(self.map.from_free(u[:, None])[0])

    def named(self, column: np.ndarray) -> Values:
        parts = np.split(column, np.cumsum([node.size for node in self.roots])[:-1])
        return {node: part.reshape(*node.shape, -1) for node, part in zip(self.roots, parts, strict=True)}

    def values(self, u: np.ndarray) -> Values:
        return self.named(self.column(u))

    def no_maximum(self) -> ModelError:
        names = ", ".join(node.title for node in self.roots)
        return ModelError(
            f"The integrated likelihood of {names} has no maximum within reach. Choose another reference."
        )


def maximise_exactly(hierarchy: NormalHierarchy, coordinates: Coordinates) -> Values:
    """The estimate of each root, batch axis last. It may lie on a bound."""
    from scipy.optimize import minimize

    def height(column: np.ndarray) -> float:
        return max(-1e100, hierarchy.log_likelihood(coordinates.named(column)))

    def depth(step: np.ndarray, origin: np.ndarray) -> float:
        return -height(coordinates.column(origin + coordinates.unit @ step))

    best = coordinates.start
    zero = np.zeros(len(coordinates.start))
    for _ in range(_ROUNDS):
        found = minimize(depth, zero, (best,), "BFGS", "3-point", options={"gtol": 1e-6, "maxiter": 100})
        best = best + coordinates.unit @ found.x
        # Near a bound the surface is level, which stops a climb: look along each bounded axis for higher ground.
        others = [
            np.where(np.arange(len(best)) == i, coordinates.start + step, best)
            for i in np.flatnonzero(np.isfinite(coordinates.bounds).any(axis=0))
            for step in _SCAN
        ]
        rival = min([best, *others], key=lambda u: depth(zero, u))
        if depth(zero, rival) > found.fun - 1e-8:
            break
        best = rival
    if not np.abs(found.jac).max() < 0.01:
        raise coordinates.no_maximum()
    column = coordinates.column(best)
    for bound in coordinates.bounds:
        for i in range(len(column)):
            moved = np.where(np.arange(len(column))[:, None] == i, bound, column)
            column = moved if height(moved) >= height(column) else column
    return coordinates.named(column)


def maximise_by_simulation(
    model: Graph, coordinates: Coordinates, first: State, rng: np.random.Generator
) -> Values:
    """The estimate of each root, batch axis last. A bound is only approached."""
    centre = coordinates.start
    effects = [node for node in model.joint.free if node not in coordinates.roots]
    standardisable = [n for n in effects if n.observed is None and n.family.location and n.family.scale]
    refit = Refit(Rewrite.none(model), first, rng, hold=coordinates.values(centre))

    def climb(sweeps: int) -> tuple[float, float, np.ndarray]:
        refit.warm_up(20, hold=coordinates.values(centre))
        draws = [[state.full(node) for node in effects] for state in refit.states(sweeps)]
        drawn = refit.state.take(np.arange(1)).variables() | {
            node: np.concatenate(each, axis=-1)
            for node, each in zip(effects, zip(*draws, strict=True), strict=True)
        }
        # Effects as drawn give even weights where the data are strong; standardised ones, where they are weak.
        rows = first.rows * sweeps if effects else 1
        forms = [[], standardisable] if standardisable else [[]]
        ratios = [_log_ratio(model, coordinates, centre, State(rows, drawn), form) for form in forms]
        gain, loss, step = _trusted_step(min(ratios, key=lambda r: _roughness(r, len(centre))), len(centre))
        return gain, loss, centre + coordinates.unit @ step

    for _ in range(_ROUNDS):
        _, loss, centre = climb(10)
        if loss < _SETTLED:
            break
    gain, _, centre = climb(100)
    if not gain < 0.5:
        raise coordinates.no_maximum()
    return coordinates.values(centre)


Ratio = Callable[[np.ndarray], tuple[float, float]]
"""From a step to the gain in log likelihood, and log(draws / effective draws)."""


def _log_ratio(
    model: Graph, coordinates: Coordinates, centre: np.ndarray, state: State, standardised: list[Node]
) -> Ratio:
    """The likelihood near `centre`, from effects drawn there. Those that are `standardised` move with the roots."""
    scores = {n: state[n.family.standardise(n, **n.params)] for n in standardised}
    moving = [*coordinates.roots, *standardised]
    terms = {node: term for node, term in model.joint.terms.items() if node not in coordinates.roots}
    densities = [t.log_kernel(*moving) if t.kept is None else t.log_density for t in terms.values()]

    def log_likelihood(step: np.ndarray) -> np.ndarray:
        for node, value in coordinates.values(centre + coordinates.unit @ step).items():
            state[node] = value
        total = np.zeros(state.rows)
        for node, score in scores.items():
            location, scale = (
                state[node.params[str(name)]] for name in (node.family.location, node.family.scale)
            )
            state[node] = location + scale * score
            total += (
                np.log(np.broadcast_to(scale, (*node.shape, scale.shape[-1]))).reshape(node.size, -1).sum(0)
            )
        return total + state.total(densities)

    base = log_likelihood(np.zeros(len(centre)))

    def gain_and_loss(step: np.ndarray) -> tuple[float, float]:
        ratio = np.nan_to_num(log_likelihood(step) - base, nan=-1e100, neginf=-1e100)
        gain = special.logsumexp(ratio) - np.log(len(ratio))
        return gain, special.logsumexp(2 * (ratio - gain)) - np.log(len(ratio))

    return gain_and_loss


def _roughness(ratio: Ratio, size: int) -> float:
    return sum(ratio(step)[1] for step in 0.1 * np.eye(size))


def _trusted_step(ratio: Ratio, size: int) -> tuple[float, float, np.ndarray]:
    """The best step that the weights can support, after its gain and loss."""
    from scipy.optimize import minimize

    def objective(step: np.ndarray) -> float:
        gain, loss = ratio(step)
        return 20 * max(loss - _TRUSTED, 0) ** 2 - gain

    options = {"maxiter": 30, "eps": 1e-6}
    best = minimize(objective, np.zeros(size), method="L-BFGS-B", bounds=[(-3, 3)] * size, options=options).x
    gain, loss = ratio(best)
    return gain, loss + (np.abs(best).max() > 2.9 and gain > 1e-3), best
