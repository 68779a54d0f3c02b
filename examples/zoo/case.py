"""One case of the zoo."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import graphmod as gm
from zoo.designs import Design

_SIMULATIONS = 3000


@dataclass
class Case:
    """The design and the true parameters are fixed. The seed draws the effects and the data."""

    design: Design
    simulate: Callable
    """It takes the design, a generator, the size of the fault, and `truth`."""
    declare: Callable
    """It takes the frame and `vague`, and gives the observed node."""
    held: tuple[str, ...]
    """The columns that the model uses."""
    blame: tuple[str, ...]
    """The nodes whose assumption is false."""
    kinds: tuple[str, ...]
    """The kinds of finding that name the fault."""
    statistic: Callable
    size: float
    """At this size the targeted statistic finds the fault about 90% of the time, at level 0.05."""
    vague: bool = False
    truth: dict[str, float] = field(default_factory=dict)

    def data(self, seed: int, multiple: float) -> np.ndarray:
        """With this multiple of the fault's size."""
        rng = np.random.default_rng([seed, bool(multiple)])
        return self.simulate(self.design, rng, self.size * multiple, **self.truth)

    def model(self, seed: int, multiple: float) -> gm.Model:
        frame = pd.DataFrame({**self.design, "y": self.data(seed, multiple)})
        return gm.Model(self.declare(frame, self.vague))

    @property
    def unused(self) -> dict[str, Any]:
        """The columns that the model does not use, as arguments of the audit."""
        frame = pd.DataFrame(self.design).drop(columns=list(self.held))
        if "east" not in frame:
            return {"by": frame}
        return {"by": frame.drop(columns=["east", "north"]), "neighbours": frame[["east", "north"]]}

    def targeted_p(self, seed: int, multiple: float) -> float:
        """The p-value of the targeted statistic, exact by simulation at the true parameters."""
        seen = self.statistic(self.design, self.data(seed, multiple))
        return (1 + (self._null >= seen).sum()) / (1 + len(self._null))

    @cached_property
    def _null(self) -> np.ndarray:
        return np.array([self.statistic(self.design, self.data(10**6 + i, 0)) for i in range(_SIMULATIONS)])
