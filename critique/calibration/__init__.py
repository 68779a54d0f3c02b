"""The simulation-based checks of Dey, Gelfand, Swartz and Vlachos (1998)."""

from critique.calibration.check import calibrate
from critique.calibration.information import checkability
from critique.calibration.stage_residuals import discrepancies

__all__ = ["calibrate", "checkability", "discrepancies"]
