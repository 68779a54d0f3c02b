"""Translate a PyMC model into ordinary nodes. The translator, like PyMC itself, is imported at first use."""

from typing import Any

from graphmod.posterior import Posterior


def from_pymc(model: Any, idata: Any = None, **sample_options: Any) -> Posterior:
    """Translate a PyMC or Bambi model into nodes, and adopt its fit. Needs the `pymc` extra.

    The result is an ordinary `Posterior`, on which every check works; `post.model` holds the nodes, under
    PyMC's names. Without `idata` the model is sampled here, and `sample_options` go to `Model.sample`.

    Each node's log density is compared with PyMC's at scattered points and at some posterior draws.
    `post.info["log_density_gap"]` is the largest |ours - PyMC's| / (1 + |PyMC's|), constants aside, and
    `post.info["notes"]` lists any way in which the two models differ. A mismatch, a part that has no
    translation and a fit to other data each raise a `ModelError` that names the variable.

    >>> post = from_pymc(model, pm.sample(model=model))
    >>> critique.audit(post)

    Abril-Pla et al. (2023), PyMC: a modern, and comprehensive probabilistic programming framework in Python.
    """
    from graphmod.importers.pymc.importer import imported

    return imported(model, idata, sample_options)
