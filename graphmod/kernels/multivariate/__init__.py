"""Kernels for vectors, matrices and split counts."""

from collections.abc import Callable

from graphmod.kernels.base import Kernel
from graphmod.kernels.multivariate.attribution import Attribution
from graphmod.kernels.multivariate.conjugate import DirichletDraw, WishartDraw
from graphmod.kernels.multivariate.free import FreeSlice
from graphmod.kernels.multivariate.normal import match_normal
from graphmod.view import LocalView

NODE_RULES: list[Callable[[LocalView], list[Kernel] | None]] = [
    match_normal,
    DirichletDraw.match,
    WishartDraw.match,
    FreeSlice.match,
    Attribution.match,
]
