"""A slope, a level or an sd for each group."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from critique.probes.contrasts import Contrasts, VaryingTerm
from critique.probes.families.slopes import Slopes
from critique.probes.families.variances import Variances
from critique.probes.pictures import bands
from critique.probes.pictures.charts import Chart, Comparison, Names, Picture
from critique.probes.residuals import Residuals

_MOST_LABELLED = 30
"""So many labels fit along the axis."""
_NAMED = 2
"""Of more groups, this many are named at each end."""
_UNEQUAL = 1.5
"""If the bands of the groups differ this much in width, the sorted values would show only which groups are small."""


class _Estimates(NamedTuple):
    """Arrays have an entry for each group. `band` has its two ends, and `fresh` draws estimates under the model."""

    codes: np.ndarray
    seen: np.ndarray
    band: np.ndarray
    fresh: Callable[[], np.ndarray]
    what: str
    y_label: str
    baseline: float


def slopes(probe: Slopes, residuals: Residuals) -> Picture:
    estimates = _terms(probe, residuals, "slope", float(np.nanstd(probe.along.values)))
    title = f"The slope of {probe.site.node.name} on {probe.along.name}, by {probe.grouping.title}"
    return _picture(title, probe, estimates, residuals.rng)


def levels(probe: VaryingTerm, residuals: Residuals) -> Picture:
    title = f"{probe.site.noun}: their mean by {probe.grouping.title}"
    return _picture(title, probe, _terms(probe, residuals, "level", 1.0), residuals.rng)


def variances(probe: Variances, residuals: Residuals) -> Picture:
    freedom = probe.sums @ np.where(residuals.dropped, 0.0, residuals.reliability)
    codes = np.flatnonzero(freedom)
    freedom = freedom[codes]
    seen = bands.relative_sds((probe.sums @ residuals.centre**2)[codes], freedom)

    def fresh() -> np.ndarray:
        return bands.relative_sds(residuals.rng.chisquare(freedom), freedom)

    estimates = _Estimates(codes, seen, bands.sd_band(freedom), fresh, "sd", "sd, over the common one", 1.0)
    title = f"{probe.site.noun}: their sd by {probe.grouping.title}"
    return _picture(title, probe, estimates, residuals.rng)


def _terms(probe: VaryingTerm, residuals: Residuals, what: str, per: float) -> _Estimates:
    """Least squares in each group. A weight of 1 stands for `per` units of the covariate."""
    sums = probe.sums[probe.used]
    scale = _stretch(residuals) / (per * probe.lengths**2)
    predictor = probe.site.predictor
    units = ", in residual sds"
    if predictor is not None and predictor.unit is not None:
        scale *= probe.lengths**2 / (sums.power(2) @ (1 / predictor.unit))
        units = predictor.scale_words and f",\n{predictor.scale_words.strip()}"
    sd = scale * bands.sd_of_sums(sums, residuals)
    seen = scale * (sums @ residuals.centre)
    band = bands.REACH * np.array([-sd, sd])
    y_label = f"{what}, less the model's{units}"
    return _Estimates(probe.used, seen, band, lambda: residuals.rng.normal(0, sd), what, y_label, 0.0)


def _stretch(residuals: Residuals) -> float:
    """The factor that undoes their standardising, which matters where no parameter fits the spread."""
    raw = residuals.site.sample(residuals.state, residuals.rng).z.mean(axis=1)
    stretch = raw @ residuals.centre / (residuals.centre @ residuals.centre)
    return float(stretch) if stretch > 0 else 1.0


def _picture(title: str, probe: Contrasts, estimates: _Estimates, rng: np.random.Generator) -> Picture:
    narrow, wide = np.quantile(estimates.band[1] - estimates.band[0], [0.1, 0.9])
    which = "each point"
    if len(estimates.codes) <= _MOST_LABELLED:
        chart = _labelled(probe, estimates)
    elif wide > _UNEQUAL * narrow:
        chart = _funnel(probe, estimates, rng)
    else:
        chart = _sorted(probe, estimates)
        which = "the point of each rank"
    caption = (
        f"Each point is one group's {estimates.what}. If the groups differed only by chance, {which} would lie in "
        "the grey band 95% of the time."
    )
    return Picture(title, caption, [chart])


def _labelled(probe: Contrasts, estimates: _Estimates) -> Chart:
    order = np.argsort(estimates.seen)
    low, high = estimates.band[:, order]
    points = Comparison(np.arange(len(order)), estimates.seen[order], low, high, "boxes")
    ticks = dict(enumerate(map(probe.grouping.label, estimates.codes[order])))
    return Chart(probe.grouping.title, estimates.y_label, [points], estimates.baseline, ticks)


def _sorted(probe: Contrasts, estimates: _Estimates) -> Chart:
    order = np.argsort(estimates.seen)
    ranks = bands.shown_ranks(len(order))
    low, high = bands.simulated(lambda: np.sort(estimates.fresh())[ranks], len(order))
    points = Comparison(ranks + 1, estimates.seen[order[ranks]], low, high, "points")
    names = _names(probe, estimates, np.argsort(order) + 1, _ends(estimates.seen))
    return Chart(f"{probe.grouping.title}, by rank", estimates.y_label, [points, names], estimates.baseline)


def _funnel(probe: Contrasts, estimates: _Estimates, rng: np.random.Generator) -> Chart:
    width = estimates.band[1] - estimates.band[0]
    precision = (width.max() / width) ** 2
    ends = _ends((estimates.seen - estimates.baseline) / width)
    shown = np.union1d(bands.thinned(np.arange(len(width)), rng), ends)
    shown = shown[np.argsort(precision[shown])]
    low, high = estimates.band[:, shown]
    points = Comparison(precision[shown], estimates.seen[shown], low, high, "points")
    names = _names(probe, estimates, precision, ends)
    x_label = "precision of the group's estimate, over the least"
    return Chart(x_label, estimates.y_label, [points, names], estimates.baseline, log_x=True)


def _ends(values: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return np.r_[order[:_NAMED], order[-_NAMED:]]


def _names(probe: Contrasts, estimates: _Estimates, x: np.ndarray, ends: np.ndarray) -> Names:
    return Names(
        x[ends], estimates.seen[ends], [probe.grouping.label(code) for code in estimates.codes[ends]]
    )
