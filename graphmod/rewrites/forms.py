"""The form in which a model is sampled and checked."""

from __future__ import annotations

from graphmod.rewrites.centring import centring
from graphmod.rewrites.rewrite import Rewrite
from graphmod.rewrites.totals import totals
from graphmod.structure.graph import Graph


def standard_form(graph: Graph, centred: bool = True, summed: bool = True) -> Rewrite:
    """The way to `graph` with its effects centred, and its split counts summed out. Equal forms are one object."""
    centred = centred and bool(centring(graph).renamed)
    summed = summed and bool(graph.joint.summable)
    return graph.memo(_form, centred, summed)


def _form(graph: Graph, centred: bool, summed: bool) -> Rewrite:
    rewrite = centring(graph) if centred else Rewrite.none(graph)
    return rewrite.then(totals(rewrite.after)) if summed else rewrite
