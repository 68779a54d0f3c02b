"""The array namespace that expressions and densities are written against.

Code takes `xp` and calls `xp.log`, `xp.gammaln` and so on, so that the same graph can be evaluated
by NumPy or traced by JAX. Values carry the batch axis last: an expression of shape `(3, 5)` evaluates
to `(3, 5, rows)`, or to `(3, 5, 1)` when it is the same in every row. NumPy's broadcasting then needs
no padding, and sums and look-ups over elements run along contiguous rows.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from nodes.numerics import beta_binomial_sums, special_functions

Array: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]


class Backend:
    """A namespace that looks a name up in each of `sources` in turn."""

    def __init__(self, *sources: Any) -> None:
        self._sources = sources

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            for source in self._sources:
                if hasattr(source, name):
                    setattr(self, name, getattr(source, name))
                    return getattr(source, name)
        raise AttributeError(name)


class _NumPyExtras:
    log_beta_binomial_tails = staticmethod(beta_binomial_sums.log_beta_binomial_tails)

    @staticmethod
    def softplus(x: Array) -> Array:
        """log(1 + exp(x)). Adding back what 1 + e rounds away is as exact as `log1p`, and twice as fast."""
        small = np.exp(-np.abs(x))
        rounded = 1.0 + small
        return np.maximum(x, 0.0) + (np.log(rounded) + (small - (rounded - 1.0)))

    @staticmethod
    def scan(
        step: Callable[..., Any], carried: Any, sequences: Sequence[Array], length: int
    ) -> tuple[Any, Any]:
        """Call `step(carried, items)` along the first axis of `sequences`, and stack what it puts out."""
        outputs = []
        for t in range(length):
            carried, output = step(carried, [sequence[t] for sequence in sequences])
            outputs.append(output)
        return carried, [np.stack(column) for column in zip(*outputs, strict=True)]

    @staticmethod
    def stack_rows(values: Sequence[Array], axis: int) -> Array:
        """Stack arrays of one shape, whose batch axis is either full or of length 1."""
        if any(value.shape != values[0].shape for value in values):
            values = np.broadcast_arrays(*values)
        return np.stack(values, axis) if axis else np.array(values)

    @staticmethod
    def linear(matrix: Any, x: Array) -> Array:
        """Multiply a fixed matrix, sparse or dense, into a two-dimensional array."""
        return matrix @ x

    @staticmethod
    def to_numpy(x: Array) -> np.ndarray:
        """Hand values to a function that only NumPy can run. A tracing backend refuses."""
        return x


NUMPY = Backend(_NumPyExtras, special_functions, np, special)
