"""Take a model from wherever a user has it, and sample nothing."""

from __future__ import annotations

import os
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from graphmod.importers import front_end_for
from graphmod.model import Model
from nodes import ModelError


def read_model(source: Any, data: Any = None, *, roles: Mapping[str, str] | None = None) -> Model:
    """Translate a model from another language into nodes, without fitting it.

    Use it to open a saved fit, to plot the graph, or to see what a translation loses. The log density is compared
    with that of the other language at scattered points.

    Parameters
    ----------
    source : pymc.Model, bambi.Model, NumPyro function, Model or path
        The model, or a Python file that defines it as `model`. The file is run.
    data : dict, tuple or DataFrame, optional
        The arguments of a NumPyro function: by keyword, by position, or as columns. Other models hold their data.
    roles : dict, optional
        "prior" or "likelihood", for any `Potential` or `factor` whose role should not be guessed.

    Returns
    -------
    Model
        The same nodes as `from_pymc` or `from_numpyro` makes. Its `translation` says what each statement became.

    Examples
    --------
    >>> import pymc as pm
    >>> import graphmod as gm
    >>> with pm.Model() as source:
    ...     y = pm.Normal("y", pm.Normal("mu", 0, 1), 1, observed=[3.0, 1.0, 4.0])
    >>> gm.from_pymc(source, seed=1).save("fit.nc")
    >>> model = gm.read_model(source)
    >>> list(gm.Posterior.load("fit.nc", model))
    ['mu']
    """
    if isinstance(source, str | os.PathLike):
        if Path(source).suffix != ".py":
            raise ModelError(
                f"{source} is no Python file. Give one that defines `model`, or the model itself."
            )
        source = model_in_script(Path(source))
    front_end = front_end_for(source)
    if front_end is not None:
        return front_end.nodes_of(source, data, roles)
    if not isinstance(source, Model):
        raise ModelError(
            "read_model takes a PyMC or Bambi model, a NumPyro function, or a Python file that defines one, but got "
            f"{type(source).__name__}."
        )
    if data is not None or roles is not None:
        raise ModelError("A model of nodes holds its own data and roles. Drop data= and roles=.")
    return source


def model_in_script(path: Path) -> Any:
    """The file's `model`: ours, or one that a front end translates. The file may import its neighbours."""
    if not path.is_file():
        raise ModelError(f"There is no file {path}. Give a Python file that defines `model`.")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        model = runpy.run_path(str(path), run_name="critique_model").get("model")
    finally:
        sys.path.remove(str(path.resolve().parent))
    if not isinstance(model, Model) and front_end_for(model) is None:
        found = "no `model`" if model is None else f"`model` as a {type(model).__name__}"
        raise ModelError(f"{path} defines {found}. End it with a line such as: model = graphmod.Model(y)")
    return model
