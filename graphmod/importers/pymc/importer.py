"""The way in for a PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from graphmod.importers import fits
from graphmod.importers.pymc import bambi_fits, bambi_frames, draws
from graphmod.importers.pymc.reference import PyMCDensity
from graphmod.importers.pymc.translation import Translation
from graphmod.importers.verification import verify_fitted, verify_scattered
from graphmod.model import Model
from graphmod.posterior import Posterior
from graphmod.runtime.extras import require
from nodes import ICAR, ModelError

Roles = Mapping[str, str] | None


def _pymc_model(model: Any) -> Any:
    pymc = require("pymc", "pymc")
    if bambi_fits.is_bambi(model):
        return bambi_fits.pymc_model_of(model)
    if not isinstance(model, pymc.Model):
        raise ModelError(
            f"from_pymc takes a PyMC or Bambi model first, but got {type(model).__name__}. "
            "Write from_pymc(model, idata)."
        )
    return model


def translated(model: Any, roles: Roles) -> Model:
    """See `model_of`."""
    translation = Translation(_pymc_model(model), not bambi_fits.is_bambi(model), roles)
    verify_scattered(PyMCDensity(translation))
    if bambi_fits.is_bambi(model):
        bambi_frames.describe(translation.model, model)
    return translation.model


def imported(model: Any, idata: Any, roles: Roles, sample_options: dict[str, Any]) -> Posterior:
    """See `from_pymc`."""
    bambi = model if bambi_fits.is_bambi(model) else None
    model = _pymc_model(model)
    if idata is not None and sample_options:
        raise ModelError(
            f"{', '.join(sample_options)} would steer sampling, but idata already holds the draws. "
            "Give one or the other."
        )
    with fits.opened(idata, "PyMC") as fit:
        return _fitted(model, bambi, fit, roles, sample_options)


def _fitted(model: Any, bambi: Any, idata: Any, roles: Roles, sample_options: dict[str, Any]) -> Posterior:
    edited = bambi_fits.was_edited(idata)
    if edited and bambi is None:
        raise ModelError(
            "Bambi changed these draws after sampling, so they no longer belong to its PyMC model. "
            "Pass the Bambi model itself: from_pymc(bambi_model, idata)."
        )
    translation = Translation(model, bambi is None, roles)
    reference = PyMCDensity(translation)
    gap = verify_scattered(reference)
    if idata is None:
        post = translation.model.sample(**sample_options)
    else:
        draws.check_data(translation, idata)
        found = bambi_fits.read(bambi, translation, idata) if edited else draws.read(translation, idata)
        post = fits.adopt(translation.model, found, translation.deterministics.values(), "idata")
    gap = max(gap, verify_fitted(reference, post))
    notes = [
        f"{node.title} sums to exactly zero here, and only nearly so in PyMC."
        for node in translation.model.unknown
        if isinstance(node, ICAR)
    ]
    if bambi is not None:
        notes += bambi_fits.notes(bambi)
        bambi_frames.describe(post.model, bambi)
    notes += post.info.get("notes", ())
    post.info |= {"pymc": require("pymc", "pymc").__version__, "log_density_gap": gap, "notes": notes}
    return post
