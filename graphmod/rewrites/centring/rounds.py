"""Centre all the effects of a model, in as few passes as their nesting allows."""

from __future__ import annotations

from dataclasses import replace

from graphmod.rewrites.centring.effects import Effect, Search, Usage
from graphmod.rewrites.centring.locations import located
from graphmod.rewrites.centring.replacing import centred
from graphmod.rewrites.centring.scales import is_standard, scaled
from graphmod.rewrites.centring.vectors import correlated
from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import Node
from nodes.expressions.expr import Variable, postorder


def centring(graph: Graph) -> Rewrite:
    """The way to a model with the same joint distribution, in which every non-centred effect is a node.

    The node takes the name of the `Deterministic` that holds the effect, or else that of `z`. `renamed` has the
    name of the centred node for each standardised one. Correlated effects have their components on the last axis.
    """
    return graph.memo(_centring)


def involved(rewrite: Rewrite) -> set[str]:
    """The names whose local view a centring changes: the effects, in either form, and their parents."""
    effects = [rewrite.after.node(name) for name in rewrite.renamed.values()]
    parents = [parent for effect in effects for parent in rewrite.after.parents(effect)]
    return {*rewrite.renamed, *(node.name for node in effects + parents)}


def _centring(graph: Graph) -> Rewrite:
    rewrite = Rewrite.none(graph)
    names = [node.name for node in graph.stochastic if is_standard(node)]
    vectors = set()
    waiting = names
    while waiting:
        usage = Usage(rewrite.after)
        effects, waiting = _next_round(rewrite.after, usage, waiting)
        if effects:
            vectors |= {effect.z.name for effect in effects if effect.is_vector}
            rewrite = rewrite.then(centred(rewrite.after, effects, usage))
    if not rewrite.renamed:
        return rewrite
    renamed = {name: rewrite.renamed[name] for name in reversed(names) if name in rewrite.renamed}
    return replace(rewrite, note=_note(renamed, vectors), renamed=renamed)


def _note(renamed: dict[str, str], vectors: set[str]) -> str:
    forms: dict[str, list[str]] = {}
    for z, name in renamed.items():
        form = "location + L @ z, with components last" if z in vectors else "location + scale * z"
        forms.setdefault(form, []).append(z if z == name else f"{z} (as {name})")
    listed = "; ".join(f"{form}: {', '.join(pairs)}" for form, pairs in forms.items())
    return f"Non-centred effects were rewritten in centred form, {listed}."


def _next_round(model: Graph, usage: Usage, names: list[str]) -> tuple[list[Effect], list[str]]:
    """The effects that can be centred together, and the names that must wait for a later round.

    A rewrite is a pass over the whole model, so it takes all effects that have nothing to do with each other.
    Where one reads a node that another changes, as when they are nested, the earlier goes first.
    """
    searches = [_search(model, usage, model.node(name)) for name in names]
    unlocated = {search.z: effect for search in searches if (effect := scaled(search) or correlated(search))}
    sizes: dict[Variable, int] = {z: z.size for z in unlocated}
    effects = []
    waiting = []
    read: set[Variable] = set()
    changed: set[Variable] = set()
    for search in searches:
        z = search.z
        effect = unlocated.get(z)
        if effect is not None and z.family.location:
            effect = located(effect, search, sizes)
        if search.reads & changed or search.below & read:
            waiting.append(z.name)
        elif effect is not None and (effect.location is not None or z.size > 1):
            effects.append(effect)
        else:
            continue
        read |= search.reads
        changed |= search.below
    return effects, waiting


def _search(model: Graph, usage: Usage, z: Node) -> Search:
    below: set[Variable] = set(postorder([z], model.joint.children.__getitem__))
    return Search(z, usage, below, set(model.parents(z)))
