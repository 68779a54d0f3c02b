"""Walk a PyTensor graph, folding what is constant and translating the rest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from graphmod.importers.pymc import tensors
from graphmod.importers.pymc.opaque import opaque_outputs
from graphmod.importers.pymc.scalars import SCALAR
from graphmod.importers.pymc.scans import scanned
from graphmod.importers.pymc.tensors import Fixed, NoRule, Value, kinds
from nodes import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, postorder
from nodes.numerics.backend import Shape
from nodes.plate import Plate

_RANDOM = {"RandomVariable", "SymbolicRandomVariable"}
_KEEPS_NAME = {"DimShuffle", "Reshape", "Alloc", *tensors.INDEXING}
"""After these, data are still the `pm.Data` that they came from."""


def written_name(apply: Any) -> str:
    """The name by which a user asks for the distribution of an `Apply` node, which PyMC may build from others."""
    kind = kinds(apply.op)
    parts = [each.owner for each in apply.inputs if is_random(each)]
    if any(each.startswith("Custom") for each in kind):
        return "CustomDist"
    if len(parts) == 2 and "DiracDeltaRV" in kinds(parts[0].op):
        base = getattr(parts[1].op, "base_rv_op", parts[1].op)
        is_hurdle = "_HurdleRV" in kind or base is not parts[1].op
        return ("Hurdle" if is_hurdle else "ZeroInflated") + _printed(base)
    return _printed(apply.op)


def _printed(op: Any) -> str:
    """That of the class, where PyMC prints another spelling of it."""
    own = type(op).__name__.removesuffix("RV").strip("_")
    printed = getattr(op, "_print_name", (own,))[0].strip("_")
    return own if own.lower() == printed.lower() else printed


def is_random(variable: Any) -> bool:
    """Whether a variable is a draw from a distribution."""
    return variable.owner is not None and not _RANDOM.isdisjoint(kinds(variable.owner.op))


class TensorGraph:
    """`graph[variable]` is the value of a PyTensor variable. The model's own variables are put in by hand."""

    def __init__(
        self,
        shape_of_draw: Callable[[Any], Shape],
        known: Mapping[Any, Value] | None = None,
        dims: Mapping[str, Sequence[str | None]] | None = None,
    ) -> None:
        self._shape_of_draw = shape_of_draw
        self._known = dict(known or {})
        self._dims = dims or {}

    def __setitem__(self, variable: Any, value: Value) -> None:
        self._known[variable] = value

    def __getitem__(self, variable: Any) -> Value:
        for each in postorder([variable], self._needs):
            if each in self._known:
                continue
            if each.owner is None:
                self._known[each] = _leaf(each)
            else:
                for output, value in zip(each.owner.outputs, self._apply(each.owner), strict=True):
                    self._known.setdefault(output, value)
        return self._known[variable]

    def expr(self, variable: Any) -> Expr:
        """The variable as an expression."""
        return tensors.expr(self[variable])

    def within(self, inputs: Sequence[Any], values: Sequence[Value]) -> TensorGraph:
        """A graph that knows only these variables, such as the inside of an operation."""
        return TensorGraph(self._shape_of_draw, dict(zip(inputs, values, strict=True)))

    def _inside(self, op: Any, values: Sequence[Value]) -> list[Value]:
        inner = self.within(op.inner_inputs, values)
        return [inner[output] for output in op.inner_outputs]

    def _needs(self, variable: Any) -> list[Any]:
        if variable in self._known or variable.owner is None or is_random(variable):
            return []
        inputs = variable.owner.inputs
        kind = set(kinds(variable.owner.op))
        if kind & {"Shape", "Shape_i"}:
            return [] if is_random(inputs[0]) else inputs
        return inputs[:1] if tensors.is_unchanged(variable.owner.op) else inputs

    def _shape(self, variable: Any) -> Shape:
        if variable not in self._known:
            return self._shape_of_draw(variable)
        value = self._known[variable]
        return np.shape(value.value) if isinstance(value, Fixed) else value.shape

    def _apply(self, apply: Any) -> list[Value]:
        op = apply.op
        kind = set(kinds(apply.op))
        if kind & _RANDOM:
            raise ModelError(
                f"it depends on a {written_name(apply)} that is not a variable of this model, such as one made by "
                ".dist() or by pm.Minibatch. Give that variable a name in the model, and use the whole data."
            )
        if kind & {"Shape", "Shape_i"}:
            shape = np.array(self._shape(apply.inputs[0]), dtype=np.int64)
            return [Fixed(np.asarray(shape[op.i]) if "Shape_i" in kind else shape)]
        if tensors.is_unchanged(op):
            return [self._known[apply.inputs[0]]]
        values = [self._known[each] for each in apply.inputs]
        try:
            with np.errstate(all="ignore"):
                return self._by_rule(apply, values)
        except NoRule:
            return list(opaque_outputs(apply, values))

    def _by_rule(self, apply: Any, values: list[Value]) -> list[Value]:
        op = apply.op
        kind = set(kinds(op))
        rule = tensors.rule_for(op)
        if "Scan" in kind:
            return list(scanned(apply, values, partial(self._inside, op)))
        if "OpFromGraph" in kind and rule is None:
            return self._inside(op, values)
        constants = [value for value in values if isinstance(value, Fixed)]
        if len(constants) == len(values) and kind.isdisjoint({"OpFromGraph", "CheckParameterValue"}):
            return _folded(apply, constants)
        if rule is None:
            raise NoRule
        result = rule(apply, *values)
        if isinstance(result, list):
            return list(result)
        if isinstance(result, Constant):
            dtype = apply.outputs[0].dtype
            return [Fixed(result.value.astype(float if dtype.startswith("float") else dtype), result.name)]
        if isinstance(result, ops.Take) and not result.index_name and kind.intersection(tensors.INDEXING):
            return [ops.take(result.args[0], result.index, self._dimension(result))]
        return [result]

    def _dimension(self, picked: ops.Take) -> str | None:
        """The name of the one dimension along which a look-up moves. An expression has those of its plates."""
        source = picked.args[0]
        plates = [source] if isinstance(source, Plate) else source.variables
        dims = {tuple(self._dims.get(each.name, ())) for each in plates if each.shape == source.shape} - {()}
        places = np.unravel_index(picked.index, source.shape) if source.ndim else ()
        moving = [axis for axis, place in enumerate(places) if np.ptp(place)]
        if len(dims) != 1 or len(moving) != 1:
            return None
        return dict(enumerate(dims.pop())).get(moving[0])


def _leaf(variable: Any) -> Fixed:
    if hasattr(variable, "get_value"):
        return Fixed(variable.get_value(), variable.name)
    if hasattr(variable, "data"):
        return Fixed(variable.data, variable.name)
    raise ModelError(f"it depends on the symbolic input {variable}, which has no value. Give it as pm.Data.")


def _folded(apply: Any, values: list[Fixed]) -> list[Value]:
    op = apply.op
    output = apply.outputs[0]
    scalar = type(getattr(op, "scalar_op", op)).__name__
    if "AllocEmpty" in kinds(op):
        return [Fixed(np.zeros([int(length.value) for length in values], output.dtype))]
    if "Elemwise" in kinds(op) and scalar in SCALAR and output.dtype.startswith("float"):
        # PyTensor would compute with small integers in single precision.
        with np.errstate(all="ignore"):
            result = tensors.RULES["Elemwise"](apply, *values)
        assert isinstance(result, Constant)
        return [Fixed(result.value, result.name)]
    name = values[0].name if scalar == "Cast" or _KEEPS_NAME.intersection(kinds(op)) else None
    return [Fixed(result, name) for result in tensors.perform(apply, [value.value for value in values])]
