"""NumPyro's NUTS kernel, compiled once to make a block of draws. Importing this module imports JAX."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS

from graphmod.analysis.terms import Term
from graphmod.sampling.unconstrained.density import FreeDensity
from graphmod.sampling.unconstrained.jax_backend import JAX, NotTraceable, differentiable, double_precision
from nodes import ModelError, Node
from nodes.numerics.backend import Array

_ACCEPTANCE = 0.9
"""Above NumPyro's 0.8, since shorter steps diverge less in a hierarchical model."""
_MAX_DEPTH = 10
"""NumPyro's default: at most 1,023 steps for one draw."""
_SMALL_MODEL = 5000
"""Up to this many values, sweeps are quick, and are made in long blocks to share the cost of a call."""


def potential(density: FreeDensity, terms: Mapping[Node, Term], point: Array) -> Array:
    """Minus the log density of `terms` at one point."""
    return -density.log_density(point[:, None], JAX, terms)[0]


class Chains:
    """Chains that start at `points`, of shape `(size, chains)`, and take turns."""

    def __init__(self, density: FreeDensity, points: np.ndarray, rng: np.random.Generator) -> None:
        self._density = density
        self._points = points
        self._terms = {node: differentiable(term) for node, term in density.terms.items()}
        self._seeds = [int(rng.integers(2**63)) for _ in points.T]
        self.block = 50 if sum(node.size for node in density.terms) <= _SMALL_MODEL else 5
        """Draws made at a time: enough to hide Python's overhead, few enough for Ctrl-C to answer."""
        with double_precision():
            _refuse_untraceable(density, points[:, 0])

    def begin(self, warmup: int) -> None:
        """Set the chains up to adapt during their first `warmup` transitions."""
        energy = jax.jit(partial(potential, self._density, self._terms))

        def started(seed: Array, point: Array) -> tuple[Any, Any]:
            kernel = NUTS(potential_fn=energy, target_accept_prob=_ACCEPTANCE, max_tree_depth=_MAX_DEPTH)
            return kernel, kernel.init(jax.random.PRNGKey(seed), warmup, point)

        def advance(state: Any, count: Array) -> Any:
            # A kernel keeps arrays from the trace in which it was set up, so this trace needs its own.
            kernel, _ = started(0, state.z)

            def step(i: Array, carried: Any) -> Any:
                new = kernel.sample(carried[0], (), {})
                return new, [kept.at[i].set(x) for kept, x in zip(carried[1], _recorded(new), strict=True)]

            blank = [jnp.zeros((self.block, *x.shape), x.dtype) for x in _recorded(state)]
            return jax.lax.fori_loop(0, count, step, (state, blank))

        self._advance = jax.jit(advance)
        with double_precision():
            first = jax.jit(lambda seed, point: started(seed, point)[1])
            states = [first(seed, point) for seed, point in zip(self._seeds, self._points.T, strict=True)]
            # Through NumPy, so that the first state has the types of all later ones and one compilation serves.
            self._states = jax.tree.map(np.asarray, states)
            for state in self._states:
                if not np.isfinite(state.z_grad).all():
                    raise ModelError(_why_no_gradient(self._density, self._terms, state.z))

    def advance(self, count: int) -> list[np.ndarray]:
        """`count` points `(size, count, chains)`; which diverged, and which reached the greatest depth."""
        records = []
        with double_precision():
            for chain, state in enumerate(self._states):
                self._states[chain], record = jax.tree.map(np.asarray, self._advance(state, count))
                records.append([values[:count].T for values in record])
        return [np.stack(values, axis=-1) for values in zip(*records, strict=True)]

    def step_sizes(self) -> list[float]:
        return [float(state.adapt_state.step_size) for state in self._states]


def _recorded(state: Any) -> tuple[Array, ...]:
    return state.z, state.diverging, state.num_steps >= 2**_MAX_DEPTH - 1


def _refuse_untraceable(density: FreeDensity, point: np.ndarray) -> None:
    """Trace node by node, parents first, so that a failure has a name."""

    def trace(point: Array) -> None:
        state = density.blank_state(1, JAX)
        for node, term in density.terms.items():
            try:
                if node in density.places:
                    state[node], _ = density.coordinates[node].from_free(
                        state, point[density.places[node], None]
                    )
                state[term.log_density]
            except (NotTraceable, jax.errors.JAXTypeError):
                raise ModelError(
                    f"The nuts sampler cannot run this model: the density of {node.title} calls a function that JAX "
                    'cannot differentiate (Custom, apply or a NumPy function). Use sampler="gibbs" or "emcee".'
                ) from None

    with np.errstate(all="ignore"):
        jax.eval_shape(trace, point)


def _why_no_gradient(density: FreeDensity, terms: Mapping[Node, Term], point: np.ndarray) -> str:
    gradients = (
        (node, jax.jit(jax.grad(partial(potential, density, {node: term})))(point))
        for node, term in terms.items()
    )
    culprit = next(
        (node.title for node, gradient in gradients if not np.isfinite(gradient).all()), "the model"
    )
    return (
        f"The nuts sampler cannot run this model: the density of {culprit} has no finite gradient at the start. "
        'Look for a root or log of zero, even in a branch of where that is not taken, or use sampler="gibbs".'
    )
