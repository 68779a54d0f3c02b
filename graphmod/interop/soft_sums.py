"""Centre the draws of a field whose sum to zero was only encouraged, as in Stan and PyMC, or lost in printing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphmod.interop.rounding import EXACT
from graphmod.structure.draws import Draws
from nodes import Node

_COMPARED_DRAWS = 100
"""Enough to give an sd to within a tenth."""
_HARMLESS_CHANGE = 0.5
"""The sd of the change in log density that centring may cause."""
_SOFT_SHARE = 0.1
"""A soft constraint keeps the mean far below this share of the field's own spread."""


class Centring(NamedTuple):
    """A field's draws once they are centred, and what that does."""

    values: np.ndarray
    slight: bool
    """Whether the means were as small as a soft constraint would keep them."""
    harmless: bool
    """Whether the field's children fit as they did before."""


def centring(post: Draws, node: Node) -> Centring | None:
    """None unless `node` is a latent field whose draws should sum to zero, and do not."""
    if not node.family.sums_to_zero or node.observed is not None:
        return None
    values = post.stored(node)
    centred = node.family.constrain(values[..., None])[..., 0]
    if np.abs(values - centred).max() <= EXACT * np.abs(values).max():
        return None
    draws = {each: post.stored(each) for each in post.model.unknown}
    after = Draws.from_arrays(post.model, draws | {node: centred}, {})
    with np.errstate(all="ignore"):
        change = _log_likelihood(after, node) - _log_likelihood(post, node)
        harmless = bool(change.std() <= _HARMLESS_CHANGE)
    slight = bool(np.mean((values - centred) ** 2) <= _SOFT_SHARE**2 * np.mean(centred**2))
    return Centring(centred, slight, harmless)


def _log_likelihood(post: Draws, field: Node) -> np.ndarray:
    """The summed log density of a field's children, at the draws that are compared."""
    joint = post.model.joint
    densities = [joint.terms[child].log_density for child in joint.children[field]]
    return post.map(lambda state: state.total(densities), [field, *densities], _COMPARED_DRAWS)
