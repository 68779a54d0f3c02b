"""Arguments that also answer to an older name."""

from __future__ import annotations

from typing import Any

from nodes import ModelError


def either_spelling(name: str, value: Any, old_name: str, old_value: Any) -> Any:
    """The value given under one of the two names, or None if neither was given."""
    if value is not None and old_value is not None:
        raise ModelError(f"{old_name} and {name} say the same thing twice. Give only {name}.")
    return old_value if value is None else value
