"""Know the graph, and draw from it."""

from graphmod.model import Model
from graphmod.posterior import ConvergenceWarning, Posterior

__all__ = ["ConvergenceWarning", "Model", "Posterior"]
