"""Distributions of vectors and matrices."""

from nodes.multivariate.dirichlet import Dirichlet
from nodes.multivariate.lkj import LKJ, LKJCholesky
from nodes.multivariate.normal import MvNormal
from nodes.multivariate.wishart import InverseWishart, Wishart

__all__ = ["Dirichlet", "InverseWishart", "LKJ", "LKJCholesky", "MvNormal", "Wishart"]
