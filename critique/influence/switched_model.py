"""One model for many swaps. Held switches say which swap, if any, each row of the batch has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from critique.influence.swaps import Swap, local_prior
from critique.influence.twin import Twin, t_scale, tilt
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.rewrites.rewrite import Rewrite
from nodes import Expr, Flat, Gamma, Node
from nodes.distributions.normal import NormalFamily
from nodes.expressions import ops

_TWIN = "tails"
_NORMAL_DF = 1e8
"""A t with this many degrees of freedom stands for the normal, in the rows where the twin is off."""


class Swapped:
    """`rewrite` leads to a model that is that of `post` where all switches are 0. Its nodes keep their names."""

    def __init__(self, post: Posterior, swaps: Sequence[Swap]) -> None:
        self.swaps = swaps
        self._switches: dict[tuple[Node, str], Node] = {}
        self._precisions: list[Node] = []
        changes: dict[Node, dict[str, Any]] = {}
        tilts = []
        for node in dict.fromkeys(swap.node for swap in swaps):
            own = [swap for swap in swaps if swap.node is node]
            if node.family.event_ndim:
                at = np.unique(np.concatenate([swap.elements for swap in own]))
                stretch = ops.take(self._switch(node, _TWIN), at)
                tilts.append(tilt(f"<twin of {node.name}>", local_prior(post, node, at), stretch, own[0].df))
            else:
                changes[node] = self._changes(node, own)
        tilted = Rewrite.adding(post.model, tilts)
        self.rewrite = tilted.then(Rewrite.changing(tilted.after, changes))

    def _switch(self, node: Node, what: str) -> Node:
        self._switches[node, what] = Flat(f"<switch for the {what} of {node.name}>", size=node.shape)
        return self._switches[node, what]

    def _changes(self, node: Node, swaps: Sequence[Swap]) -> dict[str, Any]:
        family = node.family
        params = dict(node.params)
        if type(family) is NormalFamily:
            return {"params": params | {"sd": params["sd"] * self._mixing(node, swaps[0].df)}}
        for side in dict.fromkeys(side for swap in swaps for side in swap.moves):
            move = np.zeros(node.size)
            for swap in (swap for swap in swaps if side in swap.moves):
                move[swap.elements] = swap.moves[side]
            moved = params[side] + move.reshape(node.shape)
            params[side] = ops.elementwise("where", self._switch(node, side), moved, params[side])
        if not all(swap.moves for swap in swaps):
            family = Twin(family.as_judged() if node.intervals is None else family, swaps[0].df)
            params["stretch"] = self._switch(node, _TWIN)
        return {"family": family, "params": params}

    def _mixing(self, node: Node, df: float) -> Expr:
        """The factor on a normal's sd that makes it a t, and keeps every conjugate step of the sampler."""
        switch = self._switch(node, _TWIN)
        half = ops.elementwise("where", switch, df / 2, _NORMAL_DF / 2)
        self._precisions.append(Gamma(f"<mixing precision of {node.name}>", shape=half, rate=half))
        return ops.elementwise("where", switch, abs(switch) * t_scale(df), 1.0) * self._precisions[-1] ** -0.5

    def log_volume(self, state: State) -> np.ndarray | float:
        """What turns the joint density into one for the logs of the mixing precisions, to compare modes by."""
        return sum(np.log(state.full(each)).reshape(-1, state.rows).sum(axis=0) for each in self._precisions)

    def switches(self, settings: np.ndarray) -> dict[Node, np.ndarray]:
        """Values to hold. `settings`, `(swaps, rows)`, is 0 where a row lacks a swap, or else its stretch."""
        values = {key: np.zeros((key[0].size, settings.shape[1])) for key in self._switches}
        for swap, setting in zip(self.swaps, settings, strict=True):
            for what in swap.moves or [_TWIN]:
                values[swap.node, what][swap.elements] += setting
        return {switch: values[key].reshape(*switch.shape, -1) for key, switch in self._switches.items()}
