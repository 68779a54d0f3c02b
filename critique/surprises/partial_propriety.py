"""Refuse a partial posterior that an improper prior leaves improper, in a normal hierarchy.

Conditioning on a linear statistic takes one direction out of the data. So does conditioning on an extreme, once
its leading part lies far out. What is left must still determine each parameter that has an improper prior.
"""

from __future__ import annotations

import numpy as np
import scipy

from critique.surprises.normal_hierarchy import NormalHierarchy, Values
from critique.surprises.statistic_law import StatisticLaw
from nodes import ModelError, Node

_FAR = 1e6
"""The tail of the likelihood is read at this many times a typical value, where it is a power law."""
_STRIDE = 10.0
"""Its power is the slope from there to this many times further out."""
_INTEGRABLE_POWER = 1.01
"""A tail must fall faster than 1 / x to be integrable. The rest is a margin for rounding."""


def refuse_improper_partial(hierarchy: NormalHierarchy, law: StatisticLaw, typical: Values) -> None:
    """`typical` holds a posterior value of each root."""
    sds = hierarchy.parts(typical)[0]
    lost = hierarchy.weights(law) * sds[:, None] ** 2
    lost /= np.linalg.norm(lost)
    unbounded = [n for n in typical if np.inf in n.family.improper_ends and (n.range[1] == np.inf).all()]
    ignored = lost
    for node in (node for node in unbounded if _is_location(hierarchy, node)):
        shifts = _shifts(hierarchy, typical, node)
        ignored = scipy.linalg.orth(np.hstack([ignored, shifts]), rcond=1e-7) if len(shifts.T) else ignored
        lost = np.hstack([lost, shifts])
        if ignored.shape[1] < lost.shape[1]:
            raise _refusal(node)
    for node in unbounded:
        if node.size == 1 and not _is_location(hierarchy, node):
            near, far = (
                hierarchy.log_likelihood({**typical, node: np.abs(typical[node]) * _FAR * step}, ignored)
                for step in (1.0, _STRIDE)
            )
            # The mass is finite only if likelihood and prior together fall faster than 1 / x.
            if (near - far) / np.log(_STRIDE) + node.family.improper_ends[np.inf] < _INTEGRABLE_POWER:
                raise _refusal(node)


def _is_location(hierarchy: NormalHierarchy, node: Node) -> bool:
    """Whether the node has a flat prior on the whole line, and only shifts the data."""
    return (
        node.family.improper_ends == {np.inf: 0.0, -np.inf: 0.0}
        and not node.family.bound_parameters
        and hierarchy.is_linear_in([node, *hierarchy.effects])
        and not any(node in each.params["sd"].variables for each in (*hierarchy.effects, *hierarchy.data))
    )


def _shifts(hierarchy: NormalHierarchy, typical: Values, node: Node) -> np.ndarray:
    """The direction in which each element moves the data's means, as unit columns."""
    units = np.eye(node.size, node.size + 1, 1).reshape(*node.shape, -1)
    state = hierarchy.state({**typical, node: units}, np.zeros((hierarchy.count, node.size + 1)))
    means = hierarchy.stacked({each: state.full(each.params["mean"]) for each in hierarchy.data})
    shifts = means[:, 1:] - means[:, :1]
    lengths = np.linalg.norm(shifts, axis=0)
    return shifts[:, lengths > 0] / lengths[lengths > 0]


def _refusal(node: Node) -> ModelError:
    return ModelError(
        f"The partial posterior is improper: without the statistic, the data do not determine {node.title}, "
        "whose prior is improper. Give it a proper prior, or choose another statistic or reference."
    )
