"""Walk a jaxpr, translating only the equations that are needed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.extend import core

from graphmod.importers.numpyro import arrays, calls, scalars, values
from graphmod.importers.numpyro.opaque import OpaqueEquation, Place, as_function
from graphmod.importers.numpyro.scans import Scan
from graphmod.importers.numpyro.values import Later, Raw, Unusable, Value
from graphmod.importers.rearrange import pointwise
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, postorder


class Frame:
    """One run of a jaxpr on expressions. `frame.output(i)` is its result number i."""

    def __init__(self, jaxpr: Any, inputs: Sequence[Value | Later], place: Place) -> None:
        self._jaxpr = jaxpr.jaxpr
        self._place = place
        self._known: dict[Any, Value | Later] = dict(zip(self._jaxpr.invars, inputs, strict=True))
        for variable, constant in zip(self._jaxpr.constvars, jaxpr.consts, strict=True):
            self._known[variable] = partial(values.known, constant)
        self._makers = {made: i for i, equation in enumerate(self._jaxpr.eqns) for made in equation.outvars}

    def output(self, number: int) -> Value:
        wanted = self._jaxpr.outvars[number]
        for variable in postorder([wanted], self._needs):
            value = self._value(variable)
        return value

    def _needs(self, variable: Any) -> list[Any]:
        if isinstance(variable, core.Literal) or variable in self._known:
            return []
        return self._jaxpr.eqns[self._makers[variable]].invars

    def _value(self, variable: Any) -> Value:
        """Those of its equation's inputs are known by now."""
        if isinstance(variable, core.Literal):
            return values.known(variable.val)
        if variable not in self._known:
            number = self._makers[variable]
            equation = self._jaxpr.eqns[number]
            with np.errstate(all="ignore"):
                results = self._apply(equation, number, [self._value(each) for each in equation.invars])
            self._known.update(zip(equation.outvars, results, strict=True))
        value = self._known[variable]
        if callable(value):
            value = self._known[variable] = value()
        return value

    def _inner(self, equation: int, number: int, inputs: Sequence[Value | Later]) -> Frame:
        jaxpr = calls.inner(self._jaxpr.eqns[equation], number)
        return Frame(jaxpr, inputs, self._place.within(equation, number))

    def _apply(self, equation: Any, number: int, inputs: list[Value]) -> Sequence[Value | Later]:
        name = equation.primitive.name
        outputs = range(len(equation.outvars))
        if name == "scan":
            scan = Scan(equation, inputs, partial(self._inner, number))
            return [partial(scan.output, i) for i in outputs]
        if name == "cond":
            branches = [self._inner(number, i, inputs[1:]) for i in range(len(equation.params["branches"]))]
            return [partial(_branch, inputs[0], branches, i) for i in outputs]
        if name in calls.CALLS and calls.function_of(equation) is None and calls.has_rules(equation):
            frame = self._inner(number, 0, inputs)
            return [partial(frame.output, i) for i in outputs]
        if lacking := [each for each in inputs if isinstance(each, Unusable)]:
            return lacking[:1] * len(outputs)
        return self._computed(equation, number, inputs)

    def _computed(self, equation: Any, number: int, inputs: list[Value]) -> Sequence[Value]:
        shapes = [each.aval.shape for each in equation.outvars]
        args = [each for each in inputs if isinstance(each, Expr)]
        is_plain = len(args) == len(inputs) and all(map(calls.is_plain, equation.outvars))
        if is_plain and (results := _by_rule(equation, args)) is not None:
            return list(map(ops.broadcast, results, shapes))
        fixed = [each.value for each in inputs if isinstance(each, Constant | Raw)]
        if len(fixed) == len(inputs):
            return [values.known(result) for result in as_function(equation)(*fixed)]
        if not is_plain:
            return [values.COMPLEX] * len(shapes)
        return OpaqueEquation(self._place, number, calls.title(equation)).results(args, shapes)


def _by_rule(equation: Any, args: list[Expr]) -> list[Expr] | None:
    if not any(each.aval.size for each in equation.outvars):
        return [Constant(np.zeros(each.aval.shape)) for each in equation.outvars]
    if function := calls.function_of(equation):
        return [function(*args)]
    rule = arrays.rule_for(equation)
    result = None if rule is None else rule(equation, *args)
    return [result] if isinstance(result, Expr) else result


def _branch(which: Value, branches: list[Frame], number: int) -> Value:
    if isinstance(which, Constant):
        return branches[int(which.value)].output(number)
    inputs = [values.usable(each) for each in (which, *(branch.output(number) for branch in branches))]
    lacking = [each for each in inputs if isinstance(each, Unusable)]
    return lacking[0] if lacking else pointwise(scalars.selected, list(map(values.expression, inputs)))
