"""Hanging rootograms: how often each count occurs, against replicates from the fitted model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from critique.probes.families.shape import Spread
from critique.probes.families.zero_chance import ZeroChance
from critique.probes.pictures import bands, quantiles
from critique.probes.pictures.charts import Chart, Comparison, Hanging, Picture
from critique.probes.probe import Probe
from critique.probes.residuals import Residuals
from critique.probes.vectors import rank_bins, standard
from critique.shared import budgets

_MOST_BARS = 25
"""Counts that range more widely are binned."""
_MOST_TICKS = 9
"""So many labels fit along the axis."""
_END_SHARE, _END_COUNTS = 0.005, 4
"""The bar at each end takes in this share of the model's counts, or this many. A thinner bar would be all noise."""
_RUNS = 5
"""The share of zeros is shown in this many runs of the fitted value."""
_PLAIN = 1.05
"""A rootogram shows a wrong spread only if that changes the variance over its bars by this factor."""


class _Frequencies(NamedTuple):
    """`starts` has the least count in each bin. `replicated` is `(replicates, bins)`."""

    starts: np.ndarray
    observed: np.ndarray
    replicated: np.ndarray
    lowest: float

    @property
    def shows_spread(self) -> bool:
        bars = np.arange(len(self.starts))
        seen = np.cov(bars, aweights=self.observed, ddof=0)
        expected = np.cov(bars, aweights=self.replicated.mean(axis=0), ddof=0)
        return bool(abs(np.log(seen / expected)) > np.log(_PLAIN))


def spread(probe: Spread, residuals: Residuals) -> Picture:
    """Where the means differ widely, pooled counts hide their spread, and a Q-Q plot takes over."""
    node = probe.site.node
    are_counts = node.integer and node.observed is not None and node.censoring is None
    if are_counts and node.family.has_draws and not node.family.event_ndim:
        frequencies = _frequencies(residuals)
        if frequencies.shows_spread:
            return _picture(probe, frequencies)
    return quantiles.as_they_are(probe, residuals)


def zeros(probe: Probe, residuals: Residuals) -> Picture:
    """The zeros that tell are those where the model expects a high count, which pooling hides. So they get a chart."""
    site = probe.site
    if not (site.node.family.has_draws and site.node.integer):
        return quantiles.as_they_are(probe, residuals)
    picture = _picture(probe, _frequencies(residuals))
    if site.predictor is None or not standard(site.predictor.fitted).any():
        return picture
    charts = [*picture.charts, _zeros_along(site.predictor.fitted, residuals)]
    return Picture(picture.title, f"{picture.caption} So does each share of zeros, on the right.", charts)


def zero_chance(probe: ZeroChance, residuals: Residuals) -> Picture:
    name = probe.along.name
    if not probe.site.node.family.has_draws:
        return quantiles.as_they_are(probe, residuals)
    caption = (
        f"The points are shares over runs of {name}. A true model puts each in the grey band 95% of the time."
    )
    chart = _zeros_along(probe.along.values, residuals, name)
    return Picture(f"The zeros of {probe.site.node.name} along {name}", caption, [chart])


def _replicates(residuals: Residuals) -> Iterator[np.ndarray]:
    """Fresh counts at each draw, `(elements, draws)`, as often as the budget allows."""
    site = residuals.site
    state = residuals.state
    for _ in range(0, budgets.BANDS.allows(site.count), state.rows):
        yield site.uniforms.pick(state.draw(residuals.rng, site.node), state.rows)


def _zeros_along(fitted: np.ndarray, residuals: Residuals, name: str = "the fitted value") -> Chart:
    sums = bands.members(rank_bins(fitted, _RUNS), residuals)
    sizes = np.ravel(sums.sum(axis=1))
    replicated = np.hstack([sums @ (counts == 0) for counts in _replicates(residuals)])
    low, high = np.quantile(replicated, bands.ENDS, axis=1, method="nearest") / sizes
    seen = sums @ (residuals.site.outcome == 0) / sizes
    shares = Comparison(sums @ fitted / sizes, seen, low, high, "curve")
    return Chart(name, "share of zeros", [shares])


def _frequencies(residuals: Residuals) -> _Frequencies:
    observed = residuals.site.outcome
    assert observed is not None
    first = next(_replicates(residuals))
    starts = _starts(first, has_zeros=observed.min() == 0)

    def tally(counts: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(starts[1:], counts, side="right"), minlength=len(starts))

    replicated = [tally(counts) for batch in _replicates(residuals) for counts in batch.T]
    return _Frequencies(starts, tally(observed), np.array(replicated), min(observed.min(), first.min()))


def _starts(replicated: np.ndarray, has_zeros: bool) -> np.ndarray:
    """Zeros have a bin to themselves. Wide bins grow as the square root, as a count's sd does."""
    end = max(_END_SHARE, _END_COUNTS / (len(replicated) + 2 * _END_COUNTS))
    low, high = np.quantile(replicated, [end, 1 - end], method="nearest")
    inner = np.arange(low + 1, max(high, low + 2) + 1) if high - low < _MOST_BARS else _widening(low, high)
    return np.unique(np.r_[[0, 1] if has_zeros else [low], inner])


def _widening(low: float, high: float) -> np.ndarray:
    origin = min(low, 0.0)
    roots = np.linspace(np.sqrt(low + 1 - origin), np.sqrt(high - origin), _MOST_BARS - 1)
    return origin + np.round(roots**2)


def _labels(frequencies: _Frequencies) -> list[str]:
    starts = frequencies.starts
    labels = [
        f"{start:.0f}" if end == start else f"{start:.0f}–{end:.0f}"
        for start, end in zip(starts, starts[1:] - 1, strict=False)
    ]
    if frequencies.lowest < starts[0]:
        labels[0] = f"≤{starts[1] - 1:.0f}"
    return [*labels, f"≥{starts[-1]:.0f}"]


def _picture(probe: Probe, frequencies: _Frequencies) -> Picture:
    top = np.sqrt(frequencies.replicated.mean(axis=0))
    high, low = top - np.sqrt(np.quantile(frequencies.replicated, bands.ENDS, axis=0, method="nearest"))
    ends = Comparison(np.arange(len(top)), top - np.sqrt(frequencies.observed), low, high, "boxes")
    labels = _labels(frequencies)
    step = -(-len(top) // _MOST_TICKS)
    places = [*range(0, len(top) - step, step), len(top) - 1]
    name = probe.site.node.name
    chart = Chart(
        name, "square root of the frequency", [Hanging(top, ends)], ticks={at: labels[at] for at in places}
    )
    caption = (
        "Each bar is the observed frequency, hung from the model's. It ends below 0 for a count that is too common, "
        "and above for one that is too rare. In 95% of the model's replicates it ends in the grey band."
    )
    return Picture(f"The counts of {name}: a hanging rootogram", caption, [chart])
