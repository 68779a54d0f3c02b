"""Models from other languages: what every translator needs, and a folder for each language."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Any

from graphmod.model import Model
from graphmod.posterior import TRANSLATORS, Posterior


@dataclass(frozen=True)
class FrontEnd:
    """How to know a language's models, and where its translator is. That is imported at first use."""

    packages: tuple[str, ...]
    """Those that define the classes of its models."""
    module: str
    function: str
    """It takes the model, then its draws or the options of `Model.sample`."""
    translator: str
    """The function of that module that gives a model's nodes, and samples nothing."""

    def reads(self, model: object) -> bool:
        """Whether `model` is of this language. Its package is not imported to find out."""
        return any(kind.__module__.partition(".")[0] in self.packages for kind in type(model).__mro__)

    def fit(self, model: object, draws: Any = None, **sample_options: Any) -> Posterior:
        """Translate `model`, and adopt its `draws` or sample it."""
        translate = getattr(importlib.import_module(self.module), self.function)
        return translate(model, draws, **sample_options)

    def translate(self, model: object) -> Model | None:
        """The nodes of `model`, if it is of this language."""
        if not self.reads(model):
            return None
        return getattr(importlib.import_module(self.module), self.translator)(model)


FRONT_ENDS = {
    "PyMC": FrontEnd(("pymc", "bambi"), "graphmod.importers.pymc", "from_pymc", "model_of"),
}
TRANSLATORS.extend(front_end.translate for front_end in FRONT_ENDS.values())


def front_end_for(model: object) -> FrontEnd | None:
    """The front end that translates `model`, if there is one."""
    return next((front_end for front_end in FRONT_ENDS.values() if front_end.reads(model)), None)
