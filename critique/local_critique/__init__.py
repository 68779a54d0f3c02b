"""The local critique of Scheel, Green and Rougier (2008)."""

from critique.local_critique.check import local

__all__ = ["local"]
