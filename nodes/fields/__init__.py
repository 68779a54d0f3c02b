"""Chain components: fields on a graph, series in time, and effects that sum to zero."""

from nodes.fields.car import CAR
from nodes.fields.icar import ICAR
from nodes.fields.markov import MarkovField
from nodes.fields.series import AR, RandomWalk
from nodes.fields.zero_sum_normal import ZeroSumNormal

__all__ = ["AR", "CAR", "ICAR", "MarkovField", "RandomWalk", "ZeroSumNormal"]
