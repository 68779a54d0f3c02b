"""Data with missing values, which PyMC splits into an observed and an unobserved variable."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from graphmod.importers.declaration import Declaration
from graphmod.importers.pymc import distributions
from graphmod.importers.pymc.composites import declaration_of
from graphmod.importers.pymc.graph import TensorGraph
from graphmod.importers.pymc.tensors import kinds
from graphmod.importers.rearrange import compact, rearranged


def split_variables(model: Any) -> dict[Any, tuple[Any, Any]]:
    """The observed and the unobserved part of each variable that PyMC split."""
    found = {}
    for whole in model.deterministics:
        known, unknown = (model.named_vars.get(f"{whole.name}_{part}") for part in ("observed", "unobserved"))
        if known in model.observed_RVs and unknown in model.free_RVs and gaps_of(whole) is not None:
            found[whole] = known, unknown
    return found


def before_splitting(known: Any, unknown: Any, gaps: np.ndarray, graph: TensorGraph) -> Declaration:
    """The distribution of the whole."""
    op = known.owner.op
    if "PartialObservedRV" in kinds(op):
        return declaration_of(known.owner.inputs[0].owner, graph)
    rule = distributions.rule_for(op)
    params = []
    for *pair, ndim in zip(
        *(op.dist_params(v.owner) for v in (known, unknown)), op.ndims_params, strict=True
    ):
        halves = [graph.expr(half) for half in pair]
        params.append(compact(rearranged(halves, partial(_interleaved, gaps, ndim)), ndim))
    return rule(*params)


def gaps_of(whole: Any) -> Any:
    """The mask in set(set(empty, unobserved, mask), observed, ~mask); None for any other graph."""
    variable = whole
    for _ in range(2):
        variable = variable.owner.inputs[0] if variable.owner else variable
    is_set = variable.owner is not None and getattr(variable.owner.op, "set_instead_of_inc", False)
    return variable.owner.inputs[-1] if is_set else None


def _interleaved(gaps: np.ndarray, ndim: int, known: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    whole = np.zeros((*gaps.shape, *known.shape[known.ndim - ndim :]), dtype=int)
    whole[~gaps] = known
    whole[gaps] = unknown
    return whole
