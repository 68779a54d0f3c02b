"""Judge a fitted model. Each check takes the `Posterior` first, and returns a result with `.table` and `.plot()`."""

from critique.auditing import audit
from critique.calibration import calibrate, checkability, discrepancies
from critique.influence import tail_influence
from critique.lifted import Trapezoid
from critique.local_critique import local
from critique.overlap import ohagan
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
