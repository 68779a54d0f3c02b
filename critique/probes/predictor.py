"""A node's linear predictor, and how far it must move to shift the normal scores by one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from critique.elements.uniforms import Uniforms
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Expr, Node
from nodes.expressions import ops
from nodes.family import Predictor
from nodes.numerics.backend import NUMPY
from nodes.numerics.log_tails import normal_score

_DRAWS = 20
"""The fitted values and the unit serve only to describe a fault, so a few draws will do."""
_NUDGE = 1e-5
"""A relative step that is far above rounding, and over which a distribution function is straight."""


def at_elements(uniforms: Uniforms, expr: Expr, state: State) -> np.ndarray:
    """An expression as `(elements, rows)`. An infinite value, as from an exposure of 0, counts as 0."""
    return np.nan_to_num(uniforms.pick(state[expr], state.rows), posinf=0.0, neginf=0.0)


def typical(post: Posterior, uniforms: Uniforms, expr: Expr) -> np.ndarray:
    """Its posterior mean, roughly."""
    return post.map(partial(at_elements, uniforms, expr), [expr], _DRAWS).mean(axis=1)


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """`expr` rises with the node's level. It is the scale on which a regression would add terms."""

    post: Posterior
    uniforms: Uniforms
    expr: Expr
    link: str

    @classmethod
    def of(cls, post: Posterior, uniforms: Uniforms) -> LinearPredictor | None:
        """None if the family has no level, or nothing unknown sets it."""
        node = uniforms.term.node
        found = _from_parameter(node) or _from_centre(node)
        return cls(post, uniforms, *found) if found and found[0].variables else None

    def at(self, state: State) -> np.ndarray:
        return at_elements(self.uniforms, self.expr, state)

    @cached_property
    def draws(self) -> np.ndarray:
        return self.post.map(self.at, [self.expr], _DRAWS)

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.draws.mean(axis=1)

    @np.errstate(all="ignore")
    def multiplier(self, plate: Node, index: np.ndarray) -> np.ndarray:
        """How fast the predictor changes with the element of a continuous plate that each element reads."""
        state = self.post.state(np.arange(1), self.expr.variables | {plate})
        before = self.at(state)
        values = state[plate].reshape(-1, 1).copy()
        step = _NUDGE * (np.abs(values[index]).mean() or 1.0)
        values[np.unique(index)] += step
        state[plate] = values.reshape(*plate.shape, 1)
        return ((self.at(state) - before) / step)[:, 0]

    @property
    def scale_words(self) -> str:
        """The scale of `unit`, to follow a number."""
        if self.unit is None:
            return " residual sds"
        return "" if self.link == "identity" else f" on the {self.link} scale"

    @cached_property
    def unit(self) -> np.ndarray | None:
        """For each element, the move that shifts its normal score by one; None if the family does not say."""
        node = self.uniforms.term.node
        if len(node.family.predictors) != 1 or node.family.event_ndim or not node.family.has_draws:
            return None
        rng = np.random.default_rng(0)
        rates = self.post.map(lambda state: self._rates(state, rng), [node, *node.params.values()], _DRAWS)
        known = np.isfinite(rates) & (rates > 0)
        if not known.any():
            return None
        totals = np.where(known, rates, 0.0).sum(axis=1)
        counts = known.sum(axis=1)
        return np.where(counts, counts / np.where(counts, totals, 1.0), 1 / np.median(rates[known]))

    def _rates(self, state: State, rng: np.random.Generator) -> np.ndarray:
        """How fast the normal score of a fresh value's distribution function moves with the predictor."""
        node = self.uniforms.term.node
        family = node.family
        ((name, predictor),) = family.predictors.items()
        params = state.each(node.params)
        fresh = state.draw(rng, node)
        step = _NUDGE * (np.std(fresh) if predictor.link == "identity" and not node.integer else 1.0)
        moved = _moved(predictor, params[name], step)
        if node.integer:
            fresh = np.maximum(fresh - 1, node.range[0])  # the highest value has no score
        before = normal_score(*family.log_tails(NUMPY, fresh, **params))
        after = normal_score(*family.log_tails(NUMPY, fresh, **params | {name: moved}))
        return self.uniforms.pick(np.abs(after - before) / step, state.rows)

    def log_likelihood(self, moves: np.ndarray) -> np.ndarray:
        """That of each datum, with its fitted value moved one way or, for a rate, the other. It needs a `unit`."""
        term = self.uniforms.term
        ((name, predictor),) = term.node.family.predictors.items()
        data, params = self._typical_inputs
        return term.family.log_density(NUMPY, data, **params | {name: _moved(predictor, params[name], moves)})

    @cached_property
    def _typical_inputs(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The data, and the parameters' rough posterior means. Those of bounds and censoring may be infinite."""
        term = self.uniforms.term
        state = self.post.state(self.post.spaced(_DRAWS), term.variables)

        def mean(expr: Expr, own_axes: int) -> np.ndarray:
            """The elements take the place of the batch axis, after any axes that the parameter has for each."""
            own = expr.shape[expr.ndim - own_axes :]
            each = np.broadcast_to(state[expr].mean(axis=-1), (*term.node.shape, *own))
            return np.moveaxis(each.reshape(-1, *own)[self.uniforms.kept], 0, -1)

        data = self.uniforms.pick(state[term.value], state.rows)[:, 0]
        return data, {name: mean(expr, term.event_ndim(name)) for name, expr in term.params.items()}


def _moved(predictor: Predictor, value: np.ndarray, step: np.ndarray | float) -> np.ndarray:
    """A parameter after a step on the scale of its link."""
    if predictor.is_parameter:
        return value + step
    if predictor.link == "log":
        return value * np.exp(step)
    return special.expit(special.logit(value) + step)


def _from_parameter(node: Node) -> tuple[Expr, str] | None:
    for name, predictor in node.family.predictors.items():
        if predictor.is_parameter:
            return node.params[name], predictor.link
        if predictor.link == "logit":
            return ops.elementwise("logit", node.params[name]), "logit"
    return None


def _from_centre(node: Node) -> tuple[Expr, str] | None:
    """A parameter with a log link may be a rate, which falls as the values rise. So the centre is used."""
    centre = node.family.centre(**node.params) if node.family.ordered else None
    if centre is None:
        return None
    link = {(0.0, np.inf): "log", (0.0, 1.0): "logit"}.get(node.family.support.ends, "identity")
    return (centre if link == "identity" else ops.elementwise(link, centre)), link
