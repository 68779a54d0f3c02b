"""Models from other languages: what every translator needs, and a folder for each language."""

from __future__ import annotations

import importlib
import inspect
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphmod.model import Model
from graphmod.posterior import TRANSLATORS, Posterior
from nodes import ModelError


@dataclass(frozen=True)
class FrontEnd:
    """How to know a language's models, and where its translator is. That is imported at first use."""

    packages: tuple[str, ...]
    """Those that define the classes of its models."""
    module: str
    function: str
    """It takes the model, then its draws or the options of `Model.sample`."""
    translator: str
    """The function of that module that gives the nodes from a model, its data or arguments, and its factors' roles."""
    as_functions: bool = False
    """Whether its models are plain functions. Any is taken for one, once the package has been imported."""

    def reads(self, model: object) -> bool:
        """Whether `model` is of this language. Its package is not imported to find out."""
        if self.as_functions:
            is_function = callable(model) and not isinstance(model, type)
            return is_function and any(package in sys.modules for package in self.packages)
        return any(kind.__module__.partition(".")[0] in self.packages for kind in type(model).__mro__)

    def fit(self, model: object, draws: Any = None, **sample_options: Any) -> Posterior:
        """Translate `model`, and adopt its `draws` or sample it."""
        translate = getattr(importlib.import_module(self.module), self.function)
        return translate(model, draws, **sample_options)

    def nodes_of(self, model: object, data: Any = None, roles: Any = None) -> Model:
        """Translate `model`, and sample nothing."""
        translate = getattr(importlib.import_module(self.module), self.translator)
        if self.as_functions:
            return translate(model, *_arguments(model, data), roles)
        return translate(model, data, roles)


def _arguments(function: Any, data: Any) -> tuple[Sequence[Any], Mapping[str, Any]]:
    """A tuple is given by position and a dict by keyword. Of a frame, the function gets the columns that it names."""
    if data is None or isinstance(data, tuple):
        return data or (), {}
    if isinstance(data, Mapping):
        return (), data
    if not hasattr(data, "columns"):
        raise ModelError(
            f"data is a {type(data).__name__}. Give the function's arguments as a dict, tuple or frame."
        )
    names = [name for name in inspect.signature(function).parameters if name in data.columns]
    return (), {name: np.asarray(data[name]) for name in names}


FRONT_ENDS = {
    "PyMC": FrontEnd(("pymc", "bambi"), "graphmod.importers.pymc", "from_pymc", "model_of"),
    "NumPyro": FrontEnd(
        ("numpyro",), "graphmod.importers.numpyro", "from_numpyro", "model_of", as_functions=True
    ),
}


def front_end_for(model: object) -> FrontEnd | None:
    """The front end that translates `model`, if there is one."""
    return next((front_end for front_end in FRONT_ENDS.values() if front_end.reads(model)), None)


def translated(model: Any) -> Any:
    """The nodes of another language's model. Anything else is passed through."""
    front_end = front_end_for(model)
    return model if front_end is None else front_end.nodes_of(model)


TRANSLATORS.append(translated)
