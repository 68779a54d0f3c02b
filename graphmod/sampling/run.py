"""Run a sampler until its draws have converged."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphmod.diagnostics import MAX_RHAT, Convergence, ConvergenceWarning, rough_ess_and_rhat
from graphmod.rewrites.totals import totals
from graphmod.runtime.memory import require_memory
from graphmod.runtime.progress import progress_bar
from graphmod.sampling import divergences
from graphmod.sampling.engine import FEW_CHAINS, Engine
from graphmod.sampling.propriety import refuse_improper
from graphmod.sampling.split_counts import with_counts
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.arguments import choice, positive_number, whole_number
from nodes.declaration import blaming
from nodes.expressions.expr import to_floats

ENGINES = {
    "gibbs": ("graphmod.sampling.engine", "GibbsEngine"),
    "emcee": ("graphmod.sampling.unconstrained.emcee_engine", "EmceeEngine"),
    "nuts": ("graphmod.sampling.unconstrained.nuts_engine", "NutsEngine"),
}
MAX_SWEEPS = 50_000
"""Per chain. A run that has not converged by then more likely needs another model than more time."""
_MOST_KEPT = 6e7
"""An open-ended run is thinned so that it holds at most this many values, if its ESS allows."""
_LEAST_CAPACITY = 600
"""Per chain. Thinning halves what is kept, and R-hat needs some hundreds of draws."""
_KEPT_PER_EFFECTIVE = 3
"""There is room for this many times `min_ess` draws, so that thinning alone cannot keep a run short of it."""
_MANY_COUNTS = 10_000
"""With more split counts than this, few chains keep the stored counts few."""
_FIRST_STRETCH = 150
"""The fewest sweeps after which R-hat has a chance of passing."""
_HEADROOM = 1.2
"""A run aims this much beyond the length that it seems to need, since that estimate is noisy."""
_GROWTH = (0.3, 2.0)
"""The least and the most by which a run grows between two looks, as shares of its length."""
_NEARLY_ENOUGH = 1.1
"""Below this rough shortfall the real diagnostics, which are slower, may pass."""
_UNMIXED_RHAT = 1.1
"""Above this the chains have not yet met, so the earlier half of the draws is dropped."""
_LONG_RUN = 5000
"""After this many sweeps the real diagnostics are always taken, lest the rough ones mislead."""
_MOST_NAMED = 8
"""The nodes that a warning lists."""
_KEEPS_INTERRUPTED = ContextVar("keeps_interrupted", default=True)


@contextmanager
def interrupts_propagate() -> Iterator[None]:
    """Within this, Ctrl-C ends a run with `KeyboardInterrupt`, and its draws are not returned."""
    token = _KEEPS_INTERRUPTED.set(False)
    try:
        yield
    finally:
        _KEEPS_INTERRUPTED.reset(token)


@dataclass(frozen=True)
class SampleOptions:
    seed: Any
    sampler: str
    min_ess: float
    draws: int | None
    chains: int | None
    warmup: int | None
    init: Mapping[Any, Any]
    progress: bool | None

    def __post_init__(self) -> None:
        choice("sampler", self.sampler, ENGINES)
        for name, least in (("draws", 1), ("chains", 1), ("warmup", 0)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        positive_number("min_ess", self.min_ess)


class _Trace:
    """The draws kept so far: one of every `thin` sweeps, at most `capacity` of them."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.thin = 1
        self.sweeps = 0
        self.kept: list[dict[Node, np.ndarray]] = []

    def extend(self, engine: Engine, sweeps: int, tick: Callable[[], object]) -> None:
        for _ in range(sweeps):
            draw = engine.draw()
            self.sweeps += 1
            if self.sweeps % self.thin == 0:
                self.kept.append(draw)
                if len(self.kept) > self.capacity:
                    self.kept = self.kept[(len(self.kept) - 1) % 2 :: 2]
                    self.thin *= 2
            tick()

    def arrays(self) -> dict[Any, np.ndarray]:
        """The draws as `(chain, draw, *shape)`."""
        return {node: _stacked(self.kept, node) for node in self.kept[0]}


def _stacked(kept: list[dict[Node, np.ndarray]], node: Node) -> np.ndarray:
    return np.moveaxis(np.array([draw[node] for draw in kept]), -1, 0)


def sample(model: Graph, options: SampleOptions) -> Draws:
    """See `Model.sample`."""
    if model.joint.summable:
        return _sample_through_totals(model, options)
    if not model.unknown:
        raise ModelError("Every node is observed, so there is nothing to sample. Make a parameter a node.")
    refuse_improper(model)
    module, name = ENGINES[options.sampler]
    kind = getattr(importlib.import_module(module), name)
    chains = options.chains or kind.default_chains(model, options.min_ess)
    require_memory(
        2 * chains * model.footprint,
        f"One sweep of {chains:,} chains",
        "Ask for fewer chains, and look for a column (n, 1) that is broadcast against a vector (n,).",
    )
    width = chains * sum(node.size for node in model.unknown)
    capacity = options.draws or int(
        max(_MOST_KEPT / width, _KEPT_PER_EFFECTIVE * options.min_ess / chains, _LEAST_CAPACITY)
    )
    require_memory(
        2 * width * capacity,
        f"Holding {capacity:,} draws of {chains} chains",
        "Ask for fewer draws, chains or min_ess.",
    )
    engine: Engine = kind(
        model, chains, np.random.default_rng(options.seed), _read_init(model, options.init, chains)
    )
    warmup = engine.default_warmup() if options.warmup is None else options.warmup
    trace = _Trace(capacity)
    convergence = None
    interrupted = False
    with progress_bar(warmup + (options.draws or 0), "sampling", "sweep", options.progress) as bar:
        try:
            engine.warm_up(warmup, bar.update)
            if options.draws:
                trace.extend(engine, options.draws, bar.update)
            else:
                convergence = _run_to_convergence(engine, trace, options.min_ess, bar)
        except KeyboardInterrupt:
            if not (trace.kept and _KEEPS_INTERRUPTED.get()):
                raise
            interrupted = True
            warnings.warn(
                f"Interrupted: keeping {len(trace.kept)} draws per chain.", ConvergenceWarning, stacklevel=3
            )
    info = {"sampler": options.sampler, "warmup": warmup, "thin": trace.thin, **engine.info()}
    if not options.draws:
        info["min_ess"] = float(options.min_ess)
    arrays = trace.arrays()
    if divergences.DIVERGING in arrays:
        info |= divergences.recorded(arrays.pop(divergences.DIVERGING))
    posterior = Draws.from_arrays(model, arrays, info, convergence)
    if interrupted:
        _note_interruption(posterior, trace.sweeps, options.min_ess)
    if convergence is not None and convergence.faults:
        warnings.warn(
            f"Stopped at the cap of {trace.sweeps:,} sweeps per chain without converging: "
            f"{'; '.join(list(convergence.faults.values())[:_MOST_NAMED])}. "
            "Look for parameters that the data cannot tell apart or for several modes, or set draws=.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return posterior


def _note_interruption(fit: Draws, sweeps: int, min_ess: float) -> None:
    """It is a problem, unless the draws are such that a run could have stopped at them by itself."""
    fit.info["interrupted"] = True
    draws: dict[Any, np.ndarray] = {node: fit.stored(node) for node in fit.model.joint.free}
    if sweeps < _FIRST_STRETCH or Convergence.of(draws, min_ess).faults:
        problem = f"sampling was interrupted after {sweeps:,} sweeps per chain (let it finish)"
        fit.info["problems"] = [problem, *fit.info.get("problems", ())]


def _sample_through_totals(model: Graph, options: SampleOptions) -> Draws:
    """Fit the model with its split counts summed out, then draw them."""
    split = model.joint.summable
    rng = np.random.default_rng(options.seed)
    init = {key: value for key, value in options.init.items() if model[key] not in split}
    many_counts = sum(node.size for node in split) > _MANY_COUNTS
    chains = options.chains or (FEW_CHAINS if many_counts else None)
    fit = sample(totals(model).after, replace(options, seed=rng, init=init, chains=chains))
    return with_counts(fit, model, rng, may_thin=not options.draws)


def _run_to_convergence(engine: Engine, trace: _Trace, min_ess: float, bar: Any) -> Convergence:
    more = int(max(_FIRST_STRETCH, _HEADROOM * min_ess / engine.chains))
    cap = max(MAX_SWEEPS, more)
    while True:
        bar.total += more
        trace.extend(engine, more, bar.update)
        draws = {node: _stacked(trace.kept, node) for node in engine.model.joint.free}
        with np.errstate(all="ignore"):  # chains that drift overflow
            rough = [rough_ess_and_rhat(_unknown_part(node, values)) for node, values in draws.items()]
        shortfall, worst_rhat = _shortfall([r[0] for r in rough], [r[1] for r in rough], min_ess)
        long_and_mixed = worst_rhat < _UNMIXED_RHAT and trace.sweeps > _LONG_RUN
        if shortfall <= _NEARLY_ENOUGH or long_and_mixed or trace.sweeps >= cap:
            convergence = Convergence.of(dict(draws.items()), min_ess)
            if not convergence.faults or trace.sweeps >= cap:
                return convergence
            shortfall, worst_rhat = _shortfall(convergence.ess.values(), convergence.rhat.values(), min_ess)
        growth = np.clip(_HEADROOM * shortfall - 1, *_GROWTH)
        more = min(int(len(trace.kept) * trace.thin * growth), cap - trace.sweeps)
        if worst_rhat > _UNMIXED_RHAT:
            del trace.kept[: len(trace.kept) // 2]


def _unknown_part(node: Node, values: np.ndarray) -> np.ndarray:
    """The draws as `(chain, draw, element)`, without any data, whose rounding would pass for a stuck chain."""
    flat = values.reshape(*values.shape[:2], -1)
    return flat if node.observed is None else flat[..., node.missing.ravel()]


def _shortfall(sizes: Any, rhats: Any, min_ess: float) -> tuple[float, float]:
    """How many times longer the run seems to need to be, and the worst R-hat."""
    fewest = np.fmin.reduce(np.concatenate([[np.inf], *sizes]))
    worst = np.fmax.reduce(np.concatenate([[1.0], *rhats]))
    return max(min_ess / max(fewest, 1.0), (worst - 1) / (MAX_RHAT - 1)), worst


def _read_init(model: Graph, init: Mapping[Any, Any], chains: int) -> dict[Node, np.ndarray]:
    values = {}
    for key, given in init.items():
        node = model.node(key)
        with blaming(f"init for {node.title}"):
            value = to_floats(given)
            if not node.missing.any():
                raise ModelError("the node is observed. Give starts for latent nodes only.")
            if value.shape != (chains, *node.shape) and value.shape not in ((), node.shape):
                raise ModelError(
                    f"it has shape {value.shape}. Give {node.shape}, or {(chains, *node.shape)} for each chain."
                )
            value = np.broadcast_to(value, (chains, *node.shape))
            if node.observed is not None:
                value = np.where(node.missing, value, node.observed)
            if np.isnan(value).any():
                raise ModelError("it holds NaN. Give a number for every element.")
            value = node.checked(value, "the start")
        values[node] = np.moveaxis(value, 0, -1)
    return values
