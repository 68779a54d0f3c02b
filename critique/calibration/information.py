"""How far a model lets each of its stages be checked, whatever the data."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.calibration.refitting import Quantity, batches, refit
from critique.shared import refits
from critique.shared.results import Result, element_table
from critique.shared.simulation import refuse_hopeless_priors, simulate
from graphmod import ConvergenceWarning, Model, Posterior
from nodes import Deterministic, ModelError
from nodes.arguments import whole_number
from nodes.plate import Plate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_CORRELATED = 200


def checkability(
    model: Model | Posterior,
    expressions: Mapping[str, Any],
    replicates: int = 1000,
    n_jobs: int = 1,
    *,
    draws: int = 500,
    warmup: int = 100,
    seed: Any = None,
    progress: bool | None = None,
) -> Checkability:
    """I(d) = var(d) / E var(d | y) for each discrepancy d, and their expected posterior correlations.

    Both are properties of the model: they average over data drawn from its prior. I(d) near 1 means that
    data say next to nothing about d, so that d cannot check its stage. Discrepancies of two stages that are
    strongly correlated cannot tell a fault in one from a fault in the other.

    >>> checkability(model, {"first": y - theta, "second": theta - mu}, seed=1).information["first"]

    Dey, Gelfand, Swartz and Vlachos (1998), section 3.
    """
    model = model.model if isinstance(model, Posterior) else model
    if not isinstance(model, Model) or not isinstance(expressions, Mapping) or not expressions:
        raise ModelError(
            "checkability takes a Model and a dict of names to expressions, such as discrepancies(model)."
        )
    if all(node.observed is None for node in model.stochastic):
        raise ModelError("No node is observed. Mark the data with observed=; any valid values will do.")
    centring, rng = model.centring, np.random.default_rng(seed)
    plates = [
        Deterministic(str(name), centring.translate(model.expression(e))) for name, e in expressions.items()
    ]
    model, quantities = centring.model, [Quantity.of(plate) for plate in plates]
    count, draws = whole_number("replicates", replicates, 3), whole_number("draws", draws, 8)
    refuse_hopeless_priors(model, rng, 200, {}, "")
    total = sum(plate.size for plate in plates)
    paired = [
        plate.size if total <= _MOST_CORRELATED else min(plate.size, max(1, _MOST_CORRELATED // len(plates)))
        for plate in plates
    ]
    work = partial(_moments, model, quantities, paired, draws, whole_number("warmup", warmup, 0))
    sizes = [len(batch) for batch in batches(model, count, quantities, draws)]
    moments, correlations, converged = zip(*refits.run(work, sizes, rng, n_jobs, progress), strict=True)
    result = Checkability(
        plates,
        paired,
        np.concatenate(moments, axis=-1),
        np.sum(correlations, axis=0) / count,
        np.concatenate(converged),
    )
    if len(result.unconverged) > 0.1 * count:
        message = f"{len(result.unconverged)} of {count} refits did not converge. Raise draws and warmup."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _moments(
    model: Model,
    quantities: list[Quantity],
    paired: list[int],
    draws: int,
    warmup: int,
    rows: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each replicate's mean, variance and squared error of the mean; the sum of their correlation matrices."""
    kept, converged = refit(model, simulate(model, rng, rows, {}), quantities, draws, warmup, rng)
    moments, scores = [], []
    with np.errstate(all="ignore"):
        for values, count in zip(kept, paired, strict=True):
            fixed = (values == values[0]).all(axis=0)
            mean = values.mean(axis=0)
            values -= mean
            variance = np.where(fixed, 0.0, np.einsum("dij,dij->ij", values, values) / draws)
            noise = np.where(fixed, 0.0, values[: draws // 2].mean(axis=0) ** 2)
            moments.append([mean, variance, noise])
            scores.append(values[:, :count] / np.sqrt(np.where(fixed, np.nan, variance)[:count]))
        flat = np.concatenate(scores, axis=1).transpose(1, 0, 2).reshape(sum(paired), -1)
        return np.concatenate(moments, axis=1), flat @ flat.T / draws, converged


class Checkability(Result):
    """`information[name]` and `mc_error[name]` have the discrepancy's shape.

    `pooled[name]` is the ratio of the two variances after averaging each over the elements. `correlation` is a
    DataFrame over elements, named as in "first[0]"; beyond 200 in all it holds the first few of each discrepancy.
    """

    def __init__(
        self,
        plates: list[Deterministic],
        paired: list[int],
        moments: np.ndarray,
        correlation: np.ndarray,
        converged: np.ndarray,
    ) -> None:
        import pandas as pd

        self.plates: list[Plate] = list(plates)
        self.replicates, self.unconverged = len(converged), np.flatnonzero(~converged)
        self.information: dict[str, Any] = {}
        self.mc_error: dict[str, Any] = {}
        self.pooled: dict[str, float] = {}
        edges = np.cumsum([plate.size for plate in plates])[:-1]
        for plate, (mean, variance, noise) in zip(plates, np.split(moments, edges, axis=1), strict=True):
            # By the law of total variance. A chain's own variance misses the error of its mean: add it back.
            spread = (mean - mean.mean(axis=1, keepdims=True)) ** 2 * self.replicates / (self.replicates - 1)
            prior, posterior = variance + spread, variance + noise
            with np.errstate(all="ignore"):
                ratio = prior.mean(axis=1) / posterior.mean(axis=1)
                error = (
                    (prior - ratio[:, None] * posterior).std(axis=1)
                    / posterior.mean(axis=1)
                    / np.sqrt(self.replicates)
                )
                self.pooled[plate.name] = float(prior.mean() / posterior.mean())
            self.information[plate.name], self.mc_error[plate.name] = (
                each.reshape(plate.shape)[()] for each in (ratio, error)
            )
        names = [
            plate.element_name(i) for plate, count in zip(plates, paired, strict=True) for i in range(count)
        ]
        self.correlation = pd.DataFrame(correlation, index=names, columns=names)

    @cached_property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        tables = []
        for plate in self.plates:
            value = self.information[plate.name]
            reason = np.select(
                [np.isinf(value), np.isnan(value)], ["the data fix it", "it is constant or not finite"], ""
            )
            tables.append(
                element_table(
                    plate, {"information": value, "mc_error": self.mc_error[plate.name], "reason": reason}
                )
            )
        return pd.concat(tables, ignore_index=True)

    def heading(self) -> str:
        pooled = ", ".join(f"{name} {value:.3g}" for name, value in self.pooled.items())
        return (
            f"Checkability from {self.replicates:,} refits to prior data, of which {len(self.unconverged)} did not "
            f"converge and were kept. Pooled I(d): {pooled}"
        )

    def plot(self) -> Figure:
        """I(d) of each element, beside the correlations."""
        from critique.calibration.plot import plot_checkability

        return plot_checkability(self)
