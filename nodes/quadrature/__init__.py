"""Batched integration of unnormalised one-dimensional log densities, such as lifted likelihoods."""

from nodes.quadrature.adaptive import draw, integrate
from nodes.quadrature.integral import PROBABILITIES, Integral
from nodes.quadrature.published import integrate_as_published

__all__ = ["PROBABILITIES", "Integral", "draw", "integrate", "integrate_as_published"]
