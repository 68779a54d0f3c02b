"""What a node's parameters hold: covariates, factors coded as indicators, and look-ups into plates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

from critique.elements.covariates import Covariate, direction, find_covariates, search
from critique.elements.walk import leaves
from critique.probes.groupings import Grouping
from critique.probes.matrices import descend
from critique.probes.splines import with_arguments
from critique.probes.vectors import Span, standard
from nodes import Node
from nodes.errors import listed
from nodes.plate import Plate

_ROWS_COMPARED = 2000
"""A column that is a product of others in this many rows is so in all."""
CODED = "the factor coded by "
"""How the name of a factor starts, if only its indicators have names."""


@dataclass(frozen=True, eq=False)
class Lookup:
    """The flat element of a latent plate that each element of a node reads."""

    plate: Node
    index: np.ndarray
    name: str | None

    @cached_property
    def grouping(self) -> Grouping:
        label = partial(_label, self.plate)
        return Grouping.of(self.name or self.plate.name, self.index, label, named=self.name is not None)


class Design:
    """Arrays have a value for each of the elements `kept`."""

    def __init__(self, node: Node, kept: np.ndarray) -> None:
        self.lookups = [
            Lookup(step.expr, step.index, step.index_name)
            for step in leaves(node, node.params, kept, descend)
            if isinstance(step.expr, Node) and step.expr.observed is None and np.ptp(step.index)
        ]
        self.covariates: list[Covariate] = []
        """Those that help to set the level."""
        self.settings: list[Covariate] = []
        """The other known values, such as standard errors and numbers of trials."""
        self.factors: list[Grouping] = []
        self.coding: list[Covariate] = []
        """The columns that code the factors and the splines."""
        others = {name: value for name, value in node.params.items() if name not in node.family.level}
        levels = {name: node.params[name] for name in node.family.level}
        aside = search(node, others, kept, descend) if levels else []
        central = search(node, levels, kept, descend) if aside else []
        for run in _exclusive_runs(find_covariates(node, kept, descend)):
            if len(run) == 1:
                is_setting = _is_among(run[0], aside) and not _is_among(run[0], central)
                (self.settings if is_setting else self.covariates).append(run[0])
            else:
                self.coding += run
                self.factors.append(_factor(run))
        self.covariates, bases = with_arguments(self.covariates)
        self.coding += bases


def _is_among(covariate: Covariate, others: list[Covariate]) -> bool:
    return any(direction(covariate.values, each.values) for each in others)


def _label(plate: Plate, position: int) -> str:
    element = plate.element(position)
    return ", ".join(map(str, element)) if isinstance(element, tuple) else str(element)


def _is_on(covariate: Covariate) -> np.ndarray | None:
    """Where a column with two values has the higher one; None for any other column. It may have been centred."""
    on = covariate.values == np.nanmax(covariate.values)
    return on if (on | (covariate.values == np.nanmin(covariate.values))).all() else None


def _exclusive_runs(covariates: list[Covariate]) -> list[list[Covariate]]:
    """The columns in order, with successive indicators together if no two of them are on in one row."""
    runs: list[list[Covariate]] = []
    taken = None
    for covariate in covariates:
        on = _is_on(covariate)
        if on is not None and taken is not None and not (on & taken).any():
            runs[-1].append(covariate)
            taken = taken | on
        else:
            runs.append([covariate])
            taken = on
    return runs


def _factor(indicators: list[Covariate]) -> Grouping:
    keys = np.zeros(len(indicators[0].values), dtype=int)
    for key, indicator in enumerate(indicators, 1):
        keys[_is_on(indicator)] = key
    names = [indicator.name for indicator in indicators]
    coding = listed(names, 2) if indicators[0].named else f"{len(names)} indicator columns"
    return Grouping.of(CODED + coding, keys, ["reference", *names].__getitem__)


def underived(covariates: list[Covariate], most: int) -> list[Covariate]:
    """Those that are no copy, square or product of earlier ones. Once `most` are found, the rest are all kept."""
    kept: list[Covariate] = []
    columns: list[np.ndarray] = []
    count = len(covariates[0].values) if covariates else 0
    rows = np.random.default_rng(0).permutation(count)[:_ROWS_COMPARED]
    for covariate in covariates:
        values = standard(covariate.values[rows])
        products = (Span(len(values), [a, b, a * b]) for a, b in combinations_with_replacement(columns, 2))
        if (
            len(kept) >= most
            or not values.any()
            or all(each.direction(values) is not None for each in products)
        ):
            kept.append(covariate)
            columns.append(values)
    return kept
