"""The scale on which a lifted likelihood is normalised."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import nodes as nd
from graphmod.analysis.basis import EXPIT, IDENTITY, LOG, LOGIT, Basis
from nodes import ModelError, Node
from nodes.expressions.expr import as_expr
from nodes.numerics.support import Unconstrained

Function = Callable[[np.ndarray], np.ndarray]

_BASES = {
    "identity": IDENTITY,
    "log": LOG,
    "exp": Basis("exp"),
    "logit": LOGIT,
    "expit": EXPIT,
    "reciprocal": Basis("power", -1),
    "precision": Basis("power", -2),
}
_FUNCTIONS = (np.log, np.exp, special.logit, special.expit, nd.log, nd.exp, nd.logit, nd.expit)
"""Functions that stand for the scale of their name."""
DIFFUSE_WEIGHT = "diffuse weight"
_WEIGHT_SDS = 10.0
"""A weight this many posterior sds wide has a hundredth of the posterior's precision, so it adds little."""


@dataclass(frozen=True)
class Scale:
    """The lifted likelihood is read as a density for `function(x)`. Closed forms need the `basis`."""

    name: str
    function: Function
    log_slope: Function
    increasing: bool = True
    basis: Basis | None = None

    @property
    def domain(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.basis is None else self.basis.domain


def named(name: str) -> Scale:
    basis = _BASES[name]
    return Scale(name, basis, basis.log_slope, basis.increasing, basis)


def read_scale(scale: Any, node: Node, values: np.ndarray) -> Scale:
    """The scale that a user asked for, by name or as a monotone function, checked on the node's draws."""
    name = scale.__name__ if any(scale is known for known in _FUNCTIONS) else scale
    if isinstance(name, str) and name in _BASES:
        result = named(name)
        low, high = result.domain
        outside = (values <= low) | (values >= high)
        if outside.any():
            position = np.argwhere(outside.reshape(-1, node.size))[0]
            raise ModelError(
                f"scale={name!r} needs values between {low:g} and {high:g}, but {node.element_name(position[1])} "
                f"takes the value {values.reshape(-1, node.size)[tuple(position)]:.4g}. Choose another scale."
            )
        return result
    if not callable(scale):
        raise ModelError(
            f"There is no scale {scale!r}. Choose from {', '.join(map(repr, _BASES))}, or give a function."
        )
    return _from_function(scale, node, values)


def _from_function(given: Callable[[Any], Any], node: Node, values: np.ndarray) -> Scale:
    def function(x: np.ndarray) -> np.ndarray:
        result = given(x)
        return result if isinstance(result, np.ndarray) else as_expr(result).range[0][..., 0]

    probes = np.unique(np.quantile(values, np.linspace(0, 1, 201)))
    with np.errstate(all="ignore"):
        steps = np.diff(function(probes))
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ModelError(
            f"The scale must be strictly monotone and finite where {node.title} lies, from {probes[0]:.4g} to "
            f"{probes[-1]:.4g}, and it is not. Choose another function."
        )
    sign = 1.0 if (steps > 0).all() else -1.0
    smallest = 0.0 if probes[0] > 0 else probes[-1] - probes[0]

    def log_slope(x: np.ndarray) -> np.ndarray:
        step = 1e-5 * np.maximum(np.abs(x), smallest)
        return np.log(sign * (function(x + step) - function(x - step)) / (2 * step))

    return Scale(
        getattr(given, "__name__", "custom").replace("<lambda>", "custom"), function, log_slope, sign > 0
    )


def diffuse_weight(domain: tuple[float, float], values: np.ndarray) -> Scale:
    """A proper weight for elements with draws `(elements, draws)`, that makes any bounded likelihood integrable.

    It is normal on the unconstrained scale, about the posterior median, and ten posterior sds wide.
    """
    coordinates = Unconstrained(*domain)
    free = coordinates.to_free(values)
    centre = np.median(free, axis=1, keepdims=True)
    sd = _WEIGHT_SDS * free.std(axis=1, keepdims=True)

    def log_weight(x: np.ndarray) -> np.ndarray:
        u = coordinates.to_free(x)
        return -0.5 * ((u - centre) / sd) ** 2 - coordinates.from_free(u)[1]

    return Scale(DIFFUSE_WEIGHT, lambda x: x, log_weight)
