"""Probe the nodes of a model, share the level between their tests, and sort causes from symptoms."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from critique.probes.causes import diagnose
from critique.probes.extras import Extras
from critique.probes.node_search import NodeSearch
from critique.probes.relatives import relate
from critique.probes.sites import find_sites
from critique.shared.subject import Subject
from nodes import Node

_PRIORS = 0.5
"""The priors of the roots get at most this share of the level, however many they are."""
_LEADS = 0.2
"""Leads have a level of their own, this share of the model's."""


class Search:
    """The tests of some of the subject's nodes. `done` is called after each node."""

    def __init__(
        self,
        subject: Subject,
        nodes: Sequence[Node],
        extras: Extras,
        level: float,
        rng: np.random.Generator,
        done: Callable[[], object] = lambda: None,
    ) -> None:
        post = subject.post
        self.post = post
        self.level = level
        self.extras = extras
        sites, reasons = find_sites(subject, extras)
        # Each node has its own stream, so that its tests are the same whichever others are made.
        entropy = int(rng.integers(2**63))
        places = {node: place for place, node in enumerate(post.model.stochastic)}
        self.nodes = {}
        for node in nodes:
            stream = np.random.default_rng([entropy, places[node]])
            self.nodes[node] = NodeSearch(post, node, sites.get(node), reasons.get(node, ""), stream)
            done()
        self._share_level()
        self.diagnoses = {node: diagnose(search, level) for node, search in self.nodes.items()}
        relate(post, self.nodes, self.diagnoses, level)

    def _share_level(self) -> None:
        searches = self.nodes.values()
        priors = sum(each.weight(leads=False) for each in searches if each.is_prior)
        others = sum(each.weight(leads=False) for each in searches if not each.is_prior)
        leads = sum(each.weight(leads=True) for each in searches)
        for_priors = min(_PRIORS, priors / (priors + others)) if others else 1.0
        for each in searches:
            unit = for_priors / (priors or 1) if each.is_prior else (1 - for_priors) / (others or 1)
            each.adjust(unit, _LEADS / (leads or 1), self.level)
