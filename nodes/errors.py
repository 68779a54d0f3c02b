"""The one exception for refusals, and the wording that refusals share."""

from collections.abc import Sequence

import numpy as np


class ModelError(ValueError):
    """A model, its data or a request about it was refused. The message gives cause and remedy.

    It is a `ValueError`.

    Examples
    --------
    >>> import nodes as nd
    >>> nd.Normal("x", mean=0, sd=-1)
    Traceback (most recent call last):
        ...
    nodes.errors.ModelError: Normal 'x': sd must be positive, but it is -1. Correct it.
    """


def _shown(value: float) -> str:
    """Ten digits, or all of them where ten would pass a fraction off as a whole number."""
    text = f"{value:.10g}"
    return repr(float(value)) if float(text).is_integer() and float(text) != value else text


def first_offender(values: np.ndarray, bad: np.ndarray) -> str:
    """Describe the first entry of `values` that is `bad`, as in "element 3 is 2.7 (and 2 more)"."""
    values, bad = np.broadcast_arrays(values, bad)
    if bad.ndim == 0:
        return f"it is {_shown(values.item())}"
    places = np.argwhere(bad)
    place = tuple(int(i) for i in places[0])
    more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
    return f"element {place[0] if len(place) == 1 else place} is {_shown(values[place])}{more}"


def listed(names: Sequence[str], most: int) -> str:
    """The first names, and how many more there are."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown
