"""Judge a fitted model. Each check takes the `Posterior` first, and returns a result with `.table` and `.plot()`."""

from critique.auditing import audit
from critique.calibration import calibrate, checkability, discrepancies
from critique.conflict_measure.check import ohagan
from critique.elements.lifted_likelihood import Trapezoid
from critique.influence import tail_influence
from critique.local_critique.check import local
from critique.pdms import p_min, pdm
from critique.splitting import split
from critique.surprises import surprise

__all__ = [
    "Trapezoid",
    "audit",
    "calibrate",
    "checkability",
    "discrepancies",
    "local",
    "ohagan",
    "p_min",
    "pdm",
    "split",
    "surprise",
    "tail_influence",
]
