"""One call that checks every node of a model, and ranks what needs attention."""

from critique.auditing.result import Audit
from critique.auditing.run import audit

__all__ = ["Audit", "audit"]
