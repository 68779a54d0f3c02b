"""The elements of a node that are no conflicts, but may deserve review."""

from __future__ import annotations

import numpy as np

from critique.auditing.evidence import ONE_TAIL, TWO_TAILS, Evidence
from critique.local_critique.ranking import worst_first
from critique.probes.causes import SUGGESTIVE, is_suggestive
from critique.shared.significance import Significance


class Suspects:
    """Lists hold flat positions, worst first, and masks are flat over the node."""

    def __init__(self, evidence: Evidence, level: float, is_answer: bool, plate_stands_out: bool) -> None:
        """`is_answer` says whether the user wants the node's own values."""
        outliers = evidence.outliers
        measured = {} if outliers is None or plate_stands_out else outliers.measured
        self.close = [at for at, test in measured.items() if _is_close(test, level)]
        """Those that are nearly conflicts."""
        presses = evidence.pressure.presses.ravel() & evidence.informative
        self.evident = presses | evidence.shows("same tails")
        """Those that deserve review whatever their influence."""
        self.in_tails = self.evident | evidence.shows(*ONE_TAIL, *TWO_TAILS)
        doubted = self.in_tails
        if evidence.count == 1 or is_answer:
            self.evident |= evidence.shows(*TWO_TAILS)
        elif outliers is not None:
            # Chance puts some of a plate in the tails, so an effect must also stand out within its own plate.
            limit = np.log(level / evidence.count)
            self.evident |= self.in_tails & (outliers.log_p < limit)
            doubted = self.evident | (self.in_tails & (outliers.least_log_p < limit + np.log(SUGGESTIVE)))
        order = [] if evidence.local is None else worst_first(evidence.local).tolist()
        taken = {*self.close, *evidence.diagnosis.outliers, *evidence.diagnosis.outlying_symptoms}
        others = [at for at in order if doubted[at] and at not in taken]
        self.doubtful = sorted(others, key=lambda at: not self.evident[at])
        """The others that lie in a tail or on a bound."""


def _is_close(test: Significance, level: float) -> bool:
    return is_suggestive(test, level) and not test.rejects(level)
