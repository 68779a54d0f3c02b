"""Draws from a model's posterior."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod import diagnostics
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph, first_names, flattened
from nodes import ModelError
from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd

    from graphmod.model import Model

TRANSLATORS: list[Callable[[Any], Any]] = []
"""Each gives the graph of another language's model, and passes anything else through. The importers add theirs."""


class Posterior(Draws):
    """Draws of a model's unknowns: the fit that every check takes.

    `Model.sample` returns one. Call the class yourself to adopt draws that were made elsewhere.
    `post["theta"]` is a read-only array `(chain, draw, *size)`.

    Parameters
    ----------
    model : Model
        The model that was fitted.
    draws : dict, InferenceData, DataTree, Dataset, DataFrame, path or list of them
        Draws of every latent node: arrays by name, an ArviZ or xarray object, a table, or netCDF, CSV and CODA
        files. What rounding did to them is mended, and `info["notes"]` says so; any other value that the model
        does not allow is refused. Divergences that the source records count among the `problems`.
    check : bool, default True
        Whether to test that the draws follow the model's full conditionals. Those that do not raise a
        `MismatchWarning` that names the nodes, and do not count as converged.

    Attributes
    ----------
    model : Model
    chains, draws : int
        The number of chains, and of draws in each.
    converged : bool
        Whether the draws can be trusted.
    problems : list of str
        The reasons, if they cannot.
    info : dict
        How the draws were made.

    Examples
    --------
    >>> import graphmod as gm
    >>> import nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
    >>> import numpy as np
    >>> exact = np.random.default_rng(1).normal(2.0, 0.5, size=(4, 1000))
    >>> gm.Posterior(model, {"mu": exact})
    <Posterior of mu: 4 chains of 1,000 draws, converged>
    """

    model: Model

    def __init__(self, model: Model, draws: Any, *, check: bool = True) -> None:
        from graphmod.interop import adoption

        if not isinstance(model, Graph):
            raise ModelError(f"Posterior takes a Model first, but got {type(model).__name__}. Pass Model(y).")
        fit = adoption.adopt(model, adoption.read_unknowns(model, draws), check)
        vars(self).update(fit.__getstate__())

    def __repr__(self) -> str:
        names = first_names([node.name for node in self.model.unknown])
        verdict = "converged" if self.converged else f"NOT converged ({'; '.join(self.problems[:3])})"
        return f"<Posterior of {names}: {self.chains} chains of {self.draws:,} draws, {verdict}>"

    def summary(self, *nodes: str | Plate | Sequence[str | Plate]) -> pd.DataFrame:
        """Tabulate each unknown's mean, sd and quantiles, with diagnostics of its draws.

        Parameters
        ----------
        *nodes : str, Node, Deterministic or list of them
            By default all unknown and deterministic nodes but split counts. Of a partly observed node, only
            the missing elements are listed.

        Returns
        -------
        pandas.DataFrame
            A row for each element. Its columns are `mean`, `sd`, `2.5%`, `50%`, `97.5%`, `mcse` (the Monte Carlo
            error of the mean), `ess_bulk`, `ess_tail` and `r_hat`.

        Notes
        -----
        mcse = sd / sqrt(effective sample size of the mean).

        References
        ----------
        Vehtari et al. (2021), for the rank-normalised R-hat and effective sample sizes.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> post = model.sample(seed=1)
        >>> post.summary()[["mean", "sd"]].round(1)  # exactly 2 and 1 / sqrt(3 + 1)
            mean   sd
        mu   2.0  0.5
        """
        import pandas as pd

        tables = []
        keys = flattened(nodes)
        usual = [name for name in self if self.model[name] not in self.model.joint.summable]
        for node in (self.model[key] for key in keys or usual):
            draws = np.asarray(self[node], dtype=float).reshape(self.chains, self.draws, -1)
            known = self.convergence
            bulk, rhat = (
                (known.ess[node], known.rhat[node]) if node in known.ess else diagnostics.ess_and_rhat(draws)
            )
            sd = draws.std(axis=(0, 1), ddof=1)
            low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
            columns = {
                "mean": draws.mean(axis=(0, 1)),
                "sd": sd,
                "2.5%": low,
                "50%": median,
                "97.5%": high,
                "mcse": sd / np.sqrt(np.maximum(diagnostics.ess(draws, "mean"), 1.0)),
                "ess_bulk": bulk,
                "ess_tail": diagnostics.ess(draws, "tail"),
                "r_hat": rhat,
            }
            table = pd.DataFrame(columns, index=[node.element_name(i) for i in range(node.size)])
            tables.append(table[node.missing.ravel()] if node in self._draws else table)
        return pd.concat(tables)

    def to_arviz(self, *, densities: bool = True) -> Any:
        """Hand the fit to ArviZ, for its plots and its comparisons of models.

        Parameters
        ----------
        densities : bool, default True
            Whether to include the pointwise `log_likelihood` and `log_prior`, which can be large.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The fit in ArviZ's groups: an `InferenceData` beside ArviZ 0.x, else a `DataTree`.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> idata = model.sample(seed=1, chains=2, draws=100).to_arviz()
        >>> idata["log_likelihood"]["y"].shape
        (2, 100, 3)
        """
        from graphmod.interop.arviz_groups import to_arviz

        return to_arviz(self, densities)

    def save(self, path: str | os.PathLike[str], *, densities: bool = True) -> None:
        """Write the fit to a netCDF file, which `Posterior.load` and ArviZ can read.

        Parameters
        ----------
        path : str or os.PathLike
            Where to write the groups of `to_arviz`. If that fails, an earlier file there stays whole.
        densities : bool, default True
            Whether to include the pointwise `log_likelihood` and `log_prior`, which can be large.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> post = model.sample(seed=1)
        >>> post.save("fit.nc", densities=False)
        >>> gm.Posterior.load("fit.nc", model).converged
        True
        """
        from graphmod.interop.storage import save

        save(self, Path(path), densities)

    @staticmethod
    def load(path: str | os.PathLike[str], model: Any) -> Posterior:
        """Read a fit that `save` wrote.

        Parameters
        ----------
        path : str or os.PathLike
            The netCDF file.
        model : Model, pymc.Model or bambi.Model
            The model that was fitted, declared again with the same data. The file holds only its fingerprint.
            For a NumPyro function, give `read_model(function, data)`.

        Returns
        -------
        Posterior

        Raises
        ------
        ModelError
            If the file is damaged, in a newer format, or a fit of another model or to other data.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> post = model.sample(seed=1)
        >>> post.save("fit.nc")
        >>> again = gm.Posterior.load("fit.nc", model)
        >>> bool((again["mu"] == post["mu"]).all())
        True
        """
        from graphmod.interop.storage import load

        for translate in TRANSLATORS:
            model = translate(model)
        return Posterior.copy_of(load(Path(path), model))
