"""Models from other languages: what every translator needs, and a folder for each language."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

from graphmod.posterior import Posterior


@dataclass(frozen=True)
class FrontEnd:
    """How to know a language's models, and where its translator is. That is imported at first use."""

    packages: tuple[str, ...]
    """Those that define the classes of its models."""
    module: str
    function: str
    """It takes the model, then its draws or the options of `Model.sample`."""

    def reads(self, model: object) -> bool:
        """Whether `model` is of this language. Its package is not imported to find out."""
        return any(kind.__module__.partition(".")[0] in self.packages for kind in type(model).__mro__)

    def fit(self, model: object, draws: Any = None, **sample_options: Any) -> Posterior:
        """Translate `model`, and adopt its `draws` or sample it."""
        translate = getattr(importlib.import_module(self.module), self.function)
        return translate(model, draws, **sample_options)


FRONT_ENDS = {
    "PyMC": FrontEnd(("pymc", "bambi"), "graphmod.importers.pymc", "from_pymc"),
}


def front_end_for(model: object) -> FrontEnd | None:
    """The front end that translates `model`, if there is one."""
    return next((front_end for front_end in FRONT_ENDS.values() if front_end.reads(model)), None)
