"""Every default limit on the draws and the work of a check. None depends on the machine."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Budget:
    """As many of `what` as `work` pays for, but from `fewest` to `most`. `unit` says what the work counts."""

    what: str
    work: float
    unit: str
    fewest: int
    most: float

    def allows(self, cost: float) -> int:
        """How many can be had, if one costs `cost` units."""
        return int(np.clip(self.work / max(cost, 1.0), self.fewest, self.most))


_DENSITIES = "child densities"
_VALUES = "values"

LOCAL = Budget("Draws for `local`", 4e8, _DENSITIES, 200, 4000)
"""Some seconds. 200 draws place a median π or ψ to about 0.04, and more than 4,000 change no plot."""
CURVES = Budget("Draws for `plot_densities`", 1e5, _DENSITIES, 12, 400)
"""Each draw is a whole curve of some hundreds of points."""
CONFLICT_MEASURE = Budget("Draws for `ohagan`", 2e8, _DENSITIES, 200, math.inf)
"""The closed form is so cheap that it uses every draw."""
AUDIT_LOCAL = Budget("Draws for the audit's patterns", 5e7, _DENSITIES, 12, 300)
"""A pattern needs only the medians of π and ψ, and proves nothing."""
AUDIT_PIVOTS = Budget("Draws for the audit's tests", 3e7, _VALUES, 300, 2000)
"""Under some 200 draws p_min is erratic."""
PROBES = Budget("Draws for the probes of a node, among those", 2e8, "values times probes", 100, 2000)
"""A probe's Monte Carlo variance is under 1 / draws of that which it is tested against."""
AUDIT_BORDERLINE = Budget("Draws for a test of the audit that is near its level", 2e6, _VALUES, 300, 10_000)
"""Five times the usual draws, which more than halves the error."""
RETESTS = Budget("Draws on which the probes of a faulty node are tested again", 5e5, _VALUES, 16, 400)
"""They are held in memory. A large node needs few, since each of its probes sums many elements."""
RESPONSE = Budget("Draws that say how far a fault moves the answers", 5e5, _VALUES, 100, 2000)
"""A gross fault moves an answer so far that 100 draws show it. Where they do not, the audit says so."""
BANDS = Budget("Replicates behind the band in the picture of a fault", 1e7, _VALUES, 100, 1000)
"""100 put two or three beyond each end of a 95% band, and 1,000 make its edges smooth."""
PRIOR_STRENGTH = Budget("Draws that say whether a prior is vague", 4e6, _VALUES, 50, 400)
"""Only a median and quartiles are needed."""
BOUNDS = Budget("Draws for pressure on a bound", 2e7, _VALUES, 400, 4000)
"""400 draws put ten near a bound that is just pressed on."""
SCREEN = Budget("Draws for `screen`", 5e7, _VALUES, 500, 4000)
"""With under 500 draws k-hat says little."""
CALIBRATION = Budget("Draws of the observed discrepancy in `calibrate`", 3e7, _VALUES, 200, 4000)
"""It is compared with refits of some hundreds of draws."""
PILOT = Budget("Prior simulations before `calibrate`", 2e6, _VALUES, 50, 1000)
"""They find hopeless priors, and the bins of a discrete discrepancy."""
SURPRISE = Budget("Draws for `surprise`", 2e7, _VALUES, 4000, 50_000)
"""4,000 give a p-value of 0.05 an error of 0.004, if they are independent."""
INFLUENCE_REFIT = Budget("Sweeps of a refit in `tail_influence`", 1e8, _VALUES, 100, 4000)
"""The values are summed over the chains, of which there are at least 16 a swap."""
AUDIT_REFITS = Budget("Refits in `audit`", 3e10, "operations", 0, 14)
"""Of the order of a minute: twelve for single elements, and two for whole plates."""

ALL = [value for value in list(globals().values()) if isinstance(value, Budget)]
