"""The likelihood of a direction repeats with every turn, so it is judged over one turn about its nearest peak."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from graphmod.analysis.affine_forms import IDENTITY
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes import Expr

PERIODIC = "it sets a direction, so its likelihood repeats with every turn and cannot take a flat prior"


def turning_slopes(part: ElementClass) -> list[tuple[Expr, np.ndarray]]:
    """How fast the elements turn each child's direction, with the owner of each of the child's elements.

    It is empty unless the children read the elements in that way alone, and linearly.
    """
    found = []
    for term, owner in part.owners.items():
        name = term.family.direction
        form = part.form(term, name) if term.using(part.node) == [name] else None
        if form is None or form.basis != IDENTITY:
            return []
        found.append((form.slope, np.broadcast_to(owner, term.shape)))
    return found


def likelihood_turn(part: ElementClass, state: State) -> tuple[np.ndarray, np.ndarray] | None:
    """The values, at each draw, within which no child's direction is over half a turn from the nearest peak."""
    slopes = turning_slopes(part)
    if not slopes:
        return None
    rates = np.zeros((part.count + 1, state.rows))  # the last place takes the padding of -1
    for slope, owner in slopes:
        np.maximum.at(rates, owner, np.abs(state[slope]))
    rates = np.where(rates[:-1] > 0, rates[:-1], 1.0)
    return turn_about_peak(part.bind(state, part.log_likelihood), state.full(part.current), rates)


def turn_about_peak(
    log_f: Callable[[np.ndarray], np.ndarray], x: np.ndarray, rate: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Half a turn each way from the peak of the cosine that meets `log_f` at `x` and a quarter turn each side."""
    half = np.pi / rate
    behind, here, ahead = (log_f(x + step) for step in (-half / 2, 0.0, half / 2))
    peak = x + np.nan_to_num(np.arctan2(ahead - behind, 2 * here - ahead - behind)) / rate
    return peak - half, peak + half
