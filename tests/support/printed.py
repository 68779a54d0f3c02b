"""Compare what a program prints with a kept text, as far as Monte Carlo error allows.

Seeded chains part ways on another processor or NumPy version. So words must agree exactly, white space aside, and
so must numbers, except where a rule says otherwise: `Near` and `PValue` give a tolerance, and `Noise` leaves text out.

Two environment variables help to maintain the kept texts:

- `REFRESH_OUTPUTS=1` rewrites them from this run (`make outputs`). Read the diff before committing it.
- `SHIFT_SEEDS=n` gives the samplers and checks other random numbers, as another machine would (`make other-seeds`).
"""

import difflib
import math
import os
import re
import sys
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

REFRESH = os.environ.get("REFRESH_OUTPUTS") == "1"
SEED_SHIFT = int(os.environ.get("SHIFT_SEEDS", "0"))

NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
DECIMAL = r"[-+]?\d+\.\d+(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"(?P<number>{NUMBER})|\w+|\S")


@dataclass(frozen=True)
class Rule:
    """A rule covers each match of its regular expression, or only the first group if there is one."""

    pattern: str

    def spans(self, text):
        matches = re.finditer(self.pattern, text, re.MULTILINE)
        return [match.span(1 if match.re.groups else 0) for match in matches]


class Noise(Rule):
    """Text that is mere chance at this size. It is kept as `...`."""


@dataclass(frozen=True)
class Near(Rule):
    """Numbers that may be off by `absolute`, plus the share `relative` of the kept value."""

    absolute: float = 0
    relative: float = 0

    def allows(self, kept, printed):
        gap = abs(printed - kept)
        limit = self.absolute + self.relative * abs(kept)
        return gap <= limit or math.isclose(gap, limit)


@dataclass(frozen=True)
class PValue(Rule):
    """P-values whose two-sided normal scores may be off by `score`. This suits 1e-10 as well as 0.3."""

    score: float

    def allows(self, kept, printed):
        return kept == printed or abs(norm.isf(printed / 2) - norm.isf(kept / 2)) <= self.score


def without_noise(printed, rules):
    """The text to keep from a run."""
    for rule in rules:
        if isinstance(rule, Noise):
            for start, end in reversed(rule.spans(printed)):
                gap = " " if printed[start:end].startswith(" ") else ""
                printed = printed[:start] + gap + "..." + printed[end:]
    return "".join(line.rstrip() + "\n" for line in printed.strip("\n").splitlines())


def differences(kept, printed, rules=()):
    """A line for each disagreement. Where several tolerances cover a number, the last one holds."""
    printed = without_noise(printed, rules)
    kept_tokens = list(TOKEN.finditer(kept))
    printed_tokens = list(TOKEN.finditer(printed))
    if _wording(kept_tokens) != _wording(printed_tokens):
        lines = difflib.unified_diff(kept.splitlines(), printed.splitlines(), "kept", "printed", lineterm="")
        return ["The words differ.", *lines]

    tolerances = [(rule, rule.spans(kept)) for rule in rules if not isinstance(rule, Noise)]
    found = []
    for old, new in zip(kept_tokens, printed_tokens, strict=True):
        if not old["number"]:
            continue
        rule = _tolerance_at(old.start(), tolerances)
        if not rule.allows(_value(old), _value(new)):
            line = kept.splitlines()[kept.count("\n", 0, old.start())]
            found.append(f"{new[0]} was printed for {old[0]} in {line!r}, beyond {rule}")
    return found


def _wording(tokens):
    return [None if token["number"] else token[0] for token in tokens]


def _value(token):
    return float(token[0].replace(",", ""))


def _tolerance_at(position, tolerances):
    for rule, spans in reversed(tolerances):
        if any(start <= position < end for start, end in spans):
            return rule
    return Near("no rule")


def shift_seeds(monkeypatch):
    """Under `SHIFT_SEEDS`, change the random numbers of samplers and checks. A script's own seeds stay."""
    if not SEED_SHIFT:
        return
    default_rng = np.random.default_rng

    def shifted(seed=None):
        rng = default_rng(seed)
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.startswith(("graphmod.sampling", "critique")):
            # A new seed, not a jump ahead: the generators spawned for refits would not notice a jump.
            return default_rng([SEED_SHIFT, rng.integers(2**63)])
        return rng

    monkeypatch.setattr(np.random, "default_rng", shifted)
