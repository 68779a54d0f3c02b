"""Work out from a table's header which column holds which element."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from graphmod.readers.elements import Reading, choose, readings
from graphmod.readers.labels import places, plain, spelling
from graphmod.readers.request import WantedNodes
from graphmod.readers.runs import divergence_name
from nodes.errors import ModelError
from nodes.plate import Plate

CHAIN_NAMES = ("chain", ".chain", "chain__")
DRAW_NAMES = (".iteration", "iteration", "iter__", "iter", "draw", ".draw", "draw__")

_BRACKETS = re.compile(r"\[(.*)\](\.\d+)?", re.DOTALL)
_DOTS = re.compile(r"(\.+[0-9]+)+\.?")


@dataclass(frozen=True)
class Column:
    """A column that belongs to a node: its place in the header, and the indices or labels in its name."""

    place: int
    name: str
    keys: tuple[str, ...]
    style: str


@dataclass(frozen=True, eq=False)
class Layout:
    """Where things are in a table. Each node comes with its columns and their flat positions in the node."""

    nodes: list[tuple[Plate, list[int], list[int]]]
    chain: int | None
    draw: int | None
    diverging: int | None

    @property
    def keys(self) -> list[int]:
        """The columns that describe a row, and belong to no node."""
        return [column for column in (self.chain, self.draw, self.diverging) if column is not None]

    @property
    def columns(self) -> list[int]:
        return sorted(column for _, columns, _ in self.nodes for column in columns)


def claim(header: Sequence[str], request: WantedNodes) -> dict[str, list[Column]]:
    """The columns that name each node. The longest name wins, so `tau.c` is not an element of `tau`."""
    nodes = {plain(node.name): node for node in request.nodes}
    longest = max(map(len, nodes), default=0)
    mangled: dict[str, dict[str, str]] = {}
    written = cache(_written_elements)
    claimed = defaultdict(list)
    for place, name in enumerate(map(plain, header)):
        marks = re.finditer(r"[.\[]", name[: longest + 2])
        for cut in reversed([*(mark.start() for mark in marks), len(name)]):
            node = nodes.get(name[:cut].rstrip())
            rest = name[cut:]
            if node is None:
                continue
            if not rest:
                keys = []
                style = "bare"
            elif match := _BRACKETS.fullmatch(rest):  # pandas renames a repeated `a[1]` to `a[1].1`
                keys = written(node).get(match[1]) or _bracket_keys(node, match[1])
                style = "brackets"
            elif _DOTS.fullmatch(rest):
                keys = re.findall("[0-9]+", rest)
                style = "dots"
            else:
                if node.name not in mangled:
                    mangled[node.name] = _mangled_labels(node)
                if rest not in mangled[node.name]:
                    continue
                keys = [mangled[node.name][rest]]
                style = "dotted label"
            claimed[node.name].append(Column(place, name, tuple(keys), style))
            break
    return claimed


def locate(header: Sequence[str], request: WantedNodes, from_one: bool = False) -> Layout:
    """The layout of a table. With `from_one`, indices are known to be positions that count from 1."""
    claimed = claim(header, request)
    taken = {column.place for columns in claimed.values() for column in columns}
    others = {i: plain(name) for i, name in enumerate(header) if i not in taken}
    stems = (re.sub(r"\[.*|(\.+\d+)+\.?$", "", name) for name in others.values() if name)
    nodes = request.present([*claimed, *stems])

    found: list[tuple[Plate, list[Column], list[Reading]]] = []
    for node in nodes:
        columns = _own_columns(node, claimed[node.name])
        keys = {column.name: column.keys for column in columns}
        found.append((node, columns, readings(node, keys, partial=not request.requires(node))))
    bases = {options[0].base for _, _, options in found if len(options) == 1} - {None}
    if not bases and "lp__" in others.values():
        bases = {1}
    base = bases.pop() if len(bases) == 1 else None
    placed = [
        (node, [column.place for column in columns], choose(node, options, columns[0].name, base, from_one))
        for node, columns, options in found
    ]
    mark = divergence_name(others.values(), request)
    diverging = None if mark is None else _special(others, [mark.lower()])
    return Layout(placed, _special(others, CHAIN_NAMES), _special(others, DRAW_NAMES), diverging)


def _bracket_keys(node: Plate, inside: str) -> list[str]:
    whole = node.ndim == 1 and not re.fullmatch(r"[\d\s,]+", inside)  # a label may hold a comma
    parts = [inside] if whole else re.split(r",|\]\[", inside)
    return [spelling(re.sub(r"""^(['"])(.*)\1$""", r"\2", part.strip())) for part in parts]


def _written_elements(node: Plate) -> dict[str, list[str]]:
    """The keys of each element by what stands in its brackets, if labels hold marks that would mislead a split."""
    if not any(re.search(r"""[,\]'"]""", str(label)) for axis in node.labels for label in axis or ()):
        return {}
    axes = [labels or range(length) for labels, length in zip(node.labels, node.shape, strict=True)]
    return {
        plain(comma.join(map(str, element))): [spelling(label) for label in element]
        for element in itertools.product(*axes)
        for comma in (", ", ",")
    }


def _mangled_labels(node: Plate) -> dict[str, str]:
    """A vector's labels, by what follows its name once R has turned punctuation into dots."""
    labels = places(node.labels[0]) if node.ndim == 1 else {}
    dotted = {re.sub(r"\W", ".", label): label for label in labels}
    if len(dotted) < len(labels):
        return {}
    return {f".{key}{end}": label for end in (".", "") for key, label in dotted.items()}


def _own_columns(node: Plate, columns: list[Column]) -> list[Column]:
    """Leave out other variables that look like elements (`a.0` beside `a[1]` or a scalar `a`). Refuse repeats."""
    bracketed = {column.keys for column in columns if column.style == "brackets"}
    if not node.shape and any(column.style == "bare" for column in columns):
        columns = [column for column in columns if column.style != "dots"]
    elif len(bracketed) >= node.size:
        columns = [c for c in columns if c.keys in bracketed or c.style == "bare"]
    elif sum(column.style == "dots" for column in columns) >= node.size:
        columns = [column for column in columns if column.style != "dotted label"]
    seen: dict[tuple[str, ...], Column] = {}
    for column in columns:
        first = seen.setdefault(column.keys if node.size > 1 else (), column)
        if first is not column:
            raise ModelError(
                f"columns {first.place + 1} ({first.name!r}) and {column.place + 1} ({column.name!r}) both give "
                f"the same element of {node.title}, whose shape is {node.shape}. Drop the duplicate, "
                "or correct the node's size=."
            )
    return columns


def _special(others: dict[int, str], names: Sequence[str]) -> int | None:
    for name in names:
        found = [i for i, other in others.items() if other.lower() == name]
        if len(found) > 1:
            raise ModelError(
                f"columns {found[0] + 1} and {found[1] + 1} are both named {name!r}. Drop the duplicate."
            )
        if found:
            return found[0]
    return None
