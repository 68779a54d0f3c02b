"""The gamma, beta and beta-binomial log tails of `nodes.numerics`, for JAX to trace and differentiate.

JAX has no derivative of the incomplete beta function in its shapes, so those of all three are central
differences. NUTS stays exact: a gradient only steers its proposals, which the density itself then weighs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special

from nodes.numerics.backend import Array, Backend
from nodes.numerics.beta_binomial_sums import log_mass, step_down
from nodes.numerics.log_tails import Tails, from_smaller

_JNP = Backend(jnp)
_UNDERFLOW = 1e-200
"""A smaller tail is computed on the log scale, well before it would round to zero."""
_TERMS = 24
"""Where a tail underflows, its continued fraction converges within this many terms."""
_RELATIVE_STEP = 1e-5
"""Near the cube root of the machine precision, at which a central difference is most exact."""


def _fraction(term: Callable[[Array], tuple[Array, Array]]) -> Array:
    """b0 + a1 / (b1 + a2 / (b2 + ...)), from the back, where `term(m)` is (am, bm)."""

    def step(done: Array, rest: Array) -> Array:
        m = 1.0 * _TERMS - done
        return term(m - 1)[1] + term(m)[0] / rest

    return jax.lax.fori_loop(0, _TERMS, step, term(1.0 * _TERMS)[1])


def _gamma_front(a: Array, x: Array) -> Array:
    """The log density in log x."""
    return a * jnp.log(x) - x - special.gammaln(a)


def _gamma(a: Array, x: Array) -> Tails:
    lower = x < jnp.where(a < 1, 1.0, a)
    near = jnp.where(lower, special.gammainc(a, x), special.gammaincc(a, x))
    slope = _fraction(
        lambda m: (m * jnp.where(lower, x, a - m), jnp.where(lower, m + a - x, x - a + 2 * m + 1))
    )
    far = (near < _UNDERFLOW) & (x > 0) & (x < jnp.inf)
    return from_smaller(_JNP, jnp.where(far, _gamma_front(a, x) - jnp.log(slope), jnp.log(near)), lower)


def _beta_front(a: Array, b: Array, logit: Array) -> Array:
    """The log density in the logit."""
    return -a * jax.nn.softplus(-logit) - b * jax.nn.softplus(logit) - special.betaln(a, b)


def _beta(a: Array, b: Array, logit: Array) -> Tails:
    lower = logit < jnp.log((a + 1) / (b + 1))
    p = jnp.where(lower, a, b)
    q = jnp.where(lower, b, a)
    x = special.expit(jnp.where(lower, logit, -logit))

    def term(m: Array) -> tuple[Array, Array]:
        k = m // 2
        factor = jnp.where(m % 2, -(p + k) * (p + q + k), k * (q - k))
        return factor * x / ((p + m - 1) * (p + m)), jnp.ones_like(x)

    near = special.betainc(p, q, x)
    far = _beta_front(a, b, logit) - jnp.log(p * _fraction(term))
    return from_smaller(_JNP, jnp.where(near < _UNDERFLOW, far, jnp.log(near)), lower)


def _beta_binomial(a: Array, b: Array, n: Array, k: Array) -> Tails:
    """Every mass, from the top down, is added to one tail or the other."""

    def add(done: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mass, cdf, sf = sums
        count = n - done
        cdf = jnp.where(count <= k, jnp.logaddexp(cdf, mass), cdf)
        sf = jnp.where(count > k, jnp.logaddexp(sf, mass), sf)
        return jnp.where(count > 0, mass + jnp.log(step_down(count, n, a, b)), -jnp.inf), cdf, sf

    nothing = jnp.full(k.shape, -jnp.inf)
    start = log_mass(special, n, n, a, b), nothing, nothing
    _, cdf, sf = jax.lax.fori_loop(0, n.max().astype(int) + 1, add, start)
    return from_smaller(_JNP, jnp.minimum(cdf, sf), cdf < sf)


def _differentiable(tails: Callable[..., Tails], log_density: Callable[..., Array]) -> Callable[..., Tails]:
    """`tails(*shapes, x)` with derivatives, which are 0 at and beyond the ends of the support."""

    tails = jax.jit(tails)

    def slopes(values: tuple[Array, ...], at: Tails, i: int) -> list[Array]:
        if i == len(values) - 1:
            return [
                sign * jnp.exp(log_density(*values) - tail) for sign, tail in zip((1, -1), at, strict=True)
            ]
        step = _RELATIVE_STEP * values[i]
        either_side = jnp.stack([values[i] - step, values[i] + step])
        shifted = tails(*jnp.broadcast_arrays(*values[:i], either_side, *values[i + 1 :]))
        return [(tail[1] - tail[0]) / (2 * step) for tail in shifted]

    def rule(values: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Tails, tuple[Array, ...]]:
        at = tails(*values)
        moved = [
            (slopes(values, at, i), t) for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)
        ]
        inside = jnp.isfinite(at[0] + at[1])
        return at, tuple(
            jnp.where(inside, sum(slope[side] * t for slope, t in moved), 0.0) for side in (0, 1)
        )

    function = jax.custom_jvp(tails)
    function.defjvp(rule, symbolic_zeros=True)
    return lambda *values: function(*(_spread(value, values) for value in values))


def _spread(value: Array, among: tuple[Array, ...]) -> Array:
    return jnp.broadcast_to(jnp.asarray(value, float), jnp.broadcast_shapes(*map(jnp.shape, among)))


_gamma_tails = _differentiable(_gamma, lambda a, x: _gamma_front(a, x) - jnp.log(x))
_beta_tails = _differentiable(_beta, _beta_front)
_beta_binomial_tails = _differentiable(_beta_binomial, lambda a, b, n, k: -jnp.inf)  # level between counts


def log_gamma_tails(shape: Array, x: Array) -> Tails:
    """Log CDF and log survival of Gamma(shape, 1) at any real or infinite `x`."""
    return _gamma_tails(shape, jnp.maximum(x, 0.0))


def log_beta_tails(a: Array, b: Array, x: Array, one_minus_x: Array) -> Tails:
    """Log CDF and log survival of Beta(a, b) at any real or infinite `x`."""
    return _beta_tails(a, b, jnp.log(jnp.maximum(x, 0.0)) - jnp.log(jnp.maximum(one_minus_x, 0.0)))


def log_beta_binomial_tails(count: Array, trials: Array, first_shape: Array, second_shape: Array) -> Tails:
    """Log CDF and log survival at whole numbers from 0 to `trials` - 1."""
    return _beta_binomial_tails(first_shape, second_shape, trials, count)
