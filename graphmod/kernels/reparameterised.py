"""Run ordinary kernels in other coordinates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from nodes.expressions.expr import Expr, Variable
from nodes.node import Node

Chooser = Callable[[Sequence[LocalView]], list[Kernel]]
"""Picks the kernels for some local views."""


class Reparameterised(Kernel):
    """Set the variables in `enter`, run the `inner` kernels, then set the nodes in `leave`.

    `nodes` are those whose mixing the move is meant to help.
    """

    auxiliary = True

    def __init__(
        self,
        nodes: Sequence[Node],
        method: str,
        enter: Mapping[Variable, Expr],
        inner: Sequence[Kernel],
        leave: Mapping[Node, Expr],
    ) -> None:
        super().__init__(nodes)
        self.method = f"{method}, by {' and '.join(dict.fromkeys(kernel.method for kernel in inner))}"
        self.enter = enter
        self.inner = inner
        self.leave = leave
        self.tunes_on_state = any(k.tunes_on_state and type(k).tune is not Kernel.tune for k in inner)

    def step(self, rng: np.random.Generator, state: State) -> None:
        self._within(state, lambda kernel: kernel.step(rng, state))

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        if self.tunes_on_state:
            self._within(state, lambda kernel: kernel.tune(state, sweep, warmup))
        else:
            for kernel in self.inner:
                kernel.tune(state, sweep, warmup)

    def _within(self, state: State, action: Callable[[Kernel], None]) -> None:
        for variable, expr in self.enter.items():
            state[variable] = state.full(expr)
        for kernel in self.inner:
            action(kernel)
        for node, value in [(node, state.full(expr)) for node, expr in self.leave.items()]:
            state[node] = value
