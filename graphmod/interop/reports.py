"""Carry what the sampler of adopted draws reported over into the fit's `info`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphmod.readers.runs import Report
from graphmod.sampling import divergences
from graphmod.sampling.divergences import Tally


def inherited_info(reports: Sequence[Report], chains: int, draws: int) -> dict[str, Any]:
    """The divergences of any source, and the problems and `min_ess` of a fit that graphmod exported."""
    info: dict[str, Any] = {}
    exported = [report.info for report in reports if report.info]
    if asked := [each["min_ess"] for each in exported if "min_ess" in each]:
        info["min_ess"] = max(asked)
    problems = [
        problem for each in exported for problem in each.get("problems", ()) if not Tally.told_in(problem)
    ]
    if tallies := [tally for tally in map(_tally, reports) if tally is not None]:
        total = Tally(*map(sum, zip(*tallies, strict=True)))
        info["divergences"] = total.diverged
        problems = [*total.problems, *problems]
    flags = [report.diverging for report in reports if report.diverging is not None]
    if all(each.shape[1:] == (draws,) for each in flags) and sum(map(len, flags)) == chains:
        info |= divergences.recorded(np.concatenate(flags))
    if problems:
        info["problems"] = list(dict.fromkeys(problems))
    return info


def _tally(report: Report) -> Tally | None:
    """An export may count more divergences than it marks, since a long run is thinned."""
    told = map(Tally.told_in, (report.info or {}).get("problems", ()))
    tallies = [tally for tally in told if tally is not None]
    if report.diverging is not None:
        tallies.append(Tally(int(report.diverging.sum()), report.diverging.size))
    return max(tallies, default=None)
