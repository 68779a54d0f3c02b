"""Know the graph, and draw from it."""

from graphmod.model import Model
from graphmod.posterior import ConvergenceWarning, MismatchWarning, Posterior

__all__ = ["ConvergenceWarning", "MismatchWarning", "Model", "Posterior"]
