"""O'Hagan's (2003) measure of conflict between a local prior and a lifted likelihood."""

from critique.conflict_measure.check import ohagan

__all__ = ["ohagan"]
