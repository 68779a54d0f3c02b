"""The rule of Scheel, Green and Rougier, section 2.4."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from nodes.quadrature.integral import PROBABILITIES, Array, Density, Integral, LogDensity, Mask

_EXPANSIONS = 40
"""An end that is still moving after this many rounds is taken to be open."""
_SHORT_STRIDES = 10
"""After this many rounds an end moves by the whole length, so that a distant bulk is reached."""
_AGREEMENT = 0.01
"""How nearly every second node must give the same log total: about the mass that the defaults drop."""


def integrate_as_published(
    log_f: LogDensity,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    start: tuple[ArrayLike, ArrayLike],
    points: int = 6,
    quantile: float = 0.99,
    intervals: int = 200,
    log_jacobian: LogDensity | None = None,
) -> Integral:
    """Integrate by the published rule: the trapezoid rule on equal steps over the bulk of the mass.

    It is for reproducing the paper. Otherwise use `integrate`.

    Parameters
    ----------
    log_f : callable
        The log density, up to a constant. It maps an array of x's shape to another.
    x : array_like
        Where to split each density.
    lower, upper : array_like
        The ends of the domain, which may be infinite. They broadcast to x's shape.
    start : pair of array_like
        The finite interval from which the search for the bulk begins.
    points : int, default 6
        How many values each round of the search looks at.
    quantile : float, default 0.99
        Sets how far the density must have fallen at the ends.
    intervals : int, default 200
        The number of steps of the trapezoid rule.
    log_jacobian : callable, optional
        A term to add to `log_f`, for a change of scale.

    Returns
    -------
    Integral
        The two tails at `x`, the total, some quantiles, and whether they can be trusted.

    Notes
    -----
    The interval `start` grows until, among `points` equally spaced values, the log density at each end is
    q/2 below the highest, where q is the `quantile` of χ²(1), or that end meets its bound. The paper's
    text leaves the stride open: here an end moves by one spacing, and by the whole length after ten
    rounds. An end still moving after 40 rounds is open. The CDF is 0 or 1 outside the interval.

    The defaults drop about 1% of a normal's mass, and more of a heavy tail's, even a divergent one.
    Nothing is refined: `stable` only says that every second node gives the same total to 1%.

    References
    ----------
    Scheel, Green and Rougier (2008), section 2.4.

    Examples
    --------
    >>> import numpy as np
    >>> from nodes import quadrature
    >>> result = quadrature.integrate_as_published(
    ...     lambda t: -t**2 / 2, np.array([1.0]), -np.inf, np.inf, start=(-1, 1)
    ... )
    >>> print(np.exp(result.log_cdf).round(2))
    [0.84]
    """
    f = Density(log_f, log_jacobian, x, lower, upper)
    if points < 3 or intervals < 2 or not 0 < quantile < 1:
        raise ValueError("need points >= 3, intervals >= 2 and 0 < quantile < 1")
    a = np.maximum(f.flat(start[0]), f.lower)
    b = np.minimum(f.flat(start[1]), f.upper)
    if not np.all((a < b) & np.isfinite(b - a)):
        raise ValueError("start must be a finite interval (a0, b0), a0 < b0, that overlaps the domain")
    with np.errstate(all="ignore"):
        a, b, open_below, open_above = _expand(f, a, b, points, chdtri(1, 1 - quantile) / 2)
        usable = ~open_below & ~open_above
        step = (b - a) / intervals
        below = above = coarse = last = np.full(a.shape, -np.inf)
        for k, (t, value) in enumerate(_grid(f, a, b, intervals, usable)):
            if k % 2 == 0:
                coarse = np.logaddexp(coarse, value + np.log(step * (1 if k in (0, intervals) else 2)))
            if k:
                z = np.clip((t - f.x) / step, 0, 1)  # The part of this step that lies above x.
                below = np.logaddexp(below, _part(last, value, 1 - z) + np.log(step))
                above = np.logaddexp(above, _part(value, last, z) + np.log(step))
            last = value
        total = np.logaddexp(below, above)
        usable &= np.isfinite(total)

        shares = np.array(PROBABILITIES)[:, None]
        passed = np.zeros(a.shape)
        quantiles = np.tile(a, (len(shares), 1))
        for k, (_, value) in enumerate(_grid(f, a, b, intervals, usable)):
            if k:
                mass = np.exp(np.logaddexp(last, value) - total) * step / 2
                quantiles += step * np.nan_to_num(np.clip((shares - passed) / mass, 0, 1))
                passed = passed + mass
            last = value
        return Integral(
            log_cdf=f.shaped(below - total, usable),
            log_sf=f.shaped(above - total, usable),
            log_total=f.shaped(total, usable),
            open_below=open_below.reshape(f.shape),
            open_above=open_above.reshape(f.shape),
            stable=(usable & (np.abs(coarse - total) < _AGREEMENT)).reshape(f.shape),
            quantiles=f.shaped(quantiles, usable),
        )


def _grid(f: Density, a: Array, b: Array, steps: int, active: Mask) -> Iterator[tuple[Array, Array]]:
    for k in range(steps + 1):
        t = b if k == steps else a + (b - a) * (k / steps)
        yield t, f(t, active)


def _part(near: Array, far: Array, z: Array) -> Array:
    """Log area of the fraction z of a unit trapezoid, from the side whose log height is `near`."""
    return np.logaddexp(near + np.log(z - z * z / 2), far + np.log(z * z / 2))


def _expand(f: Density, a: Array, b: Array, points: int, drop: float) -> tuple[Array, Array, Mask, Mask]:
    low = high = np.ones(a.shape, dtype=bool)
    top = np.full(a.shape, -np.inf)
    for k in range(_EXPANSIONS):
        active = low | high
        if not active.any():
            break
        for index, (_, value) in enumerate(_grid(f, a, b, points - 1, active)):
            top = np.maximum(top, value)
            if index == 0:
                first = value
        low = active & (first > top - drop) & (a > f.lower)
        high = active & (value > top - drop) & (b < f.upper)
        stride = (b - a) / (points - 1 if k < _SHORT_STRIDES else 1)
        a = np.where(low, np.maximum(a - stride, f.lower), a)
        b = np.where(high, np.minimum(b + stride, f.upper), b)
    return a, b, low, high
