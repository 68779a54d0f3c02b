"""A PyMC model's variables as nodes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from graphmod.importers.declaration import Declaration, declared
from graphmod.importers.pymc import distributions
from graphmod.importers.pymc.graph import TensorGraph
from graphmod.importers.pymc.tensors import Fixed, fixed, kinds
from graphmod.importers.pymc.transforms import check_transform
from graphmod.importers.rearrange import compact, rearranged
from graphmod.model import Model
from nodes import Deterministic, ModelError, Node
from nodes.declaration import blaming
from nodes.expressions import ops
from nodes.expressions.expr import postorder, to_floats
from nodes.numerics.backend import Shape


@contextmanager
def uncompiled() -> Iterator[None]:
    """Let PyTensor run everything in Python: a few evaluations do not repay a compiler."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), np.errstate(all="ignore"):
        yield


@dataclass
class TranslatedNode:
    """The PyMC variables that one node stands for. Imputed data have two, an observed and an unobserved one."""

    node: Node
    variables: dict[Any, Any]
    """For each variable, the index that picks its values from the node's."""
    normalised: bool


class Translation:
    """`model` holds the nodes, and `translated` says where each stochastic one came from.

    `own_dims` says that the user named the dimensions, so that findings may call groups after them.
    """

    def __init__(self, pymc_model: Any, own_dims: bool = True) -> None:
        self.pymc_model = pymc_model
        self.translated = list[TranslatedNode]()
        self.deterministics: dict[Any, Deterministic] = {}
        if pymc_model.potentials:
            raise ModelError(
                f"The PyMC model has the Potential {', '.join(repr(p.name) for p in pymc_model.potentials)}, which "
                "belongs to no variable, so no check could weigh it. State it as a distribution: pm.Truncated for "
                "a bound, pm.Censored for censored data, pm.ZeroSumNormal for a sum, or an observed variable."
            )
        if not pymc_model.basic_RVs:
            raise ModelError("The PyMC model has no random variables. Declare them inside `with model:`.")
        self._graph = TensorGraph(self._shape_of_draw, dims=pymc_model.named_vars_to_dims if own_dims else {})
        with uncompiled():
            for variable in self._parents_first():
                with blaming(f"PyMC variable {variable.name!r}"):
                    self._translate(variable)
        self.model = Model([each.node for each in self.translated], list(self.deterministics.values()))

    @cached_property
    def _imputed(self) -> dict[Any, tuple[Any, Any]]:
        """The observed and the unobserved part of each variable that PyMC split."""
        model = self.pymc_model
        found = {}
        for whole in model.deterministics:
            parts = tuple(model.named_vars.get(f"{whole.name}_{part}") for part in ("observed", "unobserved"))
            if parts[0] in model.observed_RVs and parts[1] in model.free_RVs and _gaps_of(whole) is not None:
                found[whole] = parts
        return found

    def _parents_first(self) -> list[Any]:
        model = self.pymc_model
        joined = {part: whole for whole, parts in self._imputed.items() for part in parts}
        named = dict.fromkeys(joined.get(each, each) for each in [*model.basic_RVs, *model.deterministics])

        def inputs(variable: Any) -> list[Any]:
            return variable.owner.inputs if variable.owner else []

        return [each for each in postorder(named, inputs) if each in named]

    def _translate(self, variable: Any) -> None:
        if variable in self._imputed:
            self._join(variable, *self._imputed[variable])
        elif variable in self.pymc_model.rvs_to_values:
            observed = self._data(variable) if variable in self.pymc_model.observed_RVs else None
            shape = self._shape_of_draw(variable) if observed is None else observed.shape
            self._declare(variable, self._declaration(variable.owner), shape, observed, {variable: ...})
        else:
            value = self._graph[variable]
            expr = self._graph.expr(variable)
            named = Deterministic(variable.name, expr, labels=self._labels(variable.name, expr.shape))
            self.deterministics[variable] = named
            self._graph[variable] = replace(value, name=variable.name) if isinstance(value, Fixed) else named

    def _data(self, variable: Any) -> np.ndarray:
        return to_floats(fixed(self._graph[self.pymc_model.rvs_to_values[variable]], "observed"))

    def _declare(
        self, variable: Any, declaration: Declaration, shape: Shape, observed: Any, parts: dict[Any, Any]
    ) -> None:
        node = declared(
            variable.name,
            declaration,
            size=shape or None,
            observed=observed,
            labels=self._labels(variable.name, shape),
        )
        self._graph[variable] = node
        for part, index in parts.items():
            self._graph[part] = ops.take(node, ops.positions(shape)[index])
            check_transform(self.pymc_model.rvs_to_transforms.get(part), part, node, self._graph)
        self.translated.append(TranslatedNode(node, parts, declaration.normalised))

    def _declaration(self, apply: Any) -> Declaration:
        op = apply.op
        kind = kinds(apply.op)
        if "CensoredRV" in kind or "TruncatedRV" in kind:
            *inner, lower, upper = apply.inputs
            lower, upper = (compact(self._graph.expr(end)) for end in (lower, upper))
            base = self._declaration(
                inner[0].owner if "CensoredRV" in kind else op.base_rv_op.make_node(*inner)
            )
            if base.censored_at is not None:
                raise ModelError(
                    "it restricts a distribution that is already censored. Censor once, and last."
                )
            return (
                replace(base, censored_at=(lower, upper))
                if "CensoredRV" in kind
                else base.within(lower, upper)
            )
        rule = distributions.rule_for(op)
        return rule(*map(compact, map(self._graph.expr, op.dist_params(apply)), op.ndims_params))

    def _join(self, whole: Any, known: Any, unknown: Any) -> None:
        """Put imputed data back together, from the two variables into which PyMC split them."""
        gaps = np.asarray(fixed(self._graph[_gaps_of(whole)], "the mask"), dtype=bool)
        data = self._data(known)
        observed = np.full((*gaps.shape, *data.shape[1:]), np.nan)
        observed[~gaps] = data
        if "PartialObservedRV" in kinds(known.owner.op):
            declaration = self._declaration(known.owner.inputs[0].owner)
        else:
            op = known.owner.op
            params = []
            rule = distributions.rule_for(op)
            for *pair, ndim in zip(
                *(op.dist_params(v.owner) for v in (known, unknown)), op.ndims_params, strict=True
            ):
                halves = [self._graph.expr(half) for half in pair]
                params.append(compact(rearranged(halves, partial(_interleaved, gaps, ndim)), ndim))
            declaration = rule(*params)
        self._declare(whole, declaration, observed.shape, observed, {known: ~gaps, unknown: gaps})

    def _labels(self, name: str, shape: Shape) -> list[Any]:
        """The coordinates of each axis, where they tell its elements apart."""
        dims = self.pymc_model.named_vars_to_dims.get(name) or ()
        axes = [self.pymc_model.coords.get(dim) for dim in dims] if len(dims) == len(shape) else []
        return [
            list(axis) if axis is not None and len(axis) == len(set(axis)) == length else None
            for axis, length in zip(axes, shape, strict=False)
        ]

    def _shape_of_draw(self, variable: Any) -> Shape:
        if None not in variable.type.shape:
            return variable.type.shape
        from pymc.pytensorf import constant_fold

        (shape,) = constant_fold([variable.shape], raise_not_constant=False)
        if hasattr(shape, "owner"):
            # What folding leaves reads the lengths of data and coordinates.
            shape = fixed(self._graph[shape], "its shape")
        return tuple(int(length) for length in shape)


def _gaps_of(whole: Any) -> Any:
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
