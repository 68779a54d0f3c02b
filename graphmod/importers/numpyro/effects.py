"""The sites that `reparam` hid from NumPyro's sampler, from the draws of those that it put in their place."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from graphmod.importers.numpyro import discrete
from graphmod.importers.numpyro.sites import tidied
from graphmod.importers.numpyro.source import KEY, Runner
from graphmod.readers.request import NamedDraws
from nodes import ModelError


def effects(as_sampled: Runner, hidden: Sequence[str], draws: NamedDraws) -> NamedDraws:
    """Draws of the `hidden` sites, or none if those in their place are lacking.

    NumPyro records them too, but in single precision, which can lose a small effect beside its mean.
    """
    sampled = as_sampled.outline.latent
    lacking = [key for key in sampled if tidied(key) not in draws]
    if not hidden or len(lacking) == len(sampled) or any(sampled[key].dtype.kind == "f" for key in lacking):
        return {}
    found = _computed(as_sampled, hidden, draws, 0)
    otherwise = _computed(as_sampled, hidden, draws, 1) if lacking else found
    if any(not np.array_equal(found[name], otherwise[name]) for name in found):
        raise ModelError(
            f"The draws lack the discrete site {tidied(lacking[0])!r}, which NumPyro sums out, and on which a "
            f"site under reparam depends. {discrete.ADVICE}"
        )
    return found


def _computed(as_sampled: Runner, hidden: Sequence[str], draws: NamedDraws, label: int) -> NamedDraws:
    """With `label` for every element of a discrete site that has no draws."""
    lead = next(iter(draws.values())).shape[:2]
    inputs = {}
    for key, kind in as_sampled.outline.latent.items():
        values = draws[tidied(key)] if tidied(key) in draws else np.full((*lead, *kind.shape), label)
        inputs[key] = values.astype(kind.dtype)

    def one_draw(latent: dict[str, Any]) -> dict[str, Any]:
        trace = as_sampled.trace(KEY, data=latent)
        return {key: trace[key]["value"] for key in hidden}

    with as_sampled.precision():
        found = jax.jit(jax.vmap(jax.vmap(one_draw)))(inputs)
    return {tidied(key): np.array(values, dtype=float) for key, values in found.items()}
