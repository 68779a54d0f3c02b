"""The factors of a joint density, as expressions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from graphmod.analysis.state import State
from nodes.expressions import ops
from nodes.expressions.expr import Expr, Variable, subexpressions, substitute
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape

VALUE = "value"
"""The name of a term's value among its inputs."""


@dataclass(frozen=True, eq=False)
class Term:
    """The density of `value` under `family`: one log density for each element of `shape`.

    `kept` is false where the data are missing for good. `mask` is 0 or 1, and may differ by row.
    """

    node: Node
    family: Family
    value: Expr
    params: dict[str, Expr]
    shape: Shape
    kept: np.ndarray | None = None
    mask: Expr | None = None

    @classmethod
    def of(cls, node: Node, kept: np.ndarray | None = None, mask: Expr | None = None) -> Term:
        """The factor that `node` contributes given its parents."""
        family = node.family
        params = node.params
        if node.intervals is not None:
            family = node.intervals.likelihood(family)
            params = {**params, **node.intervals.settings}
        return cls(node, family, node, params, node.shape[: node.ndim - family.event_ndim], kept, mask)

    @property
    def inputs(self) -> dict[str, Expr]:
        return {VALUE: self.value, **self.params}

    @cached_property
    def variables(self) -> frozenset[Variable]:
        return frozenset().union(*(expr.variables for expr in self.inputs.values()))

    @property
    def calls(self) -> list[ops.Call]:
        """The functions in the parameters that analysis cannot see inside."""
        return [part for part in subexpressions(*self.params.values()) if isinstance(part, ops.Call)]

    @property
    def runs_user_code(self) -> bool:
        """Whether the density may call a function that is not safe in threads, or at absurd values."""
        return self.family.runs_user_code or bool(self.calls)

    def event_ndim(self, name: str) -> int:
        """How many last axes of an input belong to one element of the term."""
        return self.family.event_ndim if name == VALUE else self.family.parameter_ndim.get(name, 0)

    def using(self, variable: Variable) -> list[str]:
        """The names of the inputs that depend on `variable`."""
        return [name for name, expr in self.inputs.items() if variable in expr.variables]

    def with_inputs(self, change: Callable[[str, Expr], Expr]) -> Term:
        """The same term with each input replaced by `change(name, input)`."""
        params = {name: change(name, expr) for name, expr in self.params.items()}
        return replace(self, value=change(VALUE, self.value), params=params)

    def seen_from(self, variable: Variable) -> list[Term]:
        """The simplest terms with the same dependence on `variable`. A joint density may fall into elements."""
        separable = self.family.separable
        if not (separable and set(self.using(variable)) <= set(separable)):
            return [self]
        return [term for term in self._separated if variable in term.variables]

    @cached_property
    def _separated(self) -> list[Term]:
        mask = None if self.mask is None else self.mask[..., None]
        terms = []
        for family, value, params, kept in self.family.separated_parts(self.value, **self.params):
            if self.kept is not None:
                kept = self.kept[..., None] if kept is None else self.kept[..., None] & kept
            kept = None if kept is None else np.broadcast_to(kept, self.node.shape)
            terms.append(Term(self.node, family, value, params, self.node.shape, kept, mask))
        return terms

    def substituted(self, done: dict[Expr, Expr]) -> Term:
        return self.with_inputs(lambda _, expr: substitute(expr, done))

    @cached_property
    def log_density(self) -> Expr:
        """The complete log density with every check made; 0 where missing or masked."""
        call = partial(_call, self.family.log_density, tuple(self.params))
        density = self.masked(ops.Call(call, list(self.inputs.values()), self.shape))
        return density if self.kept is None else ops.elementwise("where", self.kept, density, 0.0)

    def log_kernel(self, *moving: Variable) -> Expr:
        """The log density as a function of `moving`, without needless checks and constants.

        It ignores `kept`. NaN, like minus infinity, marks a value that is not allowed.
        """
        varying = {name for variable in moving for name in self.using(variable)}
        doubtful = tuple(name for name in self.params if name in varying and not self._surely_valid(name))
        check_value = bool(varying & {VALUE, *self.family.bound_parameters})
        with_base = bool(varying & {VALUE, *self.family.base_parameters})
        if VALUE in varying and not self.family.bound_parameters and not self.family.event_ndim:
            check_value = not _within(self.value, *self.family.support.ends)
        kernel = partial(_kernel, self.family, doubtful, check_value, with_base)
        return self.masked(
            ops.Call(partial(_call, kernel, tuple(self.params)), list(self.inputs.values()), self.shape)
        )

    def describe(self, state: State, position: int, row: int) -> str:
        """The scalar inputs of one flat element in one row, as " (value 3, rate 0)"; empty if there are none."""
        shown = [
            f"{name} {np.broadcast_to(state.full(expr)[..., row], self.shape).flat[position]:.6g}"
            for name, expr in self.inputs.items()
            if not self.event_ndim(name)
        ]
        return f" ({', '.join(shown)})" if shown else ""

    def masked(self, expr: Expr) -> Expr:
        return expr if self.mask is None else ops.elementwise("where", self.mask, expr, 0.0)

    def _surely_valid(self, name: str) -> bool:
        allowed = self.family.parameters[name]
        expr = self.params[name]
        plain = not self.event_ndim(name) and (expr.integer or not allowed.discrete)
        return plain and _within(expr, *allowed.ends)


def _within(expr: Expr, lower: float, upper: float) -> bool:
    return bool(
        (lower == -np.inf or expr.range[0].min() >= lower)
        and (upper == np.inf or expr.range[1].max() <= upper)
    )


def _call(
    function: Callable[..., Array], names: tuple[str, ...], xp: Backend, x: Array, *values: Array
) -> Array:
    return function(xp, x, **dict(zip(names, values, strict=True)))


def _kernel(
    family: Family,
    doubtful: tuple[str, ...],
    check_value: bool,
    with_base: bool,
    xp: Backend,
    x: Array,
    /,
    **params: Array,
) -> Array:
    density = family.log_kernel(xp, x, **params)
    if with_base:
        density = density + family.log_base(xp, x, **{name: params[name] for name in family.base_parameters})
    for name in doubtful:
        density = xp.where(family.valid_parameter(xp, name, params[name]), density, -np.inf)
    return xp.where(family.valid_value(xp, x, **params), density, -np.inf) if check_value else density
