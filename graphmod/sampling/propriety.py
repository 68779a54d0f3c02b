"""Refuse a posterior that an improper prior leaves improper.

Such a prior has infinite mass towards an end of its range. If the rest of the joint density levels off there,
the posterior has too, however well the chains behave near a mode.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from graphmod.analysis.state import State
from graphmod.sampling.start import start
from graphmod.structure.joint import Joint
from nodes import ModelError, Node
from nodes.distributions.flat import FlatFamily, LogFlatFamily
from nodes.expressions.expr import Variable
from nodes.restricted import unrestricted

if TYPE_CHECKING:
    from graphmod.model import Model

_ENDS = {
    FlatFamily: {"infinity": (1e200, 1e100), "minus infinity": (-1e200, -1e100)},
    LogFlatFamily: {"infinity": (1e200, 1e100), "0": (1e-200, 1e-100)},
}
"""For each end at which a prior has infinite mass, two values far towards it."""
_MOST_PROBED, _ROWS = 30, 3


def refuse_improper(model: Model) -> None:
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
        for element, end in _runaways(joint, nodes) if nodes and not joint.runs_users_code else ():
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
        family = unrestricted(node.family)
        for element in np.flatnonzero(joint.free[node])[:_MOST_PROBED]:
            for end, values in _ENDS.get(type(family), {}).items():
                far = _densities(joint, state, node, element, values[0])
                near = None if far is None else _densities(joint, state, node, element, values[1])
                if far is not None and near is not None and np.allclose(far, near, rtol=0, atol=1e-9):
                    yield node.element_name(int(element)), end


def _densities(joint: Joint, origin: State, node: Node, element: int, value: float) -> np.ndarray | None:
    """The log densities that change when one element takes `value`, if all are finite.

    Effects that it only shifts or scales keep their standardised values, whose density is free of it.
    """
    state = State(_ROWS, origin.variables())
    state.put(node, np.array([element]), np.full((1, _ROWS), value))
    moved, densities = {node}, [np.zeros(0)]
    if not np.isfinite(state[joint.terms[node].log_density]).all():
        return None
    for child, term in joint.terms.items():
        family = child.family
        using = {name for name, expr in child.params.items() if not moved.isdisjoint(expr.variables)}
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
