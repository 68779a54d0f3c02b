"""Node splitting: what an element's own data say about it, against what the rest of the model says."""

from critique.splitting.check import split
from critique.splitting.result import Split

__all__ = ["Split", "split"]
