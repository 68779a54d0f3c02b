"""PyMC's own log density, node by node, against which a translation is held."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.importers.pymc.opaque import uncompiled
from graphmod.importers.pymc.translation import Translation
from graphmod.importers.verification import ForeignDensity, ForeignValues
from nodes import Node

_TOLERANCE = {"float64": 1e-6, "float32": 1e-3, "float16": 1e-2}
"""By the precision in which PyTensor computes."""


class PyMCDensity(ForeignDensity):
    """PyMC's log density of each variable, untransformed, and its value of each `Deterministic`."""

    language = "PyMC"
    remedy = (
        "Check that model.debug() finds nothing; otherwise write that variable another way, "
        "or declare the model with nodes."
    )
    constant_tolerance = 1e-3
    """PyTensor computes normalising constants of small whole numbers, such as log 200!, in single precision."""
    underflow = -30.0
    """Below this log density, PyMC's probabilities can round to 0 or 1."""

    def __init__(self, translation: Translation) -> None:
        import pytensor
        from pymc.logprob.basic import transformed_conditional_logp
        from pymc.logprob.utils import replace_rvs_by_values
        from pymc.pytensorf import compile as compile_function
        from pytensor.compile.mode import Mode

        self.translation = translation
        self.model = translation.model
        self.tolerance = _TOLERANCE[pytensor.config.floatX]
        plain = [each for each in translation.translated if each.node is not None]
        self.unnormalised = {each.statement.nodes[0] for each in plain if not each.statement.normalised}
        model = translation.pymc_model
        places = {
            variable: (each.statement.value, index)
            for each in translation.translated
            for variable, index in each.variables.items()
        }
        self._free: dict[Any, Any] = {
            variable: place for variable, place in places.items() if variable in model.free_RVs
        }
        inputs = {variable: variable.type() for variable in self._free}
        variables = model.basic_RVs
        values = {variable: inputs.get(variable, model.rvs_to_values[variable]) for variable in variables}
        computed = [*model.potentials, *translation.deterministics]
        with uncompiled(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            densities = transformed_conditional_logp(variables, rvs_to_values=values, rvs_to_transforms={})
            named = replace_rvs_by_values(computed, rvs_to_values=values)
            self._function = compile_function(
                list(inputs.values()),
                [*densities, *named],
                mode=Mode(linker="py", optimizer="stabilize"),
                on_unused_input="ignore",
            )
        self._outputs = [*variables, *computed]

    def at(self, state: State) -> ForeignValues:
        outputs = self._evaluate(state)
        densities = {}
        totals: dict[Any, Any] = {}
        for each in self.translation.translated:
            if each.node is not None:
                densities[each.node] = _gathered(each.node, each.variables, outputs, state.rows)
            else:
                total = sum(
                    outputs[variable].reshape(-1, state.rows).sum(axis=0) for variable in each.variables
                )
                totals[each.statement] = total - (state[each.restated.log_jacobian] if each.restated else 0.0)
        named = {plate: outputs[variable] for variable, plate in self.translation.deterministics.items()}
        return ForeignValues(densities, named, totals=totals)

    def _evaluate(self, state: State) -> dict[Any, np.ndarray]:
        """By PyMC variable, with the batch axis last."""
        rows = []
        with uncompiled():
            for row in range(state.rows):
                values = (
                    np.array(state.full(value)[..., row][index], variable.dtype)
                    for variable, (value, index) in self._free.items()
                )
                rows.append([np.array(output, float) for output in self._function(*values)])
        return {
            key: np.stack(column, -1)
            for key, column in zip(self._outputs, zip(*rows, strict=True), strict=True)
        }


def _gathered(node: Node, variables: dict[Any, Any], outputs: dict[Any, np.ndarray], rows: int) -> np.ndarray:
    """The log densities of a node, from those of the variables that it stands for."""
    if node.family.event_ndim:
        return np.concatenate([outputs[variable].reshape(-1, rows) for variable in variables])
    densities = np.empty((*node.shape, rows))
    for variable, index in variables.items():
        densities[index] = outputs[variable]
    return densities
