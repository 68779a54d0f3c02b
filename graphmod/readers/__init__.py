"""Read draws made elsewhere: arrays, ArviZ and xarray objects, tables and files."""

from graphmod.readers.sources import read_draws

__all__ = ["read_draws"]
