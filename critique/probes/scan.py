"""One pass over the draws, a chunk at a time, for the probes and the elements of a node."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from critique.probes.outliers import Outliers
from critique.probes.probe import Probe
from critique.probes.scores import Scores
from critique.probes.statistic import ProbeTest
from graphmod import Posterior
from graphmod.analysis.state import State

_FAR = 8.0
"""A score beyond this is as good as known."""


def scan(
    post: Posterior,
    probes: Sequence[Probe],
    outliers: Outliers | None,
    positions: np.ndarray,
    rng: np.random.Generator,
) -> list[ProbeTest]:
    """Test some probes of one site, and give the same draws to `outliers`."""
    if not probes:
        if outliers is not None:
            _elements_alone(post, outliers, positions, rng)
        return []
    site = probes[0].site
    tallies = [probe.tally(probe, len(positions)) for probe in probes]
    moments = np.zeros((2, site.count))
    needs = [*site.uniforms.term.inputs.values(), *(expr for probe in probes for expr in probe.needs)]
    if outliers is not None:
        needs += outliers.uniforms.term.inputs.values()

    def values(state: State) -> np.ndarray:
        sample = site.sample(state, rng)
        if outliers is not None:
            outliers.add(outliers.uniforms.at(state, rng) if site.node.family.event_ndim else sample)
        near = sample.z.clip(-_FAR, _FAR)
        moments[0] += near.sum(axis=1)
        moments[1] += np.einsum("ij,ij->i", near, near)
        scores = Scores(sample.z, state, rng)
        return np.array([tally.add(scores) for tally in tallies])

    found = post.map(values, needs, positions)
    mean, square = moments / len(positions)
    reliability = np.clip(1 - square + mean**2, 0, 1)
    with np.errstate(all="ignore"):
        return [tally.test(each, reliability) for tally, each in zip(tallies, found, strict=True)]


def _elements_alone(
    post: Posterior, outliers: Outliers, positions: np.ndarray, rng: np.random.Generator
) -> None:
    def add(state: State) -> tuple[()]:
        outliers.add(outliers.uniforms.at(state, rng))
        return ()

    post.map(add, list(outliers.uniforms.term.inputs.values()), positions)
