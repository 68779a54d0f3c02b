"""Gaussian fields with mean zero and precision Q / sd²."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from nodes.distributions.normal import LOG_ROOT_TWO_PI, NORMAL
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.fields.field import FieldFamily
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE


class GaussianField(FieldFamily):
    """A subclass gives Q, which may depend on further parameters, `shaping`, through five methods."""

    parameters = {"sd": POSITIVE}
    scale = "sd"
    spread = ("sd",)
    heavy_tailed = False

    def pieces(self, *args: Any, **params: Any) -> list[tuple[Any, Expr]]:
        """The precision Q / sd² as a sum of fixed sparse matrices, each with its weight."""
        raise NotImplementedError

    def pull(self, xp: Backend, x: Array, *args: Any, **shaping: Any) -> Array:
        """Q x."""
        raise NotImplementedError

    def log_determinant(self, xp: Backend, *args: Any, **shaping: Any) -> Array:
        """The log of the product of the non-zero eigenvalues of Q."""
        raise NotImplementedError

    def whiten(self, x: np.ndarray, *args: Any, **shaping: Any) -> np.ndarray:
        """`rank` independent standard normals from a field with an sd of 1, each belonging to an area."""
        raise NotImplementedError

    def colour(self, z: np.ndarray, *args: Any, **shaping: Any) -> np.ndarray:
        """The inverse of `whiten`."""
        raise NotImplementedError

    def energy(self, xp: Backend, x: Array, **shaping: Array) -> Array:
        """x' Q x."""
        return (x * self.pull(xp, x, **shaping)).sum(axis=-2)

    def sum_of_squares(self, x: Expr, **params: Expr) -> Expr:
        """x' Q x as an expression. With `rank`, it is all that the field says about its sd."""
        shaping = {name: value for name, value in params.items() if name != "sd"}
        return ops.Call(partial(self._energy_of, tuple(shaping)), [x, *shaping.values()], x.shape[:-1])

    def _energy_of(self, names: tuple[str, ...], xp: Backend, x: Array, *values: Array) -> Array:
        return self.energy(xp, x, **dict(zip(names, values, strict=True)))

    def log_kernel(self, xp: Backend, x: Array, sd: Array, **shaping: Array) -> Array:
        constant = 0.5 * self.log_determinant(xp, **shaping) - self.rank * (xp.log(sd) + LOG_ROOT_TWO_PI)
        return constant - 0.5 * self.energy(xp, x, **shaping) / sd**2

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        z = self.whiten(x / params.pop("sd")[..., None, :], **params)
        return NORMAL.log_tails(NUMPY, z if self.sums is None else self.sums.padded(z, np.nan), 0.0, 1.0)

    def draw(self, rng: np.random.Generator, size: Shape, /, sd: Array, **shaping: Array) -> Array:
        z = rng.standard_normal((*size[:-2], self.rank, size[-1]))
        return self.colour(z, **shaping) * sd[..., None, :]

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        return self.centred(noise * np.minimum(params["sd"][..., None, :], 1.0))

    def mean(self, **params: Expr) -> Expr:
        return Constant(0.0)
