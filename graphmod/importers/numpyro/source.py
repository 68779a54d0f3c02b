"""A NumPyro model with its arguments, and the way in which it is run here."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import joblib
import numpy as np
from numpyro import handlers
from numpyro.infer import reparam

from graphmod.sampling.unconstrained.jax_backend import double_precision

_UNDONE = (
    reparam.LocScaleReparam,
    reparam.TransformReparam,
    reparam.CircularReparam,
    reparam.ExplicitReparam,
)
"""These change only the coordinates in which NumPyro samples a site."""

Trace = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Precision:
    """The types of reals and of integers."""

    real: type
    whole: type


PRECISIONS = (
    Precision(np.float64, np.int64),
    Precision(np.float64, np.int32),
    Precision(np.float32, np.int32),
)
"""In order of preference. A model that spells out a type may run only with the later ones."""


@dataclass(frozen=True, eq=False)
class Source:
    """What the user gave."""

    model: Callable[..., Any]
    args: Sequence[Any]
    kwargs: Mapping[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        """A model that is decorated, or defined within a function, cannot be pickled by its name."""
        return Source, (
            joblib.wrap_non_picklable_objects(self.model, keep_wrapper=False),
            self.args,
            self.kwargs,
        )


class Runner:
    """Runs a model in one precision. Unless it is `reparameterised`, each site is the one that the user wrote."""

    def __init__(self, source: Source, types: Precision, reparameterised: bool = False) -> None:
        self.source = source
        self.types = types
        self.reparameterised = reparameterised
        with self.precision():
            self._args = self._widened(tuple(source.args))
            self._kwargs = self._widened(dict(source.kwargs))

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.source, self.types, self.reparameterised)

    @contextmanager
    def precision(self) -> Iterator[None]:
        """The context for all work with JAX."""
        with double_precision(self.types.real is np.float64), _arrays_converted_afresh():
            yield

    def _widened(self, value: Any) -> Any:
        """JAX would compute with narrow data in single precision."""
        if type(value) in (list, tuple):
            return type(value)(map(self._widened, value))
        if type(value) is dict:
            return {key: self._widened(each) for key, each in value.items()}
        if not isinstance(value, np.ndarray | jax.Array):
            return value
        wide = {"f": self.types.real, "i": self.types.whole, "u": self.types.whole}.get(
            getattr(value.dtype, "kind", "")
        )
        if wide is None or value.dtype.itemsize >= np.dtype(wide).itemsize:
            return value
        return (
            value.astype(wide) if isinstance(value, np.ndarray) else jax.device_put(np.asarray(value, wide))
        )

    def trace(self, key: Any, **substitution: Any) -> Trace:
        """The model's sites. The keywords are those of NumPyro's `substitute`."""
        model = handlers.substitute(handlers.seed(self.source.model, key), **substitution)
        with self._coordinates():
            return handlers.trace(model).get_trace(*self._args, **self._kwargs)

    @contextmanager
    def _coordinates(self) -> Iterator[None]:
        """No handler outside a model can undo a `reparam` inside it, so each kind is told to leave its site alone."""
        with ExitStack() as stack:
            if not self.reparameterised:
                for kind in _UNDONE:
                    stack.enter_context(mock.patch.object(kind, "__call__", _unchanged))
            yield

    @cached_property
    def outline(self) -> Outline:
        """What a run without any numbers shows."""
        outline = Outline({}, {}, {})

        def run(key: Any, nothing: Any) -> None:
            def stand_in(site: dict[str, Any]) -> Any:
                outline.lines.setdefault(site["name"], _line_of_caller())
                if not is_latent(site):
                    return None
                dtype = self.types.whole if site["fn"].support.is_discrete else self.types.real
                return jnp.full(site["fn"].shape(site["kwargs"]["sample_shape"]), nothing, dtype)

            for name, site in self.trace(key, substitute_fn=stand_in).items():
                if site["type"] == "sample":
                    shape = np.broadcast_shapes(jnp.shape(site["value"]), site["fn"].shape())
                    held = outline.latent if is_latent(site) else outline.observed
                    held[name] = jax.ShapeDtypeStruct(shape, jnp.result_type(site["value"]))

        with self.precision():
            jax.eval_shape(run, KEY, 0.0)
        return outline


KEY = np.zeros(2, dtype=np.uint32)
"""A random key. No value that is used depends on it."""


@dataclass(frozen=True)
class Outline:
    """The shape and type of each sample site, and the line on which each site is written."""

    latent: dict[str, Any]
    observed: dict[str, Any]
    lines: dict[str, int | None]


def is_latent(site: Mapping[str, Any]) -> bool:
    """Whether MCMC would sample it. It does so even if the model substitutes a value."""
    return site["type"] == "sample" and not site["is_observed"]


def _arrays_converted_afresh() -> AbstractContextManager[Any]:
    """A context in which JAX neither reads nor writes its memory of the NumPy arrays that it has converted.

    That memory ignores the precision. So a model's arrays would stay single after the user's own run, and would be
    double in the next one, and JAX would fail on the mixed types. It goes by identity, and a view has a new one.
    """
    convert = getattr(jax._src.dtypes, "canonicalize_value", None)
    if convert is None:
        return nullcontext()
    return mock.patch.object(
        jax._src.dtypes, "canonicalize_value", lambda x: convert(x.view() if type(x) is np.ndarray else x)
    )


def _unchanged(self: Any, name: str, distribution: Any, observed: Any) -> tuple[Any, Any]:
    return distribution, observed


def _line_of_caller() -> int | None:
    """The line of the innermost code that is the user's."""
    for frame, line in traceback.walk_stack(None):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("numpyro", "jax", "graphmod"):
            return line
    return None
