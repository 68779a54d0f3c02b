"""Let PyTensor itself run an operation that has no rule."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from graphmod.importers.statements import Opaque
from nodes import ModelError
from nodes.expressions.expr import Expr
from nodes.expressions.user_functions import typical_value
from nodes.numerics.backend import Shape


@contextmanager
def uncompiled() -> Iterator[None]:
    """Let PyTensor run everything in Python: a few evaluations do not repay a compiler."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), np.errstate(all="ignore"):
        yield


class _Output:
    """One output of an operation, as a function of the `inputs` that are random. It is NaN where that fails."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self.inputs = inputs
        self.output = output
        self.shape: Shape = ()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> Any:
        import pytensor

        with uncompiled():
            return pytensor.function(self.inputs, self.output, on_unused_input="ignore")

    def run(self, *values: np.ndarray) -> np.ndarray:
        typed = (np.array(value, each.dtype) for value, each in zip(values, self.inputs, strict=True))
        return np.array(self._compiled(*typed), dtype=float)

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        try:
            result = self.run(*values)
        except (ArithmeticError, ValueError, IndexError):
            return np.full(self.shape, np.nan)
        if result.shape != self.shape:
            raise ModelError(
                f"The result of {self.output.owner.op} has shape {result.shape} at one draw and {self.shape} at "
                "another. Keep its shape fixed, and choose elements with pm.math.switch."
            )
        return result


def opaque_outputs(apply: Any, values: list[Any]) -> list[Expr]:
    """The outputs of an `Apply` node. `values` has an expression for each random input, and else its fixed value."""
    op = apply.op
    name = type(getattr(op, "scalar_op", None) or getattr(op, "core_op", op)).__name__
    args = [value for value in values if isinstance(value, Expr)]
    inputs = [
        each.type() if isinstance(value, Expr) else each.type.make_constant(value.value)
        for each, value in zip(apply.inputs, values, strict=True)
    ]
    free = [each for each, value in zip(inputs, values, strict=True) if isinstance(value, Expr)]
    results = []
    for output in apply.clone_with_new_inputs(inputs).outputs:
        function = _Output(free, output)
        try:
            if not output.dtype.startswith(("float", "int", "uint", "bool")):
                raise TypeError(f"its result is of type {output.dtype}")
            with np.errstate(all="ignore"):
                function.shape = function.run(*map(typical_value, args)).shape
        except Exception as error:  # a user's own operation may raise anything
            reason = str(error).partition("\n")[0]
            raise ModelError(
                f"it uses the operation {name}, which has no rule here, and failed on trial values ({reason}). "
                "Write that step with arithmetic, indexing, sums and dot products."
            ) from error
        results.append(Opaque(name, function).of(args, function.shape, type(op).__name__ == "Elemwise"))
    return results
