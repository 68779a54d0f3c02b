"""The pivotal discrepancy checks of a node, or of a pivot of your own."""

from __future__ import annotations

from typing import Any

from critique.pdms.pearson_reference import checked_bins
from critique.pdms.result import PDM
from critique.pdms.run import STATISTICS, PDMRun, Survey
from critique.shared import p_values
from critique.shared.quantities import Quantities
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Expr, ModelError, Node
from nodes.arguments import choice
from nodes.plate import Plate

MAX_DRAWS = 10_000
"""More draws than this cost time, and only make p_min more conservative."""


def pdm(
    post: Posterior,
    node: Any,
    statistic: str = "smooth",
    *,
    by: Any = None,
    groups: Any = None,
    bins: int = 4,
    reference: Any = None,
    max_draws: int | None = MAX_DRAWS,
    trim: float = p_values.TRIM,
    seed: Any = None,
    recentre: bool = True,
) -> PDM:
    """Test the distribution of a node, observed or latent, with a pivotal discrepancy measure.

    It asks whether the values of a plate, taken together, look like draws from the distribution that the
    model gives them: in level, spread, skew and tails, and along covariates. Nothing is refitted.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    node : str, Node or Expr
        The node to check, or its name. With `reference`, your own scalar pivot instead.
    statistic : {"smooth", "binned", "squares", "mean", "shapiro"}, default "smooth"
        The statistic of the node's uniforms: see Notes.
    by : array_like, Series, DataFrame, dict, str or Expr, optional
        What to look for trends in: values for each element, a dict of them, or an expression that does not
        descend from the node. By default "smooth" takes the covariates in the node's parameters, and
        "binned" the fitted mean.
    groups : int or array_like, optional
        For "binned": a label for each element, or the number of groups to cut `by` into.
    bins : int, default 4
        For "binned": the number of equiprobable cells in each group.
    reference : frozen SciPy distribution, optional
        The distribution of your own pivot under a true model. Its upper tail counts against the model.
    max_draws : int, optional
        The most posterior draws to use, evenly spaced. The default is 10,000, and None takes all.
    trim : float, default 0.005
        The share of the draws, those with the smallest tail probabilities, that `p_min` leaves out.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    PDM
        `p_min` under 0.05 is strong evidence against the model, under 0.25 some. Read `explanation` for
        what is wrong, and `caveat` before you trust a pass.

    Notes
    -----
    Under a true model with proper priors, u = F(value | parents) at a posterior draw is a set of
    independent uniforms. A statistic of them, or of z = Φ⁻¹(u), is computed at each draw, and `p_min`
    combines the draws.

    - "smooth": the sum of squares of Legendre components 1 to 4, and of components 1 and 2 against linear
      and quadratic trends in `by`.
    - "binned": Pearson's χ² on `bins` equiprobable cells, summed over groups.
    - "squares": Σ z².
    - "mean": (Σ z)² / n.
    - "shapiro": Shapiro-Wilk on z, as a normal deviate.

    References
    ----------
    Yuan and Johnson (2012), Biometrics 68, 156-164.

    Examples
    --------
    These data are far more spread out than an sd of 1 allows.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=[-4.0, 3.5, -3.0, 4.5, -5.0, 4.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> cq.pdm(post, "y", "squares").evidence
    'strong evidence of model inadequacy'

    The same pivot, written out:

    >>> from scipy import stats
    >>> cq.pdm(post, nd.sum((y - mu) ** 2), reference=stats.chi2(6)).p_min < 0.001
    True
    """
    choice("statistic", statistic, STATISTICS)
    given = {"by": by is not None, "groups": groups is not None, "bins": checked_bins(bins) != 4}
    taken = STATISTICS[statistic][1] if reference is None else ()
    meaningless = [option for option, is_given in given.items() if is_given and option not in taken]
    if meaningless:
        owner = f"the {statistic} statistic" if reference is None else "your own pivot"
        raise ModelError(f'{meaningless[0]}= has no meaning for {owner}. Drop it, or use statistic="binned".')
    if reference is not None:
        if statistic != "smooth":
            raise ModelError(
                f"The {statistic} statistic has its own reference. Drop reference= or statistic=."
            )
        subject = Subject(post, [], recentre, reads=[node])
        return _own_pivot(subject, node, reference, PDMRun.of(subject, max_draws, trim, seed))
    if isinstance(node, Expr) and not isinstance(node, Plate):
        raise ModelError(f"{node.title} is not a node. Give its distribution as reference=, or pass a node.")
    subject = Subject(post, [node], recentre)
    run = PDMRun.of(subject, max_draws, trim, seed)
    return run.check({statistic: {"by": by, "groups": groups, "bins": int(bins)}})[0]


def survey(
    post: Posterior,
    node: str | Node,
    *,
    max_draws: int | None = MAX_DRAWS,
    trim: float = p_values.TRIM,
    seed: Any = None,
    recentre: bool = True,
) -> Survey:
    """Test a node as a whole, and each of its elements, in one pass over the draws.

    This is the audit's first look at a node: the smooth and squares statistics of `pdm`, and a p_min for
    each element.

    Parameters
    ----------
    post : Posterior
        The fit to check. Its convergence is not checked.
    node : str or Node
        The node to check, or its name.
    max_draws : int, optional
        The most posterior draws to use, evenly spaced. The default is 10,000, and None takes all.
    trim : float, default 0.005
        The share of the draws, those with the smallest tail probabilities, that `p_min` leaves out.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    Survey
        A small `p_min` marks an element in a tail of its local prior. It is not adjusted for their number.

    Notes
    -----
    In a field or a multivariate node the plate's statistics use whitened uniforms, while an element's π is
    that of its local prior, as in the plots.

    References
    ----------
    Yuan and Johnson (2012), Biometrics 68, 156-164.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=10)
    >>> theta = nd.Normal("theta", mean=mu, sd=1, size=6)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[0.3, -0.5, 0.1, 0.6, -0.2, 9.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> from critique.pdms import survey
    >>> int(survey(post, "theta").p_min.argmin())
    5
    """
    subject = Subject(post, [node], recentre, warn=False)
    return PDMRun.of(subject, max_draws, trim, seed).survey()


def _own_pivot(subject: Subject, pivot: Any, reference: Any, run: PDMRun) -> PDM:
    p_values.check_reference(reference)
    expr = subject.expression(pivot)
    if expr.size != 1 or not expr.variables:
        raise ModelError(
            f"A pivot is one number at each draw, computed from nodes, but got {expr.title} of shape "
            f"{expr.shape}. Index it, or reduce it with nodes.sum."
        )
    quantities = Quantities({"pivot": expr})
    (values,) = quantities.over(subject.post, run.positions, run.rng)
    statistic = quantities.scalar
    return run.result("own pivot", values, reference, statistic, subject=getattr(expr, "name", expr.title))
