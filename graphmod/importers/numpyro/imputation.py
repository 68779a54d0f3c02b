"""Put data with missing values back together, from the latent and the observed site that NumPyro needs for them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from graphmod.importers.numpyro import plans
from graphmod.importers.numpyro.plans import Plan
from graphmod.importers.numpyro.sites import Program, Sample
from nodes import ModelError
from nodes.declaration import blaming
from nodes.expressions import ops
from nodes.expressions.expr import Expr, evaluate


@dataclass(frozen=True, eq=False)
class Imputation:
    """One node that stands for two sites."""

    plan: Plan
    latent: Sample
    places: np.ndarray
    """For each element of the latent site, its flat position in the node."""
    whole: Expr
    """The data and the latent values, as the model joins them."""


def imputations(program: Program) -> list[Imputation]:
    """All those of a model."""
    found = []
    for site in program.samples:
        if not site.is_latent:
            with blaming(site.title):
                found.append(_by_obs_mask(program, site) or _by_hand(program, site))
    return [each for each in found if each is not None]


def _by_obs_mask(program: Program, site: Sample) -> Imputation | None:
    """`obs_mask=` makes two masked sites, and a deterministic one that has the user's name."""
    key = site.key.removesuffix("_observed")
    latent = next((each for each in program.samples if each.key == f"{key}_unobserved"), None)
    whole = next((each for each in program.deterministics if each.key == key), None)
    if latent is None or whole is None or site.mask is None:
        return None
    plan = plans.of_data(site, plans.observed_values(site))
    imputed = plans.counted_draws(latent)
    is_complete = imputed is not None and bool((imputed == plan.uncounted).all())
    if not is_complete or program.stand_ins[latent.key] in plan.reads:
        raise ModelError(
            "its obs_mask lies within another mask, or its missing values feed its later ones. Sample just the "
            "missing values, from a distribution with .mask(False), put them among the data, and observe the whole."
        )
    plan = replace(plan, name=whole.name, uncounted=None)
    return Imputation(plan, latent, ops.positions(site.trial.shape), whole.value())


def _by_hand(program: Program, site: Sample) -> Imputation | None:
    """A latent site without a density, each of whose elements fills one gap in what is observed."""
    whole = site.value()
    latent = next(
        (each for each in program.samples if {program.stand_ins.get(each.key)} == whole.variables), None
    )
    if latent is None or whole.shape != site.trial.shape or site.mask or site.scale:
        return None
    stand_in = program.stand_ins[latent.key]
    kept = plans.counted_draws(latent)
    is_flat = latent.distribution.name == "ImproperUniform" or (kept is not None and not kept.any())
    # Only a support without limits of its own leaves the gaps free to take any value that the data could.
    is_free = latent.support.name in ("_Real", site.support.name) and (
        stand_in.range[0].max() <= site.trial.range[0].min()
        and stand_in.range[1].min() >= site.trial.range[1].max()
    )
    marks = np.random.default_rng(0).uniform(size=(*stand_in.shape, 2))
    with np.errstate(all="ignore"):
        filled = evaluate(whole, {stand_in: marks}).reshape(-1, 2)
    gaps = np.flatnonzero(filled[:, 0] != filled[:, 1])
    if not (is_flat and is_free) or len(gaps) != stand_in.size or len(gaps) == whole.size:
        return None
    places = gaps[np.argsort(filled[gaps, 0])][np.argsort(np.argsort(marks[..., 0].ravel()))]
    if not np.array_equal(filled[places], marks.reshape(-1, 2)):
        return None
    filled[gaps] = np.nan
    plan = plans.of_data(site, filled[:, 0].reshape(whole.shape))
    if plan.declaration is None or stand_in in plan.reads:
        return None
    return Imputation(plan, latent, places.reshape(stand_in.shape), whole)
