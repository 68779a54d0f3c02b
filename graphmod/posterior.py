"""Draws from a model's posterior."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod import diagnostics
from graphmod.analysis.state import State
from graphmod.diagnostics import Convergence, MismatchWarning
from graphmod.rewrites.totals import summable
from graphmod.runtime.memory import CHUNK_VALUES, require_memory
from nodes import Expr, ModelError, Node
from nodes.expressions.expr import subexpressions
from nodes.node import Replicate
from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd

    from graphmod.model import Model

DEFAULT_MIN_ESS = 400
"""What `converged` asks of draws that were not run to a `min_ess` of their own."""


class Posterior:
    """Draws of a model's unknowns. `post["theta"]` is a read-only array `(chain, draw, *size)`.

    `Posterior(model, draws)` adopts draws made elsewhere: a dict of arrays, an ArviZ or xarray object, a
    DataFrame, or paths to netCDF and CSV files. Values that the model does not allow are refused. Unless
    `check=False`, draws that do not follow the model's full conditionals raise a `MismatchWarning` that
    names the nodes, and do not count as converged.
    """

    model: Model
    info: dict[str, Any]
    """How the draws were made."""

    def __init__(self, model: Model, draws: Any, *, check: bool = True) -> None:
        from graphmod.interop import adoption, mismatch
        from graphmod.model import Model

        if not isinstance(model, Model):
            raise ModelError(f"Posterior takes a Model first, but got {type(model).__name__}. Pass Model(y).")
        arrays, rng = adoption.read_unknowns(model, draws), np.random.default_rng(0)
        self._adopt(model, arrays, {"sampler": "adopted"})
        adoption.impute_gaps(self, arrays, rng)
        adoption.check_densities(self)
        if check and (misfits := mismatch.misfits(self, rng)):
            problem = mismatch.explanation(self, misfits)
            self.info["problems"] = [problem]
            warnings.warn(f"{problem[0].upper()}{problem[1:]}.", MismatchWarning, stacklevel=2)

    @classmethod
    def from_arrays(
        cls,
        model: Model,
        draws: Mapping[Node, np.ndarray],
        info: Mapping[str, Any],
        convergence: Convergence | None = None,
    ) -> Posterior:
        """Wrap draws, `(chain, draw, *size)` for each of `model.unknown`, without any check."""
        posterior = cls.__new__(cls)
        posterior._adopt(model, draws, info)
        if convergence is not None:
            posterior.convergence = convergence
        return posterior

    def _adopt(self, model: Model, draws: Mapping[Node, np.ndarray], info: Mapping[str, Any]) -> None:
        self.model, self.info = model, dict(info)
        compact = {
            node for node in model.unknown if getattr(draws[node], "dtype", None) == np.int16 and node.integer
        }
        self._draws = {n: np.asarray(draws[n], None if n in compact else float).view() for n in model.unknown}
        for values in self._draws.values():
            values.flags.writeable = False
        self.chains, self.draws = next(iter(self._draws.values())).shape[:2]

    def __repr__(self) -> str:
        names = ", ".join(node.name for node in self.model.unknown[:12]) + ", ..." * (len(self._draws) > 12)
        verdict = "converged" if self.converged else f"NOT converged ({'; '.join(self.problems[:3])})"
        return f"<Posterior of {names}: {self.chains} chains of {self.draws:,} draws, {verdict}>"

    def __contains__(self, name: str) -> bool:
        return name in self.model.nodes

    def __iter__(self) -> Iterator[str]:
        """The names of the unknown and deterministic nodes."""
        return (
            name
            for name, node in self.model.nodes.items()
            if node in self._draws or not isinstance(node, Node)
        )

    def __getitem__(self, key: str | Expr) -> np.ndarray:
        node = key if isinstance(key, Expr) and not isinstance(key, Plate) else self.model[key]
        if not isinstance(node, Node):
            return self.evaluate(node)
        values = self._draws.get(node, node.observed)
        assert values is not None
        return np.broadcast_to(
            values.astype(int) if node.integer and values.dtype == float else values,
            (self.chains, self.draws, *node.shape),
        )

    def evaluate(self, expression: Any, *, seed: Any = None) -> np.ndarray:
        """The value of an expression, or of a node given by name, at each draw: `(chain, draw, *shape)`.

        `seed` serves any `replicate()` in it.
        """
        expr = self.expression(expression)
        total, rng = self.chains * self.draws, np.random.default_rng(seed)
        require_memory(
            total * expr.size, f"{total:,} draws of {expr.title}", "Index or summarise it in the expression."
        )
        values = np.empty((total, *expr.shape))
        with np.errstate(all="ignore"):
            for place, state in self.states(np.arange(total), expr):
                state.draw_replicates(rng, expr)
                values[place] = np.moveaxis(state[expr], -1, 0)
        return values.reshape(self.chains, self.draws, *expr.shape)

    def expression(self, expression: Any) -> Expr:
        """See `Model.expression`."""
        return self.model.expression(expression)

    def spaced(self, most: int | None) -> np.ndarray:
        """Flat positions (chain by chain) of all draws, or of `most` that are spread evenly over them."""
        total = self.chains * self.draws
        return np.arange(total) if most is None or most >= total else (np.arange(most) * total) // most

    def state(self, positions: np.ndarray, only: frozenset[Any] | None = None) -> State:
        """A state whose rows are the draws at flat `positions`, holding every node or `only` some."""
        chain, draw = np.divmod(positions, self.draws)
        values = {}
        for node in self.model.stochastic if only is None else only:
            if node in self._draws:
                values[node] = np.ascontiguousarray(np.moveaxis(self._draws[node][chain, draw], 0, -1), float)
            elif isinstance(node, Node) and node.observed is not None:
                values[node] = node.observed[..., None]
        return State(len(positions), values)

    def states(self, positions: np.ndarray, *needed: Expr) -> Iterator[tuple[slice, State]]:
        """The draws at `positions` in chunks sized for computing `needed`, each with its place among them."""
        replicated = [v.node for expr in needed for v in expr.variables if isinstance(v, Replicate)]
        exprs = subexpressions(*needed, *(value for node in replicated for value in node.params.values()))
        rows = max(4, CHUNK_VALUES // max(expr.size for expr in exprs if expr.variables or expr in needed))
        only = frozenset(expr for expr in exprs if isinstance(expr, Node))
        for first in range(0, len(positions), rows):
            place = slice(first, first + rows)
            yield place, self.state(positions[place], only)

    @cached_property
    def convergence(self) -> Convergence:
        """ESS and R-hat of every sampled element."""
        exact = summable(self.model)
        draws: dict[Plate, np.ndarray] = {n: self._draws[n] for n in self.model.joint.free if n not in exact}
        return Convergence.of(draws, self.info.get("min_ess", DEFAULT_MIN_ESS))

    @cached_property
    def centred(self) -> Posterior:
        """The same fit, for the centred form of the model."""
        centring = self.model.centring
        if not centring.effects:
            return self
        draws = {
            n: self.evaluate(centring.sources[n.name]) if n.name in centring.sources else self[n.name]
            for n in centring.model.unknown
        }
        return Posterior.from_arrays(centring.model, draws, self.info, self.convergence)

    @property
    def problems(self) -> list[str]:
        """The reasons, if any, not to trust these draws."""
        short = ["there are too few draws to judge"] if self.draws < 8 else []
        return [*self.info.get("problems", ()), *(short or self.convergence.faults.values())]

    @property
    def converged(self) -> bool:
        """Whether every element has R-hat at most 1.01 and enough bulk ESS, and the sampler met no trouble.

        Enough is the run's `min_ess`, or 400 for draws of a set length or from elsewhere.
        """
        return not self.problems

    def summary(self, *nodes: str | Plate | Sequence[str | Plate]) -> pd.DataFrame:
        """Mean, sd, quantiles and diagnostics, a row for each element of `nodes`.

        By default these are all unknown and deterministic nodes but split counts. Of a partly observed node, only the
        missing elements are listed.
        """
        import pandas as pd

        tables = []
        keys: list[Any] = [
            key for each in nodes for key in (each if isinstance(each, list | tuple) else [each])
        ]
        usual = [name for name in self if self.model[name] not in summable(self.model)]
        for node in (self.model[key] for key in keys or usual):
            draws = np.asarray(self[node], dtype=float).reshape(self.chains, self.draws, -1)
            known = self.convergence
            bulk, rhat = (
                (known.ess[node], known.rhat[node]) if node in known.ess else diagnostics.ess_and_rhat(draws)
            )
            sd = draws.std(axis=(0, 1), ddof=1)
            columns = {
                "mean": draws.mean(axis=(0, 1)),
                "sd": sd,
                **dict(
                    zip(
                        ("2.5%", "50%", "97.5%"),
                        np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1)),
                        strict=True,
                    )
                ),
                "mcse": sd / np.sqrt(np.maximum(diagnostics.ess(draws, "mean"), 1.0)),
                "ess_bulk": bulk,
                "ess_tail": diagnostics.ess(draws, "tail"),
                "r_hat": rhat,
            }
            table = pd.DataFrame(columns, index=[node.element_name(i) for i in range(node.size)])
            tables.append(table[node.missing.ravel()] if node in self._draws else table)
        return pd.concat(tables)

    def to_arviz(self, *, densities: bool = True) -> Any:
        """The fit in ArviZ's groups: an `InferenceData` beside ArviZ 0.x, else an xarray `DataTree`.

        `densities=False` leaves out the pointwise `log_likelihood` and `log_prior`, which can be large.
        """
        from graphmod.interop.arviz_groups import to_arviz

        return to_arviz(self, densities)

    def save(self, path: str | os.PathLike[str], *, densities: bool = True) -> None:
        """Write the groups of `to_arviz` as netCDF. If that fails, an earlier file at `path` stays whole."""
        from graphmod.interop.storage import save

        save(self, Path(path), densities)

    @staticmethod
    def load(path: str | os.PathLike[str], model: Model) -> Posterior:
        """Read a saved fit of `model`. A damaged file, a newer format or another model is refused."""
        from graphmod.interop.storage import load

        return load(Path(path), model)
