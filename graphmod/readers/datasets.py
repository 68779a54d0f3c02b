"""Draws with named dimensions: xarray Datasets and DataTrees, and ArviZ's InferenceData."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from graphmod.readers.chains import arrange
from graphmod.readers.labels import places, spelling
from graphmod.readers.request import NamedDraws, WantedNodes, as_floats, listing
from nodes.errors import ModelError
from nodes.plate import Plate

_GENERATED = re.compile(r".*_dim_(\d+)")


def read_dataset(source: Any, request: WantedNodes) -> NamedDraws:
    """Draws from a Dataset, or from the posterior group of a tree of them."""
    dataset = _posterior(source)
    nodes = request.present(dataset.data_vars)
    if not nodes:
        return {}
    lead, rows = _sample_dims(dataset)
    result = {}
    for node in nodes:
        variable = dataset[node.name]
        if absent := [dim for dim in lead if dim not in variable.dims]:
            raise ModelError(
                f"{node.title} has dimensions {variable.dims}, without {absent[0]!r}. "
                "Give its draws, not a summary of them."
            )
        values = _aligned(node, variable, lead, partial=not request.requires(node))
        result[node.name] = values if rows is None else values[rows]
        request.check_finite(node, result[node.name])
    return result


def _posterior(source: Any) -> Any:
    import xarray as xr

    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "unnamed")
    tree = isinstance(source, xr.DataTree)
    groups = list(source.children if tree else source.groups())
    if "posterior" in groups:
        return _posterior(source["posterior"])
    if tree and (source.data_vars or not groups):
        return source.to_dataset()
    raise ModelError(
        f"there is no posterior group, only {listing(groups) or 'an empty tree'}. "
        "Sample the posterior first, or pass the group that holds the draws."
    )


def _sample_dims(dataset: Any) -> tuple[list[str], np.ndarray | None]:
    """The dimensions that run over draws and, if there is just one, its entries as (chain, draw)."""
    if dataset.sizes.get("chain") and dataset.sizes.get("draw"):
        return ["chain", "draw"], None
    for dim in ("draw", "sample", "__sample__"):
        if dim in dataset.dims:
            chain, draw = (
                dataset[name].values if name in dataset.coords and dataset[name].dims == (dim,) else None
                for name in ("chain", "draw")
            )
            return [dim], arrange(dataset.sizes[dim], chain, draw, "entry {}".format)
    raise ModelError(
        f"the dimensions are {listing(dataset.dims) or 'absent'}, and none is 'draw' or 'sample'. "
        "Name the sampling dimensions 'chain' and 'draw' with .rename()."
    )


def _aligned(node: Plate, variable: Any, lead: list[str], partial: bool) -> np.ndarray:
    """The values with `lead` first, then the node's axes in the order of its labels."""
    dims = [dim for dim in variable.dims if dim not in lead]
    if all(_GENERATED.fullmatch(str(dim)) for dim in dims):
        dims.sort(key=lambda dim: int(dim.rpartition("_")[2]))
    sizes = tuple(variable.sizes[dim] for dim in dims)
    front = tuple(variable.sizes[dim] for dim in lead)
    if {sizes, node.shape} == {(), (1,)}:
        return as_floats(node, variable.transpose(*lead, ...).values).reshape(*front, *node.shape)

    fits = []
    refusals = []
    orders = list(itertools.permutations(dims)) if len(dims) == node.ndim else []
    for order in orders:
        spare = [n - variable.sizes[dim] for dim, n in zip(order, node.shape, strict=True)]
        if any(n < 0 or (n > 0 and not partial) for n in spare):
            continue
        try:
            axes = [_positions(node, axis, variable, dim) for axis, dim in enumerate(order)]
        except ModelError as refusal:
            refusals.append(refusal)
            continue
        if not any(n and found is None for n, found in zip(spare, axes, strict=True)):
            fits.append((sum(found is not None for found in axes), list(order), axes))
    if not fits and refusals:
        raise refusals[0]
    described = f"the draws of {node.title} have dimensions {dict(zip(dims, sizes, strict=True))}"
    if not fits:
        raise ModelError(
            f"{described}, but the node has shape {node.shape}. Correct its size=, or select the right elements."
        )
    most = max(fit[0] for fit in fits)
    (_, chosen, axes), *rivals = (fit for fit in fits if fit[0] == most)
    if rivals and chosen != dims:
        raise ModelError(
            f"{described}, which fit its shape {node.shape} in several ways. Order them with .transpose()."
        )
    values = as_floats(node, variable.transpose(*lead, *chosen).values)
    if not most:
        return values
    result = np.full((*front, *node.shape), np.nan)
    index: Any = np.ix_(
        *(range(n) if found is None else found for found, n in zip(axes, node.shape, strict=True))
    )
    result[..., *index] = values
    return result


def _positions(node: Plate, axis: int, variable: Any, dim: str) -> list[int] | None:
    """Where a dimension's coordinates lie among the node's labels. None if it goes by position."""
    labels = node.labels[axis]
    if labels is None or dim not in variable.coords:
        return None
    given = [spelling(value) for value in variable[dim].values]
    counts_from = [base for base in (0, 1) if given == [str(base + i) for i in range(len(given))]]
    if counts_from and _GENERATED.fullmatch(str(dim)):
        return None
    known = places(labels)
    if len(set(given)) == len(given) and all(label in known for label in given):
        found = [known[label] for label in given]
        # ArviZ numbers a dimension from 0 when it is given no coordinates.
        if counts_from == [0] and found != list(range(len(found))):
            raise ModelError(
                f"the coordinates of {dim!r} count from 0, so they may be positions or the labels of {node.title} "
                f"({listing(labels)}), and the two orders differ. Use .drop_vars({dim!r}) for positions, "
                f"or .sel({dim}=list_of_labels) for labels."
            )
        return found
    if counts_from:
        return None
    stray = next((label for label in given if label not in known), None)
    fault = "repeats a coordinate" if stray is None else f"has the coordinate {stray!r}"
    raise ModelError(
        f"dimension {dim!r} {fault}, but the labels of {node.title} are {listing(labels)}. "
        f"Make them agree, or use .drop_vars({dim!r}) to match by position."
    )
