"""One call that checks every node of a model, and ranks what needs attention."""

from critique.auditing.check import audit
from critique.auditing.result import Audit

__all__ = ["Audit", "audit"]
