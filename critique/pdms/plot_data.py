"""The numbers behind the figures of a PDM."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from critique.elements.uniforms import Measure, Sample
from critique.pdms.binned import Binned
from critique.pdms.smooth import Smooth
from critique.pdms.trends import Ranking, fitted
from critique.shared.p_values import upper_tail
from nodes import ModelError

if TYPE_CHECKING:
    from critique.pdms.result import PDM

_BARS = 60
_CURVES = 20
_MOST_POINTS = 4000


class Histograms(NamedTuple):
    edges: np.ndarray
    densities: list[np.ndarray]
    reference_edges: np.ndarray
    reference: np.ndarray


class Scores(NamedTuple):
    """Sorted normal scores of a typical draw and of some others, with a pointwise 95% band for one draw."""

    expected: np.ndarray
    typical: np.ndarray
    others: np.ndarray
    band: np.ndarray


class Cells(NamedTuple):
    """The normal scores of a typical draw along `x`, and the lines that bound the cells."""

    label: str
    x: np.ndarray
    z: np.ndarray
    levels: np.ndarray
    borders: np.ndarray


def histograms(results: list[PDM]) -> Histograms:
    """Densities on common bars, which span the bulk of the draws and of the first result's reference."""
    reference = results[0].reference
    finite = [result.values[np.isfinite(result.values)] for result in results]
    span = np.concatenate(
        [reference.ppf([0.001, 0.999]), *(np.quantile(v, [0, 0.995]) for v in finite if v.size)]
    )
    # Unequal margins keep the edges off the values of a discrete statistic.
    edges = np.linspace(span.min() - 1e-5, span.max() + np.pi * 1e-5, _BARS + 1)
    densities = [
        np.histogram(v, edges)[0] / (len(r.values) * np.diff(edges))
        for v, r in zip(finite, results, strict=True)
    ]
    # Far from the draws, the reference would shrink to a single bar.
    low, high = reference.ppf([0.001, 0.999])
    own = (
        edges if high - low > (edges[-1] - edges[0]) / 4 else np.linspace(low - 1e-6, high + 1e-6, _BARS // 3)
    )
    return Histograms(edges, densities, own, -np.diff(upper_tail(own, reference)) / np.diff(own))


def scores(result: PDM) -> Scores:
    spread = np.linspace(0, len(result.values) - 1, _CURVES).astype(int)
    z = np.sort(_sample(result, np.array([_typical(result), *spread]))[1].z, axis=0)
    n = len(z)
    # Of a long plate, keep ranks that are evenly spaced in the plot, and so all of both tails.
    reach = -special.ndtri(0.5 / n)
    ranks = np.unique((n * special.ndtr(np.linspace(-reach, reach, min(20 * n, _MOST_POINTS)))).astype(int))
    band = special.ndtri(special.betaincinv(ranks + 1, n - ranks, np.array([[0.025], [0.975]])))
    return Scores(special.ndtri((ranks + 0.625) / (n + 0.25)), z[ranks, 0], z[ranks, 1:], band)


def cells(result: PDM) -> Cells:
    measure, sample = _sample(result, np.array([_typical(result)]))
    against = (
        measure.against if isinstance(measure, Smooth | Binned) else fitted(result.post, measure.uniforms)
    )
    z = sample.z[:, 0]
    label = "element"
    x = measure.uniforms.kept.astype(float)
    if isinstance(against, Ranking):
        order = against.order(sample.state)[:, 0]
        label = against.name
        x = against.values(sample.state)[order, 0]
        z = z[order]
    elif isinstance(measure, Binned) and against and (len(against) > 1 or against[0].levels):
        label = "group"
        x = measure.group.astype(float)
    elif against:
        blamed = " ".join(result.components.component[:1])
        chosen = next((each for each in against if blamed.endswith(f" in {each.name}")), against[0])
        label = chosen.name
        x = chosen.values
    bins = 4
    borders = np.empty(0)
    if isinstance(measure, Binned):
        bins = measure.bins
        borders = _borders(x, measure.group)
    shown = np.argsort(-np.abs(z))
    if len(z) > _MOST_POINTS:
        shown = shown[np.linspace(0, len(z) - 1, _MOST_POINTS).astype(int)]
    return Cells(label, x[shown], z[shown], special.ndtri(np.arange(1, bins) / bins), borders)


def _borders(x: np.ndarray, group: np.ndarray) -> np.ndarray:
    order = np.lexsort((group, x))
    return ((x[order][1:] + x[order][:-1]) / 2)[np.diff(group[order]) != 0]


def _typical(result: PDM) -> int:
    """The draw at which the statistic takes its median."""
    return int(np.argsort(result.values)[len(result.values) // 2])


def _sample(result: PDM, draws: np.ndarray) -> tuple[Measure, Sample]:
    measure = result.statistic
    post = result.post
    if not isinstance(measure, Measure):
        raise ModelError('Your own pivot has no residuals to draw. Use kind="histogram".')
    state = post.state(post.spaced(len(result.values))[draws])
    return measure, measure.uniforms.at(state, np.random.default_rng(0))
