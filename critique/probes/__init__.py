"""Probes: score tests of larger models, read off the graph and computed from the draws already made."""

from critique.probes.check import probe
from critique.probes.result import Probes

__all__ = ["Probes", "probe"]
