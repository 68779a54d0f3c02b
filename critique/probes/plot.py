"""Draw the pictures of faults."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

if TYPE_CHECKING:
    from critique.probes.result import Probes


def plot_probes(result: Probes) -> Figure:
    raise NotImplementedError
