"""A simplex or a positive definite matrix is examined in coordinates, each of which can move alone."""

from __future__ import annotations

import numpy as np

from graphmod import Posterior
from nodes import Node
from nodes.multivariate.charts import Charted


def in_coordinates(post: Posterior, node: Node, family: Charted) -> tuple[Posterior, Node]:
    """The same fit with `node` replaced by its coordinates: a latent node of the same name, shape and labels."""
    prior, params = family.coordinate_prior(**node.params)
    stand_in = node.rebuilt({}, family=prior, params=params, observed=None)
    model, _ = post.model.rewritten({}, {node: family.from_coordinates(stand_in, **node.params)})
    values = np.empty((post.chains * post.draws, *node.shape))
    with np.errstate(all="ignore"):
        for place, state in post.states(post.spaced(None), node, *node.params.values()):
            values[place] = np.moveaxis(
                family.coordinates(state.full(node), **state.each(node.params)), -1, 0
            )
    values = values.reshape(post.chains, post.draws, *node.shape)
    draws = {each: values if each is stand_in else post[each.name] for each in model.unknown}
    return Posterior.from_arrays(model, draws, post.info, post.convergence), stand_in
