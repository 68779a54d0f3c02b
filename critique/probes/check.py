"""`probe`: the audit's tests alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from critique.probes.extras import Extras
from critique.probes.result import Probes
from critique.probes.search import Search
from critique.shared.significance import check_level
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Node


def probe(
    post: Posterior,
    node: str | Node | None = None,
    *,
    by: Any = None,
    data: Any = None,
    order: Any = None,
    neighbours: Any = None,
    level: float = 0.05,
    seed: Any = 0,
    recentre: bool = True,
) -> Probes:
    """Test a node, or every node, for each fault that its place in the graph suggests.

    These are the tests of `audit`, without its local critique and influence. Nothing is refitted.

    Parameters
    ----------
    post : Posterior
        The fit.
    node : str or Node, optional
        By default, all of them.
    by, data, order, neighbours : optional
        What the model does not hold, as for `audit`.
    level : float, optional
        The chance of a false finding that is accepted, over all the tests made.
    seed : int or numpy.random.Generator, optional
        It is fixed by default, so that one fit has one result.
    recentre : bool, optional
        Whether an effect written as ``mu + tau * z`` is examined in its centred form.

    Returns
    -------
    Probes
        A row for each test, strongest first. Read a large p-value beside its `information`: near 0, the data could
        not have shown the fault, or a parameter has already fitted it.

    Notes
    -----
    A probe is a function x of a node's normal scores that has mean 0 and variance 1 under the model. Its posterior
    mean is the score for tilting the model by exp(λx), and has the variance 1 - E Var(x | data).

    Examples
    --------
    >>> import numpy as np, critique as cq, graphmod as gm, nodes as nd
    >>> counts = np.random.default_rng(1).negative_binomial(2, 0.25, 200)
    >>> y = nd.Poisson("y", rate=nd.Gamma("rate", shape=2, rate=0.5), observed=counts)
    >>> worst = cq.probe(gm.Model(y).sample(seed=1), "y").table.iloc[0]
    >>> worst.kind, worst.role
    ('spread', 'cause')
    """
    check_level(level)
    subject = Subject(post, None, recentre)
    nodes = subject.nodes if node is None else [subject.rewrite.node(post.model[node].name)]
    extras = Extras(by, data, order, neighbours)
    return Probes(Search(subject, nodes, extras, float(level), np.random.default_rng(seed)), subject.note)
