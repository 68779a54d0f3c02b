"""The array namespace that evaluates a model under JAX. Importing this module imports JAX."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special
from scipy import sparse

from graphmod.analysis.terms import Term
from graphmod.sampling.unconstrained import jax_tails
from nodes.family import Family
from nodes.increasing import Increasing
from nodes.numerics.backend import Array, Backend


class NotTraceable(Exception):
    """The graph holds a function that only NumPy can run."""


def double_precision(enabled: bool = True) -> Any:
    """A context in which JAX computes in float64, or does not. Outside it, JAX's configuration is as it was."""
    return (jax.enable_x64 if hasattr(jax, "enable_x64") else jax.experimental.enable_x64)(enabled)


class _JaxExtras:
    softplus = staticmethod(jax.nn.softplus)
    scan = staticmethod(jax.lax.scan)
    log_gamma_tails = staticmethod(jax_tails.log_gamma_tails)
    log_beta_tails = staticmethod(jax_tails.log_beta_tails)
    log_beta_binomial_tails = staticmethod(jax_tails.log_beta_binomial_tails)

    @staticmethod
    def log1mexp(log_p: Array) -> Array:
        log_p = jnp.minimum(log_p, 0.0)
        return jnp.where(log_p > -np.log(2), jnp.log(-jnp.expm1(log_p)), jnp.log1p(-jnp.exp(log_p)))

    @staticmethod
    def linear(matrix: Any, x: Array) -> Array:
        entries = sparse.coo_array(matrix)
        return jax.ops.segment_sum(entries.data[:, None] * x[entries.col], entries.row, matrix.shape[0])

    @staticmethod
    def stack_rows(values: tuple[Array, ...], axis: int) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*values), axis)

    @staticmethod
    def to_numpy(x: Array) -> np.ndarray:
        if isinstance(x, np.ndarray):
            return x
        raise NotTraceable


JAX = Backend(_JaxExtras, jnp, special)


def _level_at_infinity(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """`function`, with a derivative of 0 where its argument or its result is infinite."""

    def levelled(x: Array) -> Array:
        result = function(x)
        return jnp.where(jnp.isfinite(x) & jnp.isfinite(result), result, jax.lax.stop_gradient(result))

    return levelled


_LEVELLED = ("exp", "expit", "log", "log1p", "log1mexp", "log_ndtr", "softplus")
_IN_TAILS = Backend(
    SimpleNamespace(**{name: _level_at_infinity(getattr(JAX, name)) for name in _LEVELLED}), JAX
)


class _Forward(Family):
    """A univariate density whose derivative in each input is taken in forward mode.

    Tails choose among formulas with `where`. In reverse mode, an infinity in a formula that was not chosen
    makes the whole gradient NaN; in forward mode it is dropped with the formula.
    """

    def __init__(self, base: Family) -> None:
        self.base = base

    def log_density(self, xp: Backend, x: Array, **params: Array) -> Array:
        def density(x: Array, *values: Array) -> Array:
            return self.base.log_density(_IN_TAILS, x, **dict(zip(params, values, strict=True)))

        def slope(values: tuple[Array, ...], i: int) -> Array:
            def along(value: Array) -> Array:
                return density(*values[:i], value, *values[i + 1 :])

            result, derivative = jax.jvp(along, (values[i],), (jnp.ones_like(values[i]),))
            return jnp.where(jnp.isfinite(result) & jnp.isfinite(values[i]), derivative, 0.0)

        def rule(values: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
            moved = (slope(values, i) * t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero))
            return density(*values), sum(moved)

        function = jax.custom_jvp(density)
        function.defjvp(rule, symbolic_zeros=True)
        return function(*(jnp.asarray(value, float) for value in (x, *params.values())))


def differentiable(term: Term) -> Term:
    """The same term, in a form whose gradient is finite wherever its density is."""
    family = term.family
    if isinstance(family, Increasing) and family.base.branches:
        family = copy.copy(family)
        family.base = _Forward(family.base)
    elif family.branches and not family.parameter_ndim:
        family = _Forward(family)
    return term if family is term.family else replace(term, family=family)
