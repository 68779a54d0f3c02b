"""The monotone functions in which a dependence can be linear, or a density flat."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Basis:
    """x ** c ("power"), exp(c x) ("exp"), or "log", "logit" or "expit" of x."""

    kind: str
    c: float = 1.0

    @property
    def increasing(self) -> bool:
        return self.c > 0

    @property
    def domain(self) -> tuple[float, float]:
        """The interval on which the function is used. Powers take their positive branch."""
        if self == IDENTITY or self.kind in ("exp", "expit"):
            return -np.inf, np.inf
        return 0.0, 1.0 if self.kind == "logit" else np.inf

    def __call__(self, x: Any) -> Any:
        """The function of an array or an expression."""
        if self.kind == "power":
            return x if self.c == 1 else x**self.c
        if self.kind == "exp":
            return np.exp(x * self.c)
        return {"log": np.log, "logit": special.logit, "expit": special.expit}[self.kind](x)

    def inverse(self, g: Any) -> Any:
        if self.kind == "power":
            return g if self.c == 1 else g ** (1 / self.c)
        if self.kind == "exp":
            return np.log(g) / self.c
        return {"log": np.exp, "logit": special.expit, "expit": special.logit}[self.kind](g)

    def log_slope(self, x: np.ndarray) -> np.ndarray:
        """The log of the size of the derivative."""
        if self == IDENTITY:
            return np.zeros(np.shape(x))
        if self.kind == "power":
            return np.log(abs(self.c)) + (self.c - 1) * np.log(x)
        if self.kind == "exp":
            return np.log(abs(self.c)) + self.c * x
        if self.kind == "expit":
            return special.log_expit(x) + special.log_expit(-x)
        return -np.log(x) - (np.log1p(-x) if self.kind == "logit" else 0.0)

    def image(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """The ends, in order, of the image of an interval."""
        ends = [self(np.clip(end, *self.domain)) for end in (lower, upper)]
        return (ends[0], ends[1]) if self.increasing else (ends[1], ends[0])

    def raised(self, exponent: float) -> Basis | None:
        """This function to a power, if that is a basis too."""
        return Basis(self.kind, self.c * exponent) if self.kind in ("power", "exp") else None


IDENTITY = Basis("power")
LOG = Basis("log")
LOGIT = Basis("logit")
EXPIT = Basis("expit")
