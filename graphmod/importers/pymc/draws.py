"""Take a PyMC fit's draws over into the translated model."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from graphmod.importers.pymc.translation import TranslatedNode, Translation
from graphmod.interop import adoption
from graphmod.posterior import Posterior
from graphmod.readers.datasets import group_names
from graphmod.readers.request import NamedDraws, WantedNodes
from graphmod.readers.runs import Run
from graphmod.readers.sources import read_run, refuse_repeats
from nodes import Deterministic, Expr, ModelError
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
def opened(idata: Any) -> Iterator[Any]:
    """A fit with its netCDF files open, so that their data are checked too. Only what is used is loaded."""
    refuse_repeats(parts(idata))
    with ExitStack() as stack:
        fits = [
            stack.enter_context(_tree(part)) if isinstance(part, str | os.PathLike) else part
            for part in parts(idata)
        ]
        yield fits if isinstance(idata, list | tuple) else fits[0]


def _tree(path: Any) -> Any:
    import xarray as xr

    try:
        return xr.open_datatree(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise ModelError(
            f"Cannot read a PyMC fit from {path} ({error}). Give the netCDF file that idata.to_netcdf wrote."
        ) from error


def groups(idata: Any, *wanted: str) -> Iterator[Any]:
    """Those of the `wanted` groups that each InferenceData or DataTree has, as mappings of variables."""
    for part in parts(idata):
        names = group_names(part)
        yield from (part[name] for name in wanted if name in names)


def check_data(translation: Translation, idata: Any) -> None:
    """Refuse a fit to other data than the model now holds."""
    model = translation.pymc_model
    held = {
        part.name: translated.node.observed[index]
        for translated in translation.translated
        for part, index in translated.variables.items()
        if translated.node.observed is not None and part in model.observed_RVs
    }
    held |= {v.name: v.get_value() for v in model.named_vars.values() if hasattr(v, "get_value")}
    for recorded in groups(idata, "observed_data", "constant_data"):
        for name, values in held.items():
            if name in recorded:
                _require_same(name, np.atleast_1d(values), np.atleast_1d(recorded[name].values))


def _require_same(name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    if ours.shape != theirs.shape:
        difference = f"it has shape {ours.shape} in the model but {theirs.shape} in idata"
    elif (bad := ~np.isclose(ours, theirs, _SINGLE_PRECISION, 0, equal_nan=True)).any():
        difference = f"in the model {first_offender(ours, bad)}, but in idata it is {theirs[bad][0]:g}"
    else:
        return
    raise ModelError(
        f"idata was fitted to other values of {name!r} than the model holds: {difference}. Restore the "
        "data with pm.set_data, or pass the model that was fitted."
    )


def read(translation: Translation, idata: Any, optional: list[Plate] | None = None) -> Run:
    """The draws of the unknown nodes by name, and of any `Deterministic` that the fit recorded."""
    model = translation.model
    lenient = optional or []
    split = [translated for translated in translation.translated if len(translated.variables) > 1]
    required = [node for node in model.unknown if node.observed is None and node not in lenient]
    pieces = [_imputed_piece(translated) for translated in split]
    extra = [
        *lenient,
        *(translated.node for translated in split),
        *pieces,
        *translation.deterministics.values(),
    ]
    run = read_run(idata, WantedNodes(required, extra, model.nodes))
    draws = run.draws
    for translated, piece in zip(split, pieces, strict=True):
        if piece.name in draws:
            values = draws.pop(piece.name)
            whole = draws[translated.node.name] = np.empty((*values.shape[:2], *translated.node.shape))
            whole[:] = translated.node.observed
            whole[:, :, translated.node.missing] = values.reshape(*values.shape[:2], -1)
    return run


def _imputed_piece(translated: TranslatedNode) -> Plate:
    """The name and shape under which PyMC records a node's missing values."""
    _, (part, gaps) = translated.variables.items()
    return Deterministic(part.name, np.zeros(translated.node.shape)[gaps])


def adopt(translation: Translation, run: Run) -> Posterior:
    """The fit as a `Posterior`, with what its sampler reported."""
    model = translation.model
    post = Posterior.copy_of(adoption.adopt(model, run, translated=True))
    # PyMC computed what it recorded from fields that were not yet centred.
    fields = {node: run.draws[node.name] for node in model.unknown if node.family.sums_to_zero}
    as_fitted = Posterior.from_arrays(model, {node: post.stored(node) for node in model.unknown} | fields, {})
    _check_deterministics(translation, as_fitted, run.draws)
    return post


def _check_deterministics(translation: Translation, post: Posterior, draws: NamedDraws) -> None:
    """A recorded value that the model does not reproduce shows that its covariates or formula have changed."""
    positions = post.spaced(_COMPARED_DRAWS)
    for named in (each for each in translation.deterministics.values() if each.name in draws):
        recorded = draws[named.name].reshape(-1, *named.shape)[positions]
        ours = np.moveaxis(_values(post, named, positions), -1, 0)
        size = np.abs(ours[np.isfinite(ours)]).max(initial=0.0)
        with np.errstate(all="ignore"):
            bad = np.abs(ours - recorded) > _COMPUTED_PRECISION * size
        if bad.any():
            element = named.element_name(int(bad.argmax()) % named.size)
            raise ModelError(
                f"idata was not drawn from this model: it records {element} as {recorded[bad][0]:.6g} at a draw "
                f"where the model gives {ours[bad][0]:.6g}. Pass the model that was fitted, with its data."
            )


def _values(post: Posterior, expr: Expr, positions: np.ndarray) -> np.ndarray:
    return post.map(lambda state: state.full(expr), [expr], positions, what=expr.title)
