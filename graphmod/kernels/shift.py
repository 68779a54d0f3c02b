"""Moves that trade one part of a linear predictor against another, leaving the predictor unchanged.

An intercept and its random effects, a group-level coefficient, and nested or crossed effects are all
told apart by their priors alone. One-at-a-time updates creep along such a ridge; these slide along it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.terms import Term
from graphmod.kernels.base import Kernel
from graphmod.kernels.reparameterised import Chooser, Reparameterised
from graphmod.structure.joint import Joint
from nodes.distributions.flat import Flat, FlatFamily
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.fields.field import FieldFamily, per_area
from nodes.node import Node, unnamed

Design = dict[tuple[Term, str], Any]
"""For each input of each child, the sparse matrix that multiplies the node there."""

_MOST_COEFFICIENTS = 60
"""Directions for coefficients come from a dense decomposition, so there must be few of them."""
_SMALLEST_PLATE = 2
"""A single element is a coefficient, which the blocks move."""
_REFINEMENTS = 5
"""Rounds of iterative refinement, which take out the bias of the ridge."""
_RIDGE = 1e-10
"""Added to the normal equations, in proportion, since the columns of a plate may be collinear."""
_NESTED = 1e-12
"""A remainder below this share of the design is rounding error."""
_NULL = 1e-13
"""The same for a column of unit length, or a singular value of such columns."""


def shifts(joint: Joint, choose: Chooser) -> list[Kernel]:
    """For each plate of effects, a move against its coefficients and one against each coarser plate."""
    designs: dict[Node, Design | None] = {}

    def design(node: Node) -> Design | None:
        if node not in designs:
            designs[node] = design_of(_without_factors(joint, node)) if _movable(joint, node) else None
        return designs[node]

    kernels = []
    seen = set()
    for plate in joint.free:
        per_child = plate.shape[-1] if plate.ndim > 1 and plate.family.separable else 1
        if plate.size < _SMALLEST_PLATE or len(_without_factors(joint, plate).parts) > per_child:
            continue
        met = dict.fromkeys(
            p for child in joint.children[plate] for p in joint.parents[child] if p is not plate
        )
        own = design(plate) if met else None
        if not own:
            continue
        others = {
            node: found
            for node in met
            if node in joint.free and (found := design(node)) and found.keys() & own.keys()
        }
        coefficients = [n for n in others if n.size == 1 or len(joint.view(n).parts) > 1]
        coefficients = coefficients if sum(n.size for n in coefficients) <= _MOST_COEFFICIENTS else []
        crossed = []
        for node in (n for n in others if n not in coefficients and n.size <= plate.size and n not in seen):
            # Under a joint prior the elements would have to move one at a time.
            separate = not (plate.family.event_ndim or node.family.event_ndim)
            directions = _nested(plate, own, node, others[node]) if separate else {}
            if directions:
                kernels.append(_trade(joint, choose, directions, [node]))
            else:
                crossed.append(node)
        seen.add(plate)
        columns = {node: sparse.eye_array(node.size) for node in coefficients}
        levels = {node: sparse.csr_array(np.ones((node.size, 1))) for node in crossed}
        directions = _confounded(plate, own, columns, others) or _confounded(plate, own, levels, others)
        if directions:
            kernels.append(
                _trade(joint, choose, directions, [node for node in directions if node is not plate])
            )
        kernels += _against_cutpoints(joint, choose, plate, own)
    return kernels


def _against_cutpoints(joint: Joint, choose: Chooser, plate: Node, own: Design) -> list[Kernel]:
    """Cutpoints stand for an intercept: to raise them all is to lower the predictor of each child."""
    kernels = []
    written = [unnamed(term.params[term.family.cutpoints]) for term, _ in own if term.family.cutpoints]
    for node in dict.fromkeys(written):
        if not (isinstance(node, Node) and node in joint.free and _movable(joint, node)):
            continue
        children = joint.view(node).children
        if node is plate or not all(_are_cutpoints(node, term) for term in children):
            continue
        design: Design = {
            (term, term.family.level[0]): sparse.csr_array(
                np.full((math.prod(term.shape), node.size), -1 / node.size)
            )
            for term in children
        }
        directions = _confounded(
            plate, own, {node: sparse.csr_array(np.ones((node.size, 1)))}, {node: design}
        )
        if directions:
            kernels.append(_trade(joint, choose, directions, [node]))
    return kernels


def _are_cutpoints(node: Node, term: Term) -> bool:
    name = term.family.cutpoints
    return term.using(node) == [name] and unnamed(term.params[name]) is node


def _without_factors(joint: Joint, node: Node) -> LocalView:
    """A factor seldom holds a linear predictor. So a shift need not leave it unchanged, and weighs it like a prior."""
    view = joint.view(node)
    children = [joint.terms[child] for child in joint.children[node] if not child.family.is_factor]
    return view if len(children) == len(joint.children[node]) else LocalView(view.own, children, view.free)


def _movable(joint: Joint, node: Node) -> bool:
    return not node.integer and not node.family.constrained and bool(joint.free[node].all())


def design_of(view: LocalView) -> Design | None:
    """The node's design, if it enters every child linearly with fixed coefficients."""
    design: Design = {}
    for part in view.parts:
        for term, owner in part.owners.items():
            name, *more = term.using(view.node)
            form = None if more else part.form(term, name)
            if form is None or form.basis != IDENTITY or not isinstance(form.slope, Constant):
                return None
            reached = owner >= 0
            places = np.flatnonzero(reached), part.elements[owner[reached]]
            values = np.broadcast_to(form.slope.value, owner.shape)[reached]
            matrix = sparse.csr_array((values, places), shape=(owner.size, view.node.size))
            design[term, name] = design[term, name] + matrix if (term, name) in design else matrix
    return design


def stacked(designs: Sequence[Design]) -> list[Any]:
    """The designs over the same rows."""
    heights = {key: matrix.shape[0] for design in designs for key, matrix in design.items()}
    widths = [next(iter(design.values())).shape[1] for design in designs]
    return [
        sparse.vstack(
            [design.get(key, sparse.csr_array((height, width))) for key, height in heights.items()], "csr"
        )
        for design, width in zip(designs, widths, strict=True)
    ]


def _absorbed(z: Any, x: Any) -> tuple[Any, Any]:
    """The least-squares w in `x = z w`, and what is left over. `x` is dense unless `z` has one entry to a row."""
    norms = np.asarray(z.multiply(z).sum(axis=0)).ravel()
    if (z != 0).sum(axis=1).max() > 1:
        ridged = sparse.linalg.splu(
            sparse.csc_array(z.T @ z + sparse.diags_array(np.where(norms > 0, _RIDGE * norms, 1.0)))
        )
        w = np.zeros((z.shape[1], x.shape[1]))
        for _ in range(_REFINEMENTS):
            w += ridged.solve(z.T @ (x - z @ w))
        return w, x - z @ w
    w = sparse.diags_array(1 / np.where(norms > 0, norms, 1.0)) @ (z.T @ x)
    return w, x - z @ w


def _nested(plate: Node, own: Design, node: Node, design: Design) -> dict[Node, Any]:
    z, x = stacked([own, design])
    w, rest = _absorbed(z, x)
    return {node: sparse.eye_array(node.size), plate: -w} if abs(rest).max() <= _NESTED * abs(x).max() else {}


def _confounded(
    plate: Node, own: Design, columns: dict[Node, Any], designs: dict[Node, Design]
) -> dict[Node, Any]:
    """The combinations of `columns`, each a set of directions in one node, that the plate can undo."""
    if not columns:
        return {}
    z, *others = stacked([own, *(designs[node] for node in columns)])
    x = sparse.hstack(
        [matrix @ each for matrix, each in zip(others, columns.values(), strict=True)]
    ).toarray()
    norms = np.linalg.norm(x, axis=0)
    norms[norms == 0] = 1.0
    w, rest = _absorbed(z, x / norms)
    lone = np.linalg.norm(rest, axis=0) < _NULL
    _, singular, vectors = np.linalg.svd(np.linalg.qr(rest[:, ~lone], mode="r"))
    mixed = vectors[np.count_nonzero(singular > _NULL) :].T
    null = np.hstack([np.eye(len(norms))[:, lone], np.eye(len(norms))[:, ~lone] @ mixed])
    edges = np.cumsum([each.shape[1] for each in columns.values()])[:-1]
    shares = zip(columns.items(), np.split(null / norms[:, None], edges), strict=True)
    directions = {node: each @ share for (node, each), share in shares if share.any()}
    return directions | {plate: -w @ null} if directions else {}


def _trade(joint: Joint, choose: Chooser, directions: dict[Node, Any], helped: Sequence[Node]) -> Kernel:
    """A move along directions that leave every child unchanged, factors aside."""
    factors = dict.fromkeys(
        child for node in directions for child in joint.children[node] if child.family.is_factor
    )
    method = f"shift against {', '.join(node.name for node in directions if node not in helped)}"
    return along([joint.terms[node] for node in [*directions, *factors]], choose, directions, helped, method)


def along(
    terms: Sequence[Term], choose: Chooser, directions: dict[Node, Any], helped: Sequence[Node], method: str
) -> Kernel:
    """A move that adds `directions[node] @ t` to each node, which must change no term but `terms`."""
    count = next(iter(directions.values())).shape[1]
    t = Flat(f"shift of {helped[0].name}", size=count)
    moved: dict[Node, Expr] = {}
    for node, matrix in directions.items():
        step = (
            ops.matmul(matrix, t)
            if isinstance(matrix, np.ndarray)
            else ops.Linear(sparse.csr_array(matrix), t)
        )
        moved[node] = node + step.reshape(node.shape)
    done: dict[Expr, Expr] = dict(moved.items())
    changing = [factor.substituted(done) for term in terms for factor in _factors(term, directions)]
    view = LocalView(Term.of(t), changing, np.ones(count, dtype=bool))
    return Reparameterised(helped, method, {t: Constant(np.zeros(count))}, choose([view]), moved)


def _factors(term: Term, moving: Collection[Node]) -> list[Term]:
    """The term, in the smallest pieces that hold all of its dependence on the moving nodes."""
    family = term.family
    if isinstance(family, FlatFamily):
        return []
    only_value = all(expr.variables.isdisjoint(moving) for expr in term.params.values())
    if not (isinstance(family, FieldFamily) and family.constrained and only_value):
        return [term]
    mask = None if term.mask is None else per_area(term.mask)
    return [
        Term(term.node, *factor, factor.value.shape, mask=mask)
        for factor in family.factors(term.value, **term.params)
    ]
