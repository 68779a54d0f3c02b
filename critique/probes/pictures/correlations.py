"""Correlograms, maps, and one set of effects against another.

Fitting makes residuals correlated even under a true model. The centres of two scores have minus the covariance that
the scores have in the posterior, and the pictures allow for that.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

import numpy as np
from scipy import sparse

from critique.probes.families.lags import Lagged, pairs_apart
from critique.probes.families.pair import Pair
from critique.probes.families.serial import Serial
from critique.probes.families.spatial import Spatial
from critique.probes.links import Dependence
from critique.probes.pictures import bands
from critique.probes.pictures.charts import Chart, Cloud, Comparison, Map, Picture, Wedge
from critique.probes.residuals import Residuals

_MOST_LAGS, _MOST_STEPS = 15, 5
"""Enough to see a yearly cycle in monthly data, and how fast the likeness of places fades."""
_FEWEST_PAIRS = 0.25
"""A lag with under this share of the first one's pairs is too noisy to show."""
_MOST_PATHS = 3e6
"""A further step through a graph is not taken if it would follow more paths than this."""
_MOST_FOR_BIAS = 20_000
"""So many pairs give the mean of their posterior covariances closely enough."""
_MOST_PLACES = 10_000
"""More would be smaller than a pixel or two."""
_COLOURED = 0.95
"""The colours of a map span this share of the places, so that one wild value does not bleach the rest."""
_BAND = (
    "What fitting itself brings is taken off each correlation. "
    "A true model then puts it in the grey band 95% of the time."
)

_Pairs = tuple[np.ndarray, np.ndarray]


def serial(probe: Serial, residuals: Residuals) -> Picture:
    chart = _correlogram(f"lag {probe.about}", probe, residuals, islice(_lags(probe), _MOST_LAGS))
    return Picture(f"{probe.site.noun}: their correlogram", _BAND, [chart])


def lagged(probe: Lagged, residuals: Residuals) -> Picture:
    lags = (pairs_apart(probe.site, lag) for lag in range(1, max(_MOST_LAGS, probe.lag + 1) + 1))
    shown = takewhile(lambda pairs: len(pairs[0]) >= _FEWEST_PAIRS * len(probe.earlier), lags)
    return Picture(
        f"{probe.site.noun}: their correlogram", _BAND, [_correlogram("lag", probe, residuals, shown)]
    )


def spatial(probe: Spatial, residuals: Residuals) -> Picture:
    assert probe.site.neighbours is not None
    coordinates = probe.site.neighbours.coordinates
    centre = probe.gathered(residuals.centre)
    steps = _correlogram("steps between places", probe, residuals, islice(_steps(probe.links), _MOST_STEPS))
    if coordinates is None:
        first = _against_neighbours(probe.links, centre, residuals.rng)
    else:
        first = _map(coordinates, centre, residuals.rng)
    caption = f"On the right, places one step apart are neighbours. {_BAND}"
    return Picture(f"{probe.site.noun}, place by place", caption, [first, steps])


def pair(probe: Pair, residuals: Residuals) -> Picture:
    theirs = probe.partner_scores(residuals.scores)
    centres = theirs.mean(axis=1)
    x = centres - centres.mean()
    y = residuals.centre[probe.elements]
    scatter = residuals.scatter[probe.elements]
    by_fitting = -((theirs - theirs.mean(axis=0) - x[:, None]) * scatter).mean(axis=1).sum()
    reach = bands.REACH * np.sqrt(x**2 @ residuals.reliability[probe.elements])
    ends = np.array([x.min(), 0.0, x.max()])
    lines = y.mean() + np.outer([x @ y, by_fitting - reach, by_fitting + reach], ends) / (x @ x)
    low, high = np.sort(lines[1:], axis=0)
    wedge = Wedge(Comparison(ends + centres.mean(), lines[0], low, high, "curve"))
    shown = bands.thinned(np.arange(len(x)), residuals.rng)
    name = probe.site.node.name
    other = f"the other set in {name}" if probe.other is probe.site else probe.other.node.name
    layers = Cloud(centres[shown], y[shown]), wedge
    chart = Chart(f"{other}, as a normal score", f"{name}, as a normal score", layers)
    caption = (
        "Each point is a group. If the effects were independent, the line through them would lie in the grey band "
        "95% of the time."
    )
    return Picture(f"{probe.site.noun} against {other}", caption, [chart])


def _correlogram(x_label: str, probe: Dependence, residuals: Residuals, lags: Iterable[_Pairs]) -> Chart:
    centre = probe.gathered(residuals.centre)
    scatter = probe.gathered(residuals.scatter)
    reliability = residuals.reliability.mean()
    if probe.cells is not None:
        reliability = (bands.sd_of_sums(probe.cells, residuals) ** 2).mean()
    rows = []
    for first, second in lags:
        seen = (
            centre[first] @ centre[second] / np.sqrt((centre[first] ** 2).sum() * (centre[second] ** 2).sum())
        )
        some = bands.thinned(np.arange(len(first)), residuals.rng, _MOST_FOR_BIAS)
        by_fitting = -(scatter[first[some]] * scatter[second[some]]).mean() / reliability
        rows.append([seen - by_fitting, bands.REACH / np.sqrt(len(first))])
    excess, reach = np.clip(rows, -1, 1).T
    x = np.arange(1, len(rows) + 1)
    ticks = {int(lag): str(lag) for lag in x}
    return Chart(x_label, "excess correlation", [Comparison(x, excess, -reach, reach, "boxes")], ticks=ticks)


def _lags(probe: Serial) -> Iterator[_Pairs]:
    """The pairs that are one apart, then two, and so on."""
    following = np.full(probe.count, -1)
    following[probe.earlier] = probe.later
    first = probe.earlier
    second = probe.later
    while len(first) >= _FEWEST_PAIRS * len(probe.earlier):
        yield first, second
        second = following[second]
        first = first[second >= 0]
        second = second[second >= 0]


def _steps(links: sparse.csr_array) -> Iterator[_Pairs]:
    """The pairs whose shortest path has one step, then two, and so on."""
    degrees = np.ravel(links.sum(axis=1))
    reached = links + sparse.eye_array(links.shape[0])
    frontier = links
    while frontier.nnz >= _FEWEST_PAIRS * links.nnz:
        pairs = sparse.triu(frontier, format="coo")
        yield pairs.row, pairs.col
        if (frontier @ degrees).sum() > _MOST_PATHS:
            return
        further = (reached + frontier @ links > 0).astype(float)
        frontier = further - reached
        reached = further


def _map(coordinates: np.ndarray, centre: np.ndarray, rng: np.random.Generator) -> Chart:
    shown = bands.thinned(np.arange(len(centre)), rng, _MOST_PLACES)
    if coordinates.shape[1] == 1:
        return Chart("coordinate", "normal score", [Cloud(coordinates[shown, 0], centre[shown])])
    reach = float(np.quantile(np.abs(centre), _COLOURED))
    places = Map(coordinates[shown, 0], coordinates[shown, 1], centre[shown], reach)
    return Chart("first coordinate", "second coordinate", [places], baseline=None)


def _against_neighbours(links: sparse.csr_array, centre: np.ndarray, rng: np.random.Generator) -> Chart:
    degrees = np.ravel(links.sum(axis=1))
    shown = bands.thinned(np.flatnonzero(degrees), rng)
    cloud = Cloud((links @ centre)[shown] / degrees[shown], centre[shown])
    return Chart("mean of the neighbours", "normal score", [cloud])
