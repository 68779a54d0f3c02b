"""Exact draws of a Dirichlet with counted children, and of a Wishart or its inverse with normal ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphmod.analysis.affine_forms import ONE
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.owners import Dependence, spelt_out
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.base import Kernel
from nodes.distributions.categorical import CategoricalFamily
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, substitute
from nodes.multivariate import linalg
from nodes.multivariate.dirichlet import DirichletFamily
from nodes.multivariate.multinomial import MultinomialFamily
from nodes.multivariate.normal import MvNormalFamily
from nodes.multivariate.wishart import InverseWishartFamily, WishartFamily
from nodes.node import Node, unnamed
from nodes.numerics.backend import NUMPY

_NORMAL_PARAMETER: dict[type, str] = {WishartFamily: "precision", InverseWishartFamily: "cov"}


class Use(NamedTuple):
    """Each element of `term` takes as its parameter `factor` times the node's draw that starts at `first`."""

    term: Term
    first: Expr
    factor: Expr
    weight: Expr
    """1, or 0 where the element is missing or masked."""


def _is_lookup(expr: Expr, node: Node, event: tuple[int, ...]) -> bool:
    """Whether `expr` only indexes `node`, and any latent index is the same throughout one draw."""
    while (expr := unnamed(expr)) is not node:
        if not isinstance(expr, ops.Take | ops.Select) or expr.shape[-len(event) :] != event:
            return False
        size = int(np.prod(event))
        places = (expr.index if isinstance(expr, ops.Take) else expr.choices).reshape(
            expr.size // size, size, -1
        )
        if (places % size != np.arange(size)[:, None]).any() or (
            places // size != places[:, :1] // size
        ).any():
            return False
        indices = expr.args[1].variables if isinstance(expr, ops.Select) else frozenset()
        for index in indices:
            owners = spelt_out(Dependence(index).of(expr.args[1]), expr.shape).reshape(len(places), size, -1)
            if index is node or (owners != owners[:, :1]).any():
                return False
        expr = expr.args[0]
    return True


def _use(term: Term, name: str, node: Node) -> Use | None:
    if term.using(node) != [name]:
        return None
    ndim = node.family.event_ndim
    expr = unnamed(term.params[name])
    factor: Expr = ONE
    corner = (..., *[0] * ndim)
    while isinstance(expr, ops.Elementwise) and expr.function == "multiply":
        other, expr = sorted(map(unnamed, expr.args), key=lambda arg: node in arg.variables)
        if node in other.variables or np.prod(other.shape[-ndim:]) > 1:
            return None
        factor = factor * other.reshape(other.shape[:-ndim])
    if not _is_lookup(expr, node, node.shape[-ndim:]):
        return None
    first = substitute(expr, {node: Constant(ops.positions(node.shape))})[corner]
    weight = term.masked(ONE if term.kept is None else Constant(term.kept))
    return Use(term, ops.broadcast(first, term.shape), factor, weight)


def _uses(view: LocalView, kinds: tuple[type, ...], name: str) -> list[Use] | None:
    uses = [_use(term, name, view.node) if type(term.family) in kinds else None for term in view.children]
    plain = view.own.mask is None and view.free.all() and None not in uses
    return [use for use in uses if use] if plain else None


def _added_up(node: Node, rows: int, places: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The sums of `amounts` at the flat `places` of the node, row by row."""
    cells, amounts = np.broadcast_arrays(places.astype(int) * rows + np.arange(rows), amounts)
    return np.bincount(cells.ravel(), amounts.ravel(), node.size * rows).reshape(*node.shape, rows)


def _counts(use: Use, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The flat places of the probabilities that a child counts towards, and how much it adds to each."""
    value = state[use.term.value]
    if not use.term.family.event_ndim:
        return state[use.first] + value, state[use.weight]
    categories = np.arange(value.shape[-2])[:, None]
    return state[use.first][..., None, :] + categories, value * state[use.weight][..., None, :]


class DirichletDraw(Kernel):
    method = "exact Dirichlet draw"

    def __init__(self, view: LocalView, uses: list[Use]) -> None:
        super().__init__([view.node])
        self.own = view.own
        self.uses = uses

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        kinds = CategoricalFamily, MultinomialFamily
        uses = _uses(view, kinds, "p") if type(view.own.family) is DirichletFamily else None
        return [cls(view, uses)] if uses and all(use.factor is ONE for use in uses) else None

    def step(self, rng: np.random.Generator, state: State) -> None:
        node = self.own.node
        concentration = state[self.own.params["concentration"]]
        for use in self.uses:
            concentration = concentration + _added_up(node, state.rows, *_counts(use, state))
        state[node] = self.own.family.draw(rng, concentration.shape, concentration=concentration)


class WishartDraw(Kernel):
    def __init__(self, view: LocalView, uses: list[Use]) -> None:
        super().__init__([view.node])
        self.own = view.own
        self.uses = uses
        self.method = f"exact {view.own.family.name} draw"
        self._of_precision = type(view.own.family) is WishartFamily
        scale = view.own.params["scale"]
        self._squares = linalg.of_matrix(linalg.inverse, scale) if self._of_precision else scale

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        name = _NORMAL_PARAMETER.get(type(view.own.family))
        uses = _uses(view, (MvNormalFamily,), name) if name else None
        return [cls(view, uses)] if uses else None

    def step(self, rng: np.random.Generator, state: State) -> None:
        node = self.own.node
        df = state[self.own.params["df"]]
        squares = state[self._squares]
        within = ops.positions(node.shape[-2:])[..., None]
        for term, first, factor, weight in self.uses:
            gap = state[term.value] - state[term.params["mean"]]
            scaled = gap * (state[weight] * state[factor] ** (1 if self._of_precision else -1))[..., None, :]
            products = scaled[..., None, :] * gap[..., None, :, :]
            squares = squares + _added_up(
                node, state.rows, state[first][..., None, None, :] + within, products
            )
            df = df + _added_up(node, state.rows, state[first], state[weight])[..., 0, 0, :]
        scale = linalg.inverse(NUMPY, squares) if self._of_precision else squares
        drawn = self.own.family.draw(rng, squares.shape, df=df, scale=scale)
        state[node] = np.where(np.isfinite(drawn).all(axis=(-3, -2), keepdims=True), drawn, state[node])
