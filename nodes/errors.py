"""The one exception for refusals, and the wording that refusals share."""

import numpy as np


class ModelError(ValueError):
    """A model, its data or a request about it was refused. The message gives cause and remedy."""


def first_offender(values: np.ndarray, bad: np.ndarray) -> str:
    """Describe the first entry of `values` that is `bad`, as in "element 3 is 2.7 (and 2 more)"."""
    values, bad = np.broadcast_arrays(values, bad)
    if bad.ndim == 0:
        return f"it is {values.item():.10g}"
    places = np.argwhere(bad)
    place = tuple(int(i) for i in places[0])
    more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
    return f"element {place[0] if len(place) == 1 else place} is {values[place]:.10g}{more}"
