"""Kernels for vectors, matrices and split counts."""

from collections.abc import Callable

from graphmod.analysis.local_view import LocalView
from graphmod.kernels.base import Kernel
from graphmod.kernels.multivariate.attribution import Attribution
from graphmod.kernels.multivariate.conjugate import DirichletDraw, WishartDraw
from graphmod.kernels.multivariate.normal import match_normal
from graphmod.kernels.multivariate.unconstrained_slice import FreeSlice

NODE_RULES: list[Callable[[LocalView], list[Kernel] | None]] = [
    match_normal,
    DirichletDraw.match,
    WishartDraw.match,
    FreeSlice.match,
    Attribution.match,
]
