"""The default rule."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nodes.numerics.special_functions import log1mexp
from nodes.quadrature.ends import find_end
from nodes.quadrature.integral import PROBABILITIES, Array, Density, Integral, LogDensity, Mask
from nodes.quadrature.line import Line, climb
from nodes.quadrature.trapezoid import Trapezoid, about, away

_TOLERANCE = 2e-5
"""The error allowed in a probability: far below the Monte Carlo error of anything that averages them."""
_TAIL_TOLERANCE = 1e-3
"""The error allowed in a small tail, relative to itself: three digits."""
_LEAST_REMAINDER = 0.003
"""The mode's side is found by subtraction, so a smaller share of the mass would be mostly error."""
_TAIL_DOUBT = 0.005
"""The share of a tail that may be in doubt because it was extrapolated."""
_EXTREME_SHARE = 1e-15
"""Probabilities are kept this far from 0 and 1, whose quantiles may be infinite."""
_CLIMB_STEPS = 100
"""Bounds the search for the peak."""
_CLIMB_GAIN = 0.05
"""The search ends within this many log units of the peak, which only centres the grid."""
_RECENTRINGS = 4
"""Bounds how often the origin moves to a distant peak. Each move gains about eight digits."""
_UNRESOLVED = 1e-10
"""A peak narrower than this share of its distance from the origin has too few digits left."""
_REBRACKET = 1e-8
"""Such a peak is sought again within this share of that distance, which safely holds it."""
_EDGE_WIDTH = 0.7
"""The widest grid beside an edge, where the change of variable itself bends on a scale of about one."""
_INSET = 1e-300
"""Moves a point off a bound at zero, further than the subnormal numbers."""
_LEAST_RELATIVE_STEP = 1e-13
"""The first step from x spans some hundreds of floats at least."""
_LEAST_STEP = 1e-30
"""The same floor near zero, from which the growing strides still reach ordinary scales."""


def integrate(
    log_f: LogDensity,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    log_jacobian: LogDensity | None = None,
    width: ArrayLike | None = None,
) -> Integral:
    """Normalise exp(log_f + log_jacobian) over (lower, upper) and split it at x, entry by entry.

    Parameters
    ----------
    log_f : callable
        The log density, up to a constant. It maps an array of x's shape to another. It may be -inf or NaN
        beyond edges that are not declared.
    x : array_like
        Where to split each density. If `log_f` is not finite there, that entry is NaN.
    lower, upper : array_like
        The ends of the domain, which may be infinite. They broadcast to x's shape.
    log_jacobian : callable, optional
        A term to add to `log_f`, for a change of scale.
    width : array_like, optional
        A rough spread, which only saves calls.

    Returns
    -------
    Integral
        The two tails at `x`, the total, some quantiles, and whether they can be trusted.

    Notes
    -----
    Each side is searched for an edge, a power tail or divergence. On an unconstrained scale, one
    trapezoid rule about the mode gives the total, and a second, leading from x away from the mode, gives
    that tail to full relative accuracy; the side that holds the mode is the remainder. Both expand until
    their terms vanish and halve their step until stable. Mass nearer to an edge than rounding can
    resolve, or extremely far out, is continued as a power law.

    Limits: the support must be one interval. A second mode behind a valley deeper than about 17 log units
    goes unseen, unless it is the first one's mirror image about zero. A density still level 1e8 (or 100
    |x|, or 100 widths, if more) from x counts as divergent, and so does a plateau that ends in NaN beyond
    |t| = 30, or in -inf where exp overflows. The hardest entry sets the number of calls.

    References
    ----------
    Scheel, Green and Rougier (2008), section 2.4.

    Examples
    --------
    >>> import numpy as np
    >>> from nodes import quadrature
    >>> result = quadrature.integrate(lambda t: np.log(t) - t, np.array([1000.0]), 0, np.inf)
    >>> print(result.log_sf.round(2))
    [-993.09]
    """
    f = Density(log_f, log_jacobian, x, lower, upper)
    with np.errstate(all="ignore"):
        shares = np.broadcast_to(np.array(PROBABILITIES)[:, None], (len(PROBABILITIES), f.x.size))
        whole = _normalise(f, width, shares, halvings=2)
        line = whole.line
        total = whole.log_total
        usable = whole.usable

        from_x = Line(f, whole.x, *line.ends)
        offset = line.to_u(whole.x) - whole.centre
        fall = np.maximum(whole.height - from_x(np.zeros_like(total), usable), 0)
        up = offset >= 0
        length = (whole.width + np.abs(offset)) / (1 + 2 * fall)
        rule = Trapezoid(from_x, away(np.where(up, length, -length)), usable)
        stable = rule.refine(np.clip(_TOLERANCE * np.exp(total - rule.log_sum), _TOLERANCE, _TAIL_TOLERANCE))
        tail = np.minimum(rule.log_sum - total, 0.0)
        rest = log1mexp(tail)
        stable &= whole.stable & (rest > np.log(_LEAST_REMAINDER))
        stable &= np.where(up, line.log_doubt(1), line.log_doubt(0)) < rule.log_sum + np.log(_TAIL_DOUBT)

        log_cdf = np.where(up, rest, tail)
        log_sf = np.where(up, tail, rest)
        log_cdf = np.where(f.x == f.lower, -np.inf, np.where(f.x == f.upper, 0.0, log_cdf))
        log_sf = np.where(f.x == f.upper, -np.inf, np.where(f.x == f.lower, 0.0, log_sf))
    return Integral(
        log_cdf=f.shaped(log_cdf, usable),
        log_sf=f.shaped(log_sf, usable),
        log_total=f.shaped(total, usable),
        open_below=line.ends[0].diverges.reshape(f.shape),
        open_above=line.ends[1].diverges.reshape(f.shape),
        stable=stable.reshape(f.shape),
        quantiles=f.shaped(whole.quantiles, usable),
    )


def draw(
    log_f: LogDensity,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    u: ArrayLike,
    *,
    log_jacobian: LogDensity | None = None,
    width: ArrayLike | None = None,
) -> Array:
    """Invert the distribution function at probabilities u, to about 1e-3 in probability.

    Uniform u gives draws from the normalised density.

    Parameters
    ----------
    log_f : callable
        The log density, up to a constant. It maps an array of x's shape to another.
    x : array_like
        For each density, any point where `log_f` is finite.
    lower, upper : array_like
        The ends of the domain, which may be infinite. They broadcast to x's shape.
    u : array_like
        Probabilities. They broadcast against x and may have extra leading axes, which cost no more calls.
    log_jacobian : callable, optional
        A term to add to `log_f`, for a change of scale.
    width : array_like, optional
        A rough spread, which only saves calls.

    Returns
    -------
    numpy.ndarray
        The quantiles. Entries that are not integrable or not stable are NaN.

    Notes
    -----
    The method and its limits are those of `integrate`.

    Examples
    --------
    >>> import numpy as np
    >>> from nodes import quadrature
    >>> print(quadrature.draw(lambda t: -t, np.array([1.0]), 0, np.inf, u=0.5).round(1))
    [0.7]
    """
    f = Density(log_f, log_jacobian, x, lower, upper)
    u = np.asarray(u, dtype=float)
    if not np.all((u >= 0) & (u <= 1)):
        raise ValueError("u must hold probabilities between 0 and 1")
    leading = u.shape[: max(u.ndim - len(f.shape), 0)]
    shares = np.broadcast_to(np.clip(u, _EXTREME_SHARE, 1 - _EXTREME_SHARE), leading + f.shape).reshape(
        *leading, f.x.size
    )
    with np.errstate(all="ignore"):
        whole = _normalise(f, width, shares, halvings=3)
    return f.shaped(whole.quantiles, whole.stable)


@dataclass(frozen=True)
class _Whole:
    x: Array
    line: Line
    centre: Array
    height: Array
    width: Array
    log_total: Array
    quantiles: Array
    usable: Mask
    stable: Mask


def _find_peak(line: Line, usable: Mask) -> tuple[Line, Array, Array, Array]:
    """The peak's place, height and width. The origin moves to a peak too distant to resolve from x."""
    a, c = (line.to_u(end.bracket) for end in line.ends)
    start = np.where((a < 0) & (c > 0), 0.0, (a + c) / 2)
    centre, height, width = climb(line, a, start, c, usable, steps=_CLIMB_STEPS, gain=_CLIMB_GAIN)
    for _ in range(_RECENTRINGS):
        far = usable & (width < _UNRESOLVED * np.abs(centre))
        if not far.any():
            break
        a, b, c = (line.to_t(centre + k * _REBRACKET * np.abs(centre)) for k in (-1, 0, 1))
        line = Line(line.f, np.where(far, b, line.x), *line.ends)
        again = climb(
            line, line.to_u(a), line.to_u(b), line.to_u(c), far, steps=_CLIMB_STEPS, gain=_CLIMB_GAIN
        )
        centre, height, width = np.where(far, again, (centre, height, width))
    return line, centre, height, np.where(line.free, width, np.minimum(width, _EDGE_WIDTH))


def _normalise(f: Density, hint: ArrayLike | None, shares: Array, halvings: int) -> _Whole:
    x = np.where(f.x == f.lower, np.maximum(np.nextafter(f.x, np.inf), f.x + _INSET), f.x)
    x = np.where(f.x == f.upper, np.minimum(np.nextafter(f.x, -np.inf), f.x - _INSET), x)
    at_x = f(x, np.isfinite(x))
    usable = np.isfinite(at_x)
    step = f.flat(np.nan if hint is None else hint)
    step = np.where(np.isfinite(step) & (step > 0), step, np.where(x == 0, 1.0, np.abs(x) / 4))
    step = np.maximum(step, np.maximum(_LEAST_RELATIVE_STEP * np.abs(x), _LEAST_STEP))
    below, above = (find_end(f, x, at_x, side, step, usable) for side in (-1, 1))
    usable = usable & ~below.diverges & ~above.diverges

    line, centre, height, width = _find_peak(Line(f, x, below, above), usable)
    place = about(centre, 1.5 * width)
    rule = Trapezoid(line, place, usable, shares)
    stable = rule.refine(_TOLERANCE, halvings=halvings)
    total = rule.log_sum
    stable &= np.logaddexp(line.log_doubt(0), line.log_doubt(1)) < total + np.log(5 * _TOLERANCE)

    # A likelihood symmetric in ±t has a second mode, which the expansion may not have reached.
    mirror = -line.to_t(centre)
    first, last = (line.to_t(place(side * rule.reach[side])[0]) for side in (-1, 1))
    unseen = (mirror < np.maximum(first, below.limit)) | (mirror > np.minimum(last, above.limit))
    unseen &= usable & (mirror > f.lower) & (mirror < f.upper)
    stable &= ~(f(mirror, unseen) > height - line.log_slope(-mirror) + np.log(_TOLERANCE))
    quantiles = line.to_t(place(rule.cuts)[0])
    usable = usable & np.isfinite(total)
    return _Whole(x, line, centre, height, width, total, quantiles, usable, stable)
