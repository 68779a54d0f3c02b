"""A statistic against its predictive distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from graphmod.drawing.canvas import COLOURS, new_figure, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from critique.surprises.result import Surprise


def plot_surprise(result: Surprise) -> Figure:
    figure = new_figure(6, 3.6)
    axes = tidy(figure.subplots())
    if result.curve is not None:
        grid, heights, discrete = result.curve
        if discrete:
            axes.vlines(grid, 0, heights, color=COLOURS["blue"], linewidth=2)
        else:
            axes.fill_between(grid, heights, color=COLOURS["sky"], alpha=0.5, linewidth=0)
        axes.axvline(result.observed, color=COLOURS["red"], label="observed")
        axes.set(
            xlabel="statistic", ylabel="predictive probability" if discrete else "predictive density", ylim=0
        )
        axes.legend(frameon=False)
    elif np.isfinite(result.p_value):
        step = max(1, len(result.replicated) // 2000) | 1
        axes.scatter(
            result.observed[::step], result.replicated[::step], s=5, color=COLOURS["blue"], linewidths=0
        )
        axes.axline((result.observed[0], result.observed[0]), slope=1, color=COLOURS["grey"])
        axes.set(xlabel="discrepancy of the data", ylabel="discrepancy of replicated data")
    else:
        axes.text(0.5, 0.5, result.reason, ha="center", wrap=True, fontsize=8, transform=axes.transAxes)
    rps = f", RPS = {result.rps:.2g}" if np.isfinite(result.rps) else ""
    axes.set_title(
        f"{result.reference}, {result.tail}: p = {result.p_value:.2g} ± {result.mc_error:.1g}{rps}",
        fontsize=10,
    )
    return figure
