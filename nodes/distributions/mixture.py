"""A finite mixture of univariate distributions, with its labels summed out."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, TypeVar, Unpack

import numpy as np

from nodes import declaration
from nodes.distributions.categorical import CategoricalFamily, check_probabilities, sums_to_one
from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Expr, as_expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, least_reaching
from nodes.numerics.support import UNIT, union_of
from nodes.restricted import either_end, unrestricted
from nodes.signatures import Parameter, Shared, constructor
from nodes.wrapper import with_unit_mass

T = TypeVar("T")
WEIGHT = "p of component"
"""With its spaces, it cannot be the name of a component's own parameter."""


def numbered(name: str, k: int) -> str:
    """What a mixture calls a parameter of its component `k`."""
    return f"{name}[{k}]"


def by_component(params: Mapping[str, T], count: int) -> list[dict[str, T]]:
    """The parameters of each of `count` components, its `WEIGHT` among them, without their numbers."""
    endings = [numbered("", k) for k in range(count)]
    return [
        {name.removesuffix(ending): value for name, value in params.items() if name.endswith(ending)}
        for ending in endings
    ]


class MixtureFamily(Family):
    """Each component has parameters of its own, its weight among them, so that none has an axis of components."""

    def __init__(self, components: Sequence[Family]) -> None:
        self.mixed = tuple(map(with_unit_mass, components))
        self.name = f"{' and '.join(dict.fromkeys(each.name for each in components))} mixture"
        self.support = union_of([each.support for each in components])
        self.weights = tuple(numbered(WEIGHT, k) for k in range(len(components)))
        self.parameters = self._gathered(lambda each: each.parameters) | dict.fromkeys(self.weights, UNIT)
        self.parameter_ndim = self._gathered(lambda each: each.parameter_ndim)
        self.bound_parameters = self._names(lambda each: each.bound_parameters)
        self.level = self._names(lambda each: each.level)
        self.spread = self._names(lambda each: each.spread)
        for trait in ("sliceable", "has_quantile", "has_draws", "ordered"):
            setattr(self, trait, all(getattr(each, trait) for each in self.mixed))
        self.runs_user_code = any(each.runs_user_code for each in components)
        self.point_mass = any(each.point_mass for each in components)
        self.branches = any(
            each.branches or each.bound_parameters or each.support != self.support for each in components
        )

    def _gathered(self, trait: Callable[[Family], Mapping[str, T]]) -> dict[str, T]:
        return {
            numbered(name, k): value
            for k, each in enumerate(self.mixed)
            for name, value in trait(each).items()
        }

    def _names(self, trait: Callable[[Family], tuple[str, ...]]) -> tuple[str, ...]:
        return tuple(self._gathered(lambda each: dict.fromkeys(trait(each))))

    def parts(self, params: Mapping[str, T]) -> Iterator[tuple[Family, dict[str, T], T]]:
        """Each component's family, its parameters under their own names, and its weight."""
        for k, each in enumerate(self.mixed):
            yield each, {name: params[numbered(name, k)] for name in each.parameters}, params[self.weights[k]]

    def closed(self) -> Family:
        return MixtureFamily([each.closed() for each in self.mixed])

    def edge_power(self, edge: float, /, **params: Expr) -> Expr | float:
        """The component whose density falls most slowly decides."""
        powers = []
        for each, own, _ in self.parts(params):
            whole = unrestricted(each)
            if each.support.contains(NUMPY, np.float64(edge)):
                powers.append(as_expr(0.0))
            elif edge in each.support.ends:
                powers.append(
                    as_expr(whole.edge_power(edge, **{name: own[name] for name in whole.parameters}))
                )
        return reduce(partial(ops.elementwise, "minimum"), powers)

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        lower, upper = zip(*(each.bounds(**own) for each, own, _ in self.parts(params)), strict=True)
        return reduce(partial(either_end, "minimum"), lower), reduce(partial(either_end, "maximum"), upper)

    def valid_parameter(self, xp: Backend, name: str, value: Array) -> Array:
        if name in self.weights:
            return super().valid_parameter(xp, name, value)
        own, _, k = name[:-1].rpartition("[")
        return self.mixed[int(k)].valid_parameter(xp, own, value)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return reduce(operator.or_, (each.valid_value(xp, x, **own) for each, own, _ in self.parts(params)))

    def _sums_to_one(self, xp: Backend, params: dict[str, Array]) -> Array:
        return sums_to_one(xp, xp.atleast_1d(sum(params[name] for name in self.weights))[..., None, :])

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        terms = []
        for each, own, weight in self.parts(params):
            base = each.log_base(xp, x, **{name: own[name] for name in each.base_parameters})
            term = each.log_kernel(xp, x, **own) + (base + xp.log(weight))
            if self.branches:
                allowed = each.valid_value(xp, x, **own) & (term > -np.inf)
                if self.point_mass and not each.point_mass:
                    allowed = allowed & (x != 0)  # beside a mass, a density counts for nothing
                term = xp.where(allowed, term, -np.inf)
            terms.append(term)
        return xp.where(self._sums_to_one(xp, params), _log_sum(xp, terms), -np.inf)

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        weighted = [
            [tail + xp.log(weight) for tail in each.log_tails(xp, x, **own)]
            for each, own, weight in self.parts(params)
        ]
        cdf, sf = (_log_sum(xp, tails) for tails in zip(*weighted, strict=True))
        return from_smaller(xp, xp.minimum(cdf, sf), cdf < sf)

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        """It lies between the least and the greatest of the components' quantiles."""
        ends = [each.quantile(log_cdf, log_sf, **own) for each, own, _ in self.parts(params)]
        tails = partial(self.log_tails, NUMPY, **params)
        low = reduce(np.minimum, ends)
        return least_reaching(tails, (log_cdf, log_sf), low, reduce(np.maximum, ends), self.support.discrete)

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        u = rng.random(size)
        values = np.full(size, np.nan)
        for each, own, weight in self.parts(params):
            values = np.where((u >= 0) & (weight > 0), each.draw(rng, size, **own), values)
            u = u - weight
        return np.where(self._sums_to_one(NUMPY, params), values, np.nan)

    def mean(self, /, **params: Expr) -> Expr | None:
        total = as_expr(0.0)
        for each, own, weight in self.parts(params):
            mean = each.mean(**own)
            if mean is None:
                return None
            total = total + weight * mean
        return total


def _log_sum(xp: Backend, terms: Sequence[Array]) -> Array:
    """The log of the sum of the exponentials. It is several times quicker than `logaddexp`."""
    top = xp.maximum(reduce(xp.maximum, terms), np.finfo(float).min)
    return top + xp.log(reduce(operator.add, (xp.exp(term - top) for term in terms)))


class Mixture(Node):
    """A value from one of several distributions, with the choice among them summed out.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    p : array_like or Expr
        The probabilities of the components, along the last axis. They sum to 1.
    components : Node or sequence of Node
        A list of univariate nodes without data, or one such node whose last axis runs over the components. They
        are all discrete or all continuous. They only lend their families and parameters, and do not join the model.
    {shared}

    Notes
    -----
    The density is the sum over k of ``p[..., k]`` times the density of component k.

    References
    ----------
    SciPy's reference for ``scipy.stats.Mixture``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Mixture("x", p=[0.3, 0.7], components=nd.Normal("parts", mean=[-2, 2], sd=1))
    >>> print(x.log_density(1.0).round(4))
    -1.7678
    >>> parts = [nd.Normal("usual", mean=0, sd=1), nd.StudentT("wild", df=2, loc=0, scale=5)]
    >>> print(nd.Mixture("y", p=[0.9, 0.1], components=parts, observed=[0.3, -1.2, 14.0]))
    <Mixture 'y', shape (3,), observed>
    """

    usage = "p, components"

    @constructor
    def __init__(
        self, name: str, *, p: Parameter, components: Node | Sequence[Node], **shared: Unpack[Shared]
    ) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        p = self.read_parameters(CategoricalFamily(1), keywords)["p"]
        given = keywords.pop(self.one_of(keywords, "components"))
        templates = list(given) if isinstance(given, list | tuple) else [given]
        for template in templates:
            _check_template(template)
        if isinstance(given, Node):
            parts = _along_last_axis(given)
            shapes = [given.shape[:-1]]
        else:
            parts = [(each.family, each.params) for each in templates]
            shapes = [each.shape for each in templates]
        if not parts or p.shape[-1:] != (len(parts),):
            raise ModelError(
                f"there are {len(parts)} components, but p has shape {p.shape}. Give a probability for each "
                "along its last axis."
            )
        check_probabilities(p, "that component alone")
        _check_alike(templates)
        family = MixtureFamily([each for each, _ in parts])
        params = {name: p[..., k] for k, name in enumerate(family.weights)}
        for k, (_, own) in enumerate(parts):
            params |= {numbered(name, k): value for name, value in own.items()}
        for k, template in enumerate(templates):
            self.declared |= {numbered(name, k): value for name, value in template.declared.items()}
        self._templates = [each.distribution for each in templates]
        self._take_size(declaration.infer_shape(family, params, self._size, self.observed), shapes)
        return family, params

    def _take_size(self, implied: Shape, shapes: list[Shape]) -> None:
        """Components that were given a size pass it on."""
        for shape in shapes:
            if declaration.fits(shape, implied):
                continue
            if self._size is not None or self.observed is not None or not declaration.fits(implied, shape):
                raise ModelError(
                    f"it has shape {implied}, but a component has shape {shape}. Leave out the component's size."
                )
            self._size = implied = shape

    @property
    def distribution(self) -> str:
        return f"{super().distribution} of ({'; '.join(self._templates)})"


def _check_template(template: Any) -> None:
    if not isinstance(template, Node):
        found = template.title if isinstance(template, Expr) else repr(template)
        raise ModelError(
            f"components takes a list of nodes, or one node, but got {found}. Write, for example, "
            'components=Normal("parts", mean=means, sd=sds).'
        )
    if template.observed is not None:
        raise ModelError(f"the component {template.title} has data. Give observed= to the Mixture instead.")
    if template.family.event_ndim:
        raise ModelError(
            f"the component {template.title} is multivariate, and only univariate ones can be summed out. "
            "Index its parameters by a Categorical label instead."
        )
    if not template.family.proper:
        raise ModelError(f"the component {template.title} is improper. Give it a proper distribution.")
    if not template.family.normalised:
        raise ModelError(f"the component {template.title} has no total of 1 to weigh. Drop normalised=False.")


def _check_alike(templates: list[Node]) -> None:
    discrete = [each for each in templates if each.integer]
    continuous = [each for each in templates if not each.integer]
    if discrete and continuous:
        raise ModelError(
            f"the component {discrete[0].title} is discrete and {continuous[0].title} is continuous, so they have "
            "no common density. For a mass at 0, give hurdle= to the continuous distribution instead."
        )


def _along_last_axis(template: Node) -> list[tuple[Family, dict[str, Expr]]]:
    family = template.family
    if not template.shape:
        raise ModelError(
            f"the one node given as components, {template.title}, needs a last axis that runs over them, but it "
            "is a single value. Give it a parameter for each component, or give a list of nodes."
        )
    if not family.sliceable:
        raise ModelError(
            f"the function of {template.title} holds arrays, so it cannot be split into components. Pass them as "
            "parameters, or give a list of nodes."
        )

    def share(name: str, k: int) -> Expr:
        value = template.params[name]
        own_axes = family.parameter_ndim.get(name, 0)
        if value.ndim == own_axes:
            return value
        return value[(..., min(k, value.shape[-1 - own_axes] - 1), *[slice(None)] * own_axes)]

    return [(family, {name: share(name, k) for name in template.params}) for k in range(template.shape[-1])]
