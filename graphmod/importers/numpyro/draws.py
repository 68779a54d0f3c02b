"""Take a NumPyro fit's draws over into the translated model."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpyro.infer import MCMC

from graphmod.importers import fits
from graphmod.importers.numpyro import discrete, names
from graphmod.importers.numpyro.effects import effects
from graphmod.importers.numpyro.sites import tidied
from graphmod.importers.numpyro.source import Runner, Source
from graphmod.importers.numpyro.translation import Translation
from graphmod.posterior import Posterior
from graphmod.readers.request import NamedDraws, WantedNodes
from graphmod.readers.runs import Run
from graphmod.readers.sources import read_run
from nodes import Deterministic, ModelError

_FIT = "the fit"
_OTHER_DATA = "Pass the arguments with which the model was fitted."


def source_of(model: Any, mcmc: Any) -> Source | None:
    """The model with the arguments of its last run, if `mcmc` is NumPyro's sampler."""
    if not isinstance(mcmc, MCMC):
        return None
    if mcmc.last_state is None:
        raise ModelError(
            "This MCMC holds no draws. Call its run method first, or leave it out to sample here."
        )
    return Source(model, mcmc._args, mcmc._kwargs)


def adopted(translation: Translation, given: Any) -> Posterior:
    """The fit as a `Posterior`. It is refused if it shows other data or formulas than the model has."""
    model = translation.model
    with fits.opened(given, "NumPyro") as fit:
        _check_data(translation, fit)
        run = _read(translation, [_contents(part) for part in fits.parts(fit)])
    draws = _by_node(translation, run.draws)
    lacking = [node for node in model.joint.free if node.name not in draws]
    comparable = [each for each in translation.deterministics.values() if _follows_from(each, draws)]
    if lacking:
        draws |= discrete.drawn_exactly(model, lacking, draws)
    post = fits.adopt(model, replace(run, draws=run.draws | draws), comparable, _FIT)
    notes = [
        f"The draws lacked {node.title}, so it was drawn exactly, given each of them." for node in lacking
    ]
    post.info["notes"] = [*notes, *post.info.get("notes", ())]
    return post


def _follows_from(named: Deterministic, draws: NamedDraws) -> bool:
    return all(node.name in draws for node in named.variables)


def _read(translation: Translation, contents: list[Any]) -> Run:
    """Whatever the fit holds of the latent and the deterministic sites, by their names."""
    as_written = translation.program.runner
    as_sampled = Runner(as_written.source, as_written.types, reparameterised=True)
    sites = _plates(as_written.outline.latent | as_sampled.outline.latent)
    named = [each for each in translation.deterministics.values() if each.name not in sites]
    request = WantedNodes([], [*sites.values(), *named], translation.model.nodes)
    run = read_run(contents if len(contents) != 1 else contents[0], request)
    hidden = [key for key in as_written.outline.latent if key not in as_sampled.outline.latent]
    computed = effects(as_sampled, hidden, run.draws)
    for name in computed.keys() & run.draws.keys():
        fits.check_recorded(sites[name], computed[name], run.draws[name], _FIT)
    return replace(run, draws=run.draws | computed)


def _check_data(translation: Translation, fit: Any) -> None:
    source = translation.program.runner.source
    arguments = _numbers(source)
    for part in fits.parts(fit):
        if (fitted := source_of(source.model, part)) is not None:
            fits.check_data(arguments, _numbers(fitted), _FIT, _OTHER_DATA)
    for group, held in (("observed_data", translation.data), ("constant_data", arguments)):
        for recorded in fits.groups(fit, group):
            fits.check_data(held, recorded, _FIT, _OTHER_DATA)


def _numbers(source: Source) -> dict[str, np.ndarray]:
    return {name: 1.0 * array for name, array in names.arguments(source).items() if names.is_numeric(array)}


def _contents(fit: Any) -> Any:
    """In a form that the readers take."""
    if isinstance(fit, MCMC):
        samples = _contents(fit.get_samples(group_by_chain=True))
        marks = fit.get_extra_fields(group_by_chain=True)
        return {
            "posterior": samples,
            "sample_stats": {key: marks[key] for key in marks.keys() & {"diverging"}},
        }
    return (
        {tidied(str(key)): value for key, value in fit.items()} if type(fit) in (dict, OrderedDict) else fit
    )


def _plates(shapes: Mapping[str, Any]) -> dict[str, Deterministic]:
    """The names and shapes under which NumPyro records these sites."""
    return {tidied(key): Deterministic(tidied(key), np.zeros(each.shape)) for key, each in shapes.items()}


def _by_node(translation: Translation, by_site: NamedDraws) -> NamedDraws:
    """Only discrete sites, and missing data on which nothing depends, may be lacking."""
    model = translation.model
    needed = [
        key for key, (node, _) in translation.latent.items() if not node.integer and node in model.joint.free
    ]
    outline = translation.program.runner.outline
    WantedNodes(list(_plates({key: outline.latent[key] for key in needed}).values()), []).present(by_site)
    draws = {}
    for key, (node, places) in translation.latent.items():
        if (values := by_site.get(tidied(key))) is not None:
            whole = np.empty((*values.shape[:2], node.size))
            whole[:, :, places] = values
            whole = whole.reshape(*values.shape[:2], *node.shape)
            draws[node.name] = (
                whole if node.observed is None else np.where(node.missing, whole, node.observed)
            )
    if not draws:
        raise ModelError("The draws hold none of the model's latent sites. Pass the model that was fitted.")
    return draws
