"""One model for many swaps. Held switches say which swap, if any, each row of the batch has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from critique.influence.swaps import Swap, local_prior
from critique.influence.twin import Tilt, Twin
from graphmod import Model, Posterior
from nodes import Flat, Node, ops

_TWIN = "tails"


class Swapped:
    """`model` is that of `post` where all switches are 0. `done` maps the old expressions to the new."""

    def __init__(self, post: Posterior, swaps: Sequence[Swap]) -> None:
        self.swaps = swaps
        self._switches: dict[tuple[Node, str], Node] = {}
        changes: dict[Node, dict[str, Any]] = {}
        tilts = []
        for node in dict.fromkeys(swap.node for swap in swaps):
            own = [swap for swap in swaps if swap.node is node]
            if node.family.event_ndim:
                at = np.unique(np.concatenate([swap.elements for swap in own]))
                stretch = ops.take(self._switch(node, _TWIN), at)
                tilts.append(Tilt(f"<twin of {node.name}>", local_prior(post, node, at), stretch, own[0].df))
            else:
                changes[node] = self._changes(node, own)
        self.model, self.done = Model(*post.model.nodes.values(), *tilts).rewritten(changes)

    def _switch(self, node: Node, what: str) -> Node:
        self._switches[node, what] = Flat(f"<switch for the {what} of {node.name}>", size=node.shape)
        return self._switches[node, what]

    def _changes(self, node: Node, swaps: Sequence[Swap]) -> dict[str, Any]:
        family, params = node.family, dict(node.params)
        for side in dict.fromkeys(side for swap in swaps for side in swap.moves):
            move = np.zeros(node.size)
            for swap in (swap for swap in swaps if side in swap.moves):
                move[swap.elements] = swap.moves[side]
            moved = params[side] + move.reshape(node.shape)
            params[side] = ops.elementwise("where", self._switch(node, side), moved, params[side])
        if not all(swap.moves for swap in swaps):
            family, params["stretch"] = Twin(family, swaps[0].df), self._switch(node, _TWIN)
        return {"family": family, "params": params}

    def switches(self, settings: np.ndarray) -> dict[Node, np.ndarray]:
        """Values to hold. `settings`, `(swaps, rows)`, is 0 where a row lacks a swap, or else its stretch."""
        values = {key: np.zeros((key[0].size, settings.shape[1])) for key in self._switches}
        for swap, setting in zip(self.swaps, settings, strict=True):
            for what in swap.moves or [_TWIN]:
                values[swap.node, what][swap.elements] += setting
        return {switch: values[key].reshape(*switch.shape, -1) for key, switch in self._switches.items()}
