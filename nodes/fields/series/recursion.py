"""The linear recursion that a series follows.

Time is the last axis here. Values are expressions, or arrays whose batch axis has been swapped with time, so that
one piece of arithmetic serves both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nodes.expressions import ops
from nodes.expressions.expr import Expr, as_expr
from nodes.numerics.backend import Array, Backend


class Recursion(NamedTuple):
    """x[t] = offset[t] + Σ lags[j][t] x[t - 1 - j] + scale[t] e[t], over a stretch of time.

    Each member is a number, or has a last axis of the stretch's length or of length 1.
    """

    offset: Any
    lags: Sequence[Any]
    scale: Any

    def forecast(self, x: Any, times: range) -> Any:
        """Where each of `times` is expected, from the values before it."""
        expected = self.offset
        for j, coefficient in enumerate(self.lags):
            expected = expected + coefficient * shifted(x, times, -1 - j)
        return expected

    def run(self, xp: Backend, innovations: Array) -> Array:
        """The series with these innovations, if each member is an array of their shape. Zeros come before it."""
        inputs = [xp.moveaxis(each, -1, 0) for each in (self.offset + self.scale * innovations, *self.lags)]
        past = [xp.zeros(innovations.shape[:-1])] * len(self.lags)
        _, (x,) = xp.scan(_advance, past, inputs, innovations.shape[-1])
        return xp.moveaxis(x, 0, -1)


def _advance(past: list[Array], now: list[Array]) -> tuple[list[Array], list[Array]]:
    x, *lags = now
    for coefficient, value in zip(lags, past, strict=True):
        x = x + coefficient * value
    return [x, *past[:-1]], [x]


def swapped(x: Array) -> Array:
    """An array with time and the batch axis exchanged."""
    return x.swapaxes(-1, -2)


def is_steady(value: Any) -> bool:
    """Whether a value is the same at all times."""
    return getattr(value, "shape", ())[-1:] in ((), (1,))


def shifted(value: Any, times: range, by: int = 0) -> Any:
    """The entries `by` places after `times`. The nearest stands in for one that lies beyond an end."""
    if is_steady(value):
        return value
    start = times.start + by
    stop = times.stop + by
    if start >= 0 and stop <= value.shape[-1]:
        return value[..., start:stop]
    return value[..., np.clip(np.arange(start, stop), 0, value.shape[-1] - 1)]


def spliced(opening: Any, steps: Any, order: int, length: int) -> Expr:
    """An expression for all times, from one for the first `order` and one for the rest."""
    times = range(length)
    early = np.arange(length) < order
    return ops.elementwise("where", early, shifted(opening, times), shifted(steps, times, -order))


def filled(value: Any, shape: tuple[int, ...]) -> Expr:
    """A number or an expression, repeated to fill `shape`."""
    return ops.broadcast(as_expr(value), shape)


def joined(xp: Backend, opening: Array, steps: Array, order: int, shape: tuple[int, ...]) -> Array:
    """An array of `shape` for all times, from one for the first `order` and one for the rest."""
    *leading, length = shape
    early = xp.broadcast_to(opening, (*leading, order))
    return xp.concatenate([early, xp.broadcast_to(steps, (*leading, length - order))], axis=-1)


def coefficients(rho: Any) -> list[Any]:
    """The coefficient of each lag, from all of them along the last axis."""
    return [rho[..., j : j + 1] for j in range(rho.shape[-1])]


def stationary_start(lags: Sequence[Any]) -> tuple[list[Any], Any]:
    """The lags and the sd of each of the first values of a stationary series, given those before it.

    The sd is in units of that of a step, and is NaN or infinite if the series cannot be stationary. This is the
    Durbin-Levinson recursion run backwards, from the full order down to none.
    """
    order = len(lags)
    opening_lags: list[Any] = [0.0] * (order - 1)
    opening_sd: Any = 0.0
    sd: Any = 1.0
    for place in reversed(range(order)):
        *lags, partial = lags
        unexplained = 1 - partial**2
        lags = [(own + partial * mirror) / unexplained for own, mirror in zip(lags, lags[::-1], strict=True)]
        sd = sd * unexplained**-0.5
        here = 1.0 * (np.arange(order) == place)
        opening_sd = opening_sd + sd * here
        for j, coefficient in enumerate(lags):
            opening_lags[j] = opening_lags[j] + coefficient * here
    return opening_lags, opening_sd
