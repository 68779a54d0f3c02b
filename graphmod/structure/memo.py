"""Keep what higher layers work out about an object with that object."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")


class Remembering:
    """An object that never changes, so that any function of it need be computed only once."""

    def memo(self, function: Callable[..., Outcome], *arguments: Hashable) -> Outcome:
        """`function(self, *arguments)`, computed at the first call."""
        known = vars(self).setdefault("_memo", {})
        key = (function, *arguments)
        if key not in known:
            known[key] = function(self, *arguments)
        return known[key]

    def __getstate__(self) -> dict[str, Any]:
        """A worker can compute again what it needs."""
        return {name: value for name, value in vars(self).items() if name != "_memo"}
