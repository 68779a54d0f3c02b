"""PyMC variables whose values are functions of other nodes than one of their own shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg

import nodes as nd
from graphmod.importers.declaration import NoFamily, declared, known_value
from graphmod.importers.pymc.composites import declaration_of
from graphmod.importers.pymc.graph import TensorGraph
from graphmod.importers.pymc.tensors import kinds
from graphmod.importers.rearrange import compact
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.numerics.backend import Shape


@dataclass
class Restated:
    """The variable is `value`. `recover` gives the draws of each of the `nodes` from those of the variable."""

    value: Expr
    nodes: list[nd.Node]
    recover: Callable[[np.ndarray], list[np.ndarray]]
    log_jacobian: Expr = field(default_factory=lambda: Constant(0.0))
    """By how much the variable's log density exceeds that of the nodes."""
    caveat: str = ""


Namer = Callable[[str, Shape], dict[str, Any]]
"""From a suffix and a shape, the name and labels of a node that is made for the variable."""


def restated(variable: Any, shape: Shape, graph: TensorGraph, namer: Namer) -> Restated | None:
    """None for a variable that is a node itself."""
    apply = variable.owner
    kind = kinds(apply.op)
    if "_LKJCholeskyCovRV" in kind:
        return _packed_factor(apply, shape, graph, namer)
    if "LKJCorrRV" in kind and apply.op.ndim_supp == 1:
        return _triangle(apply, shape, graph, namer)
    if "ZeroSumNormalRV" in kind and apply.op.ndim_supp > 1:
        return _contrasts(apply, shape, graph, namer)
    return None


def _correlation(
    order: Any, eta: Any, plate: Shape, graph: TensorGraph, namer: Namer, suffix: str
) -> nd.Node:
    k = int(known_value(compact(graph.expr(order)), "n"))
    shape = (*plate, k, k)
    return nd.LKJ(order=k, eta=compact(graph.expr(eta)), size=shape, **namer(suffix, shape))


def _packed_factor(apply: Any, shape: Shape, graph: TensorGraph, namer: Namer) -> Restated:
    """The lower triangle of a covariance's Cholesky factor, from its sds and its correlation matrix."""
    _, order, eta, sd_dist = apply.inputs
    corr = _correlation(order, eta, shape[:-1], graph, namer, "corr")
    k = corr.shape[-1]
    try:
        spread = declaration_of(sd_dist.owner, graph)
    except NoFamily:
        raise nd.ModelError(
            "its sd_dist has no translation. Use a HalfNormal, Exponential or LogNormal."
        ) from None
    keywords = {"size": corr.shape[:-1], **namer("stds", corr.shape[:-1])}
    sds = declared(declaration=spread, **keywords)
    if sds.range[0].min() < 0:
        sds = declared(declaration=spread.cut_off(Constant(0.0), Constant(np.inf)), **keywords)
    unit = nd.cholesky(corr)
    rows, columns = np.tril_indices(k)
    along = np.arange(k)
    log_jacobian = (k - along) * nd.log(unit[..., along, along]) - along * nd.log(sds)
    packed = (sds[..., None] * unit)[..., rows, columns]
    return Restated(packed, [sds, corr], partial(_unpacked, k), log_jacobian.sum())


def _unpacked(order: int, packed: np.ndarray) -> list[np.ndarray]:
    factor = np.zeros((*packed.shape[:-1], order, order))
    factor[(..., *np.tril_indices(order))] = packed
    sds = np.linalg.norm(factor, axis=-1)
    unit = factor / sds[..., None]
    return [sds, np.where(np.eye(order), 1.0, unit @ unit.swapaxes(-1, -2))]


def _triangle(apply: Any, shape: Shape, graph: TensorGraph, namer: Namer) -> Restated:
    """The entries of a correlation matrix above its diagonal, row by row."""
    order, eta = apply.inputs[-2:]
    corr = _correlation(order, eta, shape[:-1], graph, namer, "matrix")
    k = corr.shape[-1]
    return Restated(corr[(..., *np.triu_indices(k, 1))], [corr], partial(_mirrored, k))


def _mirrored(order: int, triangle: np.ndarray) -> list[np.ndarray]:
    upper = np.zeros((*triangle.shape[:-1], order, order))
    upper[(..., *np.triu_indices(order, 1))] = triangle
    return [upper + upper.swapaxes(-1, -2) + np.eye(order)]


def _contrasts(apply: Any, shape: Shape, graph: TensorGraph, namer: Namer) -> Restated:
    """Values that sum to zero along several axes, from independent orthonormal contrasts."""
    axes = apply.op.ndim_supp
    basis = reduce(np.kron, (linalg.helmert(length) for length in shape[-axes:]))
    sd = compact(graph.expr(apply.op.dist_params(apply)[0]))
    sd = sd.reshape(*sd.shape[: max(sd.ndim - axes, 0)], 1) if sd.ndim else sd
    size = (*shape[:-axes], len(basis))
    contrasts = nd.Normal(mean=0, sd=sd, size=size, **namer("contrasts", size))
    return Restated(
        ops.matmul(contrasts, basis).reshape(shape),
        [contrasts],
        partial(_projected, basis, axes),
        caveat="it sums to zero along several axes, so its contrasts are checked, and not its elements",
    )


def _projected(basis: np.ndarray, axes: int, values: np.ndarray) -> list[np.ndarray]:
    return [values.reshape(*values.shape[:-axes], -1) @ basis.T]
