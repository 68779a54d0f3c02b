"""The joint distribution of a series: its first values, then a step to each later one."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from nodes.distributions.flat import FlatFamily
from nodes.distributions.normal import NormalFamily
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.family import Family
from nodes.fields.series.neighbours import (
    FIRST,
    Bearing,
    normal_given,
    numerically_given,
    of_first,
    step_law,
)
from nodes.fields.series.recursion import Recursion, filled, joined, shifted, spliced, swapped
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL, UNIT, Unconstrained

COUNTED = "counted"
"""The parameter that a margin adds. It is 0 at the times after the last known value."""

Law = tuple[Family, dict[str, Any]]


class SeriesFamily(Family):
    """Series of `length` values along the last axis, in which a step reads the `order` values before it.

    The first `order` values are the opening. They are independent draws from `first`, or if that is None they
    follow `own_opening`. A subclass writes that and `steps`. Every parameter has a last axis, which is time unless
    the subclass says otherwise. `names` are the parameters other than those of `first`.
    """

    event_ndim = 1
    has_quantile = False
    has_coordinates = True

    def __init__(self, length: int, order: int, first: Family | None, names: Iterable[str]) -> None:
        self.length = length
        self.order = self.lags = order
        self.first = first
        self.opening_times = range(order)
        self.step_times = range(order, length)
        self.parameters = {name: POSITIVE if name in ("sd", "df") else REAL for name in names}
        self.level = tuple(name for name in self.level if name in self.parameters)
        self.spread = tuple(name for name in ("sd", "df") if name in self.parameters)
        self.heavy_tailed = "df" in self.parameters
        if first is not None:
            self.parameters |= {FIRST + name: allowed for name, allowed in first.parameters.items()}
            self.has_draws = first.proper and first.has_draws
            self.runs_user_code = first.runs_user_code
            self.normalised = first.normalised
        self.parameter_ndim = dict.fromkeys(self.parameters, 1)
        self.separable = ("value", *self.parameters)
        self._count = 1

    def steps(self, params: dict[str, Any]) -> Recursion:
        """The recursion at `step_times`. Here and below, `params` have time last."""
        raise NotImplementedError

    def own_opening(self, params: dict[str, Any]) -> Recursion:
        """The recursion at `opening_times`, where there is no `first`."""
        raise NotImplementedError

    @property
    def opens_apart(self) -> bool:
        """Whether the opening has a density that the recursion does not hold: one neither normal nor flat."""
        return not (self.first is None or isinstance(self.first, NormalFamily | FlatFamily))

    def opening(self, params: dict[str, Any]) -> Recursion:
        """The recursion at `opening_times`. Its scale is infinite if `first` is given and is not normal."""
        if self.first is None:
            return self.own_opening(params)
        if isinstance(self.first, NormalFamily):
            return Recursion(params[FIRST + "mean"], [], params[FIRST + "sd"])
        return Recursion(0.0, [], np.inf)

    def recursion(self, params: dict[str, Expr]) -> Recursion:
        """The recursion at all times, as expressions. A lag that reaches before the start has coefficient 0."""
        early = self.opening(params)
        late = self.steps(params)
        early_lags = [*early.lags, *[0.0] * (self.order - len(early.lags))]
        return Recursion(
            self._spliced(early.offset, late.offset),
            [self._spliced(*pair) for pair in zip(early_lags, late.lags, strict=True)],
            self._spliced(early.scale, late.scale),
        )

    def lag_coefficients(self, **params: Expr) -> list[Expr]:
        return [lag[..., -1:] for lag in self.recursion(params).lags]

    def _spliced(self, opening: Any, steps: Any) -> Expr:
        return spliced(opening, steps, self.order, self.length)

    def _law(self, recursion: Recursion, times: range, x: Any, params: dict[str, Any]) -> Law:
        df = shifted(params["df"], times) if "df" in params else None
        return step_law(recursion.forecast(x, times), recursion.scale, df)

    def _opening_law(self, x: Any, params: dict[str, Any]) -> Law:
        if self.first is not None:
            return self.first, of_first(params)
        return self._law(self.own_opening(params), self.opening_times, x, params)

    def _step_law(self, x: Any, params: dict[str, Any]) -> Law:
        return self._law(self.steps(params), self.step_times, x, params)

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.length,)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        x = swapped(x)
        params = _time_last(params)
        family, own = self._opening_law(x, params)
        early = family.log_density(xp, x[..., : self.order], **own)
        family, own = self._step_law(x, params)
        late = family.log_kernel(xp, x[..., self.order :], **own)
        if COUNTED in params:
            early = xp.where(params[COUNTED][..., : self.order], early, 0.0)
            late = xp.where(params[COUNTED][..., self.order :], late, 0.0)
        return early.sum(axis=-1) + late.sum(axis=-1)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Each value given the earlier ones: the innovations. An improper opening has none."""
        x = swapped(x)
        params = _time_last(params)
        family, own = self._opening_law(x, params)
        early = family.log_tails(NUMPY, x[..., : self.order], **own) if family.proper else (np.nan, np.nan)
        family, own = self._step_law(x, params)
        late = family.log_tails(NUMPY, x[..., self.order :], **own)
        shape = _common_shape(self.length, x, *params.values())
        log_cdf, log_sf = (
            swapped(joined(NUMPY, *pair, self.order, shape)) for pair in zip(early, late, strict=True)
        )
        return log_cdf, log_sf

    def separated_parts(self, x: Expr, **params: Expr) -> list[tuple[Family, Expr, dict[str, Expr], Any]]:
        times = range(self.length)
        early = np.arange(self.length) < self.order
        counted = params[COUNTED].range[0][..., 0] > 0 if COUNTED in params else True
        parts = []
        for (family, own), start, kept in (
            (self._opening_law(x, params), 0, early),
            (self._step_law(x, params), self.order, ~early),
        ):
            padded = {name: as_expr(shifted(value, times, -start)) for name, value in own.items()}
            if not isinstance(family, FlatFamily):
                parts.append((family, x, padded, kept & counted))
        return parts

    def margin(
        self, known: np.ndarray, x: Expr, **params: Expr
    ) -> tuple[Family, Expr, dict[str, Expr]] | None:
        """Integrates out the values after the last known one. Those in a gap stay, as links between its ends."""
        counted = np.logical_or.accumulate(known[..., ::-1], axis=-1)[..., ::-1]
        family = copy.copy(self)
        family.parameters = {**self.parameters, COUNTED: UNIT}
        family.parameter_ndim = dict.fromkeys(family.parameters, 1)
        return family, x, params | {COUNTED: Constant(1.0 * counted)}

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        bearings = self._bearings(x, params)
        if self.first is None and "df" in params:
            return numerically_given(self.name, bearings, None, {})
        if "df" not in params and not self.opens_apart:
            return normal_given(bearings)
        opens = np.arange(self.length) < self.order
        bearings[0] = bearings[0]._replace(slope=Constant(1.0 * ~opens), target=bearings[0].target * ~opens)
        opening = {FIRST + name: shifted(v, range(self.length)) for name, v in of_first(params).items()}
        return numerically_given(self.name, bearings, self.first, opening | {"opens": Constant(1.0 * opens)})

    def _bearings(self, x: Expr, params: dict[str, Expr]) -> list[Bearing]:
        """The step to each value, then each of the later steps that read it."""
        times = range(self.length)
        whole = self.recursion(params)
        df = params.get("df")
        forecast = filled(whole.forecast(x, times), x.shape)
        bearings = [Bearing(forecast, Constant(1.0), whole.scale, df)]
        for ahead, lag in enumerate(whole.lags, 1):
            exists = 1.0 * (np.arange(self.length) + ahead < self.length)
            weight = shifted(params.get(COUNTED, 1.0), times, ahead) * as_expr(exists)
            slope = ops.elementwise("where", weight, shifted(lag, times, ahead), 0.0)
            target = ops.elementwise("where", weight, shifted(x - forecast, times, ahead) + slope * x, 0.0)
            bearings.append(
                Bearing(target, slope, shifted(whole.scale, times, ahead), shifted(df, times, ahead))
            )
        return bearings

    def neighbours(self, shape: Shape) -> Any:
        offsets = [sign * lag for lag in range(1, self.order + 1) for sign in (-1, 1)]
        band = sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(self.length, self.length))
        return sparse.kron(sparse.eye_array(math.prod(shape[:-1])), band, format="csr")

    def place_in(self, shape: Shape) -> None:
        """Note the shape of the node, from which `components` lists every series of a plate."""
        self._count = math.prod(shape[:-1])

    def components(self) -> list[np.ndarray]:
        return list(ops.positions((self._count, self.length)))

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        if self.first is not None and not self.has_draws:
            raise ModelError(
                f"The {self.name} starts from a {self.first.name} distribution, so it has no draws. "
                "Give first= a proper distribution."
            )
        family, standard = step_law(0.0, 1.0, params.get("df"))
        noise = family.draw(rng, size, **standard)
        if self.first is not None:
            opening_size = (*size[:-2], self.order, size[-1])
            noise[..., : self.order, :] = self.first.draw(rng, opening_size, **of_first(params))
        return self._run(NUMPY, noise, params)[0]

    def _driven(self, xp: Backend, shape: Shape, params: dict[str, Array]) -> Recursion:
        """The recursion at all times, as arrays of `shape` with time last. It passes given openings through."""
        params = _time_last(params)
        early = self.own_opening(params) if self.first is None else Recursion(0.0, [], 1.0)
        late = self.steps(params)
        early_lags = [*early.lags, *[0.0] * (self.order - len(early.lags))]
        return Recursion(
            joined(xp, early.offset, late.offset, self.order, shape),
            [joined(xp, *pair, self.order, shape) for pair in zip(early_lags, late.lags, strict=True)],
            joined(xp, early.scale, late.scale, self.order, shape),
        )

    def _run(self, xp: Backend, noise: Array, params: dict[str, Array]) -> tuple[Array, Array]:
        """The series that has these innovations, and the log of their scales. Batch axes are last."""
        noise = swapped(noise)
        whole = self._driven(xp, noise.shape, params)
        return swapped(whole.run(xp, noise)), swapped(xp.log(whole.scale))

    def _opening_coordinates(self, xp: Backend, params: dict[str, Array]) -> Unconstrained:
        lower, upper = REAL.ends if self.first is None else self.first.bounds(**of_first(params))
        return Unconstrained(lower, upper, xp, *self._bounded_sides())

    def _bounded_sides(self) -> tuple[bool, bool]:
        first = self.first or Family()
        ends = first.bounds(**dict.fromkeys(first.parameters, np.zeros(1)))
        return bool(np.isfinite(ends[0]).all()), bool(np.isfinite(ends[1]).all())

    def from_free(self, xp: Backend, u: Array, **params: Array) -> tuple[Array, Array]:
        """The coordinates are the innovations, which stay of one size however small the sd is."""
        opening, log_slope = self._opening_coordinates(xp, params).from_free(u[..., : self.order, :])
        x, log_scale = self._run(xp, xp.concatenate([opening, u[..., self.order :, :]], axis=-2), params)
        return x, log_scale.sum(axis=-2) + (log_slope + xp.zeros_like(opening)).sum(axis=-2)

    def to_free(self, x: Array, **params: Array) -> Array:
        x = swapped(x)
        whole = self._driven(NUMPY, x.shape, params)
        u = swapped((x - whole.forecast(x, range(self.length))) / whole.scale)
        u[..., : self.order, :] = self._opening_coordinates(NUMPY, params).to_free(u[..., : self.order, :])
        return u

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        """A level path, since one that followed the recursion might run far from the data."""
        values = params.get("mean", 0.0) + noise * np.minimum(params["sd"], 1.0)
        if any(self._bounded_sides()):
            opening = self._opening_coordinates(NUMPY, params).from_free(noise[..., : self.order, :])[0]
            values[..., : self.order, :] = opening
        return values


def _time_last(params: dict[str, Array]) -> dict[str, Array]:
    return {name: swapped(value) for name, value in params.items()}


def _common_shape(length: int, *arrays: Array) -> Shape:
    return (*np.broadcast_shapes(*(array.shape[:-1] for array in arrays)), length)
