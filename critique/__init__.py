"""Judge a fitted model. Each check takes the `Posterior` first, and returns a result with `.table` and `.plot()`."""

from critique.auditing import Audit, audit
from critique.calibration import calibrate, checkability, discrepancies
from critique.calibration.information_result import Checkability
from critique.calibration.result import Calibration
from critique.conflict_measure import ohagan
from critique.conflict_measure.result import ConflictMeasure
from critique.elements.lifted_likelihood import Trapezoid
from critique.influence import TailInfluence, tail_influence
from critique.local_critique import local
from critique.local_critique.curves import Densities
from critique.local_critique.result import LocalCritique
from critique.pdms import PDM, p_min, pdm
from critique.probes import Probes, probe
from critique.shared.results import Result
from critique.splitting import Split, split
from critique.surprises import surprise
from critique.surprises.result import Surprise
from nodes import __version__

__all__ = [
    "Audit",
    "Calibration",
    "Checkability",
    "ConflictMeasure",
    "Densities",
    "LocalCritique",
    "PDM",
    "Probes",
    "Result",
    "Split",
    "Surprise",
    "TailInfluence",
    "Trapezoid",
    "__version__",
    "audit",
    "calibrate",
    "checkability",
    "discrepancies",
    "local",
    "ohagan",
    "p_min",
    "pdm",
    "probe",
    "split",
    "surprise",
    "tail_influence",
]
