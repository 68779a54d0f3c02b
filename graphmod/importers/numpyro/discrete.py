"""Draw the discrete sites that NumPyro summed out, given each of its draws of the rest."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.enumeration import Enumeration
from graphmod.model import Model
from graphmod.readers.request import NamedDraws
from graphmod.structure.draws import Draws
from nodes import ModelError, Node

ADVICE = (
    "Add draws of it, from Predictive(model, samples, infer_discrete=True) or a fit with DiscreteHMCGibbs; "
    "or leave the draws out, to sample the model here."
)


def drawn_exactly(model: Model, lacking: Sequence[Node], draws: NamedDraws) -> NamedDraws:
    """Draws of the `lacking` nodes. That is exact only if all their elements are independent given the others."""
    kernels = {node: _kernel(model, node, lacking) for node in lacking}
    lead = next(iter(draws.values())).shape[:2]
    arrays = {}
    for node in model.unknown:
        least = np.ceil(node.range[0][..., 0]) if node.integer else np.nan
        known = least if node.observed is None else np.where(node.missing, least, node.observed)
        arrays[node] = draws.get(node.name, np.broadcast_to(known, (*lead, *node.shape)))
    post = Draws.from_arrays(model, arrays, {})
    rng = np.random.default_rng(0)
    densities = [term.log_density for term in model.joint.terms.values()]
    found = {}
    for node, kernel in kernels.items():
        values = post.map(partial(_drawn, node, kernel, rng), densities, what=node.title)
        found[node.name] = np.moveaxis(values, -1, 0).reshape(*lead, *node.shape)
    return found


def _kernel(model: Model, node: Node, lacking: Sequence[Node]) -> Kernel:
    kernels = Enumeration.match(model.joint.view(node)) or []
    children = model.joint.children[node]
    linked = {
        *model.parents(node),
        *children,
        *(parent for child in children for parent in model.parents(child)),
    }
    if len(kernels) != 1 or linked.intersection(lacking) - {node}:
        raise ModelError(
            f"The draws lack the discrete site {node.title}, which NumPyro sums out. Its elements have many values, "
            f"or depend on each other or on another such site, so they cannot be drawn exactly here. {ADVICE}"
        )
    return kernels[0]


def _drawn(node: Node, kernel: Kernel, rng: np.random.Generator, state: State) -> np.ndarray:
    kernel.step(rng, state)
    return state.full(node)
