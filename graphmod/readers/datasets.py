"""Draws with named dimensions: xarray Datasets and DataTrees, and ArviZ's InferenceData."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from graphmod.readers.chains import arrange
from graphmod.readers.labels import LABELLED, coordinate, places, spelling
from graphmod.readers.request import WantedNodes, as_floats, listing, require_room
from graphmod.readers.runs import Report, Run, as_flags, divergence_name
from nodes.errors import ModelError
from nodes.plate import Plate

_GENERATED = re.compile(r".*_dim_(\d+)")


def read_dataset(source: Any, request: WantedNodes) -> Run:
    """Draws from a Dataset, or from the posterior group of a tree of them."""
    dataset = _posterior(source)
    renamed = _node_names(source, dataset)
    variables = {renamed.get(name, name): name for name in dataset.data_vars}
    nodes = request.present(variables)
    if not nodes:
        return Run({})
    count = max(math.prod(dataset[variables[node.name]].shape) // node.size for node in nodes)
    require_room(count * sum(node.size for node in nodes))
    lead, rows = _sample_dims(dataset)
    result = {}
    for node in nodes:
        variable = dataset[variables[node.name]]
        if absent := [dim for dim in lead if dim not in variable.dims]:
            raise ModelError(
                f"{node.title} has dimensions {variable.dims}, without {absent[0]!r}. "
                "Give its draws, not a summary of them."
            )
        values = _aligned(node, variable, lead, partial=not request.requires(node))
        result[node.name] = values if rows is None else values[rows]
        request.check_finite(node, result[node.name])
    report = Report(_diverging(source, dataset, request, lead, rows), _exported_attribute(dataset, "info"))
    return Run(result, (report,))


def _exported_attribute(dataset: Any, name: str) -> dict[str, Any] | None:
    """One of the JSON attributes of graphmod's own exports. None for any other dataset."""
    if dataset.attrs.get("inference_library") != "graphmod":
        return None
    return json.loads(dataset.attrs.get(name, "{}"))


def _node_names(source: Any, dataset: Any) -> dict[str, str]:
    """The nodes behind the variables that an export had to rename. The first saved fits tell only in their record."""
    record = json.loads(getattr(source, "attrs", {}).get("graphmod_record", "{}"))
    recorded = {variable: name for name, variable in record.get("variables", {}).items()}
    return _exported_attribute(dataset, "node_names") or recorded


def _diverging(
    source: Any, dataset: Any, request: WantedNodes, lead: list[str], rows: np.ndarray | None
) -> np.ndarray | None:
    """The marks of divergence, from the group `sample_stats` or else from among the draws."""
    if "sample_stats" in group_names(source):
        stats = source["sample_stats"]
        name = divergence_name(stats.data_vars, WantedNodes((), ()))
        if name is not None:
            return as_flags(_since_warm_up(stats[name], dataset), name)
    name = divergence_name(dataset.data_vars, request)
    if name is None or set(dataset[name].dims) != set(lead):
        return None
    flags = as_flags(dataset[name].transpose(*lead).values, name)
    return flags if rows is None else flags[rows]


def _since_warm_up(marks: Any, dataset: Any) -> np.ndarray:
    """`marks` without the chains and the first draws that were dropped from `dataset`, and in its order."""
    if set(marks.dims) != {"chain", "draw"}:
        return marks.values.ravel()
    for dim in ("chain", "draw"):
        if dim in marks.indexes and dim in dataset.indexes:
            ours = dataset.indexes[dim]
            theirs = marks.indexes[dim]
            if theirs.is_unique and ours.isin(theirs).all():
                # Divergences between the draws of a thinned chain still count.
                thinned = dim == "draw" and (theirs >= ours.min()).sum() > len(ours)
                marks = marks.sel({dim: theirs[theirs >= ours.min()] if thinned else ours})
    return marks.transpose("chain", "draw").values


def group_names(source: Any) -> list[str]:
    """The groups of a DataTree or an InferenceData. Anything else has none."""
    import xarray as xr

    if isinstance(source, xr.DataTree):
        return list(source.children)
    return list(source.groups()) if hasattr(type(source), "groups") else []


def _posterior(source: Any) -> Any:
    import xarray as xr

    if isinstance(source, xr.Dataset):
        return source
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "unnamed")
    groups = group_names(source)
    if "posterior" in groups:
        return _posterior(source["posterior"])
    if isinstance(source, xr.DataTree) and (source.data_vars or not groups):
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
    labelled = LABELLED in variable[dim].attrs
    as_text = variable[dim].dtype.kind in "UO"
    if (labelled or as_text) and (found := _exported_positions(labels, variable[dim].values)) is not None:
        return found
    values = variable.indexes[dim] if dim in variable.indexes else variable[dim].values
    given = [spelling(value) for value in values]
    counts_from = [base for base in (0, 1) if given == [str(base + i) for i in range(len(given))]]
    if labelled:
        counts_from = []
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


def _exported_positions(labels: Sequence[object], values: np.ndarray) -> list[int] | None:
    """Where `values` lie among the labels as they are exported, if each is there once."""
    exported = {str(value): i for i, value in enumerate(coordinate(labels))}
    found = [exported.get(str(value), -1) for value in values]
    return found if -1 not in found and len(set(found)) == len(found) else None
