"""Translate a PyMC model into ordinary nodes. The translator, like PyMC itself, is imported at first use."""

from collections.abc import Mapping
from typing import Any

from graphmod.model import Model
from graphmod.posterior import Posterior
from nodes import ModelError


def from_pymc(
    model: Any, idata: Any = None, *, roles: Mapping[str, str] | None = None, **sample_options: Any
) -> Posterior:
    """Translate a PyMC or Bambi model into nodes, and adopt its fit. Needs the `pymc` extra.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        The model, holding the data to which it was fitted.
    idata : InferenceData, DataTree, dict, path or list of fits, optional
        Its draws, or the netCDF file that holds them. Without them the model is sampled here.
    roles : dict, optional
        "prior" or "likelihood", for any `Potential` whose role should not be guessed.
    **sample_options
        For `Model.sample`, if there is no `idata`.

    Returns
    -------
    Posterior
        An ordinary fit, on which every check works. `post.model` holds the nodes, under PyMC's names.
        `post.info["translation"]` says what each statement became and what was lost, and `post.info["notes"]`
        lists any way in which the draws differ from PyMC's.

    Raises
    ------
    ModelError
        For a log density that differs from PyMC's, a part that has no log density, or a fit to other data.
        It names the variable.

    Notes
    -----
    Each node's log density is compared with PyMC's at scattered points and at some posterior draws.
    `post.info["log_density_gap"]` is the largest |ours - PyMC's| / (1 + |PyMC's|), constants aside.

    References
    ----------
    Abril-Pla et al. (2023), PyMC: a modern, and comprehensive probabilistic programming framework in Python.

    Examples
    --------
    >>> import pymc as pm
    >>> import graphmod as gm
    >>> with pm.Model() as model:
    ...     mu = pm.Normal("mu", 0, 1)
    ...     y = pm.Normal("y", mu, 1, observed=[3.0, 1.0, 4.0])
    >>> post = gm.from_pymc(model, seed=1)
    >>> round(float(post["mu"].mean()), 1)  # exactly (3 + 1 + 4) / (3 + 1)
    2.0
    >>> post.info["log_density_gap"] < 1e-6
    True
    """
    from graphmod.importers.pymc.importer import imported

    return imported(model, idata, roles, sample_options)


def model_of(model: Any, data: Any = None, roles: Mapping[str, str] | None = None) -> Model:
    """The nodes of a PyMC or Bambi model, as `from_pymc` makes them."""
    from graphmod.importers.pymc.importer import translated

    if data is not None:
        raise ModelError(
            "A PyMC or Bambi model holds its own data. Drop data=; to change them, use pm.set_data."
        )
    return translated(model, roles)
