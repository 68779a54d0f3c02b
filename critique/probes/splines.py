"""Recognise the columns of a B-spline basis, which stand for one covariate."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.vectors import standard

ARGUMENT = "the argument of the spline"
"""The name of that covariate, until a column of the user's gives it one."""
_FEWEST_COLUMNS = 3
"""A shorter basis is a polynomial."""
_OUTSIDE = 0.1
"""A column is at its least, outside its support, in this share of the rows or more."""
_SMOOTH = 0.9
"""In the order of their argument, successive values of a basis function have at least this correlation."""


def with_arguments(columns: list[Covariate]) -> tuple[list[Covariate], list[Covariate]]:
    """The covariates, with each basis replaced by its argument; and the columns of the bases."""
    covariates: list[Covariate] = []
    bases: list[Covariate] = []
    for may_be_basis, grouped in groupby(columns, _may_be_basis_function):
        run = list(grouped)
        is_candidate = may_be_basis and len(run) >= _FEWEST_COLUMNS and any(map(_has_local_support, run))
        argument = _argument(run) if is_candidate else None
        if argument is None:
            covariates += run
        else:
            covariates.append(argument)
            bases += run
    return covariates, bases


def _may_be_basis_function(column: Covariate) -> bool:
    """Its values lie between 0 and 1, unless they were centred."""
    return bool(np.ptp(column.values) <= 1 + 1e-9 and len(np.unique(column.values)) > 2)


def _has_local_support(column: Covariate) -> bool:
    return bool(np.mean(column.values == column.values.min()) >= _OUTSIDE)


def _argument(run: list[Covariate]) -> Covariate | None:
    """The mean place of the basis functions at each row, which rises with the argument. None if they are no basis."""
    heights = np.array([each.values - each.values.min() for each in run])
    place = np.arange(1.0, len(run) + 1) @ heights
    ordered = [standard(each[np.argsort(place, kind="stable")]) for each in heights]
    is_smooth = np.median([each[1:] @ each[:-1] / len(place) for each in ordered]) >= _SMOOTH
    return Covariate(ARGUMENT, place, named=False) if is_smooth else None
