"""A model, and what a user can do with one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from graphmod.kernels.plan import plan
from graphmod.posterior import Posterior
from graphmod.rewrites.forms import standard_form
from graphmod.runtime.memory import require_memory
from graphmod.sampling.run import SampleOptions, sample
from graphmod.structure.graph import Graph

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Graph):
    """A Bayesian model: the given nodes and all their ancestors.

    `model["theta"]` looks a node up by name; `model.nodes` holds them all, parents first.

    Parameters
    ----------
    *nodes : Node, Deterministic or list of them
        The observed nodes, and any others that nothing uses.

    Notes
    -----
    The joint density is the product, over the stochastic nodes v, of p(v | parents of v).

    Examples
    --------
    >>> import graphmod as gm
    >>> import nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
    >>> model
    <Model of mu, y: 1 unknown and 3 observed values>
    >>> model["mu"] is mu
    True
    """

    def plot(self) -> Figure:
        """Draw the graph, with a box for each node and parents above their children.

        Returns
        -------
        matplotlib.figure.Figure
            Observed nodes are shaded, deterministic ones dashed, and plates drawn as stacks.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> figure = model.plot()
        >>> sorted(text.get_text() for text in figure.axes[0].texts)
        ['Normal', 'Normal', 'mu', 'size 3', 'y']
        """
        from graphmod.drawing import draw_model

        return draw_model(self)

    def simulate(self, *, seed: Any = None, draws: int | None = None) -> dict[str, np.ndarray]:
        """Draw every node, data too, from the prior: what the model expects before it has seen the data.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        draws : int, optional
            How many draws to make. By default there is one.

        Returns
        -------
        dict of str to numpy.ndarray
            The values of each node by name. With `draws`, arrays gain a first axis of that length.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> y = model.simulate(seed=1, draws=10_000)["y"]
        >>> y.shape
        (10000, 3)
        >>> round(float(y.var()))  # the variance of mu, plus that of y given mu
        2
        """
        require_memory(
            2 * self.footprint * (draws or 1), f"Simulating {draws or 1:,} draws", "Ask for fewer at a time."
        )
        state = self.prior_state(np.random.default_rng(seed), 1 if draws is None else draws)
        with np.errstate(all="ignore"):
            values = {name: np.moveaxis(state.full(node), -1, 0).copy() for name, node in self.nodes.items()}
        return values if draws is not None else {name: value[0] for name, value in values.items()}

    def sample(
        self,
        *,
        seed: Any = None,
        sampler: str = "gibbs",
        min_ess: float = 1000,
        draws: int | None = None,
        chains: int | None = None,
        warmup: int | None = None,
        init: Mapping[Any, Any] | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Fit the model: draw from the posterior, by default until the draws have converged.

        Ctrl-C returns the draws made so far. They count as converged only if they already meet `min_ess`.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        sampler : {"gibbs", "emcee", "nuts"}, default "gibbs"
            "gibbs" takes any model. The others are for continuous unknowns, and "nuts" needs the `nuts` extra.
        min_ess : float, default 1000
            Without `draws`, sampling goes on until every element has this bulk effective sample size and an
            R-hat of at most 1.01. At 50,000 sweeps per chain it stops, with a `ConvergenceWarning` that names
            the nodes at fault.
        draws : int, optional
            A set number of draws per chain.
        chains : int, optional
            The number of chains. By default the sampler chooses it; "gibbs" runs more for a small model.
        warmup : int, optional
            The sweeps per chain that tune the sampler and are not kept. Each sampler has its own default.
        init : dict, optional
            Starting values by node or name, for all chains or with a first axis of chains.
        progress : bool, optional
            Whether to show a progress bar. By default one appears on long runs.

        Returns
        -------
        Posterior
            The fit. `converged` says whether to trust it, and `problems` why not.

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
        >>> post.converged
        True
        >>> round(float(post["mu"].mean()), 1)  # exactly (3 + 1 + 4) / (3 + 1)
        2.0
        """
        options = SampleOptions(seed, sampler, min_ess, draws, chains, warmup, init or {}, progress)
        return Posterior.copy_of(sample(self, options))

    def kernels(self) -> str:
        """Say how the `gibbs` sampler would update each unknown, without running it.

        Returns
        -------
        str
            The steps of one sweep, a line each.

        Examples
        --------
        >>> import graphmod as gm
        >>> import nodes as nd
        >>> mu = nd.Normal("mu", mean=0, sd=1)
        >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
        >>> print(model.kernels())
        mu: exact normal draw
        """
        fitted = standard_form(self).after
        return "\n".join(kernel.description for kernel in plan(fitted.joint))
