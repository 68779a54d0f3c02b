"""Compare a discrepancy's posterior with its posteriors under data simulated from the model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.calibration import summaries
from critique.calibration.refitting import MAX_RHAT, Quantity, batches, refit
from critique.pdms.result import PDM
from critique.shared import refits
from critique.shared.results import Result, element_table
from critique.shared.simulation import refuse_hopeless_priors, simulate
from critique.shared.subject import Subject
from graphmod import ConvergenceWarning, Model, Posterior
from graphmod.runtime.memory import CHUNK_VALUES
from nodes import Deterministic, Expr, ModelError, Node
from nodes.arguments import whole_number
from nodes.expressions import ops
from nodes.expressions.expr import subexpressions
from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_OBSERVED_DRAWS = 4000
_REMEDY = ", or hold those nodes at posterior draws with hold={}"


def calibrate(
    post: Posterior,
    expression: Any,
    replicates: int = 1000,
    draws: int = 500,
    warmup: int = 100,
    hold: Any = None,
    n_jobs: int = 1,
    *,
    seed: Any = None,
    progress: bool | None = None,
) -> Any:
    """The Monte Carlo test of a discrepancy, element by element.

    `replicates` data sets are drawn from the prior, and the model is refitted to each. Every posterior of
    the discrepancy is reduced to its 5, 25, 50, 75 and 95% quantiles, or to five bin frequencies if it is
    discrete. The p-value is the share of these vectors that lie as far from their average as the observed
    one does. A small one says that the model seldom yields a posterior like this.

    `expression` is an expression, a node's name, the result of `pdm`, or a dict of these, which share their
    refits and give a dict of results. A PDM is judged by the upper tail of its posterior mean. `hold` names
    nodes to take from posterior draws instead of the prior when simulating; the refits still estimate them.

    >>> calibrate(post, nd.max(nd.abs(theta - mu)), seed=1).p_value

    Dey, Gelfand, Swartz and Vlachos (1998), A simulation-intensive approach for checking hierarchical models.
    """
    items = dict(expression) if isinstance(expression, Mapping) else {"discrepancy": expression}
    pdms = [item for item in items.values() if isinstance(item, PDM)]
    subject = Subject(post, None, recentre=not any(item.post is post for item in pdms))
    if not items or any(item.post is not subject.post for item in pdms):
        raise ModelError("calibrate needs at least one discrepancy, and any PDM must be of this same fit.")
    names = [post.model[key].name for key in ([hold] if isinstance(hold, str | Plate) else hold or ())]
    effects = {} if subject.post is post else post.model.centring.effects
    post, model, rng = subject.post, subject.post.model, np.random.default_rng(seed)
    held = [model.node(effects.get(name, name)) for name in names]
    if all(node.observed is None or node in held for node in model.stochastic):
        raise ModelError(
            "No observed node is left to redraw, so there is nothing to calibrate. Hold fewer nodes."
        )
    counts = (
        whole_number("replicates", replicates, 1),
        whole_number("draws", draws, 8),
        whole_number("warmup", warmup, 0),
    )
    targets = [_Target(name, item, subject) for name, item in items.items()]
    quantities = [target.quantity for target in targets]
    shares = batches(model, counts[0], quantities, counts[1])

    def held_values(rows: int) -> dict[Node, np.ndarray]:
        state = post.state(rng.integers(post.chains * post.draws, size=rows), frozenset(held))
        return {node: state[node] for node in held}

    rows = int(np.clip(8 * CHUNK_VALUES // max(node.size for node in model.stochastic), 50, 1000))
    pilot = refuse_hopeless_priors(model, rng, rows, held_values(rows), _REMEDY)
    edges = [summaries.bin_edges(t.quantity(pilot, rng)) if t.plate.integer else None for t in targets]
    tasks = [(len(batch), held_values(len(batch))) for batch in shares]
    work = partial(_replicate, model, quantities, edges, *counts[1:])
    outcomes = refits.run(work, tasks, rng, n_jobs, progress, "calibrating")
    converged = np.concatenate([outcome[1] for outcome in outcomes])
    if converged.mean() < 0.9:
        message = f"{np.count_nonzero(~converged)} of {len(converged)} refits did not converge. Raise draws and warmup."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    results = {}
    for i, (name, target) in enumerate(zip(items, targets, strict=True)):
        observed = summaries.summarise(target.observed(post, rng), edges[i])
        replicated = np.concatenate([outcome[0][i] for outcome in outcomes], axis=-1)
        results[name] = Calibration(target, observed, replicated, converged, model, held)
        results[name].note = subject.note
    return results if isinstance(expression, Mapping) else results["discrepancy"]


class _Target:
    """A discrepancy: how to compute it in a state, and its name and labels."""

    plate: Plate

    def __init__(self, name: str, item: Any, subject: Subject) -> None:
        self.pdm = item if isinstance(item, PDM) else None
        if self.pdm is not None:
            if not np.isfinite(self.pdm.values).any():
                raise ModelError(f"This PDM has no values to calibrate: {self.pdm.reason}.")
            self.plate, self.quantity = (
                Deterministic(f"PDM {name}".removesuffix(" discrepancy"), 0.5),
                Quantity(1, self.pdm.statistic),
            )
            return
        expr: Expr = subject.expression(item)
        if not expr.variables:
            raise ModelError(
                f"The {name} is a constant. Write it in the nodes: the node y, not the array of its data."
            )
        self.plate = expr if isinstance(expr, Plate) else Deterministic(str(name), expr, labels=_labels(expr))
        self.quantity = Quantity.of(expr)

    def observed(self, post: Posterior, rng: np.random.Generator) -> np.ndarray:
        if self.pdm is not None:
            return np.reshape(self.pdm.values, (-1, 1, 1))
        positions = post.spaced(int(np.clip(3e7 // self.quantity.size, 200, _OBSERVED_DRAWS)))
        values = np.empty((len(positions), self.quantity.size, 1))
        for place, state in post.states(positions, self.plate):
            values[place, :, 0] = self.quantity(state, rng).T
        return values


def _labels(expr: Expr) -> Any:
    """The labels that the expression's nodes of its own shape agree on, if it is element-wise in them."""
    reorders = any(
        isinstance(part, ops.Take) and part.args[0].shape == expr.shape for part in subexpressions(expr)
    )
    found = {
        v.labels for v in expr.variables if isinstance(v, Plate) and v.shape == expr.shape and any(v.labels)
    }
    return found.pop() if len(found) == 1 and not reorders else None


def _replicate(
    model: Model,
    quantities: list[Quantity],
    edges: list[np.ndarray | None],
    draws: int,
    warmup: int,
    task: tuple[int, dict[Node, np.ndarray]],
    rng: np.random.Generator,
) -> tuple[list[np.ndarray], np.ndarray]:
    kept, converged = refit(model, simulate(model, rng, *task), quantities, draws, warmup, rng)
    return [summaries.summarise(*pair) for pair in zip(kept, edges, strict=True)], converged


class Calibration(Result):
    """`p_value`, `mc_error`, `distance` and `threshold` (the replicates' 95% point) have the expression's shape.

    `summary` holds the observed five numbers along a last axis. `replicate_summaries` and
    `replicate_distances` have the replicates along a first axis. `unconverged` lists the replicates whose
    chains did not settle; they stay in the comparison.
    """

    def __init__(
        self,
        target: _Target,
        observed: np.ndarray,
        replicated: np.ndarray,
        converged: np.ndarray,
        model: Model,
        held: list[Node],
    ) -> None:
        self.plate, self.of_pdm, shape = target.plate, target.pdm is not None, target.plate.shape
        self.replicates, self.unconverged = len(converged), np.flatnonzero(~converged)
        self.held, self.redrawn = [n.name for n in held], [n.name for n in model.stochastic if n not in held]
        both = np.concatenate([observed, replicated], axis=-1)
        distances = summaries.distances(both[:5])
        tested = both[5] if self.of_pdm else distances
        self.p_value = summaries.upper_tail(tested[:, 0], tested[:, 1:]).reshape(shape)[()]
        self.mc_error = np.sqrt(
            np.maximum(self.p_value * (1 - self.p_value), 1 / (1 + self.replicates)) / self.replicates
        )
        self.distance, self.replicate_distances = (
            distances[:, 0].reshape(shape)[()],
            distances[:, 1:].T.reshape(-1, *shape),
        )
        self.threshold = np.quantile(
            np.nan_to_num(self.replicate_distances, nan=np.finfo(float).max), 0.95, axis=0
        )
        self.summary, self.replicate_summaries = (
            observed[:5, :, 0].T.reshape(*shape, 5),
            replicated[:5].T.reshape(-1, *shape, 5),
        )
        self.mean, self.replicate_means = (
            observed[5, :, 0].reshape(shape)[()],
            replicated[5].T.reshape(-1, *shape),
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        lost = np.isnan(self.replicate_distances).sum(axis=0)
        partial_loss = np.where(
            lost > 0, np.char.add(lost.astype(str), " replicates were not finite, and count as extreme"), ""
        )
        reason = np.where(
            np.isnan(self.p_value), "the discrepancy is not finite at some posterior draws", partial_loss
        )
        tested = (
            {"mean": self.mean} if self.of_pdm else {"distance": self.distance, "threshold": self.threshold}
        )
        columns = {
            **tested,
            "p_value": self.p_value,
            "mc_error": self.mc_error,
            "unconverged": len(self.unconverged),
        }
        return element_table(self.plate, columns | {"reason": reason})

    def heading(self) -> str:
        how = (
            "the upper tail of its posterior mean"
            if self.of_pdm
            else "bin frequencies"
            if self.plate.integer
            else "five quantiles"
        )
        return (
            f"Calibration of {self.plate.name} by {how}, against {self.replicates:,} refits, of which "
            f"{len(self.unconverged)} did not converge (R-hat over {MAX_RHAT}) and were kept.\n"
            f"Held at posterior draws: {', '.join(self.held) or 'nothing'}. Redrawn: {', '.join(self.redrawn)}."
        )

    def plot(self) -> Figure:
        """The replicates' distances and the observed one; for several elements, each one's against its threshold."""
        from critique.calibration.plot import plot_calibration

        return plot_calibration(self)
