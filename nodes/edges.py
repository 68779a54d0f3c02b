"""Data on an end of an open support, such as a waiting time of 0."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Range
from nodes.family import Family

_REMEDY = (
    "If the data were rounded, give the step as rounded_to=. If the value was too close to tell, give that limit "
    "and mark it in {mask}=. If it is exact, choose another distribution."
)


def data_on_edges(
    data: np.ndarray, family: Family, limits: Range, power: Callable[[float], Range]
) -> np.ndarray:
    """Which data lie on an end of the support. They are refused unless the density there is finite and positive.

    `power` gives the range of `Family.edge_power` at an end, which is the whole line where it is not known.
    """
    found = np.zeros(data.shape, dtype=bool)
    support = family.support
    if support.closed or family.event_ndim:
        return found
    within = (data >= limits[0][..., 0]) & (data <= limits[1][..., 0])
    for edge, mask in ((support.lower, "left_censored"), (support.upper, "right_censored")):
        on_edge = (data == edge) & within & np.isfinite(edge)
        if not on_edge.any():
            continue
        low, high = (np.broadcast_to(end[..., 0], data.shape) for end in power(edge))
        if (bad := on_edge & ~((low == 0) & (high == 0))).any():
            other = (
                " If zeros arise in a way of their own, give their probability as hurdle=."
                if edge == 0
                else ""
            )
            raise ModelError(
                f"observed must be {support.description}, but {first_offender(data, bad)}, where the density "
                f"{_in_words(low[bad][0], high[bad][0])}. {_REMEDY.format(mask=mask)}{other}"
            )
        found |= on_edge
    return found


def _in_words(least_power: float, most_power: float) -> str:
    if least_power > 0:
        return "is 0"
    if most_power < 0:
        return "is infinite"
    return "is not finite and positive for every value of the parameters"
