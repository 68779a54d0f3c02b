"""Undirected components: fields on a graph, and effects that sum to zero."""

from nodes.fields.car import CAR
from nodes.fields.icar import ICAR
from nodes.fields.markov import MarkovField
from nodes.fields.zero_sum_normal import ZeroSumNormal

__all__ = ["CAR", "ICAR", "MarkovField", "ZeroSumNormal"]
