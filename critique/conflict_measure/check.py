"""O'Hagan's conflict measure: how low the local prior and the lifted likelihood are where they cross."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from critique.conflict_measure.result import ConflictMeasure
from critique.elements.lifted_likelihood import METHODS
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Node
from nodes.arguments import choice, whole_number

if TYPE_CHECKING:
    pass


def ohagan(
    post: Posterior,
    node: str | Node,
    max_draws: int | None = None,
    *,
    method: str = "auto",
    recentre: bool = True,
) -> ConflictMeasure:
    """O'Hagan's measure of conflict between each element's local prior and its lifted likelihood.

    At each draw both are scaled to a height of 1, and c = -2 log h, where h is their height at the crossing
    between their modes. For two normals c = ((mean₁ - mean₂) / (sd₁ + sd₂))². O'Hagan reads a posterior median
    under 1 as no conflict and one of 4 or more as clear conflict. It is no p-value: it depends on the scale of
    the node, and is conservative under vague hyperpriors. All draws are used unless the node is costly or
    `max_draws` says otherwise. `method="numerical"` sets the closed form aside.

    >>> ohagan(post, "theta").median

    O'Hagan (2003), HSSS model criticism, as given in section 5.3 of Bayarri and Castellanos (2004).
    """
    subject = Subject(post, [node], recentre, given_counts=True)
    choice("method", method, METHODS)
    most = None if max_draws is None else whole_number("max_draws", max_draws, 1)
    with np.errstate(all="ignore"):
        result = ConflictMeasure(subject.post, subject.nodes[0], most, method == "auto")
    result.note = subject.note
    return result
