"""The simulation-based checks of Dey, Gelfand, Swartz and Vlachos (1998)."""

from critique.calibration.information import checkability
from critique.calibration.monte_carlo import calibrate
from critique.calibration.stages import discrepancies

__all__ = ["calibrate", "checkability", "discrepancies"]
