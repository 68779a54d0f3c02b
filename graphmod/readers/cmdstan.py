"""What the comments of a Stan CSV file say about its rows."""

from __future__ import annotations

import bisect
import math
import re
import warnings

from graphmod.readers.sheet import Sheet
from nodes.errors import ModelError

_APPROXIMATE = "draws from an approximation, whose faults would be blamed on the model"
_NOT_SAMPLED = {
    "optimize": "a point estimate, not draws",
    "optim": "a point estimate, not draws",
    "variational": _APPROXIMATE,
    "pathfinder": _APPROXIMATE,
    "laplace": _APPROXIMATE,
}


def settings(sheet: Sheet) -> dict[str, str]:
    """The run's configuration. Empty unless Stan wrote the file."""
    found: dict[str, str] = {}
    for line in sheet.comments.values():
        if match := re.match(r'\s*"?#\s*(\w+)\s*=\s*([\w.+-]+)', line):
            found.setdefault(match[1], match[2].lower())
    return found if "stan_version_major" in found or "lp__" in sheet.header else {}


def require_sampled(config: dict[str, str]) -> None:
    """Refuse output that does not come from the sampler."""
    method = config.get("method", "sample")
    if method in _NOT_SAMPLED:
        raise ModelError(
            f"Stan wrote it with method={method}, so it holds {_NOT_SAMPLED[method]}. Run method=sample."
        )


def keep_sampling_rows(sheet: Sheet, config: dict[str, str]) -> None:
    """Drop saved warm-up from `sheet`."""
    if config and sheet.unterminated and sheet.rows:
        raise ModelError(
            f"it breaks off in {sheet.place(-1)}, so Stan had not finished writing it. "
            "Wait for the run to end, or delete that line."
        )
    counts = {key: int(value) for key, value in config.items() if value.isdecimal()}
    thin = max(counts.get("thin", 1), 1)
    marker = next((n for n, line in sheet.comments.items() if "Adaptation terminated" in line), None)
    warmup = 0
    if marker is not None:
        warmup = bisect.bisect(sheet.numbers, marker)
    elif config.get("save_warmup") in ("1", "true") and config.get("algorithm") != "fixed_param":
        length = counts.get("num_warmup", counts.get("warmup"))
        if length is None:
            raise ModelError(
                "it includes warm-up draws but does not say how many. Sample again with save_warmup=false."
            )
        warmup = math.ceil(length / thin)
    if warmup >= len(sheet.rows) > 0:
        raise ModelError(f"all {len(sheet.rows)} of its rows are warm-up. Let the run finish.")
    del sheet.rows[:warmup], sheet.numbers[:warmup]
    expected = math.ceil(counts.get("num_samples", 0) / thin)
    if 0 < len(sheet.rows) < expected:
        warnings.warn(
            f"a Stan file holds {len(sheet.rows)} draws, but its header announces {expected}. "
            "The run may have been interrupted.",
            stacklevel=2,
        )
