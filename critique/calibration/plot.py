"""Pictures of a calibration and of a model's checkability."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from graphmod.drawing.canvas import COLOURS, new_figure, text, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from critique.calibration.information_result import Checkability
    from critique.calibration.result import Calibration


def plot_calibration(result: Calibration) -> Figure:
    figure = new_figure(6.5, 3.6)
    axes = figure.subplots()
    name = text(result.plate.name)
    if result.plate.size == 1:
        observed, replicated = (
            (result.mean, result.replicate_means)
            if result.of_pdm
            else (result.distance, result.replicate_distances)
        )
        axes.hist(replicated[np.isfinite(replicated)], bins=40, color=COLOURS["grey"], label="replicates")
        axes.axvline(np.ravel(observed)[0], color=COLOURS["red"], label="observed data")
        axes.set_xlabel(
            "posterior mean" if result.of_pdm else "distance of the posterior from the average posterior"
        )
        axes.set(
            ylabel="replicates",
            title=f"{name}: p = {np.ravel(result.p_value)[0]:.2g} ± {np.ravel(result.mc_error)[0]:.1g}",
        )
    else:
        p = np.ravel(result.p_value)
        colours = np.where(p <= 0.05, COLOURS["red"], COLOURS["blue"])
        axes.scatter(np.arange(len(p)), p, s=14, c=colours, linewidths=0)
        axes.axhline(0.05, color=COLOURS["grey"], linestyle="--", label="0.05")
        for i in (i for i in np.argsort(p)[:3] if p[i] <= 0.05):
            axes.annotate(
                text(result.plate.element(i)),
                (i, p[i]),
                xytext=(4, 2),
                textcoords="offset points",
                fontsize=8,
            )
        axes.locator_params(axis="x", integer=True)
        title = f"{name}: {np.count_nonzero(p <= 0.05)} of {len(p)} at or below 0.05; {0.05 * len(p):.1f} expected"
        axes.set(yscale="log", xlabel="element", ylabel="p-value", title=title)
    axes.legend(frameon=False)
    tidy(axes)
    return figure


def plot_checkability(result: Checkability) -> Figure:
    figure = new_figure(10, 4.2)
    left, right = figure.subplots(1, 2)
    for row, values in enumerate(result.information.values()):
        offsets = np.linspace(-0.25, 0.25, np.size(values)) if np.size(values) > 1 else 0
        left.scatter(np.ravel(values), row + offsets, s=14, color=COLOURS["blue"], linewidths=0)
    left.axvline(1, color=COLOURS["grey"], linestyle="--")
    left.set_yticks(range(len(result.plates)), [text(name) for name in result.information])
    left.set(
        xscale="log",
        xlabel="I(d); 1 means that data say nothing about d",
        ylim=(len(result.plates) - 0.5, -0.5),
    )
    tidy(left)
    image = right.imshow(result.correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    starts = [result.correlation.index.get_loc(plate.element_name(0)) for plate in result.plates]
    names = [text(name) for name in result.correlation.index[starts]]
    right.set_yticks(starts, names, fontsize=7)
    right.set_xticks(starts, names, rotation=90, fontsize=7)
    figure.colorbar(image, ax=right, label="expected posterior correlation")
    return figure
