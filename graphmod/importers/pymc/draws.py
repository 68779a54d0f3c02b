"""Take a PyMC fit's draws over into the translated model."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.importers.pymc.translation import TranslatedNode, Translation
from graphmod.posterior import Posterior
from graphmod.readers import read_draws
from graphmod.readers.request import NamedDraws
from nodes import ICAR, Deterministic, Expr, ModelError
from nodes.errors import first_offender
from nodes.plate import Plate

_SINGLE_PRECISION = 1e-6
"""The relative error of data that a fit recorded as float32."""
_COMPUTED_PRECISION = 100 * _SINGLE_PRECISION
"""The same for a computed value, in which errors add up. It is relative to the largest value."""
_COMPARED_DRAWS = 100
"""Enough to show a changed formula, and to give an sd to within a tenth."""
_HARMLESS_SHIFT = 0.5
"""The sd of the change in log density that centring an ICAR's draws may cause."""


def parts(idata: Any) -> Sequence[Any]:
    """A fit may be given as a list of its chains."""
    return idata if isinstance(idata, list | tuple) else [idata]


def opened(idata: Any) -> Any:
    """A fit that may be given by its netCDF file, whole, so that its data and divergences are checked too."""
    import xarray as xr

    paths = parts(idata)
    if not any(isinstance(path, str | os.PathLike) for path in paths):
        return idata
    remedy = "Give the one netCDF file that idata.to_netcdf wrote."
    if len(paths) > 1:
        raise ModelError(f"A PyMC fit cannot be read from several files. {remedy}")
    try:
        with xr.open_datatree(paths[0], engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError) as error:
        raise ModelError(f"Cannot read a PyMC fit from {paths[0]} ({error}). {remedy}") from error


def groups(idata: Any, *wanted: str) -> Iterator[Any]:
    """Those of the `wanted` groups that each InferenceData or DataTree has, as mappings of variables."""
    for part in parts(idata):
        names = _group_names(part)
        yield from (part[name] for name in wanted if name in names)


def _group_names(fit: Any) -> Any:
    if hasattr(fit, "children"):
        return fit.children
    return fit.groups() if hasattr(fit, "groups") else ()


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


def read(translation: Translation, idata: Any, optional: list[Plate] | None = None) -> NamedDraws:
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
    draws = read_draws(idata, required, extra)
    for translated, piece in zip(split, pieces, strict=True):
        if piece.name in draws:
            values = draws.pop(piece.name)
            whole = draws[translated.node.name] = np.empty((*values.shape[:2], *translated.node.shape))
            whole[:] = translated.node.observed
            whole[:, :, translated.node.missing] = values.reshape(*values.shape[:2], -1)
    return draws


def _imputed_piece(translated: TranslatedNode) -> Plate:
    """The name and shape under which PyMC records a node's missing values."""
    _, (part, gaps) = translated.variables.items()
    return Deterministic(part.name, np.zeros(translated.node.shape)[gaps])


def adopt(translation: Translation, draws: NamedDraws, idata: Any) -> Posterior:
    """The fit as a `Posterior`, with what its sampler reported."""
    model = translation.model
    unknown = {node.name: draws[node.name] for node in model.unknown if node.name in draws}
    fields = [node for node in model.unknown if isinstance(node, ICAR) and node.observed is None]
    centred = {node.name: draws[node.name] - draws[node.name].mean(axis=-1, keepdims=True) for node in fields}
    post = Posterior(model, unknown | centred)
    as_fitted = Posterior.from_arrays(model, {n: unknown.get(n.name, post[n]) for n in model.unknown}, {})
    _check_deterministics(translation, as_fitted, draws)
    problems = [*_shift_problems(post, as_fitted, fields)]
    flags = [stats["diverging"].values for stats in groups(idata, "sample_stats") if "diverging" in stats]
    if flags:
        count = post.info["divergences"] = int(sum(map(np.sum, flags)))
        if count:
            noun = "transition" if count == 1 else "transitions"
            problems.append(f"PyMC's sampler had {count:,} divergent {noun}")
    if problems:
        post.info["problems"] = [*post.info.get("problems", ()), *problems]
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


def _log_likelihood(post: Posterior, field: ICAR) -> np.ndarray:
    """The summed log density of a field's children, at the draws that are compared."""
    joint = post.model.joint
    densities = [joint.terms[child].log_density for child in joint.children[field]]

    def total(state: State) -> np.ndarray:
        sums = (state.full(density).reshape(-1, state.rows).sum(axis=0) for density in densities)
        return sum(sums, np.zeros(state.rows))

    return post.map(total, [field, *densities], _COMPARED_DRAWS)


def _shift_problems(post: Posterior, as_fitted: Posterior, fields: list[ICAR]) -> list[str]:
    """Whether the data can tell each field's softly constrained mean from zero."""
    problems = []
    for field in fields:
        with np.errstate(all="ignore"):
            change = _log_likelihood(post, field) - _log_likelihood(as_fitted, field)
        if not change.std() <= _HARMLESS_SHIFT:
            problems.append(
                f"the data can tell the mean of {field.title} from zero, so centring its draws changed the fit "
                "(refit with a smaller zero_sum_stdev, or call from_pymc without idata)"
            )
    return problems
