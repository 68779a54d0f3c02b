"""Batched integration of unnormalised one-dimensional log densities, such as lifted likelihoods."""

from nodes.quadrature._adaptive import draw, integrate
from nodes.quadrature._common import PROBABILITIES, Integral
from nodes.quadrature._published import integrate_as_published

__all__ = ["PROBABILITIES", "Integral", "draw", "integrate", "integrate_as_published"]
