"""Log densities that have no family here: a node with a numerical CDF where they can be one, and else a factor."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import nodes as nd
from graphmod.analysis.terms import Term
from graphmod.importers.declaration import Declaration, NoFamily, declared
from graphmod.importers.elementwise import by_element
from graphmod.importers.rearrange import compact
from graphmod.importers.statements import Statement
from graphmod.sampling.start import start
from graphmod.structure.graph import Graph
from nodes.distributions.custom import CustomFamily
from nodes.errors import ModelError
from nodes.expressions.expr import Constant, Expr, Variable, substitute
from nodes.node import Node
from nodes.numerics.backend import Shape

CONTINUOUS = ("real", "positive", "unit")
DISCRETE = ("integer", "count", "binary")
"""The supports to try for a density that does not state one, the widest first."""
_NEARLY_ONE = 5e-3
"""A log total within this of 0 is that of a normalised density: a few times the error of the quadrature."""
_TRIALS = 4
"""The scattered points at which two log densities are compared. Weights are read at one, and must hold at all."""
_TRIAL_LEVELS = np.array([1e-6, 0.3, 0.8, 1 - 1e-6])
"""A latent variable is tried at these quantiles, one for each point, since a formula may differ only in the tails."""
_WEIGHT_DIGITS = 10
"""A weight that is found as a ratio is rounded here, so that a whole one comes out whole."""
_ALIKE = 1e-6
"""Two formulas for one log density differ by less than this."""
_LEVEL_DRAWS = 30
"""A density that is the same at this many of its own draws is taken to be level."""


def by_density(
    name: str,
    log_density: Callable[[Expr], Expr],
    shape: Shape,
    *,
    supports: Sequence[Any] = CONTINUOUS,
    discrete: bool = False,
    carrier: Declaration | None = None,
    observed: np.ndarray | None = None,
    labels: Any = None,
) -> Statement:
    """A variable of which only the log density is known, as a function of an expression for its value.

    If that works element by element, and has a fixed total over one of the `supports` (as `nodes.Custom` takes
    them), it is a node. Otherwise data become a likelihood factor, and a latent variable becomes a node declared by
    `carrier`, which has only to have the right support, with a prior factor.
    """
    value = Variable(name, shape)
    value.integer = discrete
    density = log_density(value)
    shared = {"size": shape or None, "labels": labels}
    node = _custom(name, density, value, supports, observed=observed, discrete=discrete, **shared)
    if node is not None:
        return Statement(name, node, [node])
    if observed is not None:
        if np.isnan(observed).any():
            raise ModelError(
                "its density has no family here, so it cannot have missing values. Drop those rows."
            )
        data = Constant(observed, name)
        return Statement(name, data, [nd.Factor(name, substitute(density, {value: data}), role="likelihood")])
    if carrier is None:
        raise ModelError(
            "it is latent, and neither its distribution nor its support has a translation. Write it as a function "
            "of unbounded or positive variables, or sum it out if it is discrete."
        )
    node = declared(name, carrier, **shared)
    return with_prior(node, substitute(density, {value: node}))


def with_prior(carrier: Node, log_density: Expr) -> Statement:
    """A latent node that has only the right support, with a factor that puts `log_density` in place of its own."""
    if carrier.family.proper:
        log_density = log_density.sum() - _own_density(carrier).sum()
    prior = nd.Factor(f"prior of {carrier.name}", log_density, role="prior", of=carrier)
    return Statement(carrier.name, carrier, [carrier, prior])


def _own_density(carrier: Node) -> Expr:
    """A level one is given as a constant, since analysis takes a family's density to link all the elements."""
    if not any(value.variables for value in carrier.params.values()):
        tried = carrier.log_density(carrier.draw(_LEVEL_DRAWS, seed=0))
        if np.allclose(tried, tried[0], rtol=0, atol=_ALIKE):
            return Constant(tried[0])
    return Term.of(carrier).log_density


def _custom(name: str, density: Expr, value: Variable, supports: Sequence[Any], **shared: Any) -> Node | None:
    """The support on which the density totals 1 is preferred. Failing that, the only one with a fixed total."""
    found = by_element(density, value)
    if found is None:
        return None
    function, parameters = found
    shared.update(parameters)
    fixed = []
    for support in supports:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", UserWarning)
                node = nd.Custom(name, log_density=function, support=support, **shared)
        except (ModelError, UserWarning):
            continue
        if node.family.proper and _totals_one(node):
            return node
        if node.family.proper:
            fixed.append(node)
    return fixed[0] if len(fixed) == 1 else None


def _totals_one(node: Node) -> bool:
    assert isinstance(node.family, CustomFamily)
    totals = node.family.log_totals
    known = totals[np.isfinite(totals)]
    return bool(known.size and (np.abs(known) < _NEARLY_ONE).all())


def confirmed(
    declaration: Declaration, log_density: Callable[[Expr], Expr], shape: Shape, observed: np.ndarray | None
) -> Declaration:
    """The declaration, with weights if the log density is a fixed multiple of its own, or else `NoFamily`."""
    try:
        node = declared("a trial", declaration, size=shape or None, observed=observed)
        ours = Term.of(node).log_density
        theirs = log_density(node)
        with np.errstate(all="ignore"):
            state = start(Graph(node, *theirs.variables).joint, np.random.default_rng(0), _TRIALS, {})
            if observed is None and node.family.has_quantile:
                levels = np.log(_TRIAL_LEVELS), np.log1p(-_TRIAL_LEVELS)
                values = node.family.quantile(*levels, **state.each(node.params))
                state[node] = np.broadcast_to(values, (*node.shape, _TRIALS))
            own = state.full(ours)
            ratio = state.full(theirs) / own
            # The ratio is most exact where the log density is neither next to 0 nor huge.
            best = np.abs(np.log(np.abs(own))).argmin(axis=-1)[..., None]
            weights = np.nan_to_num(np.take_along_axis(ratio, best, -1), nan=1.0).round(_WEIGHT_DIGITS)
    except (ModelError, ValueError):
        raise NoFamily("") from None
    if not np.allclose(state.full(theirs), weights * own, rtol=_ALIKE, atol=_ALIKE):
        raise NoFamily("")
    if (weights == 1).all():
        return declaration
    if observed is None or node.family.event_ndim or (weights < 0).any():
        raise NoFamily("it is weighted, and only univariate data take weights")
    return declaration.also(weights=compact(Constant(weights[..., 0])))
