"""Translate a PyMC model into ordinary nodes. PyMC itself is imported only when `from_pymc` is called."""

from graphmod.pymc_import.importer import from_pymc

__all__ = ["from_pymc"]
