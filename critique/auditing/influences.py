"""Whether the answers depend on what stands out: without refits, and by the refits that the audit can afford."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from critique.auditing import wording
from critique.auditing.answers import Consequence
from critique.auditing.budget import affordable_refits
from critique.auditing.response import response
from critique.auditing.verdicts import NodeVerdict
from critique.influence import Finding, refit_suspects, screen, tail_influence
from critique.influence.swaps import can_refit
from critique.probes.causes import Fault
from critique.shared.quantities import Quantities
from graphmod import Posterior
from nodes import Expr, Node

_MOST_REFITS, _MOST_PLATE_REFITS = 12, 2
"""Of single elements and of whole plates. A reader acts on the first few findings."""
_PLATE_PRECISION = 0.1
"""In posterior sds: enough to tell a harmless shift from one that matters."""
_MOST_RESPONSES = 20
"""Each takes a pass over some draws."""


@dataclass(frozen=True)
class Influences:
    """A refit that fails, for whatever reason, costs only its own shift."""

    post: Posterior
    answers: dict[str, Expr]
    refit: bool | str
    can_refit: bool
    """False if the draws cannot be trusted."""
    rng: np.random.Generator = field(repr=False)
    n_jobs: int = 1
    progress: bool | None = None

    def settle(self, verdicts: list[NodeVerdict]) -> None:
        """Tell each verdict the consequences of its suspects and of its faults."""
        suspects = [(verdict, at) for verdict in verdicts for at in verdict.screened]
        places = [(verdict.node, at) for verdict, at in suspects]
        found = screen(self.post, places, of=self.answers, seed=self.rng) if suspects else []

        def urgency(i: int) -> tuple[bool, bool, float]:
            """Conflicts come first, then scalars, then large shifts."""
            verdict, at = suspects[i]
            return at not in verdict.conflicts, verdict.node.size > 1, -np.nan_to_num(abs(found[i].shift))

        unsure = [i for i, finding in enumerate(found) if finding.change and not finding.reliable]
        unsure = [i for i in unsure if can_refit(self.post, places[i][0])]
        unsure = sorted(unsure, key=urgency)[:_MOST_REFITS] if self.can_refit else []
        plates = [verdict for verdict in verdicts if verdict.wants_heavier_tails and self.can_refit]
        plates = sorted(plates, key=lambda verdict: verdict.strongest)[:_MOST_PLATE_REFITS]
        allowed = self._allowance(len(unsure) + len(plates))
        refitted_plates = plates[: max(allowed - len(unsure), allowed // 2)]
        refitted = unsure[: allowed - len(refitted_plates)]
        results = self._refitted([places[i] for i in refitted], [found[i] for i in refitted])
        for i, finding in zip(refitted, results, strict=True):
            found[i] = finding
        for i, (verdict, at) in enumerate(suspects):
            verdict.findings[at] = found[i]
            verdict.consequences[at] = Consequence.of(found[i], i in unsure and i not in refitted)
        self._of_faults(verdicts)
        for verdict in plates:
            self._of_tails(verdict, verdict in refitted_plates)

    def _of_faults(self, verdicts: list[NodeVerdict]) -> None:
        faults = [(verdict, fault) for verdict in verdicts for fault in verdict.faults]
        faults.sort(key=lambda pair: pair[1].significance.log_adjusted)
        quantities = Quantities(self.answers)
        by_node = {verdict.node: verdict for verdict in verdicts}
        for verdict, fault in faults[:_MOST_RESPONSES]:
            if fault.held_by is not None:
                root, at = fault.held_by
                verdict.consequences[fault] = by_node[root].consequences.get(at)
            elif fault.kind != "ties":
                verdict.consequences[fault] = response(self.post, fault, quantities, self.rng)

    def _of_tails(self, verdict: NodeVerdict, refits: bool) -> None:
        """A plate's heavy-tailed twin is the larger model itself, so its refit replaces the one step."""
        key: Fault | None = verdict.heavy_tails
        rough = verdict.consequences.get(key)
        if refits:
            found = Consequence.of(self._of_plate(verdict), refit_would_help=False)
            is_better = found is not None and (found.is_complete or rough is None or not rough.is_complete)
            verdict.consequences[key] = found if is_better else rough
        elif rough is not None and not rough.is_complete:
            verdict.consequences[key] = replace(rough, obstacle=" without a refit (refit=True)")

    def _allowance(self, wanted: int) -> int:
        if not (self.refit and wanted):
            return 0
        if self.refit != "auto":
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
                self.post,
                suspects,
                of=self.answers,
                seed=self.rng,
                n_jobs=self.n_jobs,
                progress=self.progress,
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
                self.answers,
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
