"""Translate a NumPyro model into ordinary nodes. The translator, like JAX itself, is imported at first use."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from graphmod.model import Model
from graphmod.posterior import Posterior
from graphmod.runtime.extras import require


def from_numpyro(
    model: Callable[..., Any],
    draws: Any = None,
    *,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    roles: Mapping[str, str] | None = None,
    **sample_options: Any,
) -> Posterior:
    """Translate a NumPyro model into nodes, and adopt its fit. Needs the `nuts` extra.

    Parameters
    ----------
    model : callable
        The model's function.
    draws : MCMC, dict, InferenceData, DataTree, path, list of fits or int, optional
        The sampler after its run, its samples with or without an axis for the chains, or the netCDF file that holds
        them. Without them the model is sampled here, and a whole number says how many draws to take.
    args : tuple, optional
        The model's arguments, as `mcmc.run` takes them after the key. An `MCMC` brings its own.
    kwargs : dict, optional
        Its arguments by keyword.
    roles : dict, optional
        "prior" or "likelihood" for any `numpyro.factor`, by name. The roles of the others are guessed.
    **sample_options
        For `Model.sample`, if the model is sampled here.

    Returns
    -------
    Posterior
        An ordinary fit, on which every check works. `post.model` holds the nodes, under the sites' names, and
        `post.info["translation"]` says what each site became and what was lost.

    Raises
    ------
    ModelError
        For a log density that differs from NumPyro's, a part that has no translation, or a fit to other data.
        It names the site.

    Notes
    -----
    Each site's log density is compared with NumPyro's at scattered points and at some posterior draws.
    `post.info["log_density_gap"]` is the largest |ours - NumPyro's| / (1 + |NumPyro's|), constants aside.
    A site under `reparam` keeps the distribution that was written for it.

    Examples
    --------
    >>> import numpy as np
    >>> import numpyro
    >>> import numpyro.distributions as dist
    >>> import graphmod as gm
    >>> def model(y):
    ...     mu = numpyro.sample("mu", dist.Normal(0, 1))
    ...     numpyro.sample("y", dist.Normal(mu, 1), obs=y)
    >>> post = gm.from_numpyro(model, args=(np.array([3.0, 1.0, 4.0]),), seed=1)
    >>> round(float(post["mu"].mean()), 1)  # exactly (3 + 1 + 4) / (3 + 1)
    2.0
    >>> post.info["log_density_gap"] < 1e-6
    True
    """
    require("numpyro", "nuts")
    from graphmod.importers.numpyro.importer import imported, source_of

    return imported(source_of(model, args, kwargs, draws), draws, roles, sample_options)


def model_of(
    model: Callable[..., Any],
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    roles: Mapping[str, str] | None = None,
) -> Model:
    """The nodes of a NumPyro model, as `from_numpyro` makes them."""
    require("numpyro", "nuts")
    from graphmod.importers.numpyro.importer import source_of, translated

    return translated(source_of(model, args, kwargs), roles)
