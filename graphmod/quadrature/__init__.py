"""Batched integration of unnormalised one-dimensional log densities, such as lifted likelihoods."""

from graphmod.quadrature._adaptive import draw, integrate
from graphmod.quadrature._common import PROBABILITIES, Integral
from graphmod.quadrature._published import integrate_as_published

__all__ = ["PROBABILITIES", "Integral", "draw", "integrate", "integrate_as_published"]
