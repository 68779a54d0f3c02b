"""A log density that belongs to no variable."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from nodes import declaration
from nodes.errors import ModelError
from nodes.expressions import functions, ops
from nodes.expressions.expr import Expr, as_expr, postorder
from nodes.family import Family
from nodes.node import Node, unnamed
from nodes.numerics.backend import Array, Backend
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import EXTENDED
from nodes.plate import checked_name

ROLES = ("prior", "likelihood")
_DEEPEST_SUM = 30
"""Sums are opened this far down. What lies deeper stays one term, which costs only speed."""


class FactorFamily(Family):
    """Multiplies the density by exp(log_factor(**inputs)). Its node holds zeros, and is sampled around like any data.

    `input_ndim` says how many last axes of each input belong to one element.
    """

    name = "Factor"
    is_factor = True
    normalised = has_quantile = has_draws = False
    heavy_tailed = False  # it has no location, so there is nowhere to jump to

    def __init__(self, log_factor: Callable[..., Array], input_ndim: Mapping[str, int]) -> None:
        self.log_factor = log_factor
        self.parameters = dict.fromkeys(input_ndim, EXTENDED)
        self.parameter_ndim = {name: ndim for name, ndim in input_ndim.items() if ndim}

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return x + self.log_factor(**params)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        return np.full(x.shape, np.nan), np.full(x.shape, np.nan)


def _itself(log_density: Array) -> Array:
    return log_density


class Factor(Node):
    """A term of the log density that is the distribution of no variable.

    Use it for a penalty, a Jacobian, a constraint, or data whose states are summed out. No node depends on it, so
    pass it to `graphmod.Model` beside the data. A model with a factor cannot be simulated.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    log_density : Expr
        What is added to the log density. The elements of an array are all added. Minus infinity rules a value out.
    role : {"prior", "likelihood"}
        A prior is part of the local prior of the nodes `of`, and so of their π. A likelihood stands for data: it
        enters the ψ of its nodes, and has no π of its own.
    of : Node or sequence of Node, optional
        The latent nodes whose prior it is. For any others in `log_density` it is a child, as a plate is for its
        mean. The default is the largest of the nodes that are no ancestors of the others; among equals, those with
        an improper prior, or else all.

    Notes
    -----
    The role changes no posterior. It is Stan's ``target +=``, PyMC's ``Potential`` and NumPyro's ``factor``, none of
    which says whether it is a belief or data. The local prior that it is part of is normalised numerically.

    References
    ----------
    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models, for the
    local prior and the lifted likelihood.

    Examples
    --------
    >>> import nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=5)
    >>> theta = nd.Flat("theta", size=8)
    >>> shrink = nd.Factor("shrink", log_density=-0.5 * (theta - mu) ** 2, role="prior")
    >>> print([node.name for node in shrink.prior_of])
    ['theta']
    """

    may_be_data = False
    """Whether an importer took it for a prior, although it could as well complete some data."""

    def __init__(
        self,
        name: str = "",
        log_density: Any = None,
        *,
        role: Literal["prior", "likelihood"] | None = None,
        of: Node | Sequence[Node] | None = None,
    ) -> None:
        with declaration.blaming(f"Factor {checked_name(name, 'Factor')!r}"):
            if role not in ROLES:
                raise ModelError(
                    f'role is {role!r}. Give role="prior" if it states a belief about parameters, or '
                    'role="likelihood" if it stands for data: a check weighs the one against the other.'
                )
            with declaration.blaming("log_density"):
                terms = separate_terms(as_expr(log_density), keep_rows=role == "likelihood")
            self.role = role
            self._of = _read_of(of, role, terms)
        super().__init__(name, log_density=terms, observed=np.zeros(terms.shape))
        if role == "prior" and not self.prior_of:
            raise ModelError(f"Factor {name!r}: it is a prior, but depends on no latent node. Drop it.")

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        family = FactorFamily(_itself, {"log_density": 0})
        return family, self.read_parameters(family, keywords)

    def __repr__(self) -> str:
        return f"<Factor {self.name!r}, a {self.role}>"

    @property
    def prior_of(self) -> list[Node]:
        """The nodes whose local prior it is part of. One that a rewrite has replaced is found by the default rule."""
        if self.role != "prior":
            return []
        named = [node for node in _latent_in(self.params["log_density"]) if node.name in self._of]
        return named or likely_subjects(self.params["log_density"])


def is_prior_factor(node: Node) -> bool:
    """Whether the node is a factor that states a belief, and so holds no data."""
    return isinstance(node, Factor) and node.role == "prior"


def _read_of(of: Any, role: str, log_density: Expr) -> frozenset[str]:
    if of is None:
        return frozenset()
    if role != "prior":
        raise ModelError('of= names the nodes whose prior it is. Drop it, or give role="prior".')
    latent = _latent_in(log_density)
    given = list(of) if isinstance(of, list | tuple) else [of]
    for each in given:
        if not any(each is node for node in latent):
            raise ModelError(
                f"of has {getattr(each, 'title', repr(each))}, which is no latent node in log_density. "
                f"Choose among {', '.join(node.title for node in latent) or 'its nodes'}."
            )
    return frozenset(node.name for node in given)


def _latent_in(expr: Expr) -> list[Node]:
    latent = (each for each in expr.variables if isinstance(each, Node) and each.observed is None)
    return sorted(latent, key=lambda node: node.name)


def parents_of(node: Node) -> list[Node]:
    """The nodes that its parameters are computed from, before there is a model to ask."""
    return [each for value in node.params.values() for each in value.variables if isinstance(each, Node)]


def likely_subjects(log_density: Expr) -> list[Node]:
    """The latent nodes of which an expression is most plausibly the prior."""
    latent = _latent_in(log_density)
    ancestors = set(postorder([parent for node in latent for parent in parents_of(node)], parents_of))
    lowest = [node for node in latent if node not in ancestors]
    largest = [node for node in lowest if node.size == max(each.size for each in lowest)]
    return [node for node in largest if not node.family.proper] or largest


def separate_terms(log_density: Expr, keep_rows: bool = True) -> Expr:
    """An array with the same total, and no outer sums. Elements that share no term can then be drawn together.

    With `keep_rows` an array is left as it is, since each of its elements may stand for one datum.
    """
    terms = _terms(log_density, _DEEPEST_SUM, keep_rows)
    return terms[0] if len(terms) == 1 else functions.concatenate([term.ravel() for term in terms])


def _terms(expr: Expr, depth: int, keep_rows: bool) -> list[Expr]:
    inner = unnamed(expr)
    function = getattr(inner, "function", None)
    if not depth or not inner.variables or (keep_rows and inner.size > 1):
        return [expr]
    reshapes = isinstance(inner, ops.Take) and inner.reshapes
    if not reshapes and function not in ("sum", "add", "subtract", "multiply"):
        return [expr]
    # An argument that is broadcast counts several times, so its own terms will not do.
    spread = [arg if function == "sum" or reshapes else ops.broadcast(arg, inner.shape) for arg in inner.args]
    parts = [_terms(arg, depth - 1, keep_rows) for arg in spread]
    opened = [part[0] is not arg for part, arg in zip(parts, spread, strict=True)]
    if function == "sum":
        return parts[0]
    if not any(opened):
        return [expr]
    if function == "multiply":
        place = opened.index(True)
        other = inner.args[1 - place]
        return [other.reshape(()) * term for term in parts[place]] if other.size == 1 else [expr]
    if function == "subtract":
        parts[1] = [-term for term in parts[1]]
    return [term for part in parts for term in part]
