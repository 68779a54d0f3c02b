"""Stochastic and deterministic nodes."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from nodes import declaration
from nodes.arguments import nearly_whole
from nodes.censoring import CENSORING, Intervals, check_overlap, read_ends, read_intervals
from nodes.edges import data_on_edges
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import (
    Constant,
    Expr,
    Op,
    Range,
    Variable,
    as_expr,
    substitute,
    to_floats,
)
from nodes.family import Family
from nodes.increasing import check_increase
from nodes.labels import Labels, fit_labels, read_labels
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.support import UNIT
from nodes.plate import Plate, checked_name
from nodes.restricted import unrestricted
from nodes.signatures import BOUNDS, SHARED, claimed_by, constructor, with_shared_keywords
from nodes.wrapping import WRAPPING_KEYWORDS, WRAPPINGS, Draft

_REPLICATES = itertools.count()
_HINTS = {
    **dict.fromkeys(("shape", "dims"), "The number of elements is size=."),
    **dict.fromkeys(("obs", "data", "value"), "Data go in observed=."),
    **dict.fromkeys(("censored", "censor"), "Say how: left_censored=, right_censored= or interval=."),
}
"""Keywords from other packages."""


class Node(Plate, Variable):
    """A random variable, or a whole plate of them: the base of every distribution.

    Declare one through a distribution such as `Normal`. The name comes first and every parameter is a
    keyword. A keyword given as None counts as absent. A node is an `Expr`, so it can be a parameter of
    another node.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    {shared}
    **parameters : array_like or Expr
        The parameters of the distribution.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=10)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=[0.4, np.nan, 1.3])
    >>> print(isinstance(y, nd.Node), y.shape, y.missing)
    True (3,) [False  True False]
    """

    family: Family
    """The distribution, in canonical form. A subclass sets it, or chooses it in `resolve`."""
    alternatives: ClassVar[Mapping[str, Mapping[str, Callable[[Expr], Expr]]]] = {}
    """For a canonical parameter, other keywords with the same limits, and how each converts to it."""
    functions: ClassVar[tuple[str, ...]] = ()
    """The keywords that take a user's function, whose arguments are parameters too."""
    usage = ""
    """The parameters in words, for messages, where the class's own family does not tell them."""

    params: dict[str, Expr]
    """The canonical parameters."""
    declared: dict[str, Expr]
    """The parameters as they were written."""
    wrapped_by: tuple[str, ...] = ()
    """The keywords that made its family from another, in the order in which they applied."""
    observed: np.ndarray | None
    """The data. One that is known only to lie in an interval is shown by a number that stands for it."""
    censoring: np.ndarray | None = None
    """0 where a datum is exact, -1 if left-censored, +1 if right-censored, 2 if its interval has two ends."""
    intervals: Intervals | None = None
    """The ends of those intervals. Both are None if all data are exact."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__doc__ = with_shared_keywords(cls.__doc__)

    @constructor
    def __init__(self, name: str, **parameters: Any) -> None: ...

    def _declare(self, name: str, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        """Set the node up from the arguments of any call, or refuse them. No keyword is None."""
        self.name = checked_name(name, type(self).__name__)
        with declaration.blaming(f"{type(self).__name__} {name!r}"):
            if positional:
                self._refuse_positional()
            shared: dict[str, Any] = dict.fromkeys(SHARED)
            shared |= {key: keywords.pop(key) for key in self.shared_keywords(keywords)}
            self.observed = _read_observed(shared["observed"])
            if shared["interval"] is not None:
                shared["interval"] = read_ends(shared["interval"], self.observed)
                self.observed = shared["interval"][0]
            if isinstance(shared["labels"], Iterator):
                shared["labels"] = list(shared["labels"])
            self._size = shared["size"]
            self.declared = {}
            self.family, self.params = self.resolve(keywords)
            shared |= {side: keywords.pop(side) for side in BOUNDS if side in keywords}
            if keywords:
                self._refuse_keyword(next(iter(keywords)))
            self._wrap(
                {key: shared[key] for key in WRAPPING_KEYWORDS if shared[key] is not None}, shared["labels"]
            )
            self.shape, axes = self._laid_out(shared["labels"])
            self.labels = fit_labels(axes, self.shape)
            self.integer = self.family.support.discrete
            self._limits = declaration.check_bounds(self.family, self.params)
            if self.observed is not None and self.integer:
                self.observed = nearly_whole(self.observed)
            self._censor({key: shared[key] for key in CENSORING if shared[key] is not None})
            if self.observed is not None:
                self.observed.flags.writeable = False
                self._check_data(self.exact(self.observed))

    def _check_data(self, data: np.ndarray) -> None:
        off_mass = np.where(data == 0, np.nan, data) if self.family.point_mass else data
        on_edges = data_on_edges(off_mass, self.family, self.range, self._edge_power)
        self.check_values(np.where(on_edges, np.nan, data))
        declaration.check_possible(data, self.family, self.params)
        if on_edges.any():
            self.family = self.family.closed()

    def _edge_power(self, edge: float) -> Range:
        family = unrestricted(self.family)
        power = as_expr(family.edge_power(edge, **{name: self.params[name] for name in family.parameters}))
        return power.range

    def shared_keywords(self, keywords: dict[str, Any]) -> list[str]:
        """Those of the `keywords` that are no parameters of the family."""
        functions = [keywords.get(key) for key in self.functions]
        own = claimed_by(functions, WRAPPING_KEYWORDS)
        return [key for key in keywords if key in SHARED and key not in BOUNDS and key not in own]

    def _refuse_positional(self) -> NoReturn:
        if self._usage() == "none":
            raise ModelError("it has no parameters. Give only its name, and anything else by keyword.")
        raise ModelError(
            "parameters cannot be passed by position, because other packages disagree on whether a "
            f"spread is an sd, a variance or a precision. Name each by keyword: {self._usage()}."
        )

    def _refuse_keyword(self, stray: str) -> NoReturn:
        own = "only" if self._usage() == "none" else f"{self._usage()}; also"
        advice = _HINTS.get(stray, f"It takes {own} {', '.join(SHARED[:-1])} and {SHARED[-1]}.")
        raise ModelError(f"it has no parameter {stray!r}. {advice}")

    def _laid_out(self, labels: Any) -> tuple[Shape, Labels]:
        shape = declaration.infer_shape(self.family, self.params, self._size, self.observed)
        final = self._size is not None or self.observed is not None
        axes = read_labels(labels, shape, final)
        return shape if final else declaration.enlarged_by_labels(shape, axes), axes

    def _censor(self, given: dict[str, Any]) -> None:
        if not given:
            return
        if self.observed is None:
            raise ModelError("only data can be censored or rounded. Give the recorded values as observed=.")
        intervals = read_intervals(self.name, self.family, self.range, self.observed, given)
        self.observed = intervals.values[..., 0]
        if not intervals.sides.any():
            return
        self.intervals = intervals
        self.censoring = intervals.sides[..., 0]
        if given.keys().isdisjoint({"interval", "rounded_to"}):
            on_edge = np.isin(self.observed, self.family.support.ends) & np.isfinite(self.observed)
            self.check_values(np.where(on_edge, np.nan, self.observed))
        check_overlap(intervals, self.range)

    def exact(self, values: np.ndarray) -> np.ndarray:
        """`values`, with NaN where the datum is known only to lie in an interval."""
        return values if self.censoring is None else np.where(self.censoring == 0, values, np.nan)

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        """Choose the family and its parameters, removing from `keywords` those that are used."""
        return self.family, self.read_parameters(self.family, keywords)

    def read_parameters(self, family: Family, keywords: dict[str, Any]) -> dict[str, Expr]:
        """Take each parameter of `family` from `keywords`, checked and in canonical form."""
        params = {}
        for name in family.parameters:
            conversions = self.alternatives.get(name, {})
            keyword = self.one_of(keywords, name, *conversions)
            value = self._read(keywords, keyword, family, name)
            params[name] = conversions[keyword](value) if keyword in conversions else value
        return params

    def one_of(self, keywords: dict[str, Any], *options: str) -> str:
        """Which of `options` was given. None of them, or several, is refused."""
        given = [option for option in options if option in keywords]
        if len(given) > 1:
            raise ModelError(f"{' and '.join(given)} say the same thing twice. Give exactly one of them.")
        if not given:
            known = [*self._usage().replace(",", " ").split(), *BOUNDS]
            strays = [key for key in keywords if key not in known]
            instead = f" (it has no parameter {strays[0]!r})" if strays else ""
            raise ModelError(
                f"{' or '.join(options)} is missing{instead}. Give it by keyword: {self._usage()}."
            )
        return given[0]

    def _read(self, keywords: dict[str, Any], keyword: str, family: Family, name: str) -> Expr:
        with declaration.blaming(keyword):
            value = as_expr(keywords.pop(keyword))
        declaration.check_large_square(family, self.declared | {keyword: value}, self._size, self.observed)
        if family.parameters[name].discrete or (name in BOUNDS and family.support.discrete):
            value = declaration.as_counts(value)
        self.declared[keyword] = value
        if any(isinstance(variable, Replicate) for variable in value.variables):
            raise ModelError(
                f"{keyword} uses a replicate, which belongs in checks only. Declare a node instead."
            )
        _refuse_unknown_masses(keyword, value)
        declaration.check_parameter(keyword, value, family.parameters[name])
        return value

    def _wrap(self, given: dict[str, Any], labels: Any) -> None:
        """Apply the rows of `WRAPPINGS` whose keywords are `given`."""
        for row in WRAPPINGS:
            keys = [key for key in row.keywords if key in given]
            if not keys:
                continue
            draft = Draft(self.family, self.params, self.observed, lambda: self._laid_out(labels)[0], given)
            family = row.wrap(draft)
            if family is self.family:
                continue
            self.family = family
            self.wrapped_by += tuple(keys)
            for key in keys:
                if key in family.parameters:
                    self.params[key] = self._read({key: given[key]}, key, family, key)

    def _usage(self) -> str:
        family = getattr(type(self), "family", None)
        names = () if family is None else family.parameters
        listed = ", ".join(" or ".join([name, *self.alternatives.get(name, ())]) for name in names)
        return self.usage or listed or "none"

    def checked(self, values: np.ndarray, what: str) -> np.ndarray:
        """Values for the node, made whole if they are counts, or else refused."""
        values = nearly_whole(values) if self.integer else values
        self.check_values(self.exact(values), what)
        return values

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        """Refuse values outside the support. Their last axes are the node's; NaN passes."""
        low, high = (end[..., 0] for end in self.range)
        declaration.check_data(values, self.family, low, high, what)
        if self.family.increasing:
            check_increase(np.broadcast_to(values, np.broadcast_shapes(values.shape, self.shape)), what)

    def __repr__(self) -> str:
        observed = "" if self.observed is None else ", observed"
        return f"<{type(self).__name__} {self.name!r}, shape {self.shape}{observed}>"

    @property
    def distribution(self) -> str:
        """Its class, and the keywords other than bounds that changed its family."""
        keywords = [f"{key}=" for key in self.wrapped_by if key not in BOUNDS]
        kind = type(self).__name__
        return f"{kind} with {', '.join(keywords)}" if keywords else kind

    @property
    def missing(self) -> np.ndarray:
        """Which elements have no observed value. All of a latent node's have none."""
        return np.ones(self.shape, dtype=bool) if self.observed is None else np.isnan(self.observed)

    @property
    def gaps(self) -> np.ndarray:
        """Which elements are missing data. They are imputed, and never count as evidence."""
        return np.asarray(self.missing & (self.observed is not None))

    @property
    def dropped(self) -> np.ndarray:
        """Which elements are data with a weight of 0. They count for nothing, and rule out no parameter."""
        if not self.family.power:
            return np.zeros(self.shape, dtype=bool)
        return np.asarray(~self.missing & (self.params[self.family.power].range[1][..., 0] == 0))

    @property
    def exact_data(self) -> np.ndarray:
        """Which elements are data whose value is known: not missing, censored or rounded."""
        return np.asarray(~self.missing & (self.censoring is None or self.censoring == 0))

    def replicate(self) -> Expr:
        """Fresh values of this node given its parents, for use in a check.

        Returns
        -------
        Expr
            An expression of the node's shape, drawn anew at each posterior draw. It cannot be a parameter.

        Examples
        --------
        >>> import nodes as nd
        >>> y = nd.Normal("y", mean=nd.Flat("mu"), sd=1, observed=[0.4, 2.9, 1.3])
        >>> print(nd.max(y.replicate()))
        <an expression in 'y.replicate()', shape ()>
        """
        return Replicate(self)

    def rebuilt(self, done: dict[Expr, Expr], **changes: Any) -> Self:
        """A copy whose parameters have the substitutions `done` made, and whose attributes have `changes`."""
        clone = copy.copy(self)
        vars(clone).update(changes)
        clone.params = {name: substitute(value, done) for name, value in clone.params.items()}
        clone.declared = {name: substitute(value, done) for name, value in clone.declared.items()}
        clone._range = None
        clone._limits = declaration.check_bounds(clone.family, clone.params)
        return clone

    def log_density(self, x: Any) -> np.ndarray:
        """The log of the density, or of the mass, at `x`.

        The node's parameters must be constants.

        Parameters
        ----------
        x : array_like
            Values that broadcast against the node's shape.

        Returns
        -------
        numpy.ndarray
            One number for each element, or for each joint draw. It is minus infinity outside the support.

        Examples
        --------
        >>> import nodes as nd
        >>> x = nd.Normal("x", mean=0, sd=1)
        >>> print(x.log_density([0, 2]).round(4))
        [-0.9189 -2.9189]
        """
        return self._at(lambda x, **params: self.family.log_density(NUMPY, x, **params), x)

    def log_cdf(self, x: Any) -> np.ndarray:
        """log Pr(X <= x), accurate far into the tail.

        The node's parameters must be constants.

        Parameters
        ----------
        x : array_like
            Values that broadcast against the node's shape.

        Returns
        -------
        numpy.ndarray
            One log probability for each element.

        Examples
        --------
        >>> import nodes as nd
        >>> x = nd.Normal("x", mean=0, sd=1)
        >>> print(x.log_cdf(-40).round(2))
        -804.61
        """
        return self._at(lambda x, **params: self._univariate().log_tails(NUMPY, x, **params)[0], x)

    def log_sf(self, x: Any) -> np.ndarray:
        """log Pr(X > x), accurate far into the tail.

        The node's parameters must be constants.

        Parameters
        ----------
        x : array_like
            Values that broadcast against the node's shape.

        Returns
        -------
        numpy.ndarray
            One log probability for each element.

        Examples
        --------
        >>> import nodes as nd
        >>> x = nd.Normal("x", mean=0, sd=1)
        >>> print(x.log_sf(40).round(2))
        -804.61
        """
        return self._at(lambda x, **params: self._univariate().log_tails(NUMPY, x, **params)[1], x)

    def quantile(self, p: Any) -> np.ndarray:
        """The smallest value whose CDF reaches `p`.

        The node's parameters must be constants.

        Parameters
        ----------
        p : array_like
            Probabilities, from 0 to 1, that broadcast against the node's shape.

        Returns
        -------
        numpy.ndarray
            One quantile for each element.

        Examples
        --------
        >>> import nodes as nd
        >>> x = nd.Normal("x", mean=0, sd=1)
        >>> print(x.quantile([0.025, 0.975]).round(2))
        [-1.96  1.96]
        """
        p = to_floats(p)
        if (bad := ~UNIT.contains(NUMPY, p)).any():
            raise ModelError(
                f"{self.title}: a probability lies between 0 and 1, but {first_offender(p, bad)}."
            )
        return self._at(lambda u, **params: self._univariate().quantile(np.log(u), np.log1p(-u), **params), p)

    def draw(self, draws: int | None = None, *, seed: Any = None) -> np.ndarray:
        """Random values from the node's distribution, whatever its data.

        The node's parameters must be constants. Otherwise use `graphmod.Model.simulate`.

        Parameters
        ----------
        draws : int, optional
            How many values of the whole node to draw. The default is one, with no extra axis.
        seed : int or numpy.random.Generator, optional
            Fixes the random numbers.

        Returns
        -------
        numpy.ndarray
            Of the node's shape, after a first axis of length `draws` if that is given.

        Examples
        --------
        >>> import nodes as nd
        >>> x = nd.Normal("x", mean=0, sd=1, size=3)
        >>> print(x.draw(1000, seed=1).shape)
        (1000, 3)
        """
        self.require_proper()
        with np.errstate(all="ignore"):
            values = self.family.draw(
                np.random.default_rng(seed), (*self.shape, 1 if draws is None else draws), **self._constants()
            )
        return values[..., 0] if draws is None else np.moveaxis(values, -1, 0)

    def require_proper(self) -> None:
        """Refuse an improper node."""
        if not self.family.proper:
            raise ModelError(f"{self.title} is improper, so it has no draws or CDF. Give it a proper prior.")

    def _univariate(self) -> Family:
        self.require_proper()
        if self.family.event_ndim:
            raise ModelError(f"{self.title} is multivariate, so it has no CDF. Use critique.local on a fit.")
        return self.family

    def _at(self, function: Callable[..., Array], x: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            return function(to_floats(x)[..., None], **self._constants())[..., 0]

    def _constants(self) -> dict[str, np.ndarray]:
        constants = {
            name: value.batched for name, value in self.params.items() if isinstance(value, Constant)
        }
        if varying := [name for name in self.params if name not in constants]:
            raise ModelError(
                f"{self.title}: {varying[0]} depends on other nodes. Use Model.simulate, or a fit."
            )
        return constants


Node.__doc__ = with_shared_keywords(Node.__doc__)


def _refuse_unknown_masses(keyword: str, value: Expr) -> None:
    """No sampler moves a continuous value onto a point mass and off it again."""
    for parent in value.variables:
        if isinstance(parent, Node) and parent.family.point_mass and parent.missing.any():
            raise ModelError(
                f"{keyword} depends on unknown values of {parent.title}, which is continuous but for a mass at 0, "
                "so they cannot be sampled. Write them as a Bernoulli node times a continuous node."
            )


def _read_observed(observed: Any) -> np.ndarray | None:
    if observed is None:
        return None
    if isinstance(observed, Expr):
        raise ModelError(f"observed takes data, but got {observed.title}. Link nodes through parameters.")
    with declaration.blaming("observed"):
        return to_floats(observed)


class Replicate(Variable):
    """Fresh values of `node` given its parents, drawn whenever the expression is evaluated."""

    def __init__(self, node: Node) -> None:
        node.require_proper()
        super().__init__(f"{node.name}.replicate()", node.shape, *node.range)
        self.node = node
        self.integer = node.integer
        self.serial = next(_REPLICATES)
        """Replicates are drawn in the order in which they were made, so that a seed fixes them."""


def replicates_in(*exprs: Expr) -> list[Replicate]:
    """The replicates that the expressions hold, in the order in which they were made."""
    found = {variable for expr in exprs for variable in expr.variables if isinstance(variable, Replicate)}
    return sorted(found, key=lambda replicate: replicate.serial)


class Deterministic(Plate, Op):
    """A named expression. It appears in the graph, in the posterior and in its summary.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    expression : Expr or array_like
        What it stands for.
    labels : sequence, optional
        A label for each element of the first axis, or one such sequence for each axis.

    Examples
    --------
    >>> import nodes as nd
    >>> tau = nd.Gamma("tau", shape=2, rate=1)
    >>> sigma = nd.Deterministic("sigma", tau**-0.5)
    >>> print(sigma.name, sigma.shape)
    sigma ()
    """

    def __init__(self, name: str, expression: Any, *, labels: Any = None) -> None:
        self.name = checked_name(name, "Deterministic")
        with declaration.blaming(f"Deterministic {name!r}"):
            value = as_expr(expression)
            Op.__init__(self, [value], value.shape)
            self.labels = fit_labels(read_labels(labels, value.shape), value.shape)
            self.integer = value.integer

    def compute(self, xp: Backend, *values: Array) -> Array:
        return values[0]

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return ranges[0]

    def folded(self) -> Expr:
        return self


def unnamed(expr: Expr) -> Expr:
    """`expr` without the `Deterministic` names around it."""
    while isinstance(expr, Deterministic):
        expr = expr.args[0]
    return expr
