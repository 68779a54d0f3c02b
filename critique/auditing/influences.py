"""Whether the answer depends on what stands out: by reweighting, and by the refits that the audit can afford."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from critique.auditing import wording
from critique.auditing.budget import affordable_refits
from critique.auditing.verdicts import NodeVerdict
from critique.influence import Finding, refit_suspects, screen, tail_influence
from graphmod import Posterior
from nodes import Node

_MOST_REFITS, _MOST_PLATE_REFITS = 12, 2
"""Of single elements and of whole plates. A reader acts on the first few findings."""
_PLATE_PRECISION = 0.1
"""In posterior sds: enough to tell a harmless shift from one that matters."""


@dataclass(frozen=True)
class Influences:
    """A refit that fails, for whatever reason, costs only its own shift."""

    post: Posterior
    rng: np.random.Generator
    n_jobs: int
    progress: bool | None

    def of(self, verdicts: list[NodeVerdict], refit: bool | str) -> dict[Node, dict[int | None, Finding]]:
        """For each node, the influence of its suspects, and under None that of a plate in conflict."""
        suspects = [(verdict.node, at) for verdict in verdicts for at in verdict.suspects]
        proven = [at in verdict.conflicts for verdict in verdicts for at in verdict.suspects]
        found = screen(self.post, suspects, seed=self.rng) if suspects else []

        def urgency(i: int) -> tuple[bool, bool, float]:
            """Conflicts come first, then scalars, then large shifts."""
            return not proven[i], suspects[i][0].size > 1, -np.nan_to_num(abs(found[i].shift))

        unsure = [i for i, finding in enumerate(found) if finding.change and not finding.reliable]
        unsure = sorted(unsure, key=urgency)[:_MOST_REFITS]
        plates = [verdict for verdict in verdicts if verdict.misfits and not verdict.node.family.event_ndim]
        plates = sorted(plates, key=lambda verdict: verdict.plate.log_adjusted)[:_MOST_PLATE_REFITS]
        allowed = self._allowance(refit, len(unsure) + len(plates))
        plates = plates[: max(allowed - len(unsure), allowed // 2)]
        unsure = unsure[: allowed - len(plates)]
        refitted = self._refitted([suspects[i] for i in unsure], [found[i] for i in unsure])
        for i, finding in zip(unsure, refitted, strict=True):
            found[i] = finding
        findings: dict[Node, dict[int | None, Finding]] = {verdict.node: {} for verdict in verdicts}
        for (node, at), finding in zip(suspects, found, strict=True):
            findings[node][at] = finding
        for verdict in plates:
            findings[verdict.node][None] = self._of_plate(verdict)
        return findings

    def _allowance(self, refit: bool | str, wanted: int) -> int:
        if not (refit and wanted):
            return 0
        if refit != "auto":
            return wanted
        try:
            return affordable_refits(self.post)
        except Exception:  # each refit then fails in the same way, and says why
            return wanted

    def _refitted(self, suspects: list[tuple[Node, int]], screened: list[Finding]) -> list[Finding]:
        if not suspects:
            return []
        try:
            return refit_suspects(
                self.post, suspects, seed=self.rng, n_jobs=self.n_jobs, progress=self.progress
            )
        except Exception as error:
            return [replace(finding, refitted=True, reason=wording.failure(error)) for finding in screened]

    def _of_plate(self, verdict: NodeVerdict) -> Finding:
        node = verdict.node
        elements = verdict.evidence.known.informative if node.shape else None
        try:
            whole = tail_influence(
                self.post,
                node,
                elements,
                mc_error=_PLATE_PRECISION,
                seed=self.rng,
                progress=False,
                recentre=False,
            )
        except Exception as error:
            return Finding(
                np.nan, np.nan, "", np.nan, True, False, "heavy-tailed twin", wording.failure(error)
            )
        return whole.largest
