"""A PyTensor scan that draws nothing, as a recursion."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import nodes as nd
from graphmod.importers.pymc.tensors import NoRule, Value, expr, fixed
from nodes.expressions.expr import Expr
from nodes.expressions.formula import recursion

Inner = Callable[[list[Value]], list[Value]]
"""Translates one step: from the values of the inner inputs, those of the inner outputs."""


def scanned(apply: Any, values: list[Value], inner: Inner) -> list[Expr]:
    """The outputs, which start with the first values, as PyTensor's do.

    The inputs are the number of steps, the sequences, the recurrent outputs, a length for each other output, and
    the rest. A recurrent output reads some of its own earlier values: -1 is the last.
    """
    info = apply.op.info
    lags = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
    if info.as_while or len(apply.outputs) != len(lags) + info.n_nit_sot:
        raise NoRule
    length = int(fixed(values[0], "n_steps"))
    rest = iter(values[1:])
    sequences = [expr(next(rest)) for _ in range(info.n_seqs)]
    openings = [expr(next(rest))[: -min(each)] for each in lags]
    constants = list(rest)[info.n_nit_sot :]

    def step(carried: list[Expr], items: list[Expr]) -> tuple[list[Expr], list[Expr]]:
        windows = _windows(carried, lags)
        earlier = [window[lag] for window, each in zip(windows, lags, strict=True) for lag in each]
        results = [expr(result) for result in inner([*items, *earlier, *constants])]
        onward = [each for window, new in zip(windows, results, strict=False) for each in (*window[1:], new)]
        return onward, results[len(lags) :]

    paths, others = recursion(step, [row for opening in openings for row in opening], sequences, length)
    latest = [window[-1] for window in _windows(paths, lags)]
    return [*(nd.concatenate(pair) for pair in zip(openings, latest, strict=True)), *others]


def _windows(carried: list[Expr], lags: list[tuple[int, ...]]) -> list[list[Expr]]:
    """For each recurrent output, the values that are carried for it, the oldest first."""
    each = iter(carried)
    return [[next(each) for _ in range(-min(own))] for own in lags]
