"""Improper distributions: flat in x, and flat in log x."""

import math
from typing import Unpack

from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import POSITIVE
from nodes.signatures import Shared, constructor


class FlatFamily(Family):
    name = "Flat"
    proper = has_quantile = has_draws = False
    improper_ends = {math.inf: 0.0, -math.inf: 0.0}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return xp.zeros_like(x)


class LogFlatFamily(Family):
    name = "LogFlat"
    support = POSITIVE
    proper = has_quantile = has_draws = False
    improper_ends = {math.inf: 1.0, 0.0: 1.0}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return -xp.log(x)


class Flat(Node):
    """An improper prior that favours no real value over another.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    {shared}

    Notes
    -----
    The density is 1 on the real line. It has no draws, CDF or quantiles, and the data must make the
    posterior proper. It takes one of `lower` and `upper`, but not both.

    References
    ----------
    SciPy's reference for ``scipy.stats.uniform``, of which this is the limit, up to a constant, as the
    bounds move apart.

    Examples
    --------
    >>> import nodes as nd
    >>> mu = nd.Flat("mu")
    >>> print(mu.log_density([-100, 3]))
    [0. 0.]
    """

    family = FlatFamily()

    @constructor
    def __init__(self, name: str, **shared: Unpack[Shared]) -> None: ...


class LogFlat(Node):
    """An improper prior for a scale, which favours no order of magnitude over another.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    {shared}

    Notes
    -----
    The density is 1 / x for positive x, so log x is flat. It has no draws, CDF or quantiles, and the data
    must make the posterior proper. It takes one of `lower` and `upper`, but not both.

    References
    ----------
    SciPy's reference for ``scipy.stats.loguniform``, of which this is the limit, up to a constant, as the
    bounds go to 0 and infinity.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> sigma = nd.LogFlat("sigma")
    >>> print(np.exp(sigma.log_density([0.5, 4])).round(4))
    [2.   0.25]
    """

    family = LogFlatFamily()

    @constructor
    def __init__(self, name: str, **shared: Unpack[Shared]) -> None: ...
