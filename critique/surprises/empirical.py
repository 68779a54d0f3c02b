"""Hyperparameters that maximise the integrated likelihood, by Monte Carlo (Geyer and Thompson, 1992).

Effects are drawn given the current estimate. Reweighting those draws gives the likelihood ratio nearby, which is
maximised as far as the weights can be trusted. That is repeated until the maximum lies well inside.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from graphmod import Posterior
from graphmod.gibbs import Gibbs
from graphmod.state import State
from nodes import ModelError, Node
from nodes.support import Unconstrained

_ROUNDS, _MOST_PARAMETERS = 25, 50
_TRUSTED, _SETTLED = 0.7, 0.05
"""Limits on log(draws / effective draws) of the weights."""


def maximise(
    post: Posterior, roots: list[Node], rows: int, rng: np.random.Generator
) -> dict[Node, np.ndarray]:
    """The estimate of each root, batch axis last. It stays within the root's own bounds."""
    from scipy.optimize import minimize

    awkward = [node for node in roots if node.whole or node.family.event_ndim]
    if awkward or not roots or sum(node.size for node in roots) > _MOST_PARAMETERS:
        raise ModelError(
            f"Empirical Bayes needs 1 to {_MOST_PARAMETERS} continuous, univariate hyperparameters, but has "
            f"{', '.join(node.title for node in awkward or roots) or 'none'}. Choose another reference."
        )
    model, first = post.model, post.state(np.resize(post.spaced(rows), rows))
    lower, upper = (np.vstack([node.range[side].reshape(-1, 1) for node in roots]) for side in (0, 1))
    coordinates = Unconstrained(lower, upper)
    free = coordinates.to_free(np.vstack([first[node].reshape(-1, rows) for node in roots]))
    centre, unit = np.median(free, axis=1), np.atleast_2d(np.cov(free))
    unit, edges = (
        np.linalg.cholesky(unit + 1e-10 * np.diag(np.diag(unit))),
        np.cumsum([n.size for n in roots])[:-1],
    )

    def values(u: np.ndarray) -> dict[Node, np.ndarray]:
        parts = np.split(coordinates.from_free(u[:, None])[0], edges)
        return {node: part.reshape(*node.shape, 1) for node, part in zip(roots, parts, strict=True)}

    effects = [node for node in model.joint.free if node not in roots]
    gibbs = Gibbs(model, rows, rng, hold=values(centre), init={node: first[node] for node in effects})
    densities = [
        t.log_kernel(*roots) if t.kept is None else t.log_density
        for n, t in model.joint.terms.items()
        if n not in roots
    ]

    def climb(sweeps: int) -> tuple[np.ndarray, float, float]:
        for node, value in values(centre).items():
            gibbs.state[node] = value
        gibbs.warm_up(20)
        draws = [[state.full(node) for node in effects] for state in gibbs.sweeps(sweeps)]
        drawn = {
            node: np.concatenate(each, axis=-1)
            for node, each in zip(effects, zip(*draws, strict=True), strict=True)
        }
        state = State(rows * sweeps if effects else 1, gibbs.state.take(np.arange(1)).variables() | drawn)

        def log_likelihood(step: np.ndarray) -> np.ndarray:
            for node, value in values(centre + unit @ step).items():
                state[node] = value
            return sum(state.full(each).reshape(-1, state.rows).sum(axis=0) for each in densities)

        base = log_likelihood(np.zeros(len(centre)))

        def gain_and_loss(step: np.ndarray) -> tuple[float, float]:
            ratio = np.nan_to_num(log_likelihood(step) - base, nan=-1e100, neginf=-1e100)
            gain = special.logsumexp(ratio) - np.log(len(ratio))
            return gain, special.logsumexp(2 * (ratio - gain)) - np.log(len(ratio))

        def objective(step: np.ndarray) -> float:
            gain, loss = gain_and_loss(step)
            return 20 * max(loss - _TRUSTED, 0) ** 2 - gain

        best = minimize(
            objective,
            np.zeros(len(centre)),
            method="L-BFGS-B",
            bounds=[(-3, 3)] * len(centre),
            options={"maxiter": 30, "eps": 1e-6},
        ).x
        gain, loss = gain_and_loss(best)
        return centre + unit @ best, gain, loss + (np.abs(best).max() > 2.9)

    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            centre, gain, loss = climb(10)
            if loss < _SETTLED:
                break
        centre, gain, _ = climb(100)
    if not gain < 0.5:
        names = ", ".join(node.title for node in roots)
        raise ModelError(
            f"The integrated likelihood of {names} has no maximum within reach. Choose another reference."
        )
    return values(centre)
