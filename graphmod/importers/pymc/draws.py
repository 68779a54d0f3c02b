"""Take a PyMC fit's draws over into the translated model."""

from __future__ import annotations

from typing import Any

import numpy as np

from graphmod.importers import fits
from graphmod.importers.pymc.translation import Translated, Translation
from graphmod.readers.request import WantedNodes
from graphmod.readers.runs import Run
from graphmod.readers.sources import read_run
from nodes import Deterministic
from nodes.plate import Plate


def check_data(translation: Translation, idata: Any) -> None:
    """Refuse a fit to other data than the model now holds."""
    model = translation.pymc_model
    held = {part.name: translation.data(part) for part in model.observed_RVs}
    held |= {v.name: v.get_value() for v in model.named_vars.values() if hasattr(v, "get_value")}
    remedy = "Restore the data with pm.set_data, or pass the model that was fitted."
    for recorded in fits.groups(idata, "observed_data", "constant_data"):
        fits.check_data(held, recorded, "idata", remedy)


def read(translation: Translation, idata: Any, optional: list[Plate] | None = None) -> Run:
    """The draws of the unknown nodes by name, and of any `Deterministic` that the fit recorded."""
    model = translation.model
    lenient = optional or []
    split = [each for each in translation.translated if len(each.variables) > 1]
    restated = [each for each in translation.translated if each.restated is not None]
    recovered = {node for each in restated for node in each.statement.nodes}
    required: list[Any] = [node for node in model.unknown if node.observed is None]
    required = [node for node in required if node not in lenient and node not in recovered]
    required += [each.statement.value for each in restated]
    pieces = {each.statement.nodes[0]: _imputed_piece(each) for each in split}
    computed = [plate for plate in translation.deterministics.values() if plate not in recovered]
    run = read_run(
        idata, WantedNodes(required, [*lenient, *pieces, *pieces.values(), *computed], model.nodes)
    )
    draws = run.draws
    for node, piece in pieces.items():
        if piece.name in draws:
            values = draws.pop(piece.name)
            whole = draws[node.name] = np.empty((*values.shape[:2], *node.shape))
            whole[:] = node.observed
            whole[:, :, node.missing] = values.reshape(*values.shape[:2], -1)
    for each in restated:
        assert each.restated is not None
        found = each.restated.recover(np.asarray(draws[each.statement.name], dtype=float))
        draws |= {node.name: values for node, values in zip(each.statement.nodes, found, strict=True)}
    return run


def _imputed_piece(translated: Translated) -> Plate:
    """The name and shape under which PyMC records a node's missing values."""
    _, (part, gaps) = translated.variables.items()
    return Deterministic(part.name, np.zeros(translated.statement.nodes[0].shape)[gaps])
