"""Hold a translated model against the log density that its own language computes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.importers.statements import Statement
from graphmod.sampling.start import start
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Deterministic, ModelError, Node
from nodes.plate import Plate

_POINTS = 6
"""How many scattered points are tried, and how many posterior draws. A wrong formula shows at almost any."""


@dataclass(frozen=True)
class ForeignValues:
    """What the other language computes at the rows of a state. Every array has the batch axis last."""

    log_densities: Mapping[Node, np.ndarray] = field(default_factory=dict)
    """Of each element. For a node whose elements are drawn jointly, only the total counts."""
    deterministics: Mapping[Plate, np.ndarray] = field(default_factory=dict)
    log_joint: np.ndarray | None = None
    """Up to a constant, from a language that does not give the density of each node."""
    totals: Mapping[Statement, np.ndarray] = field(default_factory=dict)
    """Of the statements that became a factor, or several nodes. Only the total counts."""


class ForeignDensity(ABC):
    """The log density of a model as its own language computes it, with no Jacobian of a transform."""

    model: Graph
    """The translation."""
    language: str
    remedy = "Write that part another way, or declare the model with nodes."
    tolerance = 1e-6
    """Relative to 1 + |log density|. Rounding in double precision stays far below this."""
    constant_tolerance = 0.0
    """A wider tolerance for normalising constants, if the language computes them less exactly."""
    underflow = -np.inf
    """The log density below which the language may round a probability to 0."""
    unnormalised: Collection[Node] = ()
    """The nodes whose log density may differ from ours by a constant."""

    @abstractmethod
    def at(self, state: State) -> ForeignValues:
        """The values at each row of `state`."""


def verify_scattered(foreign: ForeignDensity) -> float:
    """`verify` at valid points at which every unknown differs. It needs no fit."""
    with np.errstate(all="ignore"):
        state = start(foreign.model.joint, np.random.default_rng(0), _POINTS, {})
    return verify(foreign, state)


def verify_fitted(foreign: ForeignDensity, post: Draws) -> float:
    """`verify` at some posterior draws, where no term is so large that it hides the others."""
    return verify(foreign, post.state(post.spaced(_POINTS)))


def verify(foreign: ForeignDensity, state: State) -> float:
    """The largest relative gap between the two log densities at the rows of `state`. Too large a one is refused."""
    theirs = foreign.at(state)
    covered = {*theirs.log_densities, *(node for statement in theirs.totals for node in statement.nodes)}
    unchecked = [node for node in foreign.model.stochastic if node not in covered]
    if unchecked and theirs.log_joint is None:
        raise ModelError(
            f"{foreign.language} gives no log density for {unchecked[0].title}, so its translation cannot be "
            f"checked. {foreign.remedy}"
        )
    gaps = []
    with np.errstate(all="ignore"):
        for named, values in theirs.deterministics.items():
            ours = state.full(named)
            _require(foreign, named, "value", ours, values, _gap(ours, values), foreign.tolerance)
        for node, values in theirs.log_densities.items():
            ours = state.full(Term.of(node).log_density)
            normalised = node not in foreign.unnormalised
            if node.family.event_ndim:
                gaps.append(_compare(foreign, node, _total(ours), _total(values), normalised))
            else:
                gaps.append(_compare(foreign, node, ours, values, normalised))
        for statement, values in theirs.totals.items():
            named = Deterministic(statement.name, 0.0)
            ours = _joint(state, statement.nodes)
            gaps.append(_compare(foreign, named, ours, _total(values), statement.normalised))
        if theirs.log_joint is not None:
            gaps.append(
                _compare(foreign, None, _joint(state, foreign.model.stochastic), theirs.log_joint, False)
            )
    return max(gaps)


def _joint(state: State, nodes: Iterable[Node]) -> np.ndarray:
    return state.total(Term.of(node).log_density for node in nodes)


def _total(log_densities: np.ndarray) -> np.ndarray:
    return log_densities.reshape(-1, log_densities.shape[-1]).sum(axis=0)


def _compare(
    foreign: ForeignDensity, node: Plate | None, ours: np.ndarray, theirs: np.ndarray, normalised: bool
) -> float:
    """The largest gap for one node, or with None for the whole model, constants aside."""
    if ours.shape != theirs.shape:
        _require(foreign, node, "log density", ours, theirs, _gap(ours, theirs), foreign.tolerance)
    finite_somewhere = np.isfinite(theirs).any(axis=-1, keepdims=True)
    rounded = (theirs == -np.inf) & (ours < foreign.underflow) & finite_somewhere
    # The constant is read where the density is highest, since rounding is least there.
    best = np.nan_to_num(theirs, nan=-np.inf).argmax(axis=-1)[..., None]
    theirs = np.where(rounded, ours, theirs)
    constant = np.nan_to_num(np.take_along_axis(theirs - ours, best, -1), posinf=0.0, neginf=0.0)
    if normalised:
        most = max(foreign.tolerance, foreign.constant_tolerance)
        _require(foreign, node, "log density", ours, theirs, _gap(ours, theirs), most)
    gap = np.where(rounded, 0.0, _gap(ours + constant, theirs))
    _require(foreign, node, "log density", ours, theirs, gap, foreign.tolerance)
    return float(gap.max())


def _gap(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    if ours.shape != theirs.shape:
        return np.full(ours.shape, np.inf)
    alike = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(alike, 0.0, np.nan_to_num(np.abs(ours - theirs) / (1 + np.abs(theirs)), nan=np.inf))


def _require(
    foreign: ForeignDensity,
    node: Plate | None,
    what: str,
    ours: np.ndarray,
    theirs: np.ndarray,
    gap: np.ndarray,
    most: float,
) -> None:
    if gap.max() <= most:
        return
    worst = int(gap.argmax())
    if node is None:
        title = name = "the model"
    else:
        title = node.title
        name = node.element_name(worst // gap.shape[-1]) if gap.shape[:-1] == node.shape else node.name
    if ours.shape == theirs.shape:
        found = f"the {what} of {name} is {ours.flat[worst]:.9g} here but {theirs.flat[worst]:.9g}"
    else:
        found = f"its shape is {ours.shape[:-1]} here but {theirs.shape[:-1]}"
    raise ModelError(
        f"The translation of {title} does not match {foreign.language}: at a trial point {found} in "
        f"{foreign.language}. {foreign.remedy}"
    )
