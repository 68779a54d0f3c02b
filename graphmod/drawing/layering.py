"""Place the boxes of a directed acyclic graph in layers, and route its edges between them.

The steps are those of Sugiyama, Tagawa and Toda (1981): layers, an order within each, then coordinates.
"""

from __future__ import annotations

from bisect import bisect
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np

Point = tuple[float, float]
Link = tuple[str, str]

_GAP = 16.0
"""Between the boxes of a layer, in points."""
_LAYER_GAP = 40.0
"""Between layers, with room for edges to bend."""
_MARGIN = 10.0
"""Around the whole picture."""
_SWEEPS = 12
"""The most passes that reorder the layers. Later ones seldom remove a crossing."""
_WORK = 40_000
"""Sweeps are dropped so that about this many slots are visited. Beyond it, long edges go round the side."""
_ALONG = np.linspace(0, 1, 15)
_BEND = np.column_stack(
    [_ALONG**2 * (3 - 2 * _ALONG), 1.5 * _ALONG * (1 - _ALONG) + _ALONG**3]
)  # a cubic Bézier curve from (0, 0) to (1, 1), upright at both ends
_STEM = 7.0
"""The straight end of an edge, in points, which holds the head of its arrow."""


def arrange(
    graph: nx.DiGraph, sizes: Mapping[str, Point]
) -> tuple[dict[str, Point], dict[Link, np.ndarray], Point]:
    """The centre of each box, the points along each edge, and the size of the whole. y runs downwards."""
    level = _levels(graph)
    slots, routes = _slots(graph, level)
    layers: list[list[Any]] = [[] for _ in range(max(level.values()) + 1)]
    # A copy, since a view lists neighbours in the order of their hashes, which differs between processes.
    for slot in nx.dfs_preorder_nodes(slots.to_undirected()):
        layers[slots.nodes[slot]["level"]].append(slot)
    sweeps = int(np.clip(_WORK // len(slots), 2, _SWEEPS))
    layers = _untangled(slots, layers, sweeps)
    x = _across(slots, layers, {slot: sizes.get(slot, (0.0, 0.0))[0] for slot in slots}, sweeps)

    heights = np.array([max(sizes[slot][1] for slot in layer if slot in sizes) for layer in layers])
    bottoms = _MARGIN + np.cumsum(heights + _LAYER_GAP) - _LAYER_GAP
    centres = {name: (x[name], float(bottoms[i] - heights[i] / 2)) for name, i in level.items()}
    side = max(x[slot] + sizes.get(slot, (0.0, 0.0))[0] / 2 for slot in slots) + _MARGIN
    leaving, arriving = (_ports(routes, x, sizes, end, near) for end, near in ((0, 1), (-1, -2)))
    paths = {}
    for (parent, child), route in routes.items():
        rows = np.linspace(level[parent], level[child], len(route)).round().astype(int)
        lanes = [leaving[parent, child], *(x[slot] for slot in route[1:-1]), arriving[parent, child]]
        start = centres[parent][1] + sizes[parent][1] / 2
        end = centres[child][1] - sizes[child][1] / 2
        tops = bottoms[rows] - heights[rows]
        ends = bottoms[rows]
        if rows[1] > rows[0] + 1:
            lanes.insert(1, side)
            last = tops[1] - _LAYER_GAP
            tops = np.insert(tops, 1, ends[0] + _LAYER_GAP)
            ends = np.insert(ends, 1, last)
        bends = [
            (a, low) + _BEND * (b - a, high - _STEM - low)
            for (a, b), low, high in zip(pairwise(lanes), ends, tops[1:], strict=False)
        ]
        paths[parent, child] = np.vstack([(lanes[0], start), *bends, (lanes[-1], end)])
    width = max([side, *(path[:, 0].max() + _MARGIN for path in paths.values())])
    return centres, paths, (float(width), float(bottoms[-1] + _MARGIN))


def _levels(graph: nx.DiGraph) -> dict[str, int]:
    """Each node as high as its parents allow, then lowered where that does not lengthen its edges."""
    level = {name: i for i, names in enumerate(nx.topological_generations(graph)) for name in names}
    for name in reversed(list(level)):
        if graph.out_degree(name) >= max(graph.in_degree(name), 1):
            level[name] = min(level[child] for child in graph.successors(name)) - 1
    return level


def _slots(graph: nx.DiGraph, level: Mapping[str, int]) -> tuple[nx.DiGraph, dict[Link, list[Any]]]:
    """The graph with an empty slot wherever an edge passes a layer, and the slots along each edge.

    Long edges from one parent share their slots, or those into one child if there are more of them.
    """
    long = [(a, b) for a, b in graph.edges if level[b] > level[a] + 1]
    starts = Counter(a for a, _ in long)
    ends = Counter(b for _, b in long)
    trunks = {(a, b): ("from", a) if starts[a] >= ends[b] else ("to", b) for a, b in long}
    crowded = sum(level[b] - level[a] for a, b in long) > _WORK
    slots = nx.DiGraph()
    slots.add_nodes_from((name, {"level": level[name]}) for name in graph)
    routes: dict[Link, list[Any]] = {}
    for a, b in graph.edges:
        passed = [] if crowded else [(*trunks[a, b], i) for i in range(level[a] + 1, level[b])]
        slots.add_nodes_from((slot, {"level": slot[-1]}) for slot in passed)
        routes[a, b] = [a, *passed, b]
        if passed or (a, b) not in trunks:
            nx.add_path(slots, routes[a, b])
    return slots, routes


def _untangled(slots: nx.DiGraph, layers: list[list[Any]], sweeps: int) -> list[list[Any]]:
    """Sort each layer by its neighbours' mean place, down and up in turn, and keep the best order seen."""
    place = {slot: (i + 0.5) / len(layer) for layer in layers for i, slot in enumerate(layer)}
    best = [list(layer) for layer in layers]
    fewest = _crossings(slots, layers, place)
    for sweep in range(sweeps):
        if not fewest:
            break
        neighbours, order = (slots.succ, layers[::-1]) if sweep % 2 else (slots.pred, layers)
        for layer in order:
            if sweep % 4 > 1:
                layer.reverse()  # so that ties fall the other way
            pull = {slot: _mean(place, neighbours[slot] or [slot]) for slot in layer}
            layer.sort(key=pull.__getitem__)
            place.update((slot, (i + 0.5) / len(layer)) for i, slot in enumerate(layer))
        if (count := _crossings(slots, layers, place)) < fewest:
            best = [list(layer) for layer in layers]
            fewest = count
    return best


def _mean(values: Mapping[Any, float], keys: Any) -> float:
    return sum(values[key] for key in keys) / len(keys)


def _crossings(slots: nx.DiGraph, layers: list[list[Any]], place: Mapping[Any, float]) -> int:
    count = 0
    for layer in layers:
        seen: list[float] = []
        for _, end in sorted((place[a], place[b]) for a in layer for b in slots.succ[a]):
            at = bisect(seen, end)
            count += len(seen) - at
            seen.insert(at, end)
    return count


def _across(
    slots: nx.DiGraph, layers: list[list[Any]], widths: Mapping[Any, float], sweeps: int
) -> dict[Any, float]:
    """Move each slot as near to its neighbours' mean as the order and the widths in its layer allow."""
    from scipy.optimize import isotonic_regression

    packed = []
    x: dict[Any, float] = {}
    for layer in layers:
        room = np.array([widths[slot] + _GAP for slot in layer])
        packed.append(np.cumsum(room) - room / 2 - room.sum() / 2)
        x.update(zip(layer, packed[-1].tolist(), strict=True))
    near = {slot: [*slots.pred[slot], *slots.succ[slot]] or [slot] for slot in slots}
    for sweep in range(2 * sweeps):
        for layer, offsets in list(zip(layers, packed, strict=True))[:: -1 if sweep % 2 else 1]:
            shifts = np.array([_mean(x, near[slot]) for slot in layer]) - offsets
            if len(layer) > 1:
                shifts = isotonic_regression(shifts, weights=[len(near[slot]) for slot in layer]).x
            x.update(zip(layer, (shifts + offsets).tolist(), strict=True))
    left = min(x[slot] - widths[slot] / 2 for slot in slots) - _MARGIN
    return {slot: value - left for slot, value in x.items()}


def _ports(
    routes: Mapping[Link, list[Any]], x: Mapping[Any, float], sizes: Mapping[str, Point], end: int, near: int
) -> dict[Link, float]:
    """Where each edge meets the box at one `end` of its route: side by side, in the order they come from."""
    meeting: dict[str, set[float]] = {}
    for route in routes.values():
        meeting.setdefault(route[end], set()).add(x[route[near]])
    ports = {}
    for name, others in meeting.items():
        step = min(12.0, 0.7 * sizes[name][0] / len(others))
        for i, other in enumerate(sorted(others)):
            ports[name, other] = x[name] + step * (i - (len(others) - 1) / 2)
    return {link: ports[route[end], x[route[near]]] for link, route in routes.items()}
