"""An equation that has no rule, left for JAX to run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from graphmod.importers.numpyro import calls
from graphmod.importers.statements import Opaque
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.numerics.backend import NUMPY, Array, Backend


class Traceable(Protocol):
    """What can be pickled, and then give the same jaxpr again."""

    @property
    def jaxpr(self) -> Any: ...

    def precision(self) -> Any:
        """The context in which the jaxpr is made and run."""


@dataclass(frozen=True)
class Place:
    """Where a jaxpr lies in a program: for each level, the number of an equation and of a jaxpr that it holds."""

    program: Traceable
    path: tuple[tuple[int, int], ...] = ()

    def within(self, equation: int, number: int = 0) -> Place:
        return Place(self.program, (*self.path, (equation, number)))

    def jaxpr(self) -> Any:
        jaxpr = self.program.jaxpr
        with self.program.precision():
            for equation, number in self.path:
                jaxpr = calls.inner(jaxpr.eqns[equation], number)
        return jaxpr


def as_function(equation: Any) -> Callable[..., list[Array]]:
    """The equation as a function of all its inputs, literals included."""
    inputs = [core.Var(each.aval) for each in equation.invars]
    outputs = [core.Var(each.aval) for each in equation.outvars]
    alone = equation.replace(invars=inputs, outvars=outputs)
    about = core.DebugInfo("graphmod", calls.title(equation), None, None)
    function = core.jaxpr_as_fun(
        core.ClosedJaxpr(core.Jaxpr((), inputs, outputs, [alone], equation.effects, about), ())
    )

    def typed(*values: Array) -> list[Array]:
        pairs = zip(values, inputs, strict=True)
        return function(
            *(
                jnp.asarray(value).astype(each.aval.dtype) if calls.is_plain(each) else value
                for value, each in pairs
            )
        )

    return typed


class OpaqueEquation(Opaque):
    """Gives all the equation's results, flat and one after another. Pickled, it keeps only where to find it again."""

    def __init__(self, place: Place, number: int, name: str) -> None:
        self.place = place
        self.number = number
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return OpaqueEquation, (self.place, self.number, self.name)

    @cached_property
    def _by_rows(self) -> Callable[..., Array]:
        function = as_function(self.place.jaxpr().eqns[self.number])

        def joined(*values: Array) -> Array:
            return jnp.concatenate([result.ravel().astype(float) for result in function(*values)])

        @jax.jit
        def by_rows(*values: Array) -> Array:
            axes = [-1 if value.shape[-1] > 1 else None for value in values]
            inputs = [value if axis else value[..., 0] for value, axis in zip(values, axes, strict=True)]
            rows = max(value.shape[-1] for value in values)
            return jax.vmap(joined, axes, -1, axis_size=rows)(*inputs)

        return by_rows

    def __call__(self, xp: Backend, *values: Array) -> Array:
        if xp is not NUMPY:
            return self._by_rows(*values).astype(float)
        rows = max(value.shape[-1] for value in values)
        # JAX compiles again for each number of rows, so that is rounded up to a power of 2.
        padded = np.arange(1 << (rows - 1).bit_length()) % rows
        values = tuple(value.take(padded, -1) if value.shape[-1] > 1 else value for value in values)
        with self.place.program.precision():
            return np.asarray(self._by_rows(*values), dtype=float)[:, :rows]

    def results(self, args: Sequence[Expr], shapes: Sequence[tuple[int, ...]]) -> list[Expr]:
        """An expression for each of the equation's results."""
        ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])
        whole = self.of(args, (int(ends[-1]),))
        return [
            ops.take(whole, start + ops.positions(shape)) for start, shape in zip(ends, shapes, strict=False)
        ]
