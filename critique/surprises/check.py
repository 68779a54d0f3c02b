"""The p-value and the relative predictive surprise of a statistic."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from critique.shared.subject import Subject
from critique.surprises.predictive import Predictive
from critique.surprises.references import NAMES, ReferenceDraws, References
from critique.surprises.result import Surprise
from critique.surprises.statistic_law import law_of
from graphmod import Model, Posterior
from graphmod.analysis.owners import Dependence
from graphmod.runtime.memory import require_memory
from nodes import Expr, ModelError, Node
from nodes.arguments import whole_number
from nodes.node import Replicate

if TYPE_CHECKING:
    pass

_TAILS = ("upper", "lower", "two-sided")
_DRAWS, _ATTEMPTS, _LONGEST = 50_000, 4, 12.0
_EFFECTIVE_DRAWS = 20_000
"""By default a small model's run is lengthened until its p-value is worth about this many independent draws."""


def surprise(
    post: Posterior,
    expression: Any,
    reference: str = "partial",
    tail: str = "upper",
    centre: float | None = None,
    log_density: Any = None,
    *,
    draws: int | None = None,
    seed: Any = None,
) -> Surprise:
    """How surprising a statistic T of the data is under a predictive distribution h.

    `p_value` is h's probability beyond the observed t. "two-sided" is Pr(|T - centre| ≥ |t - centre|), or without
    a `centre` twice the smaller tail. `rps` is h(t) / max h. Small values of either count against the model.

    The `reference` is "partial" (the posterior divided by f(t | θ), so that t is not used twice), "posterior"
    (conservative; T may then involve parameters too), "mixed" (effects redrawn from posterior hyperparameters),
    "prior", "eb_prior" or "eb_posterior" (hyperparameters at the maximum of the integrated likelihood).
    f is derived for maxima, minima and linear statistics of a normal node. Otherwise give `log_density`: log f(t | θ)
    as an expression in the nodes, or a function from t to one. `draws` is chosen by the model's size.

    >>> surprise(post, nd.max(nd.mean(y, axis=1)), seed=1).p_value

    Bayarri and Castellanos (2004), Bayesian checking of hierarchical models.
    """
    for name, value, options in (("reference", reference, NAMES), ("tail", tail, _TAILS)):
        if not isinstance(value, str) or value not in options:
            raise ModelError(f"There is no {name} {value!r}. Choose from {', '.join(map(repr, options))}.")
    if centre is not None and (
        tail != "two-sided" or not isinstance(centre, Real) or not np.isfinite(float(centre))
    ):
        raise ModelError(f"centre={centre!r} must be a finite number, and goes with tail='two-sided'.")
    if log_density is not None and reference != "partial":
        raise ModelError("log_density serves only reference='partial'. Drop it.")
    subject, rng = Subject(post, None), np.random.default_rng(seed)
    model, statistic = subject.post.model, subject.expression(expression)
    data = _data_of(model, statistic, reference)
    statistic, of_data = statistic.reshape(()), len(data) == len(statistic.variables)
    law = (
        law_of(statistic)
        if of_data and all(p.observed is None or p not in data for p in model.parents(data[0]))
        else None
    )
    with np.errstate(all="ignore"):
        observed = float(subject.post.state(np.arange(1))[statistic][0])
    if not np.isfinite(observed):
        raise ModelError(f"The statistic is {observed} on the data. Choose one that is finite.")
    if reference == "partial" and log_density is None and law is None:
        raise ModelError(
            "The partial posterior needs the statistic's density, which is derived only for a linear statistic of one "
            "normal node, or the max or min of independent ones. Give log_density=, or choose another reference."
        )
    if log_density is not None:
        log_density = subject.expression(log_density(observed) if callable(log_density) else log_density)
        if log_density.size != 1:
            raise ModelError(
                f"log_density must be one number at each draw, but has shape {log_density.shape}."
            )
        log_density = log_density.reshape(())
    total = (
        int(np.clip(2e7 / model.size, 4000, _DRAWS)) if draws is None else whole_number("draws", draws, 400)
    )
    require_memory(10 * total, f"{total:,} draws of the statistic", "Lower draws.")
    precise = draws is None and total == _DRAWS
    rows = int(np.clip(total // 100, 20, 500))
    with np.errstate(all="ignore"):
        source: ReferenceDraws = getattr(
            References(subject.post, data, rows, rng, log_density, law, observed), reference
        )()
        redrawn = [n for n in model.stochastic if n in data or (n.observed is None and n not in source.kept)]
        length, stretch = -(-total // rows), 1.0
        predictive = Predictive(model, statistic, law, centre, rows, rng)
        for attempt in range(1, _ATTEMPTS + 1):
            predictive.extend(source.batches(int(length * stretch) - len(predictive)))
            p_value, error = predictive.p_value(tail)
            wanted = (max(p_value * (1 - p_value), 0.0003) / _EFFECTIVE_DRAWS) ** 0.5
            shortfall = 2.0 if predictive.drifts else (error / wanted) ** 2 if precise else 0.0
            if not shortfall > 1.1 or stretch == _LONGEST or attempt == _ATTEMPTS:
                break
            stretch = min(stretch * 1.05 * shortfall, _LONGEST)
            if predictive.drifts:
                predictive.clear()
        result = Surprise(reference, tail, predictive, source, redrawn, of_data)
    result.note = subject.note
    return result


def _data_of(model: Model, statistic: Expr, reference: str) -> list[Node]:
    """The observed nodes in a statistic, once it is known to be a fit subject for the reference."""
    if statistic.size != 1:
        raise ModelError(
            f"The statistic must be one number, but has shape {statistic.shape}. Reduce it, as by nd.max."
        )
    data = [node for node in model.stochastic if node in statistic.variables and node.observed is not None]
    if not data or any(isinstance(variable, Replicate) for variable in statistic.variables):
        raise ModelError(
            "Write the statistic in the observed nodes themselves, without replicate(): nd.max(y)."
        )
    latent = [
        node.title for node in model.stochastic if node in statistic.variables and node.observed is None
    ]
    if latent and reference != "posterior":
        raise ModelError(
            f"The statistic involves {', '.join(latent)}, which only reference='posterior' allows."
        )
    for node in data:
        used = Dependence(node).of(statistic).ravel()
        for position in used[(used >= 0) & node.missing.ravel()[used]][:1]:
            raise ModelError(
                f"The statistic uses {node.element_name(position)}, which is missing. Index it out."
            )
    return data
