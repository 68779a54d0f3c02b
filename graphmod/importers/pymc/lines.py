"""Where in the user's code a PyMC variable was made."""

import sys
from pathlib import Path
from typing import Any

_LIBRARIES = ("pymc", "pytensor", "bambi")


def line_of(variable: Any) -> int | None:
    """The line of the user's code that made the variable, if PyTensor kept that much of the stack."""
    frames = [frame for stack in getattr(variable.tag, "trace", ())[:1] for frame in stack]
    libraries = [_library_of(frame[0]) for frame in frames]
    entered = next((place for place, library in enumerate(libraries) if library), len(frames))
    return frames[entered - 1][1] if entered and "bambi" not in libraries else None


def _library_of(file: str) -> str | None:
    loaded = (name for name in _LIBRARIES if name in sys.modules)
    return next((name for name in loaded if Path(file).is_relative_to(sys.modules[name].__path__[0])), None)
