"""Take a PyMC fit's draws over into the translated model."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphmod.importers import fits
from graphmod.importers.pymc.translation import TranslatedNode, Translation
from graphmod.readers.request import WantedNodes
from graphmod.readers.runs import Run
from graphmod.readers.sources import read_run
from nodes import Deterministic
from nodes.plate import Plate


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
    remedy = "Restore the data with pm.set_data, or pass the model that was fitted."
    for recorded in fits.groups(idata, "observed_data", "constant_data"):
        fits.check_data(held, recorded, "idata", remedy)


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
