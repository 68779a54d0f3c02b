"""Measures of surprise for a statistic of the data (Bayarri and Castellanos, 2004)."""

from critique.surprises.check import surprise

__all__ = ["surprise"]
