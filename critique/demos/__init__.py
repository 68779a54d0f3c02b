"""Classic models on bundled data. `data/README.md` holds the credits."""

from __future__ import annotations

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def load(name: str) -> pd.DataFrame:
    """A bundled table, such as "rats"."""
    import pandas as pd

    with (resources.files(__name__) / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
