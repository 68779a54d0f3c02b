"""Send each kind of source to its reader."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from graphmod.readers import netcdf
from graphmod.readers.arrays import read_arrays
from graphmod.readers.chains import join
from graphmod.readers.coda import is_coda, read_coda
from graphmod.readers.columns import CHAIN_NAMES, claim
from graphmod.readers.csv_files import read_csv
from graphmod.readers.datasets import read_dataset
from graphmod.readers.request import NamedDraws, WantedNodes
from graphmod.readers.runs import Report, Run, as_flags, divergence_name
from graphmod.readers.tables import read_frame
from nodes.errors import ModelError
from nodes.plate import Plate


def read_draws(
    source: Any, required: Sequence[Plate], optional: Sequence[Plate] = ()
) -> dict[str, np.ndarray]:
    """Read the draws of some nodes from another program's output. `Posterior(model, draws)` calls this.

    Parameters
    ----------
    source : dict, InferenceData, DataTree, Dataset, DataFrame, path or list of them
        The draws, or netCDF, CSV or CODA files that hold them. A list is read as successive chains.
    required : sequence of Node or Deterministic
        Every element of these must be there.
    optional : sequence of Node or Deterministic, default ()
        Each is returned only if the source has it, with NaN for its absent elements. All else is ignored.

    Returns
    -------
    dict of str to numpy.ndarray
        New float arrays of shape `(chain, draw, *node.shape)`, by node name.

    Raises
    ------
    ModelError
        If anything is missing, malformed or ambiguous.

    Examples
    --------
    >>> import pandas as pd
    >>> import nodes as nd
    >>> from graphmod.readers import read_draws
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> table = pd.DataFrame({"chain": [1, 1, 2, 2], "theta[1]": [1, 2, 3, 4], "theta[2]": [5, 6, 7, 8]})
    >>> read_draws(table, [theta])["theta"].tolist()
    [[[1.0, 5.0], [2.0, 6.0]], [[3.0, 7.0], [4.0, 8.0]]]
    """
    return read_run(source, WantedNodes(tuple(required), tuple(optional))).draws


def read_run(source: Any, request: WantedNodes) -> Run:
    """The draws of any source that `read_draws` takes, with what their sampler reported."""
    if not isinstance(source, list | tuple):
        return read_coda([source], request) if is_coda(source) else _read(source, request)
    if not source:
        raise ModelError("the list of draws is empty. If it came from a file pattern, check the folder.")
    refuse_repeats(source)
    if any(map(is_coda, source)):
        return read_coda(source, request)
    names = [os.fsdecode(part) if _is_path(part) else f"item {i}" for i, part in enumerate(source)]
    return join([_read(part, request) for part in source], names)


def refuse_repeats(sources: Sequence[Any]) -> None:
    """Refuse a list that names a file twice."""
    seen = set()
    for path in filter(_is_path, sources):
        if os.path.realpath(path) in seen:
            raise ModelError(
                f"{os.fsdecode(path)} is listed twice, which would count its draws twice. List it once."
            )
        seen.add(os.path.realpath(path))


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _read(source: Any, request: WantedNodes) -> Run:
    if _is_path(source):
        try:
            return _read_file(Path(os.path.expanduser(source)), request)
        except ModelError as error:
            raise ModelError(f"{os.fsdecode(source)}: {error}") from error.__cause__
    if _is(source, "pandas", "DataFrame"):
        return read_frame(source, request)
    if _is(source, "xarray", "Dataset", "DataTree", "DataArray") or _is(source, "arviz", "InferenceData"):
        return read_dataset(source, request)
    if isinstance(source, Mapping):
        return _read_mapping(source, request)
    hint = " Pass its .get_samples(group_by_chain=True)." if hasattr(source, "get_samples") else ""
    raise ModelError(
        f"draws cannot be read from an object of type {type(source).__name__}.{hint} Give a dict of arrays by "
        "node name, an InferenceData, a DataTree, a Dataset, a pandas DataFrame, or paths to netCDF, CSV or CODA files."
    )


def _is(value: object, package: str, *names: str) -> bool:
    """`isinstance`, without importing the package."""
    return any(kind.__name__ in names and kind.__module__.startswith(package) for kind in type(value).__mro__)


def _read_file(path: Path, request: WantedNodes) -> Run:
    try:
        with path.open("rb") as file:
            start = file.peek(4)[:4]
            if start not in (netcdf.HDF5, *netcdf.CLASSIC):
                return read_csv(file, request)
    except OSError as error:
        remedy = "List the files in it." if os.path.isdir(path) else "Check the path and its permissions."
        raise ModelError(f"it cannot be opened ({error.strerror}). {remedy}") from error
    with netcdf.opened(path, classic=start != netcdf.HDF5) as contents:
        return read_dataset(contents, request)


def _read_mapping(source: Mapping[Any, Any], request: WantedNodes) -> Run:
    """A dict may also hold ArviZ's groups, labelled arrays, or the columns of a table."""
    if isinstance(source.get("posterior"), Mapping):
        run = _read(source["posterior"], request)
        flags = _flags_in(source.get("sample_stats", {}), WantedNodes((), ()), run.draws)
        return run if flags is None else Run(run.draws, (replace(run.reports[0], diverging=flags),))
    wanted = {node.name: source[node.name] for node in request.nodes if node.name in source}
    names = [str(name) for name in source]
    by_element = claim(names, request).keys() - wanted.keys()
    by_chain = any(name.lower() in CHAIN_NAMES and name not in wanted for name in names)
    if by_element or by_chain:
        columns = {name: np.asarray(value) for name, value in source.items()}
        shapes = {column.shape for column in columns.values()}
        if len(shapes) == 1 and len(shapes.pop()) == 1:
            import pandas as pd

            return read_frame(pd.DataFrame(columns), request)
    arrays = dict(source)
    for node in request.nodes:
        if _is(wanted.get(node.name), "xarray", "DataArray"):
            alone = WantedNodes([node], []) if request.requires(node) else WantedNodes([], [node])
            arrays |= read_dataset(wanted[node.name].rename(node.name), alone).draws
    draws = read_arrays(arrays, request)
    return Run(draws, (Report(_flags_in(source, request, draws)),))


def _flags_in(source: Mapping[Any, Any], request: WantedNodes, draws: NamedDraws) -> np.ndarray | None:
    """The marks of divergence in a dict. NumPyro gives those of all chains in one row, unless told otherwise."""
    name = divergence_name(source, request)
    if name is None or not draws:
        return None
    flags = as_flags(source[name], name)
    chains, length = next(iter(draws.values())).shape[:2]
    return flags.reshape(chains, length) if flags.shape == (chains * length,) else flags
