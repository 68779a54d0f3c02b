"""Joint steps for multivariate normal vectors that enter their children linearly."""

from __future__ import annotations

import numpy as np

from graphmod.analysis.blocks import Block
from graphmod.analysis.local_view import LocalView
from graphmod.kernels.base import Kernel
from graphmod.kernels.multivariate.joint_parts import JointPart, by_draw
from graphmod.kernels.regression import Prior, has_linear_children, regression_kernel
from nodes.expressions import ops
from nodes.multivariate import linalg
from nodes.multivariate.normal import MvNormalFamily

_LONGEST_IN_A_PLATE = 12
"""Vectors up to this length share a block, whose matrices are factorised entry by entry."""
_LONGEST = 300
"""A longer vector would need too large a factorisation in each sweep."""
_MOST_BLOCKS = 20
"""Each block adds Python's overhead to a sweep, so beyond this single elements may be cheaper."""


def match_normal(view: LocalView) -> list[Kernel] | None:
    """A block for each class of vectors with the same free components. The rest go element by element."""
    family = view.own.family
    if not isinstance(family, MvNormalFamily) or family.k > _LONGEST:
        return None
    if view.children and not has_linear_children(view):
        return None
    free = by_draw(view, view.free)
    groups = []
    for part in JointPart.classes(view):
        patterns, which = np.unique(free[part.chosen], axis=0, return_inverse=True)
        for i, pattern in enumerate(patterns):
            alike = part.chosen[which.ravel() == i]
            if pattern.sum() <= _LONGEST_IN_A_PLATE:
                groups.append((alike, pattern))
            else:
                groups += [(each, pattern) for each in alike[:, None]]
    if len(groups) > max(_MOST_BLOCKS, len(view.independent_parts)):
        return None
    kernels = [_kernel(JointPart(view, chosen), family, pattern) for chosen, pattern in groups]
    return None if None in kernels else [kernel for kernel in kernels if kernel]


def _kernel(part: JointPart, family: MvNormalFamily, free: np.ndarray) -> Kernel | None:
    view = part.view
    own = part.view.own
    elements = part.elements[:, free].T
    k = family.k
    precision = family.matrix("precision", own.params)
    gradient = linalg.applied(precision, own.params["mean"] - view.node)
    if own.mask is not None:
        gradient = gradient * own.mask[..., None]
        precision = precision * own.mask[..., None, None]
    entries = ops.take(ops.broadcast(precision, (*view.node.shape, k)), elements[:, None] * k + elements % k)
    block = Block([view.part(slot) for slot in np.ascontiguousarray(elements)])
    return regression_kernel(block, Prior(part.log_prior, ops.take(gradient, elements), entries))
