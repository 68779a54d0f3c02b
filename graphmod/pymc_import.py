"""A released path to `from_pymc`, which lives in `graphmod.importers.pymc`."""

from graphmod.importers.pymc import from_pymc

__all__ = ["from_pymc"]
