"""Know the graph, and draw from it."""

from graphmod.diagnostics import ConvergenceWarning, MismatchWarning
from graphmod.importers.numpyro import from_numpyro
from graphmod.importers.pymc import from_pymc
from graphmod.importers.reading import read_model
from graphmod.model import Model
from graphmod.posterior import Posterior
from nodes import __version__

__all__ = [
    "ConvergenceWarning",
    "MismatchWarning",
    "Model",
    "Posterior",
    "__version__",
    "from_numpyro",
    "from_pymc",
    "read_model",
]
