"""Bambi edits its draws after sampling. Undo that, so that they belong to its PyMC model again."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphmod.importers import fits
from graphmod.importers.pymc import draws as pymc_draws
from graphmod.importers.pymc.translation import Translation
from graphmod.readers.runs import Run
from nodes import ModelError

_OFFSET = "_offset"


def is_bambi(model: Any) -> bool:
    """Whether this is a Bambi model."""
    return any(cls.__module__.partition(".")[0] == "bambi" for cls in type(model).__mro__)


def was_edited(idata: Any) -> bool:
    """Whether the draws came through Bambi's `fit`. `idata` may be the posterior group alone."""
    holders = [*fits.parts(idata), *fits.groups(idata, "posterior")]
    return any(getattr(each, "attrs", {}).get("modeling_interface") == "bambi" for each in holders)


def pymc_model_of(model: Any) -> Any:
    """The PyMC model that Bambi builds."""
    if not model.built:
        model.build()
    return model.backend.model


def _shifted(model: Any) -> list[Any]:
    """The linear predictors whose intercept Bambi samples at the mean of the covariates."""
    parts = model.backend.distributional_components.values() if model.center_predictors else ()
    return [part for part in parts if part.component.intercept_term and part.component.common_terms]


def _name(term: Any) -> str:
    return term.alias or term.name


def notes(model: Any) -> list[str]:
    """How the nodes differ from what Bambi reports."""
    return [
        f"{_name(part.component.intercept_term)!r} is the intercept at the mean of the covariates, on which Bambi "
        "puts its prior. Bambi reports the intercept at zero."
        for part in _shifted(model)
    ]


def read(model: Any, translation: Translation, idata: Any) -> Run:
    """The draws with the intercepts moved back, and with the standardised effects that Bambi dropped."""
    offsets: list[Any] = [node for node in translation.model.unknown if node.name.endswith(_OFFSET)]
    run = pymc_draws.read(translation, idata, offsets)
    draws = run.draws
    for part in _shifted(model):
        intercept = draws[_name(part.component.intercept_term)]
        lead = intercept.shape[:2]
        outcomes = intercept[0, 0].size
        slopes = [
            draws[_name(term)].reshape(*lead, -1, outcomes) for term in part.component.common_terms.values()
        ]
        shift = part.design_matrix_without_intercept.mean(axis=0) @ np.concatenate(slopes, axis=2)
        intercept += shift.reshape(intercept.shape)
    for node in (node for node in offsets if node.name not in draws):
        stem = node.name.removesuffix(_OFFSET)
        if stem not in draws or f"{stem}_sigma" not in draws:
            raise ModelError(f"The draws lack {node.title}. Fit again with omit_offsets=False.")
        effect = draws[stem]
        sigma = draws[f"{stem}_sigma"]
        draws[node.name] = effect / np.expand_dims(sigma, tuple(range(2, 2 + effect.ndim - sigma.ndim)))
    return run
