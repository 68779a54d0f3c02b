"""A model's sites, with their parameters as expressions in a stand-in for each latent site."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform

from graphmod.importers.numpyro import values
from graphmod.importers.numpyro.frames import Frame
from graphmod.importers.numpyro.opaque import Place
from graphmod.importers.numpyro.source import KEY, Runner, is_latent
from nodes import ModelError
from nodes.expressions.expr import Expr, Variable
from nodes.numerics.backend import Shape

Pending = Callable[[], Expr]
"""An array of the model, which is translated only when it is asked for."""

_RESHAPING = (distributions.ExpandedDistribution, distributions.Independent)
"""These only repeat a distribution, or add up its log densities."""


@dataclass(frozen=True, eq=False)
class Part:
    """One of NumPyro's distributions, transforms or constraints. `part["loc"]` is that attribute's expression."""

    kind: type
    fields: dict[str, Any]
    event_shape: Shape = ()

    @property
    def name(self) -> str:
        return self.kind.__name__

    def __getitem__(self, field: str) -> Expr:
        return self.fields[field]()

    def has(self, field: str) -> bool:
        return self.fields.get(field) is not None


@dataclass(frozen=True, eq=False)
class Named:
    """Any site. Its `key` is its name in NumPyro."""

    key: str
    line: int | None
    value: Pending

    @property
    def name(self) -> str:
        return tidied(self.key)

    @property
    def title(self) -> str:
        return f"NumPyro site {self.name!r}" + ("" if self.line is None else f" (line {self.line})")


@dataclass(frozen=True, eq=False)
class Sample(Named):
    """A sample site. Its mask, scale and densities have an element for each draw from `distribution`."""

    is_latent: bool
    distribution: Part
    """Without the layers that only expand it, mask it or make events of it."""
    support: Part
    mask: Pending | None
    scale: Pending | None
    trial: Variable
    """Stands for any value of the site."""
    density: Pending
    """The log density of `distribution` at `trial`."""
    counted: Pending
    """What the site adds to the log joint density at `trial`, after its mask and scale. Only the total counts."""


def tidied(name: str) -> str:
    """A name that was formatted with the counter of a scan holds the printed form of a JAX tracer."""
    return re.sub(r"(?:[A-Z][a-z]+)*Trace[dr][<(].*[>)]", "t", name)


class Program:
    """The jaxpr that computes all the sites. Pickled, it keeps only how to trace the model again."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.samples: list[Sample] = []
        self.deterministics: list[Named] = []
        self.parameters: list[str] = []
        self.stand_ins: dict[str, Variable] = {}
        """For each latent site, by key."""
        self.order: dict[str, int] = {}
        """The place of each site, by name."""
        self._trials: dict[str, Variable] = {}
        self._outputs: list[Any] = []
        outline = runner.outline
        with self.precision():
            self.jaxpr = jax.make_jaxpr(self._run)(
                KEY, list(outline.latent.values()), list((outline.latent | outline.observed).values())
            )
        self._outputs.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self.runner,)

    def precision(self) -> Any:
        return self.runner.precision()

    @cached_property
    def _frame(self) -> Frame:
        outline = self.runner.outline
        latent = [self.stand_ins[key] for key in outline.latent]
        trials = [self._trials[key] for key in outline.latent | outline.observed]
        return Frame(self.jaxpr, [values.RANDOM, *latent, *trials], Place(self))

    def _run(self, key: Any, latent: list[Any], trials: list[Any]) -> list[Any]:
        outline = self.runner.outline
        trial_of = dict(zip(outline.latent | outline.observed, trials, strict=True))
        for name, site in self.runner.trace(key, data=dict(zip(outline.latent, latent, strict=True))).items():
            self.order[tidied(name)] = len(self.order)
            if site["type"] == "sample":
                self.samples.append(self._sample(site, trial_of[name]))
            elif site["type"] == "deterministic" and _is_array(site["value"]):
                self.deterministics.append(Named(name, outline.lines.get(name), self._pending(site["value"])))
            elif site["type"] == "param":
                self.parameters.append(name)
            elif site["type"] == "plate":
                _refuse_subsample(name, *site["args"])
        return self._outputs

    def _sample(self, site: dict[str, Any], trial: Any) -> Sample:
        key = site["name"]
        whole = site["fn"]
        core, mask = _unwrapped(whole)
        support = _elementary(core.support or _unstated(trial))
        self._trials[key] = _stand_in(tidied(key), trial.shape, support)
        if is_latent(site):
            self.stand_ins[key] = _stand_in(tidied(key), trial.shape, support)
        density = core.log_prob(trial)
        counted = density
        scale = site["scale"]
        if mask is not None or scale is not None:
            counted = whole.log_prob(trial) * (1.0 if scale is None else scale)
        return Sample(
            key,
            self.runner.outline.lines.get(key),
            self._pending(site["value"]),
            is_latent(site),
            self._described(core),
            self._described(support),
            None if mask is None else self._pending(mask),
            None if scale is None else self._pending(with_axes(scale, whole.event_dim - core.event_dim)),
            self._trials[key],
            self._pending(density),
            self._pending(counted),
        )

    def _pending(self, array: Any) -> Pending:
        if not isinstance(array, jax.core.Tracer):
            return lambda: values.expression(values.known(array))
        self._outputs.append(array)
        return partial(self._output, len(self._outputs) - 1)

    def _output(self, number: int) -> Expr:
        with self.precision():
            return values.expression(self._frame.output(number))

    def _described(self, value: Any) -> Any:
        while isinstance(value, _RESHAPING):
            value = value.base_dist
        if isinstance(value, distributions.Distribution | Transform | Constraint):
            fields = {name: self._described(each) for name, each in vars(value).items()}
            return Part(type(value), fields, getattr(value, "event_shape", ()))
        if isinstance(value, list):
            return [self._described(each) for each in value]
        return self._pending(value) if _is_array(value) else value


def _is_array(value: Any) -> bool:
    return isinstance(value, jax.Array | np.ndarray | np.generic | int | float)


def with_axes(array: Any, count: int) -> Any:
    """With `count` more axes of length 1 at the end."""
    return jnp.reshape(array, (*jnp.shape(array), *[1] * count))


def _unwrapped(distribution: Any) -> tuple[Any, Any]:
    """The distribution at the core, and which of its draws count: None if there is no mask."""
    masked = []
    while isinstance(distribution, (*_RESHAPING, distributions.MaskedDistribution)):
        if isinstance(distribution, distributions.MaskedDistribution) and distribution._mask is not True:
            masked.append(distribution)
        distribution = distribution.base_dist
    masks = [with_axes(layer._mask, layer.event_dim - distribution.event_dim) for layer in masked]
    return distribution, reduce(jnp.logical_and, masks) if masks else None


def _unstated(value: Any) -> Any:
    """The support of data whose distribution, which is the user's own, states none."""
    return distributions.constraints.dependent(is_discrete=value.dtype.kind != "f")


def _elementary(support: Any) -> Any:
    """A constraint without the layers that only make events of its elements."""
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


def _stand_in(name: str, shape: Shape, support: Any) -> Variable:
    """It has the limits that are known without running the model, since simplifications read them."""
    is_share = isinstance(support, type(distributions.constraints.simplex))
    is_binary = isinstance(support, type(distributions.constraints.boolean))
    low, high = (0.0, 1.0) if is_share or is_binary else (-np.inf, np.inf)
    if isinstance(support, type(distributions.constraints.corr_cholesky)):
        below = np.tri(shape[-1], k=-1)[..., None]
        return Variable(name, shape, -below, np.tri(shape[-1])[..., None])
    ends = [getattr(support, side, None) for side in ("lower_bound", "upper_bound")]
    if ends[0] is not None and not isinstance(ends[0], jax.core.Tracer):
        low = float(np.asarray(ends[0]).min())
    if ends[1] is not None and not isinstance(ends[1], jax.core.Tracer):
        high = float(np.asarray(ends[1]).max())
    variable = Variable(name, shape, low, high)
    variable.integer = bool(support.is_discrete)
    return variable


def _refuse_subsample(name: str, size: int, subsample_size: int | None) -> None:
    if subsample_size not in (None, size):
        raise ModelError(
            f"The NumPyro plate {name!r} takes a subsample of {subsample_size} from {size}, so its log density is "
            "only an estimate, and most data are out of sight. Run the model with subsample_size=None."
        )
