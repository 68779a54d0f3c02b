"""Series in time: each value follows from the few before it."""

from nodes.fields.series.autoregression import AR
from nodes.fields.series.random_walk import RandomWalk

__all__ = ["AR", "RandomWalk"]
