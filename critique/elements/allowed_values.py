"""Which values of some elements their family and their children allow."""

from __future__ import annotations

import numpy as np

from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes.numerics.backend import NUMPY
from nodes.restricted import Truncated

_HALVINGS = 40
"""These bisections find a limit to 1e-12 of the distance searched."""
_DIGITS = 8
"""A limit is given to this many digits of that distance, so that a round one comes out round."""


def natural_domain(part: ElementClass) -> tuple[float, float]:
    """The values that the node's family allows, ignoring truncation and a Uniform's bounds."""
    family = part.view.prior.family
    node = part.node
    if node.integer and not isinstance(family, Truncated):
        return family.support.lower, float(node.range[1].max())
    return family.support.ends


def stops_at_zero(part: ElementClass, state: State) -> np.ndarray:
    """Which elements are never negative, and have children that refuse each -x or take it as x, as for an sd."""
    if not part.forms.non_negative:
        return np.zeros(part.count, dtype=bool)
    log_f = part.bind(state, part.log_likelihood)
    x = state.full(part.current)
    mirrored = log_f(-x)
    return (~np.isfinite(mirrored) | np.isclose(mirrored, log_f(x), rtol=1e-12, atol=0)).all(axis=1)


def allowed_domain(part: ElementClass, state: State) -> tuple[float, float]:
    """The natural domain, less the negative values, or those above 1, if the children have no use for them."""
    low, high = natural_domain(part)
    if part.node.integer:
        return low, high
    if low < 0 and stops_at_zero(part, state).all():
        low = 0.0
    if low == 0 and part.node.range[1].max() <= 1 < high:
        above_one = part.bind(state, part.log_likelihood)(1 + state.full(part.current))
        high = high if np.isfinite(above_one).any() else 1.0
    return low, high


def childrens_limit(part: ElementClass, probe: State, start: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The last value from `start` to `start + step` that the children allow, or NaN if they allow all."""
    limit = np.full(part.count, np.nan)
    unlimited = _valid_for_children(part, probe, start + step)
    if not unlimited.all():
        low = np.zeros(part.count)
        high = np.ones(part.count)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            good = _valid_for_children(part, probe, start + middle * step)
            low = np.where(good, middle, low)
            high = np.where(good, high, middle)
        unit = 10.0 ** np.floor(np.log10(np.abs(step)) - _DIGITS)
        rounded = np.round((start + low * step) / unit) * unit + 0.0
        limit = np.where(unlimited, np.nan, np.where(low < 10.0**-_DIGITS, start, rounded))
    crosses_zero = (start >= 0) & (step < 0) & np.isnan(limit)
    return np.where(crosses_zero & part.informed & stops_at_zero(part, probe), 0.0, limit)


def _valid_for_children(part: ElementClass, probe: State, values: np.ndarray) -> np.ndarray:
    """Whether each value leaves its children with valid parameters, at some row of `probe`."""
    state = State(probe.rows, probe.variables())
    state.put(part.node, part.elements, np.broadcast_to(values[:, None], (part.count, probe.rows)))
    faults = np.zeros((part.count + 1, probe.rows), dtype=bool)
    for term, owner in part.owners.items():
        for name, value in state.each(term.params).items():
            valid = term.family.valid_parameter(NUMPY, name, value)
            *places, rows = np.nonzero(~np.broadcast_to(valid, (*term.shape, probe.rows)))
            faults[owner[tuple(places)], rows] = True
    return np.asarray(~faults[:-1].all(axis=1))
