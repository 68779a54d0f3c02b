"""Kernels for series, each at a cost in proportion to the length."""

from graphmod.kernels.fields.series.carrying import carrying
from graphmod.kernels.fields.series.paths import Paths

__all__ = ["Paths", "carrying"]
