"""Decide, before any refit, how each unit is to be split or why it cannot be."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from critique.elements.profile import CERTAIN, FACTOR, MISSING, PINNED, UNORDERED, UNPLACED, profile
from critique.elements.scales import Scale
from critique.elements.turns import PERIODIC, turning_slopes
from critique.splitting.descendants import Reach
from critique.splitting.flat_prior import FlatPrior, integrable_priors
from critique.splitting.joint_tail import has_normal_likelihood
from critique.splitting.units import Units
from graphmod import Posterior
from nodes import Node
from nodes.factor import is_prior_factor

_PROBES = 40
"""The posterior draws at which the plan tries its likelihoods. One alone might be a special case."""
_TRY_SHARED = 'use nuisance="shared"'


@dataclass(frozen=True)
class Task:
    """Units that are refitted together. Where `sampled`, the likelihood side needs a sampler of its own."""

    units: np.ndarray
    sampled: bool


class Plan:
    """`reason` says why a unit has no task. `nuisance` is the treatment that is used in the end."""

    def __init__(self, post: Posterior, units: Units, chosen: np.ndarray, nuisance: str, scale: Scale | None):
        self.post = post
        self.units = units
        self._scale = scale
        self._probes = post.state(post.spaced(_PROBES))
        model = units.model
        node = units.nodes[0]
        if units.observed:
            seen = ~node.missing.reshape(units.count, -1).any(axis=1)
            own = sparse.diags_array(seen.astype(float), format="csr")
            self.reach = Reach(
                {node: own} if model.joint.terms[node].shape == units.shape else {}, {}, units.count
            )
        else:
            self.reach = Reach.of(model, {node: units.members(node) for node in units.nodes})
        self.against_everything = not units.observed and units.count == 1 and self._leaves_nothing()
        """Whether the split is of a prior against everything else."""
        if units.observed:
            nuisance = "cut"
        elif self.against_everything:
            nuisance = "shared"
        self.nuisance = nuisance
        self.reason = np.full(units.count, "not among the elements asked for", dtype=object)
        self.reason[chosen] = ""
        for where, reason in self._obstacles():
            self.reason[where & (self.reason == "")] = reason
        self.priors: dict[int, tuple[FlatPrior, ...]] = {}
        """For each latent unit that has a task, the flat prior of each slot."""
        self.tasks = [task for task in self._tasks() if len(task.units)]

    def _leaves_nothing(self) -> bool:
        model = self.units.model
        data = sum((~node.missing).sum() for node in model.stochastic if not is_prior_factor(node))
        held = sum(
            (~node.missing.reshape(m.shape[0], -1)).sum(axis=1) @ m for node, m in self.reach.data.items()
        )
        return bool(np.all(held == data)) or not any(model.parents(node) for node in self.units.nodes)

    def _obstacles(self) -> Iterator[tuple[np.ndarray, str]]:
        """Units that cannot be split, each with the reason. The first reason that applies is the one given."""
        units = self.units
        reach = self.reach
        for node in units.nodes:
            for where, reason in self._node_obstacles(node):
                by_unit = np.broadcast_to(where, node.shape).reshape(units.count, -1)
                yield np.asarray(by_unit.any(axis=1)), reason
        for factor in filter(is_prior_factor, reach.data):
            reason = f"the factor {factor.name} is a prior that reads it, and has no side: state it as a node"
            yield reach.data[factor].sum(axis=0) > 0, reason
        yield (
            (reach.counts(reach.data) == 0) | ~self.informative,
            "the likelihood side is empty: no data depend on it",
        )
        if self.nuisance == "cut":
            yield (
                reach.overlapping,
                f"it shares children with other elements, so it has no data of its own: {_TRY_SHARED}",
            )
            for node, below in reach.latent.items():
                yield (
                    self._entangled(node, below),
                    f"its data also depend on other elements of {node.name}: {_TRY_SHARED}",
                )
                yield (
                    (below.sum(axis=0) > 0) & (not node.family.normalised),
                    f"{node.name} is not normalised, so it weighs on it even without data: {_TRY_SHARED}",
                )
        for root in units.model.joint.free:
            if root not in set(units.nodes) and not units.model.parents(root):
                yield from self._orphaned(root)

    def _node_obstacles(self, node: Node) -> Iterator[tuple[np.ndarray | bool, str]]:
        family = node.family
        known = profile(self.post, node)
        tied = family.event_ndim > 1 or (family.constrained and family.support.ends != (-np.inf, np.inf))
        yield family.is_factor, FACTOR
        yield tied, "a constraint ties its elements, so none can take a flat prior"
        yield not family.ordered, UNORDERED
        yield node.observed is None and any(map(turning_slopes, known.view.parts)), PERIODIC
        yield known.improper, "the prior side is improper"
        yield node.integer and self.units.joint, "discrete elements cannot be split jointly"
        if node.observed is not None:
            yield node.missing, MISSING
            yield known.certain, CERTAIN
            yield known.unplaced, UNPLACED
            if node.censoring is not None:
                yield np.abs(node.censoring) == 1, "the value is censored, so its tail is not known"
                yield (
                    (node.censoring != 0) & self.units.joint,
                    "values that are known only to an interval cannot be split jointly",
                )
            yield (
                not self.reach.data,
                "these data have one joint density, from which none can be left out alone",
            )
        yield known.pinned, PINNED

    def _orphaned(self, root: Node) -> Iterator[tuple[np.ndarray, str]]:
        """Units whose data are all that inform an element of `root`, where its prior cannot do without them."""
        units = self.units
        model = self.units.model
        above = not units.observed and any(nx.has_path(model.graph, root.name, n.name) for n in units.nodes)
        improper = profile(self.post, root).improper
        if (above and not improper) or (not above and self.nuisance == "shared"):
            return
        weak = np.ones(root.size, dtype=bool) if improper else profile(self.post, root).wide_prior.ravel()
        if not weak.any():
            return
        below = Reach.of(model, {root: sparse.diags_array(weak.astype(float), format="csr")})
        if self.nuisance == "shared" and self._bypasses(root):
            return
        for element, unit in self.reach.swallowed(below):
            name = root.element_name(element)
            kind = "improper" if improper else "vague"
            remedy = "give it a proper prior" if above or units.observed else _TRY_SHARED
            side = "the rest of the model is improper: " if improper else ""
            reason = f"{side}only the held-out data inform {name}, whose prior is {kind}; {remedy}"
            yield np.arange(units.count) == unit, reason

    def _entangled(self, node: Node, below: Any) -> np.ndarray:
        """Units with a nuisance parameter inside a node of their descendants, which is held or sampled whole."""
        others = node.missing.ravel() & (below.sum(axis=1) == 0)
        theirs = Reach.of(self.units.model, {node: sparse.csr_array(others[:, None], dtype=float)})
        return self.reach.common(theirs).sum(axis=0) > 0

    def _bypasses(self, root: Node) -> bool:
        """Whether `root` reaches data by a path that avoids the split nodes."""
        model = self.units.model
        others = nx.restricted_view(model.graph, [node.name for node in self.units.nodes], [])
        return any(model.graph.nodes[name]["observed"] for name in nx.descendants(others, root.name))

    @property
    def informative(self) -> np.ndarray:
        """Which flat units hold any information. Only those count as tests."""
        units = self.units
        masks = [profile(self.post, node).informative.reshape(units.count, -1) for node in units.nodes]
        return np.asarray(np.hstack(masks).any(axis=1))

    @property
    def vague(self) -> np.ndarray:
        """The units whose prior is too vague for a tail of it to say anything."""
        units = self.units
        masks = [profile(self.post, node).vague.reshape(units.count, -1).all(axis=1) for node in units.nodes]
        return np.all(masks, axis=0).reshape(units.shape)

    def _tasks(self) -> Iterator[Task]:
        units = self.units
        pending = np.flatnonzero(self.reason == "")
        if units.observed or not len(pending):
            yield Task(pending, False)
            return
        sampled = (self.reach.counts(self.reach.latent) > 0) | (self.nuisance == "shared")
        if units.joint:
            groups = [(tuple(FlatPrior.on(None, p, self._probes) for p in units.parts(pending[0])), pending)]
            for unit in pending[~sampled[pending]]:
                sampled[unit] = not has_normal_likelihood(units.parts(unit), self._probes)
        else:
            groups = [((prior,), elements) for prior, elements in self._flat_priors(pending)]
        for priors, members in groups:
            self.priors |= dict.fromkeys(members.tolist(), priors)
            yield Task(members[sampled[members]], True)
        yield Task(np.flatnonzero((self.reason == "") & ~sampled), False)

    def _flat_priors(self, pending: np.ndarray) -> list[tuple[FlatPrior, np.ndarray]]:
        view = self.units.model.joint.view(self.units.nodes[0])
        classes = [np.intersect1d(part.elements, pending) for part in view.parts]
        found: dict[tuple[str, tuple[float, float]], tuple[FlatPrior, list[int]]] = {}
        for elements in filter(len, classes):
            for prior, good in integrable_priors(view.part(elements), self._probes, self._scale):
                found.setdefault((prior.scale.name, prior.domain), (prior, []))[1].extend(good)
        where = f" on the {self._scale.name} scale; leave scale unset to try others" if self._scale else ""
        served = [element for _, elements in found.values() for element in elements]
        self.reason[np.setdiff1d(pending, served)] = f"the likelihood side is improper{where}"
        return [(prior, np.sort(elements)) for prior, elements in found.values()]
