"""O'Hagan's measure at each draw, and its summary."""

from __future__ import annotations

from functools import cached_property, partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.conflict_measure.crossing import Curve, conflict
from critique.elements.allowed_values import allowed_domain
from critique.elements.lifted_likelihood import CALLS_PER_INTEGRAL
from critique.elements.local_prior import LocalPrior
from critique.elements.profile import CHILDLESS, IMPROPER, PINNED, Profile, profile
from critique.elements.turns import likelihood_turn, turn_about_peak
from critique.shared import budgets
from critique.shared.results import Result, element_table, median
from graphmod import Posterior
from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from graphmod.rewrites.charts import in_coordinates
from graphmod.runtime.memory import require_memory
from nodes import Node
from nodes.distributions.normal import NormalFamily
from nodes.multivariate.charts import Charted
from nodes.numerics.backend import NUMPY

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


NO_CONFLICT = 1.0
"""O'Hagan reads a median under this as no conflict."""
CLEAR_CONFLICT = 4.0
"""He reads one of this or more as clear conflict."""


_CLOSED_FORM_COST = 10
"""In evaluations of a density, for one element."""


class ConflictMeasure(Result):
    """The result of `ohagan`: the measure c at each draw, and its median.

    Attributes
    ----------
    values : numpy.ndarray
        c, as `(draws used, *size)`. It is infinite at a draw where one density is unbounded at a point at
        which the other vanishes.
    median : float or numpy.ndarray
        For each element. Under 1 is no conflict, and 4 or more is clear conflict.
    method, reason : str or numpy.ndarray
        For each element, how c was computed, and why it is NaN or infinite.
    table : pandas.DataFrame
        A row for each element: the median of c, its quartiles, and O'Hagan's reading.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> cq.ohagan(post, "theta").table.reading.tolist()
    ['no conflict', 'clear conflict']
    """

    def __init__(self, post: Posterior, node: Node, most: int | None, shortcut: bool) -> None:
        self.method, self.reason = np.full((2, node.size), "", dtype=object)
        if isinstance(chart := node.family, Charted):
            self.reason[profile(post, node).spent.ravel()] = chart.why_spent
            rewrite = in_coordinates(post.model, node, chart)
            post = rewrite.draws(post)
            node = rewrite.node(node)
            self.note = rewrite.note
        self.node = node
        parts = self._usable_parts(profile(post, node))
        closed = {part: shortcut and _both_normal(part) for part in parts}
        work = sum(
            (_CLOSED_FORM_COST if closed[part] else CALLS_PER_INTEGRAL) * _size(part) for part in parts
        )
        positions = post.spaced(
            most or budgets.CONFLICT_MEASURE.allows(max(work, _CLOSED_FORM_COST * node.size))
        )
        require_memory(4 * len(positions) * node.size, f"The measure for {node.title}", "Lower max_draws.")
        values = np.full((len(positions), node.size), np.nan)
        for part in parts:
            self.method[part.elements] = "closed form" if closed[part] else "numerical"
            typical = post.map(itemgetter(part.current), [part.current], budgets.CONFLICT_MEASURE.fewest)
            measure = (
                partial(_of_normals, part) if closed[part] else partial(_numerically, part, typical=typical)
            )
            needs = [part.current, part.log_likelihood, *part.prior.params.values()]
            values[:, part.elements] = post.map(measure, needs, positions).T
        middle = median(values)
        self._explain(values, middle)
        self.values = values.reshape(len(positions), *node.shape)
        self.median: Any = np.where(np.isinf(middle), np.nan, middle).reshape(node.shape)[()]
        self.method = self.method.reshape(node.shape)[()]
        self.reason = self.reason.reshape(node.shape)[()]

    def _usable_parts(self, known: Profile) -> list[ElementClass]:
        """The elements that have a measure. The others get their reason."""
        if self.node.integer:
            self.reason[:] = "the node is discrete, so there are no densities to cross: use local or pdm"
        elif known.improper:
            self.reason[:] = f"{IMPROPER}, so there is no density to compare"
        else:
            self.reason[known.childless.ravel()] = CHILDLESS
            self.reason[known.pinned.ravel()] = PINNED
        usable = (part.elements[self.reason[part.elements] == ""] for part in known.view.parts)
        return [known.view.part(elements) for elements in usable if len(elements)]

    def _explain(self, values: np.ndarray, middle: np.ndarray) -> None:
        infinite = np.isinf(values).mean(axis=0)
        lost = np.isnan(values).mean(axis=0)
        for at in np.flatnonzero((self.reason == "") & (infinite + lost > 0)):
            if infinite[at]:
                upshot = "use local" if np.isinf(middle[at]) else "that raises the median"
                self.reason[at] = (
                    f"at {100 * infinite[at]:.3g}% of the draws a density is unbounded, as a Gamma with shape "
                    f"under 1 is, and c is infinite: {upshot}"
                )
            else:
                self.reason[at] = f"at {100 * lost[at]:.3g}% of the draws no mode was found"

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each element: the median of c, its quartiles, and O'Hagan's reading."""
        middle = np.asarray(self.median)
        lower, upper = np.where(
            np.isnan(middle), np.nan, np.quantile(self.values, [0.25, 0.75], axis=0, method="nearest")
        )
        reading = np.select(
            [middle < NO_CONFLICT, middle < CLEAR_CONFLICT, middle >= CLEAR_CONFLICT],
            ["no conflict", "undecided", "clear conflict"],
            "",
        )
        columns = {"median": middle, "lower_quartile": lower, "upper_quartile": upper, "reading": reading}
        return element_table(self.node, columns | {"method": self.method, "reason": self.reason})

    def heading(self) -> str:
        return f"O'Hagan's conflict measure for {self.node.name}, over {len(self.values):,} draws"

    def plot(self, most: int = 40) -> Figure:
        """The median and quartiles of c for each element, or for the `most` with the largest medians."""
        from critique.conflict_measure.plot import plot_conflict_measure

        return plot_conflict_measure(self, most)


def _size(part: ElementClass) -> int:
    return part.count + (0 if part.closed else part.child_count)


def _both_normal(part: ElementClass) -> bool:
    closed = part.closed
    return (
        type(part.prior.family) is NormalFamily
        and closed is not None
        and closed.key == ("gaussian", IDENTITY)
    )


def _of_normals(part: ElementClass, state: State) -> np.ndarray:
    assert part.closed is not None
    prior = state.each(part.prior.params)
    slope = state[part.closed.a]
    precision = state[part.closed.b]
    c = ((slope / precision - prior["mean"]) / (prior["sd"] + precision**-0.5)) ** 2
    return np.broadcast_to(np.where(precision > 0, c, 0.0), (part.count, state.rows))


def _numerically(part: ElementClass, state: State, typical: np.ndarray) -> np.ndarray:
    x = state.full(part.current)
    prior = LocalPrior(part.prior, state)
    turn = likelihood_turn(part, state)
    low, high = turn or allowed_domain(part, state)
    likelihood_curve = Curve(part.bind(state, part.log_likelihood), low, high, x, typical)
    if turn and prior.family.as_judged() is not prior.family:
        unwrapped = partial(prior.family.log_kernel, NUMPY, **prior.params)  # it goes on across the cut
        return conflict(Curve(unwrapped, *turn_about_peak(unwrapped, x), x, typical), likelihood_curve)
    prior_curve = Curve(prior.log_density, *prior.family.bounds(**prior.params), x, typical)
    return conflict(prior_curve, likelihood_curve)
