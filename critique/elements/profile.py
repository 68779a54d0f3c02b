"""What is known about each element of a node, worked out once for all the checks of a fit."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from critique.elements import prior_strength
from critique.elements.information import Information
from critique.elements.local_prior import observed_part
from critique.elements.recording import Ties, nudges, ties
from critique.elements.reshaped import Reshaped, whole_prior
from graphmod import Posterior
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.terms import Term
from nodes import Node
from nodes.factor import Factor
from nodes.multivariate.charts import Charted

MISSING = "the value is missing, and an imputed one is no evidence"
PINNED = "fixed by a constraint, as an area with no neighbours is fixed at 0"
CERTAIN = "the value could not have been otherwise, as with 0 of 0, so it is no evidence"
UNPLACED = "the value lies on a bound, where only its rounding can place it: declare rounded_to="
CHILDLESS = "no likelihood: no data or other node depends on it"
IMPROPER = "the prior is improper"
UNORDERED = "categories have no order, so there is no tail"
VAGUE = "the prior is vague, so a small p-value reflects its shape and is no evidence of conflict"

FACTOR = "it is a factor, which has no values of its own to check"
WEIGHTED = (
    "The test counts each row once, whatever its weight. If the weights follow the outcome, this is no fault."
)

_STILL_DRAWS = 200
"""An element of a constrained node that is the same at this many spaced draws cannot move."""


def profile(post: Posterior, node: Node) -> Profile:
    """The profile of a node, which is kept with the fit."""
    return post.memo(Profile, node)


class Profile:
    """Each mask has the node's shape, and is shared: do not write into it."""

    def __init__(self, post: Posterior, node: Node) -> None:
        self.post = post
        self.node = node

    @cached_property
    def view(self) -> LocalView:
        """The local view of all the node's elements, observed or not, among the children that hold information."""
        joint = self.post.model.joint
        around = [self.node, *(each for each in joint.children[self.node] if each not in self.factors)]
        own, *children = (
            joint.terms[each] if joint.children[each] else observed_part(joint.terms[each]) for each in around
        )
        if self.has_data:
            children = [self._live_part(term) for term in children]
        if self.factors:
            own = self.prior
        sampled = joint.view(self.node)
        if sampled.free.all() and [own, *children] == [joint.terms[each] for each in around]:
            return sampled
        return LocalView(own, children, np.ones(self.node.size, dtype=bool))

    @property
    def factors(self) -> list[Node]:
        """The factors that are part of its prior."""
        return self.post.model.joint.prior_factors.get(self.node, [])

    @property
    def prior(self) -> Term:
        """The local prior of every element, its factors included."""
        return whole_prior(self.post, self.node)

    @property
    def is_tied(self) -> bool:
        """Whether its factors make the elements depend on each other."""
        family = self.prior.family
        independent = isinstance(family, Reshaped) and len(family.view.parts) == 1
        return bool(self.factors) and (self.node.family.event_ndim > 0 or not independent)

    @cached_property
    def has_uneven_weights(self) -> bool:
        """Whether the data have weights under which the rows need not look like a sample from their distribution."""
        family = self.node.family
        if not (family.power and self.informative.any()):
            return False
        weights = np.broadcast_to(self.node.params[family.power].range[0][..., 0], self.node.shape)[
            self.informative
        ]
        return not 1 <= weights.min() == weights.max()

    @cached_property
    def completed_by(self) -> Node | None:
        """A factor of data that reads all the parameters of these data, as one for their censored part would."""
        model = self.post.model
        parents = {parent for parent in model.parents(self.node) if parent.observed is None}
        if self.node.observed is None or not parents:
            return None
        factors = (each for each in model.stochastic if isinstance(each, Factor))
        like_data = (each for each in factors if each.role == "likelihood" or each.may_be_data)
        return next((each for each in like_data if parents <= set(model.parents(each))), None)

    def _live_part(self, term: Term) -> Term:
        if not term.family.normalised:
            return term  # nothing of it integrates out
        live = self._information.live_draws(term.node)
        already = live.all() if term.kept is None else np.array_equal(live, term.kept)
        return term if already else replace(term, kept=live)

    @property
    def improper(self) -> bool:
        """Whether the local prior is."""
        return not self.view.prior.family.proper

    @property
    def _information(self) -> Information:
        return self.post.memo(Information)

    @cached_property
    def informative(self) -> np.ndarray:
        """The elements that can be evidence: real observations, and latent values on which one depends."""
        known = self._information
        return (known.live if self.node.observed is None else known.data)[self.node]

    @property
    def has_data(self) -> bool:
        """Whether the node holds a real observation, or one depends on it."""
        return bool(self._information.live[self.node].any())

    @property
    def certain(self) -> np.ndarray:
        """The observations that could not have been otherwise."""
        return np.asarray(~self.node.missing & ~self.informative)

    @cached_property
    def unplaced(self) -> np.ndarray:
        """The data on a bound whose π cannot be told."""
        return np.asarray(np.isnan(nudges(self.node)))

    @cached_property
    def ties(self) -> Ties:
        """What to say of rounded or heaped data, if anything."""
        return ties(self.post, self.node)

    @cached_property
    def childless(self) -> np.ndarray:
        """The elements on which nothing depends."""
        childless = np.ones(self.node.size, dtype=bool)
        for part in self.view.parts:
            childless[part.elements] = ~part.informed
        return childless.reshape(self.node.shape)

    @cached_property
    def pinned(self) -> np.ndarray:
        """The elements that a constraint holds still, such as a lone area of a field."""
        node = self.node
        post = self.post
        if node.observed is not None or not node.family.constrained or post.chains * post.draws < 2:
            return np.zeros(node.shape, dtype=bool)
        return np.ptp(post.map(lambda state: state[node], [node], _STILL_DRAWS), axis=-1) == 0

    @cached_property
    def spent(self) -> np.ndarray:
        """The elements of a simplex or a symmetric matrix that the others determine."""
        family = self.node.family
        return np.broadcast_to(family.spent if isinstance(family, Charted) else False, self.node.shape)

    @cached_property
    def flat_prior(self) -> np.ndarray:
        """The elements of a root whose prior is flat at the posterior, so that its tail is no evidence."""
        return self.post.memo(prior_strength.flat_at_posterior, self.node)

    @cached_property
    def wide_prior(self) -> np.ndarray:
        """The elements of a root whose prior is far wider than the posterior, so that the data alone decide them."""
        return prior_strength.wider_than_posterior(self.post, self.node)

    @property
    def vague(self) -> np.ndarray:
        """The elements that the data alone have put where the prior is flat. No conflict with it is possible."""
        return self.flat_prior & self.wide_prior
