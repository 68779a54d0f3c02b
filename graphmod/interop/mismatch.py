"""Do these draws belong to this model?

If they do, each draw's position in its own full conditional is uniform. Two polynomial components of
that position are averaged over draws, for each element and for each node, and judged against errors
that allow for autocorrelation.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from graphmod.analysis.closed_forms import ClosedLaw
from graphmod.analysis.conditionals import full_conditional
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.state import State
from graphmod.diagnostics import FEWEST_DRAWS as FEWEST_PER_CHAIN
from graphmod.diagnostics import rough_ess_and_rhat
from graphmod.structure.draws import Draws
from nodes import Node, quadrature
from nodes.family import Family
from nodes.multivariate.charts import Charted
from nodes.numerics.backend import NUMPY
from nodes.quadrature.sums import sum_outwards, value_by_value
from nodes.restricted import Truncated

LEVEL = 1e-4
"""The chance of a false warning about right draws, over the whole model."""
OPENING = "these draws do not follow this model"
"""How the problem of a mismatch begins."""
_NEGLIGIBLE = 0.1
"""A component's mean, in sds, below which the draws are as good as right."""
_WORK = 1e8
"""The density evaluations to spend on a node, since adoption must be quick."""
_CALLS_PER_POSITION = 200
"""About what the quadrature of one full conditional takes."""
_MOST_DRAWS = 600
"""Enough to show a mean that is not negligible."""
_FEWEST_DRAWS = 60
"""Enough to show a gross mismatch, which is looked for whatever it costs."""
_MOST_ELEMENTS = 100
"""Of each class. A wrong declaration affects most elements, so a sample of them shows it."""
_MOST_PARTS = 8
"""Likewise, the classes of elements that are tried."""
_DIRECTIONS = 4
"""And the lines that are tried through a node with a constraint."""
_MOST_NAMED = 10
"""The nodes that a warning lists."""
_REACH = 200
"""Adoption must be quick, so a count whose conditional spreads further than this gives no evidence."""


def misfits(post: Draws, rng: np.random.Generator) -> list[Node]:
    """The nodes whose draws are not those of their full conditional."""
    joint = post.model.joint
    found = []
    for node in joint.free:
        view = joint.view(node)
        values = node.size + sum(term.node.size for term in view.children)
        cost = _CALLS_PER_POSITION * min(node.size, _MOST_PARTS) * values
        affordable = int(np.clip(_WORK / cost, _FEWEST_DRAWS, _MOST_DRAWS))
        each = min(post.draws, max(FEWEST_PER_CHAIN, affordable // post.chains))
        if each < FEWEST_PER_CHAIN:
            continue
        chain_starts = np.arange(post.chains)[:, None] * post.draws
        positions = (chain_starts + np.arange(each) * post.draws // each).ravel()
        with np.errstate(all="ignore"):
            uniforms = list(_positions(post, view, positions, rng))
            if not uniforms:
                continue
            p_value = _p_value(np.vstack(uniforms).T.reshape(post.chains, each, -1), rng)
        if p_value < LEVEL / len(joint.free):
            found.append(node)
    return found


def explanation(post: Draws, nodes: list[Node]) -> str:
    """Say which nodes misfit, and which declaration they have in common."""
    joint = post.model.joint
    failed = set(nodes)

    def fit(node: Node) -> float:
        involved = joint.terms[node].variables & joint.free.keys()
        return len(involved & failed) - 0.5 * len(involved - failed)

    best = max(map(fit, joint.terms))
    suspects = " or ".join(node.title for node in joint.terms if fit(node) == best)
    return (
        f"{OPENING} at {', '.join(node.title for node in nodes[:_MOST_NAMED])}: check the "
        f"declaration of {suspects} (sd, variance or precision? rate or scale?) and its data"
    )


def _positions(
    post: Draws, view: LocalView, positions: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Positions in full conditionals, `(some elements or directions, draws)`."""
    if view.own.family.constrained:
        if not view.node.integer:
            yield from (_along_a_line(post, view, positions, rng) for _ in range(_DIRECTIONS))
        return
    for index in rng.permutation(len(view.parts))[:_MOST_PARTS]:
        part = view.part(np.sort(rng.permutation(view.parts[index].elements)[:_MOST_ELEMENTS]))
        law = full_conditional(part)
        needs = [part.current, part.log_conditional, *part.bounds, view.node]
        yield post.map(partial(_position, part, law, rng=rng), needs, positions)


def _position(
    part: ElementClass, law: ClosedLaw | None, state: State, rng: np.random.Generator
) -> np.ndarray:
    x = state.full(part.current)
    lower, upper = (state[end] for end in part.bounds)
    if law is not None:
        params = state.each(law.params)
        cuts = law.cuts(lower, upper)
        if all(law.family.valid_parameter(NUMPY, *each).all() for each in params.items()):
            family = Truncated(law.family, tuple(cuts)) if cuts else law.family
            return np.exp(family.log_tails(NUMPY, law.basis(x), **params, **cuts)[not law.basis.increasing])
    conditional = part.bind(state, part.log_conditional)
    if not part.node.integer:
        width = x.std(axis=1, keepdims=True)
        return _cdf(quadrature.integrate(conditional, x, lower, upper, width=np.where(width > 0, width, 1.0)))
    log_f = value_by_value(conditional)
    below = sum_outwards(log_f, x - 1, -1, lower, longest=_REACH)
    above = sum_outwards(log_f, x + 1, 1, upper, longest=_REACH)
    own = conditional(x)
    mass_below, mass_above = np.exp([below - own, above - own])
    return (mass_below + rng.random(x.shape)) / (1 + mass_below + mass_above)


def _along_a_line(
    post: Draws, view: LocalView, positions: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The position along the difference of two draws, a direction that keeps the node's constraints.

    A curved constraint is kept only by a line in the family's free coordinates.
    """
    node = view.node
    is_curved = isinstance(node.family, Charted) and node.family.curved
    chart = node.family if is_curved else Family()
    terms = [view.own, *view.children]
    two_draws = post.state(rng.choice(post.chains * post.draws, 2, replace=False), frozenset([node]))
    pair = chart.to_free(two_draws[node])
    direction = pair[..., :1] - pair[..., 1:]
    kernels = [term.log_kernel(node) for term in terms]

    def position(state: State) -> np.ndarray:
        u = chart.to_free(state[node])

        def log_density(t: np.ndarray) -> np.ndarray:
            state[node], log_slopes = chart.from_free(NUMPY, u + t * direction)
            return state.total(kernels) + log_slopes.reshape(-1, log_slopes.shape[-1]).sum(axis=0)

        return _cdf(quadrature.integrate(log_density, np.zeros(state.rows), -np.inf, np.inf, width=0.3))

    return post.map(position, kernels, positions)[None]


def _cdf(integral: quadrature.Integral) -> np.ndarray:
    return np.exp(integral.log_cdf)


def _p_value(uniforms: np.ndarray, rng: np.random.Generator) -> float:
    """A Bonferroni p-value for uniformity of `(chain, draw, elements)`. A NaN counts as no evidence."""
    u = np.where(np.isnan(uniforms), rng.random(uniforms.shape), uniforms)
    parts = np.sqrt(3) * (2 * u - 1), np.sqrt(5) * (6 * u * u - 6 * u + 1)
    series = np.concatenate([*parts, *(part.mean(axis=2, keepdims=True) for part in parts)], axis=2)
    count = u.shape[0] * u.shape[1]
    # A gross mismatch pins every position at 0 or 1. The jitter keeps that from passing for a stuck chain.
    jittered = series + 1e-3 * rng.standard_normal(series.shape)
    effective = np.clip(np.nan_to_num(rough_ess_and_rhat(jittered)[0], nan=count), 2, count)
    # The variance under uniformity is a floor, so that a small sample variance cannot raise an alarm.
    floor = np.r_[np.ones(2 * u.shape[2]), [1 / u.shape[2]] * 2]
    mean = np.abs(series.mean(axis=(0, 1)))
    variance = np.maximum(series.var(axis=(0, 1)), floor)
    p = 2 * special.stdtr(effective - 1, -mean / np.sqrt(variance / effective))
    return float(np.where(mean > _NEGLIGIBLE, p, 1.0).min() * len(p))
