"""Divergent transitions, whichever sampler had them: how a fit records them, and what it says about them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

DIVERGING = "diverging"
"""ArviZ's name for the marks of divergent draws. An engine gives them under it, beside the nodes."""
_PLACES = "divergent_draws"
_COUNTS = re.compile(r"([\d,]+) of ([\d,]+) transitions after warm-up diverged")


class Tally(NamedTuple):
    """How many transitions diverged, out of how many."""

    diverged: int
    transitions: int

    @property
    def problems(self) -> list[str]:
        """Even one divergence is a reason not to trust the draws."""
        if not self.diverged:
            return []
        return [
            f"{self.diverged:,} of {self.transitions:,} transitions after warm-up diverged, so the draws may miss "
            "part of the posterior (write weakly informed effects as mu + tau * z, raise adapt_delta or "
            'target_accept in Stan or PyMC, or sample here with sampler="gibbs")'
        ]

    @classmethod
    def told_in(cls, problem: str) -> Tally | None:
        """The counts that a problem gives, if it is one of divergences."""
        match = _COUNTS.match(problem)
        return match and cls(*(int(number.replace(",", "")) for number in match.groups()))


def recorded(flags: np.ndarray) -> dict[str, Any]:
    """The entry of a fit's `info` for marks of shape `(chain, draw)`: the divergent draws of each chain."""
    return {_PLACES: [np.flatnonzero(chain).tolist() for chain in flags]}


def flags_of(info: Mapping[str, Any], draws: int) -> np.ndarray | None:
    """The inverse of `recorded`. None if it is not known which draws diverged."""
    if _PLACES not in info:
        return None
    return np.array([np.isin(np.arange(draws), chain) for chain in info[_PLACES]])
