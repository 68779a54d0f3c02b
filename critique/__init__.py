"""Judge a fitted model. Each check takes the `Posterior` first, and returns a result with `.table` and `.plot()`."""

import importlib
from typing import Any

_HOMES = {
    "Trapezoid": "lifted",
    "local": "local_critique",
    "pdm": "pdms",
    "p_min": "pdms",
    "ohagan": "overlap",
    "tail_influence": "influence",
    "split": "splitting",
    "calibrate": "calibration",
    "checkability": "calibration",
    "discrepancies": "calibration",
    "surprise": "surprises",
    "audit": "auditing",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"critique.{_HOMES[name]}"), name)
