"""Draws held as plain arrays by node name, as NumPyro returns them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from graphmod.readers.request import NamedDraws, WantedNodes, as_floats, wanted_shape
from nodes.errors import ModelError
from nodes.numerics.backend import Shape
from nodes.plate import Plate

_MANY_CHAINS = 50
"""This many chains, with fewer draws than chains, suggests that the two axes are swapped."""


def read_arrays(source: Mapping[str, Any], request: WantedNodes) -> NamedDraws:
    """Arrays of shape (chain, draw, *size), or (draw, *size) for one chain."""
    nodes = request.present(source)
    if not nodes:
        return {}
    arrays = {node.name: as_floats(node, source[node.name]) for node in nodes}
    options = [_layouts(node, arrays[node.name].shape) for node in nodes]
    shared = options[0]
    for node, own in zip(nodes, options, strict=True):
        agreed = [layout for layout in shared if layout in own]
        if not agreed:
            first, second = (
                f"{one.title} has shape {arrays[one.name].shape}, which is {c} chain(s) of {d} draws "
                f"for a node of shape {one.shape}"
                for one, (c, d) in ((nodes[0], shared[0]), (node, own[0]))
            )
            raise ModelError(
                f"the nodes disagree on chains and draws: {first}, but {second}. "
                "Check their declared sizes, and give every array as (chain, draw, *size)."
            )
        shared = agreed
    chains, draws = shared[0]
    if chains * draws == 0:
        raise ModelError(f"the array for {nodes[0].title} holds no draws. Check that the sampler finished.")
    if chains > draws and chains >= _MANY_CHAINS:
        warnings.warn(
            f"{nodes[0].title} has shape {arrays[nodes[0].name].shape}, read as {chains} chains of {draws} draws. "
            "If draws come first, swap the first two axes; if the second axis holds elements, correct size=.",
            stacklevel=2,
        )
    result = {node.name: arrays[node.name].reshape(chains, draws, *node.shape) for node in nodes}
    for node in nodes:
        request.check_finite(node, result[node.name])
    return result


def _layouts(node: Plate, shape: Shape) -> list[tuple[int, int]]:
    """Each (chains, draws) that `shape` can mean, likeliest first. A lone element may have an axis or not."""
    layouts = []
    for lead in (1, 2):
        rest = shape[lead:]
        if len(shape) >= lead and (rest == node.shape or {rest, node.shape} == {(), (1,)}):
            layouts.append((1, shape[0]) if lead == 1 else (shape[0], shape[1]))
    if not layouts:
        raise ModelError(
            f"the draws of {node.title} have shape {shape}, but the node has shape {node.shape}. Give them as "
            f"{wanted_shape(node)}, leaving out the first axis for one chain, or correct the node's size=."
        )
    return layouts
