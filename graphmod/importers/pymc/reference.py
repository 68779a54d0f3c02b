"""Hold a translation against PyMC's own log density, node by node."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.importers.pymc.translation import Source, Translation, uncompiled
from graphmod.sampling.start import start
from nodes import ModelError
from nodes.plate import Plate

POINTS = 6
"""How many scattered points are tried, and how many posterior draws."""
_TOLERANCE = {"float64": 1e-6, "float32": 1e-3}
"""Relative to 1 + |log density|."""
_CONSTANT_TOLERANCE = 1e-3
"""PyTensor computes normalising constants of small whole numbers, such as log 200!, in single precision."""
_UNDERFLOW = -30.0
"""Below this log density, PyMC's probabilities can round to 0 or 1."""


class Reference:
    """PyMC's log density of each variable, untransformed, and its value of each `Deterministic`."""

    def __init__(self, translation: Translation) -> None:
        import pytensor
        from pymc.logprob.basic import transformed_conditional_logp
        from pymc.logprob.utils import replace_rvs_by_values
        from pymc.pytensorf import compile as compile_function
        from pytensor.compile.mode import Mode

        self.translation, model = translation, translation.pymc_model
        self.tolerance = _TOLERANCE.get(pytensor.config.floatX, 1e-2)
        self._parts = [(part, s.node, index) for s in translation.sources for part, index in s.parts.items()]
        self._free = [entry for entry in self._parts if entry[0] in model.free_RVs]
        inputs = {part: part.type() for part, _, _ in self._free}
        variables = [part for part, _, _ in self._parts]
        values = {part: inputs.get(part, model.rvs_to_values[part]) for part in variables}
        with uncompiled(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            densities = transformed_conditional_logp(variables, rvs_to_values=values, rvs_to_transforms={})
            named = replace_rvs_by_values(list(translation.deterministics), rvs_to_values=values)
            self._function = compile_function(
                list(inputs.values()),
                [*densities, *named],
                mode=Mode(linker="py", optimizer="stabilize"),
                on_unused_input="ignore",
            )
        self._outputs = [*variables, *translation.deterministics]

    def at(self, state: State) -> dict[Any, np.ndarray]:
        """By PyMC variable, with the batch axis last."""
        rows = []
        with uncompiled():
            for row in range(state.rows):
                values = (
                    np.array(state.full(node)[..., row][index], part.dtype)
                    for part, node, index in self._free
                )
                rows.append([np.array(output, float) for output in self._function(*values)])
        return {
            key: np.stack(column, -1)
            for key, column in zip(self._outputs, zip(*rows, strict=True), strict=True)
        }


def scattered(translation: Translation) -> State:
    """Valid points, at which every unknown differs."""
    with np.errstate(all="ignore"):
        return start(translation.model.joint, np.random.default_rng(0), POINTS, {})


def verify(reference: Reference, state: State) -> float:
    """The largest relative gap between the two log densities at the rows of `state`. Too large a one is refused."""
    theirs, gaps = reference.at(state), []
    with np.errstate(all="ignore"):
        for variable, named in reference.translation.deterministics.items():
            ours = state.full(named)
            _require(
                named, "value", ours, theirs[variable], _gap(ours, theirs[variable]), reference.tolerance
            )
        for source in reference.translation.sources:
            gaps.append(_compare(source, state, theirs, reference.tolerance))
    return max(gaps)


def _compare(source: Source, state: State, densities: dict[Any, np.ndarray], tolerance: float) -> float:
    node = source.node
    ours = state.full(Term.of(node).log_density)
    if node.family.event_ndim:
        ours = ours.reshape(-1, state.rows).sum(axis=0)
        theirs = sum(densities[part].reshape(-1, state.rows).sum(axis=0) for part in source.parts)
    else:
        theirs = np.empty(ours.shape)
        for part, index in source.parts.items():
            theirs[index] = densities[part]
    rounded = (theirs == -np.inf) & (ours < _UNDERFLOW) & np.isfinite(theirs).any(axis=-1, keepdims=True)
    theirs = np.where(rounded, ours, theirs)
    best = np.nan_to_num(np.where(rounded, -np.inf, theirs), nan=-np.inf).argmax(axis=-1)[..., None]
    constant = np.nan_to_num(np.take_along_axis(theirs - ours, best, -1), posinf=0.0, neginf=0.0)
    if source.normalised:
        _require(node, "log density", ours, theirs, _gap(ours, theirs), max(tolerance, _CONSTANT_TOLERANCE))
    gap = np.where(rounded, 0.0, _gap(ours + constant, theirs))
    _require(node, "log density", ours, theirs, gap, tolerance)
    return float(gap.max())


def _gap(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    if ours.shape != theirs.shape:
        return np.full(ours.shape, np.inf)
    alike = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(alike, 0.0, np.nan_to_num(np.abs(ours - theirs) / (1 + np.abs(theirs)), nan=np.inf))


def _require(
    node: Plate, what: str, ours: np.ndarray, theirs: np.ndarray, gap: np.ndarray, most: float
) -> None:
    if gap.max() <= most:
        return
    worst = int(gap.argmax())
    name = node.element_name(worst // gap.shape[-1]) if gap.shape[:-1] == node.shape else node.name
    found = (
        f"the {what} of {name} is {ours.flat[worst]:.9g} here but {theirs.flat[worst]:.9g} in PyMC"
        if ours.shape == theirs.shape
        else f"its shape is {ours.shape[:-1]} here but {theirs.shape[:-1]} in PyMC"
    )
    raise ModelError(
        f"The translation of {node.title} does not match PyMC: at a trial point {found}. Check that "
        "model.debug() finds nothing; otherwise write that variable another way, or declare the model with nodes."
    )
