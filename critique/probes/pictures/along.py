"""The mean or the sd of the residuals along a covariate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from critique.elements.covariates import Covariate
from critique.probes.families.group_means import GroupSize
from critique.probes.families.link import Link
from critique.probes.families.spread_trend import SpreadTrend
from critique.probes.families.trends import Interaction
from critique.probes.pictures import bands
from critique.probes.pictures.charts import Chart, Cloud, Comparison, Layer, Picture
from critique.probes.residuals import Residuals
from critique.probes.sums import Term
from critique.probes.vectors import rank_bins, unit_columns

_FEWEST_BINS, _MOST_BINS = 3, 20
"""Three bins show a bend. More than twenty show no more."""
_VISIBLE = 0.4
"""Means that stay within this many sds of the residuals would be lost among them, and are drawn alone."""
_BAND = "A true model puts each in the grey band 95% of the time."


def term(probe: Term, residuals: Residuals) -> Picture:
    means = _means(probe.along.values, residuals)
    layers: list[Layer] = [means]
    rows = np.flatnonzero(~np.isnan(probe.along.values) & ~residuals.dropped)
    are_visible = np.abs([means.seen, means.high]).max() > _VISIBLE * residuals.centre[rows].std()
    if are_visible and probe.site.has_shape:  # the residuals of events show only which ones happened
        rows = bands.thinned(rows, residuals.rng)
        layers.insert(0, Cloud(probe.along.values[rows], residuals.centre[rows]))
    chart = Chart(probe.along.name, "normal score", layers, log_x=isinstance(probe, GroupSize))
    caption = f"The joined points are means over runs of {probe.along.name}. {_BAND}"
    return Picture(f"{probe.site.noun} against {probe.along.name}", caption, [chart])


def link(probe: Link, residuals: Residuals) -> Picture:
    """Shrinkage leaves a straight trend in the fitted value, even under a true model."""
    picture = term(probe, residuals.projected(unit_columns(probe.along.values[:, None]).T))
    return replace(picture, caption=f"{picture.caption} Any straight trend has been taken out.")


def interaction(probe: Interaction, residuals: Residuals) -> Picture:
    halves = rank_bins(probe.other.values, 2)
    layers = []
    for half in (0, 1):
        means = _means(np.where(halves == half, probe.along.values, np.nan), residuals)
        layers.append(replace(means, label=_range(probe.other, halves == half)))
    title = f"{probe.site.noun} against {probe.along.name}, by {probe.other.name}"
    caption = f"The points are means over runs of {probe.along.name}. {_BAND}"
    chart = Chart(probe.along.name, "mean normal score", layers, key=probe.other.name)
    return Picture(title, caption, [chart])


def spread_trend(probe: SpreadTrend, residuals: Residuals) -> Picture:
    """The residuals of a run are about independent, so it has Satterthwaite's degrees of freedom."""
    values = probe.along.values
    sums = bands.members(_bins(values), residuals)
    expected = sums @ residuals.reliability
    x = sums @ np.nan_to_num(values) / np.ravel(sums.sum(axis=1))
    low, high = bands.sd_band(expected**2 / (sums @ residuals.reliability**2))
    sds = Comparison(x, bands.relative_sds(sums @ residuals.centre**2, expected), low, high, "curve")
    chart = Chart(probe.along.name, "sd, over the common one", [sds], baseline=1.0)
    caption = f"The points are sds over runs of {probe.along.name}. {_BAND}"
    return Picture(f"{probe.site.noun}: their sd along {probe.along.name}", caption, [chart])


def _bins(values: np.ndarray) -> np.ndarray:
    """Their number grows slowly, so that the band narrows as the data grow."""
    count = np.count_nonzero(~np.isnan(values))
    return rank_bins(values, int(np.clip(1.3 * np.cbrt(count), _FEWEST_BINS, _MOST_BINS)))


def _means(values: np.ndarray, residuals: Residuals) -> Comparison:
    sums = bands.members(_bins(values), residuals)
    sizes = np.ravel(sums.sum(axis=1))
    reach = bands.REACH * bands.sd_of_sums(sums, residuals) / sizes
    x = sums @ np.nan_to_num(values) / sizes
    return Comparison(x, sums @ residuals.centre / sizes, -reach, reach, "curve")


def _range(covariate: Covariate, among: np.ndarray) -> str:
    low = covariate.values[among].min()
    high = covariate.values[among].max()
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
