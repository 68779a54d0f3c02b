"""Take another language's fit over into the translated model, unless it was made with other data or formulas."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from graphmod.interop import adoption
from graphmod.model import Model
from graphmod.posterior import Posterior
from graphmod.readers.datasets import group_names
from graphmod.readers.runs import Run
from graphmod.readers.sources import refuse_repeats
from nodes import Expr, ModelError
from nodes.errors import first_offender
from nodes.plate import Plate

_SINGLE_PRECISION = 1e-6
"""The relative error of data that a fit recorded as float32."""
_COMPUTED_PRECISION = 100 * _SINGLE_PRECISION
"""The same for a computed value, in which errors add up. It is relative to the largest value."""
_COMPARED_DRAWS = 100
"""Enough to show a changed formula."""


def parts(idata: Any) -> Sequence[Any]:
    """A fit may be given as a list of its chains."""
    return idata if isinstance(idata, list | tuple) else [idata]


@contextmanager
def opened(idata: Any, language: str) -> Iterator[Any]:
    """A fit with its netCDF files open, so that their data are checked too. Only what is used is loaded."""
    refuse_repeats(parts(idata))
    with ExitStack() as stack:
        fits = [
            stack.enter_context(_tree(part, language)) if isinstance(part, str | os.PathLike) else part
            for part in parts(idata)
        ]
        yield fits if isinstance(idata, list | tuple) else fits[0]


def _tree(path: Any, language: str) -> Any:
    import xarray as xr

    try:
        return xr.open_datatree(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise ModelError(
            f"Cannot read a {language} fit from {path} ({error}). Give the netCDF file that idata.to_netcdf wrote."
        ) from error


def groups(idata: Any, *wanted: str) -> Iterator[Any]:
    """Those of the `wanted` groups that each InferenceData or DataTree has, as mappings of variables."""
    for part in parts(idata):
        names = group_names(part)
        yield from (part[name] for name in wanted if name in names)


def check_data(held: Mapping[str, Any], recorded: Mapping[str, Any], fit: str, remedy: str) -> None:
    """Refuse a fit that `recorded` other data than the model now holds. `fit` is what the user calls it."""
    for name, values in held.items():
        if name in recorded and (difference := _difference(values, recorded[name], fit)):
            raise ModelError(
                f"{fit} was fitted to other values of {name!r} than the model holds: {difference}. {remedy}"
            )


def _difference(held: Any, recorded: Any, fit: str) -> str:
    ours = np.atleast_1d(np.asarray(held))
    theirs = np.atleast_1d(np.asarray(recorded))
    if ours.shape != theirs.shape:
        return f"it has shape {ours.shape} in the model but {theirs.shape} in {fit}"
    bad = ~np.isclose(ours, theirs, _SINGLE_PRECISION, 0, equal_nan=True)
    if not bad.any():
        return ""
    return f"in the model {first_offender(ours, bad)}, but in {fit} it is {theirs[bad][0]:g}"


def adopt(model: Model, run: Run, deterministics: Iterable[Plate], fit: str) -> Posterior:
    """The fit as a `Posterior`, with what its sampler reported. What it records of `deterministics` is checked."""
    post = Posterior.copy_of(adoption.adopt(model, run, translated=True))
    # The other language computed what it recorded from fields that were not yet centred.
    fields = {node: run.draws[node.name] for node in model.unknown if node.family.sums_to_zero}
    as_fitted = Posterior.from_arrays(model, {node: post.stored(node) for node in model.unknown} | fields, {})
    positions = post.spaced(_COMPARED_DRAWS)
    for named in (each for each in deterministics if each.name in run.draws):
        recorded = run.draws[named.name].reshape(-1, *named.shape)[positions]
        check_recorded(named, np.moveaxis(_values(as_fitted, named, positions), -1, 0), recorded, fit)
    return post


def check_recorded(named: Plate, ours: np.ndarray, recorded: np.ndarray, fit: str) -> None:
    """A recorded value that the model does not reproduce shows that its covariates or formula have changed."""
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0.0)
    with np.errstate(all="ignore"):
        bad = np.abs(ours - recorded) > _COMPUTED_PRECISION * size
    if bad.any():
        element = named.element_name(int(bad.argmax()) % named.size)
        raise ModelError(
            f"{fit} was not drawn from this model: it records {element} as {recorded[bad][0]:.6g} at a draw "
            f"where the model gives {ours[bad][0]:.6g}. Pass the model that was fitted, with its data."
        )


def _values(post: Posterior, expr: Expr, positions: np.ndarray) -> np.ndarray:
    return post.map(lambda state: state.full(expr), [expr], positions, what=expr.title)
