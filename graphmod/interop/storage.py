"""Saved fits: netCDF in ArviZ's groups, with a format version, a checksum and the model's fingerprint."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from graphmod.interop import fingerprint
from graphmod.interop.arviz_groups import groups, variable_names
from graphmod.runtime.files import replacing
from graphmod.runtime.memory import require_memory
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import ModelError

FORMAT = 1
"""The version of the layout of a saved fit. A file with a higher one is refused."""


def save(post: Draws, path: Path, densities: bool) -> None:
    import xarray as xr

    names = variable_names(post.model)
    record = {
        "variables": {node.name: names[node.name] for node in post.model.stochastic},
        "unknown": [node.name for node in post.model.unknown],
        "nodes": fingerprint.describe(post),
        "info": post.info,
        "checksum": _checksum([post[node] for node in post.model.unknown]),
    }
    tree = xr.DataTree.from_dict(groups(post, densities))
    tree.attrs = {"graphmod_format": FORMAT, "graphmod_record": json.dumps(record)}
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def _checksum(arrays: list[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()


def load(path: Path, model: Graph) -> Draws:
    if not isinstance(model, Graph):
        raise ModelError(
            f"load needs the model that was fitted, but got {type(model).__name__}. Pass Model(y), the model "
            "that was given to from_pymc, or what read_model gives."
        )
    record, draws, data = _read(path)
    difference = fingerprint.outline_difference(record["nodes"], model, data)
    if difference is None:
        post = Draws.from_arrays(model, {node: draws[node.name] for node in model.unknown}, record["info"])
        difference = fingerprint.distribution_difference(record["nodes"], post)
        if difference is None:
            return post
    raise ModelError(
        f"{path} is not a fit of this model: {difference}. Declare it as it was fitted, or sample again."
    )


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, np.ndarray]]:
    import xarray as xr

    if not path.is_file():
        raise ModelError(f"There is no file {path}. Check the path.")
    damaged = f"{path} is truncated, damaged or not a netCDF file"
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_cf=False) as tree:
            _check_format(path, tree.attrs.get("graphmod_format"))
            record = json.loads(tree.attrs["graphmod_record"])
            stored = record["variables"]
            size = sum(tree["posterior"][stored[name]].size for name in record["unknown"])
            require_memory(size, f"The draws in {path}", "Load them where there is more memory.")
            draws = {name: tree["posterior"][stored[name]].to_numpy() for name in record["unknown"]}
            observed = [name for name, node in record["nodes"].items() if node["role"] == "observed"]
            data = {name: tree["observed_data"][stored[name]].to_numpy() for name in observed}
    except ModelError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ModelError(f"{damaged} ({error}). Restore it from a copy, or sample again.") from error
    if _checksum(list(draws.values())) != record["checksum"]:
        raise ModelError(
            f"{damaged} (its draws fail their checksum). Restore it from a copy, or sample again."
        )
    return record, draws, data


def _check_format(path: Path, version: Any) -> None:
    if version is None:
        raise ModelError(
            f"{path} was not written by Posterior.save. Adopt its draws with Posterior(model, path)."
        )
    if int(version) > FORMAT:
        raise ModelError(
            f"{path} has the newer format {int(version)}; this graphmod reads formats up to {FORMAT}. Upgrade graphmod."
        )
