"""Refuse a posterior that an improper prior leaves improper.

Such a prior has infinite mass towards an end of its range. If the rest of the joint density levels off there,
the posterior has too, however well the chains behave near a mode.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from graphmod.analysis.state import State
from graphmod.sampling.start import start
from graphmod.structure.graph import Graph
from graphmod.structure.joint import Joint
from nodes import ModelError, Node
from nodes.expressions.expr import Variable

_FAR = 1e200
_LESS_FAR = 1e100
"""Two values towards infinity, at which a likelihood that levels off is the same. Their inverses serve for 0."""
_MOST_PROBED = 30
"""The elements of a node that are tried, since each costs evaluations of all its children."""
_ROWS = 3
"""Starting points, so that a likelihood is not level only by the chance of one."""
_LEVEL = 1e-9
"""Log densities that differ by less than this are the same but for rounding."""


def refuse_improper(model: Graph) -> None:
    """Raise if some element with an improper prior has no child, or can run off alone at no cost."""
    joint = model.joint
    nodes = [node for node in joint.free if not node.family.proper and not node.family.event_ndim]
    for node in nodes:
        for part in joint.view(node).parts:
            if not part.informed.all():
                element = node.element_name(int(part.elements[part.informed.argmin()]))
                raise ModelError(
                    f"The posterior is improper: {element} has an improper prior and nothing depends on it. "
                    "Give it a proper prior, or drop it."
                )
    with np.errstate(all="ignore"):
        runaway = next(_runaways(joint, nodes), None) if nodes else None
    if runaway is not None:
        element, end = runaway
        raise ModelError(
            f"The posterior is improper: the data do not determine {element}. Their likelihood levels off "
            f"as it goes to {end}, where its prior has infinite mass. Give it a proper prior."
        )


def _runaways(joint: Joint, nodes: list[Node]) -> Iterator[tuple[str, str]]:
    try:
        state = start(joint, np.random.default_rng(0), _ROWS, {})
    except ModelError:
        return  # the sampler reports this, unless it is given a start
    for node in nodes:
        for element in np.flatnonzero(joint.free[node])[:_MOST_PROBED]:
            for end in node.family.improper_ends:
                words, values = _towards(end)
                far = _densities(joint, state, node, element, values[0])
                near = None if far is None else _densities(joint, state, node, element, values[1])
                if far is not None and near is not None and np.allclose(far, near, rtol=0, atol=_LEVEL):
                    yield node.element_name(int(element)), words


def _towards(end: float) -> tuple[str, tuple[float, float]]:
    """An end in words, and two values on the way to it, the nearer to it first."""
    if np.isfinite(end):
        return f"{end:g}", (end + 1 / _FAR, end + 1 / _LESS_FAR)
    if end > 0:
        return "infinity", (_FAR, _LESS_FAR)
    return "minus infinity", (-_FAR, -_LESS_FAR)


def _densities(joint: Joint, origin: State, node: Node, element: int, value: float) -> np.ndarray | None:
    """The log densities that change when one element takes `value`, if all are finite.

    Effects that it only shifts or scales keep their standardised values, whose density is free of it.
    """
    state = State(_ROWS, origin.variables())
    state.put(node, np.array([element]), np.full((1, _ROWS), value))
    moved = {node}
    densities = [np.zeros(0)]
    if not np.isfinite(state[joint.terms[node].log_density]).all():
        return None
    for child, term in joint.terms.items():
        family = child.family
        using = {name for name, expr in child.params.items() if not moved.isdisjoint(expr.variables)}
        if using and term.runs_user_code:
            return None  # which may fail at so absurd a value
        if using and child.observed is None and using <= {family.location, family.scale}:
            if family.scale and not (state[child.params[family.scale]] >= 0).all():
                return None
            standardised = Variable(child.name, child.shape)
            state[standardised] = origin.full(family.standardise(child, **child.params))
            state[child] = state.full(family.restore(standardised, **child.params))
            moved.add(child)
        elif using:
            densities.append(state.full(term.log_density).ravel())
            if not np.isfinite(densities[-1]).all():
                return None
    return np.concatenate(densities)
