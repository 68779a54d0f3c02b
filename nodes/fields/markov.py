"""A Markov random field with the user's own potentials."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from nodes.distributions.categorical import CategoricalFamily
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, substitute
from nodes.family import Family
from nodes.fields.field import Factor, Field, FieldFamily, per_area
from nodes.fields.neighbourhood import Neighbourhood
from nodes.fields.potentials import GivenNeighbours, Link, Potential
from nodes.fields.zero_sums import ZeroSums
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import REAL, Unconstrained
from nodes.signatures import BOUNDS, constructor

_RESERVED = frozenset({"x", "xp", "rng", "noise", "value", "other", "weight", "log_cdf", "log_sf", "u"})
_PROBES = np.array([[-1.3], [-0.21], [0.07], [0.4], [2.9]])
"""Values at which a potential is tried: uneven and of both signs, so that no symmetry holds by accident."""
_ASYMMETRY = 1e-9
"""A relative difference between pair(a, b) and pair(b, a) up to this is rounding error."""
_SHIFT = 7.5
"""Added to both arguments, to see whether only their difference matters. It moves every probe past zero."""
_SHIFT_RELATIVE = 1e-7
"""The shift costs the smallest probes some digits, so the potential may change by this share."""
_SHIFT_ABSOLUTE = 1e-12
"""The same allowance where the potential is zero."""


class MarkovFamily(FieldFamily):
    name = "MarkovField"
    has_quantile = has_draws = False
    graph: Neighbourhood
    runs_user_code = True

    def __init__(
        self,
        graph: Neighbourhood,
        potentials: dict[str, Potential],
        names: list[str],
        states: int,
        levels: bool,
    ) -> None:
        """`states` is 0 for real values. `levels` says whether the potentials fix each component's level."""
        super().__init__(graph.size, graph, None if levels else ZeroSums(graph.component))
        self.pair = potentials["pair"]
        self.site = potentials.get("site")
        self.normaliser = potentials.get("log_normaliser")
        self.states = states
        self.ordered = states <= 2
        self.parameters = dict.fromkeys(names, REAL)
        self.support = CategoricalFamily(states).support if states else REAL
        self._given = GivenNeighbours(self.pair, self.site, names)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        edges = self.graph.edges
        spread = {name: value[..., None, :] for name, value in params.items()}
        pairs = self.pair(xp, x[..., edges.row, :], x[..., edges.col, :], **spread)
        energy = (edges.data[:, None] * pairs).sum(axis=-2)
        if self.site is not None:
            energy = energy + self.site(xp, x, **spread).sum(axis=-2)
        return -energy if self.normaliser is None else -energy - self.normaliser(xp, **params)

    def factors(self, x: Expr, **params: Expr) -> list[Factor]:
        edges = self.graph.edges
        spread = {name: per_area(value) for name, value in params.items()}
        own = {"other": x[..., edges.col], "weight": Constant(edges.data)}
        return [Factor(Link(self.pair, params), x[..., edges.row], own | spread)]

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        weights = self.graph.weights
        counts = np.diff(weights.indptr)
        used = np.arange(max(1, counts.max())) < counts[:, None]
        others = np.zeros(used.shape, dtype=int)
        weight = np.zeros(used.shape)
        others[used] = weights.indices
        weight[used] = weights.data
        given = {"other": x[..., others], "weight": Constant(weight)}
        given |= {name: per_area(value) for name, value in params.items()}
        if not self.states:
            return self._given, given
        p = ops.Call(
            partial(self._probabilities, tuple(given)), list(given.values()), (*x.shape, self.states)
        )
        return CategoricalFamily(self.states), {"p": p}

    def _probabilities(self, names: tuple[str, ...], xp: Backend, *values: Array) -> Array:
        given = dict(zip(names, values, strict=True))
        logs = [self._given.log_kernel(NUMPY, np.full(1, float(k)), **given) for k in range(self.states)]
        return special.softmax(np.stack(logs, axis=-2), axis=-2)

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """There is no whitening in general, so a joint statistic has nothing to work on."""
        return np.full(x.shape, np.nan), np.full(x.shape, np.nan)

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        raise ModelError(
            "A MarkovField has no direct draws. Sample a model that holds it and no data instead."
        )

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        if self.states:
            return np.floor(np.abs(noise) * self.states) % self.states
        return self.centred(np.array(noise))


class MarkovField(Field):
    """A Markov random field with your own potentials.

    Write them with operators, NumPy's ufuncs and `nodes.where`.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    graph : networkx.Graph, array_like or sparse matrix
        Which areas are neighbours: a graph, or a symmetric matrix of weights. The areas lie along the
        last axis.
    pair : callable
        ``pair(a, b)``, the energy of two neighbouring values. It is symmetric.
    site : callable, optional
        ``site(a)``, the energy of one value.
    states : int, optional
        With ``states=K`` the values are 0 to K - 1. Otherwise they are real.
    log_normaliser : callable, optional
        The log of the integral of the density, up to a constant, from the parameters. Without it no
        parameter may be a latent node. It is taken on trust.
    {shared}
    **parameters : array_like or Expr
        Any other keyword is a parameter, handed by name to the functions that ask for it.

    Notes
    -----
    The density is proportional to exp(-Σ w_ij pair(x_i, x_j) - Σ site(x_i)), summed over edges and areas.
    A real field whose `pair` depends on differences alone, and which has no `site`, sums to zero on each
    component, as `ICAR` does.

    References
    ----------
    Besag (1974), Spatial interaction and the statistical analysis of lattice systems.

    Examples
    --------
    >>> import nodes as nd
    >>> path = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    >>> u = nd.MarkovField("u", graph=path, pair=lambda a, b, scale: abs(a - b) / scale, scale=0.5)
    >>> print(u.log_density([-1, 0, 1]))
    -4.0
    >>> z = nd.MarkovField("z", graph=path, pair=lambda a, b: nd.where(a - b == 0, 0, 0.8), states=3)
    >>> print(z.log_density([0, 0, 2]))
    -0.8
    """

    usage = "graph, pair, site, states, log_normaliser and the parameters of those functions"
    functions = ("pair", "site", "log_normaliser")

    @constructor
    def __init__(
        self,
        name: str,
        *,
        graph: Any,
        pair: Callable[..., Any],
        site: Callable[..., Any] | None = None,
        states: int | np.integer | None = None,
        log_normaliser: Callable[..., Any] | None = None,
        **parameters: Any,
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        graph = keywords.pop("graph")
        states = keywords.pop("states", None)
        if states is not None and not (isinstance(states, int | np.integer) and states >= 2):
            raise ModelError(f"states must be a whole number, 2 or more, but it is {states!r}.")
        self.one_of(keywords, "pair")
        functions: dict[str, Any] = {key: keywords.pop(key) for key in self.functions if key in keywords}
        names = [name for name in keywords if name not in BOUNDS]
        if reserved := sorted(_RESERVED.intersection(names)):
            raise ModelError(
                f"a parameter cannot be called {reserved[0]!r}. Rename it, here and in the functions."
            )
        arity = {"pair": 2, "site": 1, "log_normaliser": 0}
        potentials = {key: Potential(key, function, arity[key], names) for key, function in functions.items()}
        taken = {name for potential in potentials.values() for name in potential.params}
        if unused := [name for name in names if name not in taken]:
            raise ModelError(
                f"no function takes the parameter {unused[0]!r}. Add it to pair or site, or drop it."
            )
        params = self.read_parameters(MarkovFamily(graph, potentials, names, 0, True), keywords)
        if "log_normaliser" not in potentials:
            params = {name: _fixed(name, value) for name, value in params.items()}
        by_differences = _check_pair(potentials["pair"], params, states)
        levels = bool(states) or "site" in potentials or not by_differences
        isolated = np.flatnonzero(graph.degree == 0)
        if levels and not states and "site" not in potentials and isolated.size:
            raise ModelError(
                f"{graph.name(isolated[0])} has no neighbours, so it has no distribution. Give site=."
            )
        return MarkovFamily(graph, potentials, names, int(states or 0), levels), params


def _fixed(name: str, value: Expr) -> Expr:
    """The parameter as a constant, which it is if it holds only data."""
    data: dict[Expr, Expr] = {}
    for parent in value.variables:
        if not isinstance(parent, Node) or parent.missing.any():
            raise ModelError(
                f"{name} depends on the latent node {parent.title}, whose likelihood would need the field's "
                "normalising constant, and that is unknown. Fix the parameter, give log_normaliser=, or use "
                "ICAR or CAR."
            )
        data[parent] = Constant(parent.observed)
    return substitute(value, data)


def _check_pair(pair: Potential, params: dict[str, Expr], states: Any) -> bool:
    """Refuse an asymmetric potential, and tell whether it depends on differences alone."""
    trial = {name: _typical(value) for name, value in params.items()}
    a = np.arange(float(states))[:, None] if states else np.concatenate([_PROBES, 1e-3 * _PROBES])
    forth = pair(NUMPY, a, a.T, **trial)
    back = pair(NUMPY, a.T, a, **trial)
    shifted = pair(NUMPY, a + _SHIFT, a.T + _SHIFT, **trial)
    if not (forth < np.inf).any() or np.ndim(forth) < 2:
        raise ModelError("pair gives no finite value that varies with its arguments. Check its parameters.")
    asymmetric = ~np.isclose(forth, back, rtol=_ASYMMETRY, atol=0, equal_nan=True)
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise ModelError(
            f"pair must be symmetric, because edges have no direction, but it gives {forth[i, j]:g} for "
            f"({a[i, 0]:g}, {a[j, 0]:g}) and {back[i, j]:g} the other way round. Average the two."
        )
    return bool(np.allclose(forth, shifted, rtol=_SHIFT_RELATIVE, atol=_SHIFT_ABSOLUTE, equal_nan=True))


def _typical(value: Expr) -> np.ndarray:
    """One value that a parameter can take."""
    low, high = (end.ravel()[:1] for end in value.range)
    return low if low == high else Unconstrained(low, high).from_free(np.full(1, 0.3))[0]
