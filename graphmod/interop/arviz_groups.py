"""A fit laid out in ArviZ's groups."""

from __future__ import annotations

import json
from importlib import metadata
from typing import Any

import numpy as np

from graphmod.readers.labels import LABELLED, coordinate, storable
from graphmod.runtime.memory import require_memory
from graphmod.sampling import divergences
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Node, __version__
from nodes.factor import is_prior_factor
from nodes.plate import Plate


def variable_names(model: Graph) -> dict[str, str]:
    """For each node's name, one that netCDF and xarray accept: nearly always the same."""
    taken = {"chain", "draw"}
    names = {}
    # A name is shorter than those of its dimensions, so it comes before any node that they would clash with.
    for name in sorted(model.nodes, key=lambda name: (_storable_name(name) != name, len(name))):
        safe = _storable_name(name)
        while not (safe.strip(".") and taken.isdisjoint(used := _names_used(safe, model.nodes[name]))):
            safe += "_"
        taken.update(used)
        names[name] = safe
    return names


def _storable_name(name: str) -> str:
    return storable(name).replace("/", "|")


def _names_used(name: str, node: Plate) -> list[str]:
    """The names of a node's variable and of its dimensions."""
    used = [name, *(f"{name}_dim_{i}" for i in range(node.ndim))]
    return [*used, f"{name}_observed"] if isinstance(node, Node) and node.gaps.any() else used


def groups(post: Draws, densities: bool = True) -> dict[str, Any]:
    """The xarray Datasets `posterior`, `observed_data` and `sample_stats`, and perhaps the pointwise log densities."""
    import xarray as xr

    model = post.model
    names = variable_names(post.model)
    size = sum(node.size for name, node in model.nodes.items() if densities or name in set(post))
    require_memory(
        2 * size * post.chains * post.draws, "This fit's arrays", "Pass densities=False, or keep fewer draws."
    )
    lead = {"chain": np.arange(post.chains), "draw": np.arange(post.draws)}

    def array(node: Plate, values: np.ndarray, first: dict[str, Any]) -> Any:
        axes = range(values.ndim - len(first))
        dims = [f"{names[node.name]}_dim_{i}" for i in axes]
        coords = first | {dim: _coordinate(dim, node.labels[i], node.shape[i]) for i, dim in enumerate(dims)}
        return xr.DataArray(np.array(values), coords, list(coords))

    found: dict[str, dict[str, Any]] = {
        "posterior": {},
        "sample_stats": {},
        "observed_data": {},
        "log_likelihood": {},
        "log_prior": {},
    }
    for name in post:
        found["posterior"][names[name]] = array(model[name], post[name], lead)
    flags = divergences.flags_of(post.info, post.draws)
    if flags is not None:
        found["sample_stats"][divergences.DIVERGING] = xr.DataArray(flags, lead, list(lead))
    for node, term in model.joint.terms.items():
        name = names[node.name]
        if node.observed is not None:
            found["observed_data"][name] = array(node, node.observed, {})
        if densities and (node.observed is None or is_prior_factor(node)):
            found["log_prior"][name] = array(node, post.evaluate(term.log_density), lead)
        elif densities and (node.family.event_ndim or not node.missing.any()):
            found["log_likelihood"][name] = array(node, post.evaluate(term.log_density), lead)
        elif densities and not node.missing.all():
            # Missing values are no evidence, and would count as observations in a cross-validation.
            seen = {
                f"{name}_observed": np.array(
                    [storable(node.element_name(int(i))) for i in np.flatnonzero(~node.missing)]
                )
            }
            values = post.evaluate(term.log_density)[:, :, ~node.missing]
            found["log_likelihood"][name] = xr.DataArray(values, lead | seen, [*lead, *seen])
    attrs = {
        "inference_library": "graphmod",
        "inference_library_version": __version__,
        "info": json.dumps(post.info),
        "node_names": json.dumps({safe: name for name, safe in names.items() if safe != name}),
    }
    return {group: xr.Dataset(arrays, attrs=attrs) for group, arrays in found.items() if arrays}


def _coordinate(dim: str, labels: Any, length: int) -> Any:
    import xarray as xr

    return np.arange(length) if labels is None else xr.Variable(dim, coordinate(labels), {LABELLED: 1})


def to_arviz(post: Draws, densities: bool = True) -> Any:
    """An `InferenceData` if ArviZ 0.x is installed, else the `DataTree` that later versions use."""
    import xarray as xr

    try:
        legacy = metadata.version("arviz").startswith("0.")
    except metadata.PackageNotFoundError:
        legacy = False
    if not legacy:
        return xr.DataTree.from_dict(groups(post, densities))
    import arviz

    return arviz.InferenceData(**groups(post, densities))
