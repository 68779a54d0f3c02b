"""Decide whether the keys in column names are labels, or positions that count from 0 or from 1."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from graphmod.readers.labels import places
from graphmod.readers.request import listing
from nodes.errors import ModelError
from nodes.plate import Plate

Keys = Mapping[str, tuple[str, ...]]
"""Each column's name, and its key along every axis."""


@dataclass(frozen=True)
class Reading:
    """One way to understand a node's columns."""

    positions: tuple[int, ...]
    """Each column's flat position in the node."""
    base: int | None
    """What the axes that go by position count from. None if there is no such axis."""
    by_label: bool

    def __str__(self) -> str:
        return "labels" if self.by_label else f"positions counted from {self.base}"


def readings(node: Plate, keys: Keys, partial: bool) -> list[Reading]:
    """Every reading under which all columns fit the node, and fill it unless it may be `partial`."""
    if node.size == 1 and all(set(key) <= {"0", "1"} for key in keys.values()):
        return [Reading((0,), None, False)]
    for name, key in keys.items():
        if len(key) != node.ndim:
            raise ModelError(
                f"column {name!r} has {len(key)} indices, but {node.title} has shape {node.shape}. Correct "
                f"its size=, or give one column per element, named like {node.element_name(0)!r}."
            )
    axes = [_axis_readings(node, axis, keys) for axis in range(node.ndim)]
    found = []
    for choice in itertools.product(*axes):
        bases = set(choice) - {None}
        if len(bases) < 2:
            index = [axis[base] for axis, base in zip(axes, choice, strict=True)]
            positions = tuple(np.ravel_multi_index(index, node.shape).tolist())
            if len(set(positions)) == len(positions):
                found.append(Reading(positions, bases.pop() if bases else None, None in choice))
    if not found:
        raise ModelError(
            f"the columns of {node.title} ({listing(keys)}) do not number its shape {node.shape} in one way. "
            "Count all axes from 0, or all from 1, and give each element once."
        )
    if len(keys) < node.size and not partial:
        absent = {str(reading): _first_absent(node, reading) for reading in found}
        gaps = " or ".join(f"{element} (if they are {kind})" for kind, element in absent.items())
        raise ModelError(
            f"{node.title} has {node.size} elements but only {len(keys)} columns ({listing(keys, 4)}): there is none "
            f"for {gaps}. Save every element, or correct the node's size=."
        )
    return found


def choose(node: Plate, options: list[Reading], example: str, base: int | None, from_one: bool) -> list[int]:
    """The one placing of the columns that the evidence leaves.

    The evidence is that the file's writer counts `from_one`, the `base` of its other nodes, and which data are missing.
    """
    if from_one:
        options = [option for option in options if option.base == 1 and not option.by_label] or options
    if base is not None:
        options = [option for option in options if option.base in (base, None)] or options
    observed = getattr(node, "observed", None)
    if observed is not None:
        missing = set(np.flatnonzero(np.isnan(observed)).tolist())
        if len(missing) < observed.size:
            options = [option for option in options if set(option.positions) == missing] or options
    if len({option.positions for option in options}) == 1:
        return list(options[0].positions)
    kinds = " or ".join(dict.fromkeys(map(str, options)))
    raise ModelError(
        f"the numbers in columns such as {example!r} may be {kinds}, which would put the draws of {node.title} "
        "in different places. Pass the draws as a dict of arrays in the node's order, "
        "or give the node labels that are not numbers and name the columns by them."
    )


def _axis_readings(node: Plate, axis: int, keys: Keys) -> dict[int | None, list[int]]:
    """Positions along one axis, under each base that fits, and under None if the labels fit."""
    given = [key[axis] for key in keys.values()]
    labels = places(node.labels[axis])
    length = node.shape[axis]
    found: dict[int | None, list[int]] = {}
    if all(key in labels for key in given):
        found[None] = [labels[key] for key in given]
    if all(key.isdecimal() for key in given):
        numbers = [int(key) for key in given]
        low = min(numbers)
        high = max(numbers)
        found |= {
            base: [n - base for n in numbers] for base in (0, 1) if base <= low and high < length + base
        }
        if not found:
            known = f" Nor are they its labels, {listing(node.labels[axis] or ())}." if labels else ""
            raise ModelError(
                f"the columns of {node.title} run from {low} to {high} along axis {axis}, but its shape is "
                f"{node.shape}.{known} Correct its size= or labels=, or drop the extra columns."
            )
    if not found:
        _refuse_label(node, axis, list(keys), given)
    return found


def _refuse_label(node: Plate, axis: int, names: Sequence[str], given: Sequence[str]) -> None:
    labels = places(node.labels[axis])
    strays = [i for i, key in enumerate(given) if key not in labels]
    i = next((i for i in strays if not given[i].isdecimal()), strays[0])
    known = f"its labels are {listing(labels)}" if labels else "it has no labels"
    raise ModelError(
        f"column {names[i]!r} names the element {given[i]!r} of {node.title}, but {known}. "
        "Declare the node with matching labels=, or number all its columns."
    )


def _first_absent(node: Plate, reading: Reading) -> str:
    position = min(set(range(len(reading.positions) + 1)) - set(reading.positions))
    if reading.by_label or reading.base is None:
        return node.element_name(position)
    index = np.unravel_index(position, node.shape)
    return f"{node.name}[{','.join(str(i + reading.base) for i in index)}]"
