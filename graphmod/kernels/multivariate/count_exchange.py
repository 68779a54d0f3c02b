"""Move the counts of a vector between its categories, so that their total stays."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.multivariate.joint_parts import JointPart
from graphmod.kernels.slice import slice_step
from nodes import ModelError
from nodes.multivariate.count_vectors import CountVector
from nodes.node import Node


class CountExchange(Kernel):
    """A slice step shares the counts of two categories out again. Each sweep pairs them in a new order."""

    method = "slice steps between pairs of categories"

    def __init__(self, part: JointPart) -> None:
        super().__init__([part.view.node])
        self.part = part
        self._density = part.log_prior + part.log_likelihood

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        if not isinstance(view.own.family, CountVector):
            return None
        _refuse_unknown_total(view.node)
        if not view.children and view.own.mask is None and view.free.all():
            return None  # it is drawn from its prior
        return [cls(part) for part in JointPart.classes(view)]

    def _log_mass(self, state: State, counts: np.ndarray, pair: tuple[int, int], u: np.ndarray) -> np.ndarray:
        both = counts[:, pair].sum(axis=1)
        self.part.put(state, _shared(counts, pair, np.clip(np.floor(u), 0, both)))
        return np.where((u >= 0) & (u < both + 1), state.full(self._density), -np.inf)

    def step(self, rng: np.random.Generator, state: State) -> None:
        counts = state.full(self.part.current)
        for pair in pairwise(rng.permutation(counts.shape[1])):
            first = counts[:, pair[0]]
            width = counts[:, pair].sum(axis=1) + 1
            log_mass = partial(self._log_mass, state, counts, pair)
            u, _ = slice_step(rng, log_mass, first + rng.random(first.shape), 2 * width)
            counts = _shared(counts, pair, np.floor(u))
        self.part.put(state, counts)


def _shared(counts: np.ndarray, pair: tuple[int, int], first: np.ndarray) -> np.ndarray:
    """`counts`, with `first` in the first category of the pair and the rest of theirs in the second."""
    shared = counts.copy()
    shared[:, pair[0]] = first
    shared[:, pair[1]] = counts[:, pair].sum(axis=1) - first
    return shared


def _refuse_unknown_total(node: Node) -> None:
    """The total and the counts would each hold the other still."""
    unknown = [
        parent.name
        for parent in node.params["n"].variables
        if isinstance(parent, Node) and parent.missing.any()
    ]
    if unknown:
        raise ModelError(
            f"The counts of {node.title} are unknown, and so is their total, which depends on {min(unknown)!r}. "
            "Neither could move without the other. Give n as data, or declare each category as a Poisson count."
        )
