"""Sort rows into chains, and put separate chains together."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from graphmod.readers.request import require_room
from graphmod.readers.runs import Run
from nodes.errors import ModelError

_MOST_LISTED = 8
"""Of more chains than this, a message names only the shortest and the longest."""


def arrange(count: int, chain: Any, draw: Any, place: Callable[[int], str]) -> np.ndarray:
    """Row numbers laid out as (chain, draw), from each row's chain and draw. Either may be None.

    `place` names a row in a message.
    """
    if count == 0:
        raise ModelError("there are no draws. Check that the sampler finished and saved its output.")
    names, chains = (["1"], np.zeros(count, int)) if chain is None else _chain_codes(chain, place)
    draws = np.arange(count) if draw is None else _draw_numbers(draw, place)
    order = np.lexsort((draws, chains))
    repeated = np.flatnonzero((np.diff(chains[order]) == 0) & (np.diff(draws[order]) == 0))
    if repeated.size:
        first, second = order[repeated[0] : repeated[0] + 2]
        within = "" if chain is None else f" of chain {names[chains[first]]}"
        raise ModelError(
            f"draw {draws[first]:.0f}{within} occurs twice, at {place(first)} and {place(second)}. Give one "
            "row per draw and one column per element, with a `chain` column that tells the chains apart."
        )
    _check_lengths([f"chain {name}" for name in names], np.bincount(chains).tolist())
    return order.reshape(len(names), -1)


def join(runs: Sequence[Run], names: Sequence[str]) -> Run:
    """The chains of several sources, in the order given."""
    parts = [run.draws for run in runs]
    for part, name in zip(parts, names, strict=True):
        if odd := sorted(part.keys() ^ parts[0].keys()):
            raise ModelError(
                f"only one of {names[0]} and {name} holds {odd[0]!r}. Save the same nodes for every chain."
            )
    if len(parts) == 1 or not parts[0]:
        return runs[0]
    _check_lengths(names, [next(iter(part.values())).shape[1] for part in parts])
    require_room(sum(values.size for part in parts for values in part.values()))
    draws = {node: np.concatenate([part[node] for part in parts]) for node in parts[0]}
    return Run(draws, tuple(report for run in runs for report in run.reports))


def _check_lengths(names: Sequence[str], lengths: Sequence[int]) -> None:
    if len(set(lengths)) > 1:
        pairs = list(zip(names, lengths, strict=True))
        if len(pairs) > _MOST_LISTED:
            pairs = [pairs[lengths.index(min(lengths))], pairs[lengths.index(max(lengths))]]
        raise ModelError(
            f"the chains differ in length: {', '.join(f'{name} has {n}' for name, n in pairs)} draws. "
            f"Trim them all to {min(lengths)}, or leave out the unfinished ones."
        )


def _chain_codes(chain: Any, place: Callable[[int], str]) -> tuple[list[str], np.ndarray]:
    """The chains' names in natural order ("c2" before "c10"), and each row's place among them."""
    import pandas as pd

    codes, values = pd.factorize(np.asarray(chain))
    texts = [re.sub(r"^(\d+)[.,]0*$", r"\1", str(value).strip()) for value in values]
    blank = np.array([*(not text for text in texts), True])[codes]
    if blank.any():
        raise ModelError(f"the chain is missing at {place(int(blank.argmax()))}. Fill it in on every row.")
    names = sorted(set(texts), key=lambda text: (re.sub(r"\d+", lambda m: m[0].zfill(20), text), text))
    places = {name: i for i, name in enumerate(names)}
    return names, np.array([places[text] for text in texts])[codes]


def _draw_numbers(draw: Any, place: Callable[[int], str]) -> np.ndarray:
    import pandas as pd

    given = np.asarray(draw)
    numbers = pd.to_numeric(pd.Series(given), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~np.isfinite(numbers) | (numbers != np.round(numbers))
    if bad.any():
        row = int(bad.argmax())
        raise ModelError(
            f"the draw number at {place(row)} is {str(given[row])!r}, not a whole number. "
            "Correct it, or drop that column to keep the rows in the order given."
        )
    return numbers
