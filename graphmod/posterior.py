"""Draws from a model's posterior."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod import diagnostics
from graphmod.diagnostics import MismatchWarning
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import ModelError
from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd

    from graphmod.model import Model


class Posterior(Draws):
    """Draws of a model's unknowns. `post["theta"]` is a read-only array `(chain, draw, *size)`.

    `Posterior(model, draws)` adopts draws made elsewhere: a dict of arrays, an ArviZ or xarray object, a
    DataFrame, or paths to netCDF and CSV files. Values that the model does not allow are refused. Unless
    `check=False`, draws that do not follow the model's full conditionals raise a `MismatchWarning` that
    names the nodes, and do not count as converged.
    """

    model: Model

    def __init__(self, model: Model, draws: Any, *, check: bool = True) -> None:
        from graphmod.interop import adoption, mismatch

        if not isinstance(model, Graph):
            raise ModelError(f"Posterior takes a Model first, but got {type(model).__name__}. Pass Model(y).")
        arrays, rng = adoption.read_unknowns(model, draws), np.random.default_rng(0)
        self._adopt(model, arrays, {"sampler": "adopted"})
        adoption.impute_gaps(self, arrays, rng)
        adoption.check_densities(self)
        if check and (misfits := mismatch.misfits(self, rng)):
            problem = mismatch.explanation(self, misfits)
            self.info["problems"] = [problem]
            warnings.warn(f"{problem[0].upper()}{problem[1:]}.", MismatchWarning, stacklevel=2)

    def __repr__(self) -> str:
        names = ", ".join(node.name for node in self.model.unknown[:12]) + ", ..." * (len(self._draws) > 12)
        verdict = "converged" if self.converged else f"NOT converged ({'; '.join(self.problems[:3])})"
        return f"<Posterior of {names}: {self.chains} chains of {self.draws:,} draws, {verdict}>"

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
        usual = [name for name in self if self.model[name] not in self.model.joint.summable]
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

        return Posterior.copy_of(load(Path(path), model))
