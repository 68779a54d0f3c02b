"""Know the graph, and draw from it."""

from graphmod.model import Model
from graphmod.posterior import ConvergenceWarning, MismatchWarning, Posterior
from graphmod.pymc_import import from_pymc

__all__ = ["ConvergenceWarning", "MismatchWarning", "Model", "Posterior", "from_pymc"]
