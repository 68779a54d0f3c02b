"""The demonstration models with a field. Each docstring is shown to the user."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import networkx as nx

import nodes as nd
from critique.demos import load
from graphmod import Model

Prior = Callable[[str], nd.Node]
"""Makes the prior of a precision from its name."""


def _vague(name: str) -> nd.Node:
    return nd.Gamma(name, shape=0.01, rate=0.01)


def disease_map(table: str, level: Any, precision: Prior, labels: Any = None) -> Model:
    """Besag, York and Mollié's model: Poisson counts with a smooth effect `u` and an independent one, `v`."""
    data = load(table)
    graph = nx.empty_graph(len(data))
    graph.add_edges_from(load(f"{table}_edges").to_numpy())
    u = nd.ICAR("u", graph=graph, precision=precision("tau_u"), labels=labels)
    v = nd.Normal("v", mean=0, precision=precision("tau_v"), size=len(data), labels=labels)
    rate = data.expected * nd.exp(level + u + v)
    return Model(nd.Poisson("y", rate=rate, observed=data.observed, labels=labels))


def lip_cancer(precision: Prior = _vague) -> Model:
    """Lip cancer in 56 Scottish districts, against the share of outdoor workers.

    Data: Clayton and Kaldor (1987); Breslow and Clayton (1993).
    """
    data = load("lip_cancer")
    level = nd.Flat("c") + nd.Normal("beta", mean=0, var=1e5) * (data.aff / 10)
    return disease_map("lip_cancer", level, precision, labels=data.name)


def german_oral(precision: Prior = _vague) -> Model:
    """Deaths from oral cavity cancer in 544 German districts. Data: Knorr-Held and Raßer (2000)."""
    return disease_map("german_oral", nd.Flat("c"), precision)


DEMOS: dict[str, Callable[[], Model]] = {build.__name__: build for build in (lip_cancer, german_oral)}
