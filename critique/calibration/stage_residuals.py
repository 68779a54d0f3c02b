"""Ready-made discrepancies for each stage of a hierarchy."""

from __future__ import annotations

from graphmod import Model, Posterior
from graphmod.rewrites.centring import centring
from graphmod.rewrites.forms import standard_form
from nodes import Deterministic, Expr, ModelError, Node
from nodes.expressions import ops
from nodes.expressions.expr import substitute


def discrepancies(model: Model | Posterior) -> dict[str, Expr]:
    """Write down residuals for every stage of a hierarchy, ready for `calibrate` and `checkability`.

    Parameters
    ----------
    model : Model or Posterior
        The model, or a fit of it.

    Returns
    -------
    dict of str to Expr
        For each observed node y: "first_stage y" is y less its centre given its parents; "marginal y" is
        the same with every effect put at its own centre; "overall y" is y less fresh data. For each effect
        b, a latent node with latent parents, "second_stage b" is b less its centre.

    Notes
    -----
    The centre is the mean for counts and for gamma, beta and normal nodes, and otherwise the median.

    References
    ----------
    Dey, Gelfand, Swartz and Vlachos (1998), A simulation-intensive approach for checking hierarchical
    models.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=nd.Normal("mu", mean=0, sd=10), sd=1, size=3)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[0.3, -0.5, 0.1])
    >>> list(cq.discrepancies(gm.Model(y)))
    ['second_stage theta', 'first_stage y', 'marginal y', 'overall y']
    """
    model = model.model if isinstance(model, Posterior) else model
    if not isinstance(model, Model):
        raise ModelError(f"discrepancies takes a Model or a Posterior, but got {type(model).__name__}.")
    rewrite = standard_form(model, centred=False)
    graph = rewrite.after
    standardised = centring(model).renamed
    found: dict[str, Expr] = {}
    centred: dict[Expr, Expr] = {}

    def add(stage: str, node: Node, centre: Expr) -> None:
        name = f"{stage} {node.name}"
        found[name] = Deterministic(name, rewrite.original(node - centre), labels=node.labels or None)

    for node in graph.stochastic:
        centre = node.family.centre(**node.params)
        is_effect = node.name in standardised or any(
            parent.observed is None for parent in graph.parents(node)
        )
        if node.observed is None and centre is not None and is_effect:
            add("second_stage", node, centre)
            centred[node] = ops.broadcast(substitute(centre, centred), node.shape)
        elif node.observed is not None and node.family.proper and node.family.has_draws:
            if centre is not None:
                add("first_stage", node, centre)
                if (marginal := substitute(centre, centred)) is not centre:
                    add("marginal", node, marginal)
            add("overall", node, node.replicate())
    return found
