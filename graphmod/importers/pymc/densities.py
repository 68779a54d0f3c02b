"""PyMC's own formula for the log density of a variable, as an expression."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

from graphmod.importers.pymc.graph import TensorGraph
from nodes import ModelError
from nodes.expressions.expr import Expr, postorder


class LogDensities:
    """`graph` holds the values of the model's variables, as far as they have been translated."""

    def __init__(self, model: Any, graph: TensorGraph) -> None:
        self._model = model
        self._graph = graph
        self._values = {variable: variable.type() for variable in model.basic_RVs}

    @cached_property
    def _formulas(self) -> dict[Any, Any]:
        from pymc.logprob.basic import transformed_conditional_logp

        variables = list(self._values)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = transformed_conditional_logp(
                    variables, rvs_to_values=self._values, rvs_to_transforms={}
                )
        except (NotImplementedError, RuntimeError, ValueError) as error:
            reason = str(error).partition(". ")[0].strip()
            raise ModelError(
                f"PyMC gives no log density for the model ({reason}). Give it a logp."
            ) from error
        return dict(zip(variables, found, strict=True))

    def of(self, variable: Any, value: Expr) -> Expr:
        """The log density of `variable`, were its value `value`."""
        formula = self._formulas[variable]
        read = set(postorder([formula], lambda each: each.owner.inputs if each.owner else []))
        others = [
            each for each, stand_in in self._values.items() if stand_in in read and each is not variable
        ]
        stand_ins = [self._values[each] for each in [variable, *others]]
        return self._graph.within(stand_ins, [value, *(self._graph[each] for each in others)]).expr(formula)
