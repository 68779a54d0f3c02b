"""The way in for a NumPyro model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpyro

from graphmod.importers import fits
from graphmod.importers.numpyro import draws as fitted
from graphmod.importers.numpyro.reference import NumPyroDensity
from graphmod.importers.numpyro.sites import Program
from graphmod.importers.numpyro.source import PRECISIONS, Runner, Source
from graphmod.importers.numpyro.translation import Translation
from graphmod.importers.verification import verify_fitted, verify_scattered
from graphmod.model import Model
from graphmod.posterior import Posterior
from nodes import ModelError


def source_of(model: Any, args: Sequence[Any], kwargs: Mapping[str, Any] | None, draws: Any = None) -> Source:
    """The model with the arguments that were given, or else with those that its sampler remembers."""
    if not callable(model):
        raise ModelError(
            f"from_numpyro takes the model's function first, but got {type(model).__name__}. "
            "Write from_numpyro(model, mcmc)."
        )
    if not isinstance(args, list | tuple) or not isinstance(kwargs, Mapping | None):
        raise ModelError(
            "args is a tuple of the model's arguments, and kwargs a dict of them. For one array, write args=(x,)."
        )
    remembered = [fitted.source_of(model, part) for part in fits.parts(draws)]
    given = Source(model, args, kwargs or {})
    return given if args or kwargs else next(filter(None, remembered), given)


def _program(source: Source) -> Program:
    """Traced in the best precision that the model allows."""
    for types in PRECISIONS:
        try:
            return Program(Runner(source, types))
        except ModelError:
            raise
        except Exception as error:  # the model is the user's code, and may raise anything
            failure = error
    summary = str(failure).strip().partition("\n")[0]
    raise ModelError(
        f"NumPyro cannot run the model under jax.jit with these arguments ({type(failure).__name__}: {summary}). "
        "Pass in args= and kwargs= what you would pass to mcmc.run after the key."
    ) from failure


def translated(source: Source, roles: Mapping[str, str] | None) -> Model:
    """See `model_of`."""
    translation = Translation(_program(source), roles)
    verify_scattered(NumPyroDensity(translation))
    return translation.model


def imported(
    source: Source, draws: Any, roles: Mapping[str, str] | None, sample_options: dict[str, Any]
) -> Posterior:
    """See `from_numpyro`."""
    if isinstance(draws, Integral):
        sample_options = sample_options | {"draws": draws}
        draws = None
    if draws is not None and sample_options:
        raise ModelError(
            f"{', '.join(sample_options)} would steer sampling, but the draws are already given. Give one or the "
            "other. The model's own arguments go in args= and kwargs=."
        )
    translation = Translation(_program(source), roles)
    reference = NumPyroDensity(translation)
    gap = verify_scattered(reference)
    post = translation.model.sample(**sample_options) if draws is None else fitted.adopted(translation, draws)
    gap = max(gap, verify_fitted(reference, post))
    notes = [
        f"The param {name!r} is a constant here, as it is in MCMC." for name in translation.program.parameters
    ]
    notes += post.info.get("notes", ())
    post.info |= {"numpyro": numpyro.__version__, "log_density_gap": gap, "notes": notes}
    return post
