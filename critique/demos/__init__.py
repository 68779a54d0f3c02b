"""Classic models on bundled data. `data/README.md` holds the credits."""

from __future__ import annotations

from importlib import resources
from typing import TYPE_CHECKING

from nodes.arguments import choice

if TYPE_CHECKING:
    import pandas as pd


def load(name: str) -> pd.DataFrame:
    """Read one of the published tables that come with the package.

    Parameters
    ----------
    name : str
        "eight_schools", "german_oral", "lip_cancer", "ohagan", "pumps", "rats", "seeds", "sleepstudy" or
        "surgical"; or "german_oral_edges" or "lip_cancer_edges" for the pairs of neighbours.

    Returns
    -------
    pandas.DataFrame
        One observation to a row. Ids start at 0. `data/README.md` holds the credits.

    Examples
    --------
    >>> from critique.demos import load
    >>> len(load("pumps"))
    10
    """
    import pandas as pd

    folder = resources.files(__name__) / "data"
    tables = [file.name.removesuffix(".csv") for file in folder.iterdir() if file.name.endswith(".csv")]
    choice("table", name, sorted(tables))
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
