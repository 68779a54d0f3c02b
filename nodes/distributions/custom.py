"""A distribution given by the user's own log density."""

import copy
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nodes.declaration import fits
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Constant, Expr, Variable, evaluate
from nodes.expressions.user_functions import call_batch_first
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import BINARY, COUNT, EXTENDED, OPEN_UNIT, POSITIVE, REAL, Support, Unconstrained
from nodes.quadrature.normalised import Integrated, Summed
from nodes.signatures import BOUNDS, constructor
from nodes.wrapper import UpToConstant

_SUPPORTS = {
    "real": REAL,
    "positive": POSITIVE,
    "unit": OPEN_UNIT,
    "count": COUNT,
    "binary": BINARY,
    "integer": Support("a whole number", closed=True, discrete=True),
}
_RESERVED = frozenset({"x", "xp", "rng", "value", "log_cdf", "log_sf"})
_PROBES = 6
"""The normalising constant is compared at this many settings of the parents. Each costs an integral."""
_DRIFT = 2e-3
"""How far its log may move between them: well above the error of the quadrature."""


class CustomFamily(UpToConstant):
    name = "Custom"
    runs_user_code = True

    def __init__(
        self, function: Callable[..., Any], support: Support, names: Iterable[str], normalise: bool
    ) -> None:
        self.function = function
        self.support = support
        self.normalise = normalise
        self.parameters = dict.fromkeys(names, EXTENDED)
        self.held: Shape = ()
        """The shape of any arrays that the function holds itself."""
        self.log_totals = np.zeros(1)
        """The log of the function's total mass, for each element at a few settings of the parents."""
        self._constant = 0.0

    def completed(self) -> Family:
        """A total that is the same throughout is divided out once. Any other is integrated at every evaluation."""
        clone = copy.copy(self)
        totals = self.log_totals[np.isfinite(self.log_totals)]
        if totals.size and np.ptp(totals) <= _DRIFT:
            clone._constant = float(np.median(totals))
        else:
            clone.normalise = True
        return clone

    def _by_position(self, x: Array, *values: Array) -> Any:
        return self.function(x, **dict(zip(self.parameters, values, strict=True)))

    def raw(self, xp: Backend, x: Array, **params: Array) -> Array:
        """The user's function. NaN and values outside the support count as impossible."""
        values = [
            np.atleast_1d(xp.to_numpy(each)) for each in (x, *(params[name] for name in self.parameters))
        ]
        ndim = max(len(self.held), *(value.ndim - 1 for value in values))
        density = call_batch_first(self._by_position, ndim, NUMPY, *values)
        allowed = self.support.contains(NUMPY, values[0]) & (density < np.inf)
        shape = np.broadcast_shapes(density.shape, *(value.shape for value in values))
        return np.broadcast_to(np.where(allowed, density, -np.inf), shape)

    def numerical(self, params: dict[str, Array], *points: Array) -> Integrated | Summed:
        shape = np.broadcast_shapes((*self.held, 1), *map(np.shape, (*params.values(), *points)))
        kind = Summed if self.support.discrete else Integrated
        return kind(partial(self.raw, NUMPY, **params), self.support, shape)

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        density = self.raw(xp, x, **params)
        if not self.normalise:
            return density - self._constant
        total = self.numerical(params).log_total
        return np.where(np.isfinite(total), density - total, -np.inf)

    def edge_power(self, edge: float, /, **params: Expr) -> Expr | float:
        """The function is tried at the edge, at a few settings of the parents."""
        density = self.closed().log_density(NUMPY, np.full(1, edge), **_probes(params))
        return Constant(np.where(np.isfinite(density).all(axis=-1), 0.0, np.nan))

    def log_tails(self, xp: Backend, x: Array, **params: Array) -> Tails:
        params = {name: xp.to_numpy(value) for name, value in params.items()}
        return self.numerical(params, x).log_tails(xp.to_numpy(x))

    def quantile(self, log_cdf: Array, log_sf: Array, **params: Array) -> Array:
        return self.numerical(params, log_cdf).quantile(log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, **params: Array) -> Array:
        u = rng.random(size)
        return self.numerical(params, u).invert(u)


class Custom(Node):
    """A univariate distribution that you give by its log density.

    Its π, quantiles and draws are found numerically.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    log_density : callable
        ``f(x, **parameters)``, which works element by element on NumPy arrays that broadcast.
    support : str or pair of float, default "real"
        "real", "positive", "unit", "count", "binary", "integer", or a pair ``(lower, upper)``.
    discrete : bool, default False
        Whether only the whole numbers in `support` are allowed.
    normalise : bool, default False
        Integrate the density at every evaluation to find its constant, which is slow.
    {shared}
    **parameters : array_like or Expr
        Any other keyword is a parameter, handed by name to `log_density`.

    Notes
    -----
    The density is proportional to exp(f(x, **parameters)). `f` may leave out a constant, but not a term
    that involves a latent parameter: that would change the parameter's posterior. This is tested at a few
    parameter values, and refused unless ``normalise=True``.

    References
    ----------
    Scheel, Green and Rougier (2008), section 2.4, for the integration. See `nodes.quadrature.integrate`.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> def rayleigh(x, s):
    ...     return np.log(x / s**2) - x**2 / (2 * s**2)
    >>> r = nd.Custom("r", log_density=rayleigh, support="positive", s=2)
    >>> print(r.quantile(0.5).round(2))
    2.35
    """

    usage = "log_density, support, and the parameters of log_density"
    functions = ("log_density",)

    @constructor
    def __init__(
        self,
        name: str,
        *,
        log_density: Callable[..., Any],
        support: str | Sequence[float | None] = "real",
        discrete: bool = False,
        normalise: bool = False,
        **parameters: Any,
    ) -> None: ...

    def _declare(self, name: str, positional: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        super()._declare(name, positional, keywords)
        held = self._held
        if not fits(held, self.shape):
            raise ModelError(
                f"Custom {name!r}: log_density returns shape {held} but the node has shape {self.shape}. "
                "Give size=, or pass the arrays that the function holds as parameters."
            )

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        function = keywords.pop("log_density", None)
        if not callable(function):
            raise ModelError(f"log_density must be a function f(x, **parameters), but got {function!r}.")
        support = _read_support(keywords.pop("support", "real"), bool(keywords.pop("discrete", False)))
        normalise = bool(keywords.pop("normalise", False))
        names = [name for name in keywords if name not in BOUNDS]
        if reserved := sorted(_RESERVED.intersection(names)):
            raise ModelError(
                f"a parameter cannot be called {reserved[0]!r}. Rename it, here and in log_density."
            )
        family = CustomFamily(function, support, names, normalise)
        params = self.read_parameters(family, keywords)
        probes = _probes(params)
        family.held = self._held = _held_shape(family, probes)
        family.sliceable = not family.held
        family.log_totals = family.numerical(probes).log_total
        _check_total(family, [variable.title for variable in _variables(params)])
        return family, params

    def check_values(self, values: np.ndarray, what: str = "observed") -> None:
        super().check_values(values, what)
        if isinstance(self.family, CustomFamily) and not any(
            value.variables for value in self.params.values()
        ):
            bad = (self.log_density(values) == -np.inf) & ~np.isnan(values)
            if self.censoring is not None:
                bad = bad & (self.censoring == 0)
            if bad.any():
                raise ModelError(
                    f"in {what}, {first_offender(values, bad)}, where log_density is not finite. Correct either."
                )


def _read_support(given: Any, discrete: bool) -> Support:
    try:
        named = _SUPPORTS[given] if isinstance(given, str) else None
        if named is not None and (named.discrete or not discrete):
            return named
        first, last = named.ends if named else given
        lower = -np.inf if first is None else float(first)
        upper = np.inf if last is None else float(last)
    except (KeyError, TypeError, ValueError):
        raise ModelError(
            f"support must be one of {', '.join(map(repr, _SUPPORTS))} or a pair of numbers, but got {given!r}. "
            "For an end that depends on a node, return -inf beyond it."
        ) from None
    if discrete:
        lower = 1.0 if named is POSITIVE else float(np.ceil(lower))
        upper = float(np.floor(upper))
    if not lower < upper:
        raise ModelError(f"support must run from a lower to a higher number, but got {given!r}. Swap them.")
    if discrete:
        return Support(
            f"a whole number from {lower:g} to {upper:g}", lower, upper, closed=True, discrete=True
        )
    return Support(f"strictly between {lower:g} and {upper:g}", lower, upper)


def _variables(params: dict[str, Expr]) -> list[Variable]:
    return sorted({v for value in params.values() for v in value.variables}, key=lambda v: v.name)


def _probes(params: dict[str, Expr]) -> dict[str, Array]:
    """The parameters at a few settings of the parents."""
    rng = np.random.default_rng(0)
    settings = {variable: _plausible(rng, variable) for variable in _variables(params)}
    return {name: evaluate(value, settings) for name, value in params.items()}


def _plausible(rng: np.random.Generator, variable: Variable) -> Array:
    """Moderate values that a parent can take, with the batch axis last."""
    noise = rng.uniform(-1, 1, (*variable.shape, _PROBES))
    values = Unconstrained(*variable.range).from_free(noise)[0]
    if isinstance(variable, Node) and variable.family.constrained and hasattr(variable.family, "chart"):
        values = variable.family.start(rng, noise)
    values = np.round(values) if variable.integer else values
    if isinstance(variable, Node) and variable.observed is not None:
        return np.where(variable.missing[..., None], values, variable.observed[..., None])
    return values


def _held_shape(family: CustomFamily, probes: dict[str, np.ndarray]) -> Shape:
    """Try the function out, and return the shape that it gives to single values."""
    point = np.median(family.numerical({}).candidates())
    point = np.floor(point) if family.support.discrete else point
    try:
        single = {name: np.full((1, 1), value.flat[0]) for name, value in probes.items()}
        shape = np.asarray(family.function(np.full((2, 1), point), **single), dtype=float).shape
    except Exception as error:
        raise ModelError(
            f"log_density failed on trial values ({type(error).__name__}: {error}). It must take an array x and "
            f"the keywords {list(probes)}, and work element by element; pass any arrays as parameters."
        ) from error
    if len(shape) != 2 or shape[0] != 2:
        raise ModelError(
            f"log_density must return one value for each element of x, but gave shape {shape} for x of shape "
            "(2, 1). Leave out the sum."
        )
    return () if shape[1] == 1 else shape[1:]


def _check_total(family: CustomFamily, parents: list[str]) -> None:
    """Note an improper density, and refuse one whose total mass moves with its parents."""
    totals = family.log_totals
    if not parents or family.normalise:
        if (totals == np.inf).all() and not family.normalise:
            family.proper = family.has_quantile = family.has_draws = False
        elif not np.isfinite(totals).any():
            raise ModelError(
                "log_density could not be normalised over the support. Check that it is finite on one interval, "
                "and give that interval as support=."
            )
        return
    finite = np.where(np.isfinite(totals), totals, np.nan)
    drift = np.fmax.reduce(finite, axis=-1) - np.fmin.reduce(finite, axis=-1)
    if (drift > _DRIFT).any() or (totals == np.inf).all():
        found = (
            "is infinite"
            if np.isnan(drift).all()
            else f"changes by a factor of {np.exp(np.nanmax(drift)):.4g}"
        )
        raise ModelError(
            f"log_density is not normalised: its total mass over the support {found} as {', '.join(parents)} "
            "varies, which would distort the posterior. Add the terms that involve the parameters, check "
            "support=, or pass normalise=True to have them integrated numerically."
        )
    if np.isfinite(totals).sum(axis=-1).max() < 2:
        warnings.warn(
            f"The log_density of a Custom node could not be normalised at trial values of {', '.join(parents)}. "
            "The posterior is right only if it includes every term that involves them.",
            stacklevel=6,
        )
