"""Progress bars that stay out of the way."""

from __future__ import annotations

from typing import Any


def progress_bar(total: int, description: str, unit: str, show: bool | None) -> Any:
    """A tqdm bar on standard error. Unless `show` decides, it appears only after two seconds."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc=description,
        unit=unit,
        disable=show is False,
        delay=0 if show else 2,
        mininterval=0.5,
        leave=False,
    )
