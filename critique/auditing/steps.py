"""What is said of one value of a series whose step stands out."""

from __future__ import annotations

from critique.auditing.evidence import Evidence
from critique.probes.probe import figure

_FAR_TOO = 2.5
"""A step beside an outlying one is part of the same event if its normal score is beyond this."""


def is_outlying_step(evidence: Evidence, at: int) -> bool:
    """A latent value may instead have been picked out by its local critique, which looks at both neighbours."""
    if not evidence.node.family.lags or evidence.outliers is None:
        return False
    return evidence.local is None or at in evidence.outliers.measured


def outlying_step(evidence: Evidence, at: int) -> tuple[str, str]:
    """What was seen, and what to try. A wrong value spoils two steps, and a jump only one."""
    node = evidence.node
    name = evidence.described(at)
    time = at % node.shape[-1]
    score = evidence.size(at)
    value = "" if node.observed is None else f" is {node.observed.flat[at]:.6g}, and"
    far = f"{name}{value} lies {figure(abs(score))} sd {'above' if score > 0 else 'below'}"
    if time < node.family.lags:
        seen = f"{far} where the model starts {node.name}."
        return seen, "Check the data at that time, and the start, which first= sets."
    seen = f"{far} where the values before it lead."
    if abs(evidence.size(at - 1)) > max(abs(score), _FAR_TOO):
        earlier = node.element_name(at - 1)
        return f"{seen} The step to {earlier} is further out.", f"This may be only the return from {earlier}."
    is_last = time == node.shape[-1] - 1
    if not is_last and abs(evidence.size(at + 1)) > _FAR_TOO:
        check = "Check the data behind it." if node.observed is None else "Check that value."
        return f"{seen} The next step is far out too, as when one value is wrong.", check
    return (
        seen,
        f"Look for an event at that time. If there was none, give {node.name} heavier steps with df=.",
    )
