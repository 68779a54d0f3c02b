"""π, ψ and ξ of every element of a node, and the pattern that they make."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.elements.lifted_likelihood import (
    Lifted,
    Position,
    Trapezoid,
    fallback_scale,
)
from critique.elements.local_prior import pivot_tails
from critique.elements.profile import CERTAIN, CHILDLESS, IMPROPER, MISSING, PINNED, UNPLACED, profile
from critique.elements.scales import Scale, named, read_scale
from critique.local_critique import patterns
from critique.local_critique.curves import Densities, densities
from critique.shared.results import Result, add_reason, element_table, median
from critique.shared.spellings import either_spelling
from graphmod import Posterior
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from graphmod.rewrites.charts import in_coordinates
from graphmod.runtime.memory import require_memory
from nodes import ModelError, Node
from nodes.arguments import whole_number
from nodes.multivariate.charts import Charted
from nodes.numerics.log_tails import normal_score
from nodes.quadrature.sums import LONGEST_SUM

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


_SPREAD_DRAWS = 101
"""The spread ratio is a median over this many draws."""
_NO_CDF = "the local prior's distribution function could not be computed, so there is no π"
_MOST_PANELS = 30
"""This many panels of the local critique plot still fit a page."""


class LocalCritique(Result):
    """The result of `local`: π, ψ and ξ of every element of a node, and the pattern that they make.

    Attributes
    ----------
    pi, psi, xi : numpy.ndarray
        The position of each draw in its local prior, lifted likelihood and posterior, `(draws used,
        *size)`. For a discrete node ψ sums up to and including the draw.
    values : numpy.ndarray
        The draws, in the same shape, always on the node's own scale.
    pi_score, psi_score : numpy.ndarray
        The normal scores of π and ψ, in the same shape.
    log_pi, log_psi : numpy.ndarray
        The log of the lower tail and of the upper, `(2, draws used, *size)`.
    pattern : numpy.ndarray
        For each element, a name such as "agreement", "prior tail" or "opposite tails". A side is in a tail
        when its median is outside [0.025, 0.975], and dominates when it is over ten times narrower.
    spread_ratio : numpy.ndarray
        For each element, the lifted likelihood's interquartile range over the local prior's.
    scale, method, reason : numpy.ndarray
        For each element, the scale of ψ, how it was computed, and why anything is NaN.
    table : pandas.DataFrame
        A row for each element, with the medians of π and ψ.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> result = cq.local(post, "theta", max_draws=500)
    >>> result.pi.shape
    (500, 2)
    >>> result.table.loc[1, ["pi", "psi"]].astype(float).round(2).tolist()
    [1.0, 0.0]
    """

    def __init__(
        self,
        post: Posterior,
        node: Node,
        positions: np.ndarray,
        scale: Any,
        method: str | Trapezoid,
        rng: np.random.Generator,
    ) -> None:
        view = profile(post, node).view
        if node.family.is_factor:
            parents = ", ".join(parent.title for parent in post.model.parents(node))
            raise ModelError(
                f"{node.title} is a factor, which has no values to critique. Use one of {parents}."
            )
        self._gaps = node.gaps
        self._certain = profile(post, node).certain
        self._chart = node.family if isinstance(node.family, Charted) else None
        if self._chart:
            own_tails = pivot_tails(post, view.own, positions, rng)
            rewrite = in_coordinates(post.model, node, self._chart)
            post = rewrite.draws(post)
            node = rewrite.node(node)
            view = profile(post, node).view
            self.note = rewrite.note
        self.post = post
        self.view = view
        self.node = node
        self.positions = positions
        count = len(positions)
        require_memory(12 * count * node.size, f"The local critique of {node.title}", "Lower max_draws.")
        self.values = post[node][np.divmod(positions, post.draws)]
        if scale is not None and node.integer:
            raise ModelError(f"{node.title} is discrete, so its ψ is a sum and has no scale. Drop scale=.")
        chosen = named("identity") if scale is None else read_scale(scale, node, self.values)
        is_placed = self._chart and not profile(post, node).factors
        self.log_pi = own_tails if is_placed else pivot_tails(post, view.prior, positions, rng)
        self.log_pi[:, :, self._gaps | self._certain] = np.nan
        self.log_psi = np.full_like(self.log_pi, np.nan)
        self.scale = np.full(node.shape, chosen.name, dtype=object)
        self.method = np.full(node.shape, "", dtype=object)
        self.reason = np.full(node.shape, "", dtype=object)
        self.spread_ratio = np.full(node.shape, np.nan)
        self.likelihoods: list[Lifted] = []
        """The normalised likelihoods behind ψ. Where two cover an element, the later one was used."""
        with np.errstate(all="ignore"):
            self._find_psi(chosen, method, adapt=scale is None)
        self._increasing = chosen.increasing
        if not chosen.increasing:
            self.log_pi = self.log_pi[::-1]
            self.log_psi = self.log_psi[::-1]
        self.pattern = patterns.classify(median(self.pi_score), median(self.psi_score), self.spread_ratio)
        self._explain_gaps()

    def _find_psi(self, scale: Scale, method: str | Trapezoid, adapt: bool) -> None:
        """Fill in ψ, trying other scales for the elements that need one if `adapt` is set."""
        draws = self.values.reshape(len(self.positions), -1).T.astype(float)
        for part in self.view.parts:
            pending = part.elements[part.informed & self._varies[part.elements]]
            attempt = 0
            while len(pending):
                some = self.view.part(pending)
                tried = fallback_scale(some, draws[pending], attempt - 1) if attempt and adapt else scale
                if tried is None or (attempt and not adapt):
                    self.reason.flat[pending] = self._why_no_psi(scale, adapt)
                    break
                pending = self._record(Lifted(some, tried, draws[pending], method))
                attempt = attempt + 1

    def _why_no_psi(self, scale: Scale, adapt: bool) -> str:
        reason = "the lifted likelihood is not integrable"
        if self.node.integer:
            return f"{reason}, or spreads more than {LONGEST_SUM:,} values from a draw"
        if adapt:
            return reason
        return f"{reason} on the {scale.name} scale: leave scale unset to move to one where it is"

    @cached_property
    def _varies(self) -> np.ndarray:
        """All elements but those that a constraint pins, such as an area with no neighbours."""
        if self._chart:
            return ~np.broadcast_to(self._chart.spent, self.node.shape).ravel()
        return ~profile(self.post, self.node).pinned.ravel()

    def _record(self, lifted: Lifted) -> np.ndarray:
        """Keep the results for the elements that are integrable at every draw, and return the others."""
        part = lifted.part
        found = Position(*self.post.map(lifted.position, lifted.needs, self.positions))
        good = found.integrable.all(axis=1)
        elements = part.elements[good]
        for tail, values in zip(self.log_psi, (found.log_cdf, found.log_sf), strict=True):
            tail.reshape(len(tail), -1)[:, elements] = values[good].T
        self.scale.flat[elements] = lifted.scale.name
        self.method.flat[elements] = lifted.method
        self.spread_ratio.flat[elements] = self._spread_ratio(part, lifted.scale, found)[good]
        for element, lost in zip(elements, np.isnan(found.log_cdf[good]).sum(axis=1), strict=True):
            if lost:
                self.reason.flat[element] = (
                    f"quadrature did not settle at {lost} of {len(self.positions)} draws"
                )
        self.likelihoods.append(lifted)
        return part.elements[~good]

    def _spread_ratio(self, part: ElementClass, scale: Scale, found: Position) -> np.ndarray:
        prior = part.prior
        if not (prior.family.proper and prior.family.has_quantile):
            return np.full(part.count, np.nan)
        some = np.unique(np.linspace(0, len(self.positions) - 1, _SPREAD_DRAWS).astype(int))

        def quartiles(state: State) -> np.ndarray:
            ends = prior.family.quartiles(**state.each(prior.params))
            return np.array(np.broadcast_arrays(*ends, state.full(prior.value))[:2])

        low, high = self.post.map(quartiles, list(prior.inputs.values()), self.positions[some]).reshape(
            2, -1, len(some)
        )
        if not prior.family.sliceable:
            low = low[part.elements]
            high = high[part.elements]
        own = (low - 0.25, high + 0.25) if part.node.integer else (low, high)
        likelihood = found.lower_quartile[:, some], found.upper_quartile[:, some]
        own_scaled, scaled = ((scale.function(a), scale.function(b)) for a, b in (own, likelihood))
        return median(patterns.spread_ratio(own, likelihood, (own_scaled, scaled)), axis=1)

    def _explain_gaps(self) -> None:
        known = profile(self.post, self.node)
        pinned = ~self._varies.reshape(self.node.shape)
        improper = np.full(self.node.shape, known.improper)
        no_cdf = (
            np.isnan(median(self.pi_score))
            & ~improper
            & ~(self._gaps | self._certain | known.unplaced | pinned)
        )
        causes = [
            (improper, patterns.IMPROPER_PRIOR, f"{IMPROPER}, so there is no π"),
            (known.childless, patterns.NO_LIKELIHOOD, f"{CHILDLESS}, so there is no ψ"),
            (no_cdf, patterns.UNAVAILABLE, _NO_CDF),
            (self._gaps, patterns.UNAVAILABLE, MISSING),
            (self._certain, patterns.UNAVAILABLE, CERTAIN),
            (known.unplaced, patterns.UNAVAILABLE, UNPLACED),
        ]
        for where, pattern, reason in causes:
            self.pattern[where] = pattern
            add_reason(self.reason, where, reason)
        self.pattern[pinned] = patterns.UNAVAILABLE
        self.reason[pinned] = self._chart.why_spent if self._chart else PINNED
        self.log_pi[:, :, pinned] = np.nan
        self.pi_score[:, pinned] = np.nan

    @property
    def pi(self) -> np.ndarray:
        return np.exp(self.log_pi[0])

    @property
    def psi(self) -> np.ndarray:
        return np.exp(self.log_psi[0])

    @cached_property
    def xi(self) -> np.ndarray:
        from scipy.stats import rankdata

        return rankdata(self.values if self._increasing else -self.values, "max", axis=0) / len(self.values)

    @cached_property
    def pi_score(self) -> np.ndarray:
        return normal_score(*self.log_pi)

    @cached_property
    def psi_score(self) -> np.ndarray:
        if not self.node.integer:
            return normal_score(*self.log_psi)
        at_most, at_least = np.exp(self.log_psi)
        with np.errstate(divide="ignore"):
            return normal_score(
                np.log((at_most + (1 - at_least)) / 2), np.log((at_least + (1 - at_most)) / 2)
            )

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each element, with the medians of π and ψ over the draws."""
        columns = {
            "pattern": self.pattern,
            "pi": median(self.pi),
            "psi": median(self.psi),
            "spread_ratio": self.spread_ratio,
        }
        return element_table(
            self.node, columns | {"scale": self.scale, "method": self.method, "reason": self.reason}
        )

    def heading(self) -> str:
        return f"Local critique of {self.node.name}: medians of π and ψ over {len(self.positions):,} draws"

    def plot(
        self,
        elements: Any = None,
        *,
        marks: str = "colour",
        axes: str = "probability",
        sort: Any = None,
        most: int | None = None,
        points: int = 300,
        positions: Any = None,
        max_panels: int | None = None,
    ) -> Figure:
        """Draw the local critique plot: a panel for each element, ψ across and π up, with its pattern named.

        Parameters
        ----------
        elements : label, index, list, slice or mask, optional
            Some elements of the node, by default all. With several axes a tuple names one element.
        marks : {"colour", "strokes"}, default "colour"
            ξ as a colour, or as the paper's strokes, upright at 0 and level at 1. "color" will do too.
        axes : {"probability", "normal"}, default "probability"
            "normal" shows normal scores, which spread out draws that lie against an edge.
        sort : "worst" or array_like, optional
            The order of the panels: the worst first, or by a key for each element of the node, smallest
            first.
        most : int, optional
            The most elements to draw, by default 30. Of more, the worst are shown and the rest counted.
        points : int, default 300
            The most draws in a panel.
        positions : array_like, DataFrame or dict, optional
            x and y for each element, as an `(n, 2)` array, a DataFrame or a mapping by label. Up to 2,500
            panels are then laid out as a map, whatever `most` is.
        max_panels : int, optional
            Another name for `most`.

        Returns
        -------
        matplotlib.figure.Figure
            Draws against an edge rest on a tail of that side. Draws in the top left or bottom right corner
            trade one tail off against the other.

        Examples
        --------
        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
        >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
        >>> post = gm.Model(y).sample(seed=1)
        >>> cq.local(post, "theta").plot(most=1).axes[0].get_title()
        'theta[1]'
        """
        from critique.local_critique.plot import plot_local

        panels = either_spelling("most", most, "max_panels", max_panels)
        if panels is None:
            panels = _MOST_PANELS
        panels = whole_number("most" if max_panels is None else "max_panels", panels, 1)
        if elements is None and self._chart and self._chart.event_ndim == 2:
            elements = self._varies.reshape(self.node.shape)  # the other entries would only be empty panels
        return plot_local(self, elements, marks, axes, sort, panels, points, positions)

    def densities(self, element: Any = None) -> Densities:
        """Compute the local prior, lifted likelihood and posterior of one element, as curves.

        Parameters
        ----------
        element : label or index, optional
            The element. With several axes it is a tuple, and a scalar node needs none.

        Returns
        -------
        Densities
            The curves on a common grid, with `.table` and `.plot()`.

        Examples
        --------
        The likelihood peaks at the datum.

        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
        >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
        >>> post = gm.Model(y).sample(seed=1)
        >>> curves = cq.local(post, "theta").densities(1)
        >>> round(float(curves.grid[curves.average["likelihood"].argmax()]))
        8
        """
        return densities(self, element)

    def plot_densities(self, element: Any = None, *, elements: Any = None, most: int = 12) -> Figure:
        """Overlay the local prior, lifted likelihood and posterior, in a panel for each element.

        Parameters
        ----------
        element : label, index, list, slice or mask, optional
            Another name for `elements`.
        elements : label, index, list, slice or mask, optional
            Some elements of the node, by default all. With several axes a tuple names one element.
        most : int, default 12
            The most elements to draw. Of more, the worst are shown and the rest counted.

        Returns
        -------
        matplotlib.figure.Figure
            A posterior that lies between two curves which hardly overlap is a compromise that neither
            supports.

        Examples
        --------
        >>> import critique as cq, graphmod as gm, nodes as nd
        >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
        >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
        >>> post = gm.Model(y).sample(seed=1)
        >>> cq.local(post, "theta").plot_densities(elements=[1]).axes[0].get_title()
        'theta[1]: opposite tails'
        """
        from critique.local_critique.plot_curves import plot_densities

        elements = either_spelling("elements", elements, "element", element)
        return plot_densities(self, elements, whole_number("most", most, 1))
