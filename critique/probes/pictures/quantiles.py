"""Normal Q-Q plots: of a plate's scores, and of its elements with the outlying ones named."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from critique.elements.recording import is_placed_at_random
from critique.probes.node_search import NodeSearch
from critique.probes.pictures import bands
from critique.probes.pictures.charts import Chart, Comparison, Names, Picture
from critique.probes.probe import Probe
from critique.probes.residuals import Residuals
from critique.probes.vectors import unit_columns

_RESOLVED = 0.5
"""Below this reliability, a centre divided by its sd would be mostly Monte Carlo error."""
_MOST_NAMED = 10
"""More names would cover each other."""
_X_LABEL = "expected under the model"
_BAND = "A true model puts the point of each rank in the grey band 95% of the time."


def as_they_are(probe: Probe, residuals: Residuals) -> Picture:
    """Within a draw the scores are independent under the model, so the band is that of order statistics."""
    z = np.sort(residuals.scores.z[~residuals.dropped], axis=0).mean(axis=1)
    chart = Chart(_X_LABEL, "normal score", [_against_normal(z)], baseline=None)
    caption = f"The sorted scores, averaged over the draws. At any one draw, {_BAND[0].lower()}{_BAND[1:]}"
    return Picture(f"{probe.site.noun}: a normal Q-Q plot", caption, [chart])


def standardised(probe: Probe, residuals: Residuals) -> Picture:
    """Only the shape is left, which makes the band much narrower."""
    kept = ~residuals.dropped
    if is_placed_at_random(probe.site.node) or np.median(residuals.reliability) < _RESOLVED:
        z = _sorted_shape(residuals.scores.z[kept]).mean(axis=1)
    else:
        sd = np.sqrt(np.maximum(residuals.reliability[kept], _RESOLVED))
        z = _sorted_shape(residuals.centre[kept] / sd)
    count = len(z)
    ranks = bands.shown_ranks(count)
    low, high = bands.simulated(lambda: _sorted_shape(residuals.rng.standard_normal(count))[ranks], count)
    points = Comparison(_expected(ranks, count), z[ranks], low, high, "points")
    chart = Chart(_X_LABEL, "normal score, standardised", [points], baseline=None)
    return Picture(f"{probe.site.noun}: a normal Q-Q plot", f"The sorted scores. {_BAND}", [chart])


def outliers(search: NodeSearch, marked: Sequence[int], rng: np.random.Generator) -> Picture:
    """`marked` are flat positions, worst first. They are drawn at the scores that their findings name."""
    assert search.outliers is not None
    node = search.node
    scores = search.outliers.median_score.copy()
    marked = [at for at in marked if not np.isnan(scores[at])][:_MOST_NAMED]
    if is_placed_at_random(node):  # medians would fall into lumps
        uniforms = search.outliers.uniforms
        z = search.post.map(lambda state: uniforms.at(state, rng).z, list(uniforms.term.inputs.values()), 1)
        others = ~np.isin(uniforms.kept, marked) & ~np.isnan(scores[uniforms.kept])
        scores[uniforms.kept[others]] = z[others, 0]
    z = np.sort(scores[~np.isnan(scores)])
    x = _expected(np.searchsorted(z, scores[marked]), len(z))
    names = Names(x, scores[marked], [node.element_name(at) for at in marked])
    if len(z) == 1:
        chart = Chart("", "normal score", [_against_normal(z), names], ticks={})
        return Picture(f"{node.name} in its own distribution", "The grey band holds 95% of that.", [chart])
    chart = Chart(_X_LABEL, "normal score", [_against_normal(z), names], baseline=None)
    caption = (
        "How far each element lies in its own distribution, sorted. For independent normal scores, the point of each "
        "rank lies in the grey band 95% of the time."
    )
    return Picture(f"The elements of {node.name}: a normal Q-Q plot", caption, [chart])


def _sorted_shape(z: np.ndarray) -> np.ndarray:
    return np.sort(unit_columns(z), axis=0) * np.sqrt(len(z))


def _expected(ranks: np.ndarray, count: int) -> np.ndarray:
    """The median of each order statistic, counted from 0."""
    return special.ndtri(special.betaincinv(ranks + 1, count - ranks, 0.5))


def _against_normal(z: np.ndarray) -> Comparison:
    count = len(z)
    ranks = bands.shown_ranks(count)
    low, high = special.ndtri(special.betaincinv(ranks + 1, count - ranks, bands.ENDS[:, None]))
    return Comparison(_expected(ranks, count), z[ranks], low, high, "points" if count > 1 else "boxes")
