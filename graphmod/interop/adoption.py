"""Take in draws that were made elsewhere, mending what printing did and refusing what the model does not allow."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.diagnostics import MismatchWarning
from graphmod.interop import categories, mismatch, rounding, soft_sums
from graphmod.interop.reports import inherited_info
from graphmod.readers.request import WantedNodes
from graphmod.readers.runs import Run
from graphmod.readers.sources import read_run
from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.numerics.backend import NUMPY

_DATA_DRAWS = 100
"""The data's density is costly, so it is checked at this many draws."""


def read_unknowns(model: Graph, source: Any) -> Run:
    """Draws of every latent node, and of those missing data that the source holds."""
    if not model.unknown:
        raise ModelError(
            "Every node is observed, so the model has no draws to adopt. Make a parameter a node."
        )
    latent = [node for node in model.unknown if node.observed is None]
    partly = [node for node in model.unknown if node.observed is not None]
    run = read_run(source, WantedNodes(latent, partly, model.nodes))
    if not run.draws:
        raise ModelError(
            f"The draws hold none of {', '.join(node.title for node in partly)}. Check the names."
        )
    return run


def adopt(model: Graph, run: Run, check: bool = True, translated: bool = False) -> Draws:
    """The fit that `run` holds. See `Posterior` for `check`.

    A `translated` model is known to be the one that was fitted: its categories count as ours do, and a field's sum
    is off only because its constraint was soft.
    """
    adoption = _Adoption(model, run)
    for node in model.unknown:
        adoption.mend(node)
    exported = all(report.info is not None for report in run.reports)
    if not (translated or exported):
        adoption.count_from_zero(check)
    for node in model.unknown:
        _check_support(node, adoption.draws[node], may_lack=node in model.joint.imputed)
    for node in model.unknown:
        adoption.centre(node, translated)
    post = adoption.post
    rng = np.random.default_rng(0)
    _impute_gaps(post, adoption.draws, rng)
    _check_densities(post)
    post.info |= inherited_info(run.reports, post.chains, post.draws)
    problems = [*post.info.pop("problems", ()), *adoption.problems]
    if check:
        # An export's mismatch was with the model of that time, which may have been corrected since.
        problems = [problem for problem in problems if not problem.startswith(mismatch.OPENING)]
        if misfits := mismatch.misfits(post, rng):
            problem = mismatch.explanation(post, misfits)
            problems.append(problem)
            _warn(problem, stacklevel=3)
    if problems:
        post.info["problems"] = problems
    if adoption.notes:
        post.info["notes"] = adoption.notes
    return post


def _warn(problem: str, stacklevel: int) -> None:
    warnings.warn(f"{problem[0].upper()}{problem[1:]}.", MismatchWarning, stacklevel=stacklevel + 1)


class _Adoption:
    """Draws on their way in. They are changed in place, and `post` shares them. Missing data may still be NaN."""

    def __init__(self, model: Graph, run: Run) -> None:
        self.model = model
        self.notes = [note for report in run.reports for note in report.notes]
        self.problems: list[str] = []
        self.draws: dict[Node, np.ndarray] = {}
        self._as_read = run.draws
        lead = next(iter(run.draws.values())).shape[:2]
        for node in model.unknown:
            values = np.empty((*lead, *node.shape))
            values[:] = run.draws.get(node.name, np.nan)
            if node.observed is not None:
                np.copyto(values, node.observed, where=~node.missing)
            self.draws[node] = values
        self.post = Draws.from_arrays(model, self.draws, {"sampler": "adopted"})

    def mend(self, node: Node) -> None:
        notes, problems = rounding.mend(self.post, node, self.draws[node])
        self.notes += notes
        self.problems += problems

    def count_from_zero(self, check: bool) -> None:
        given = [node for node in self.model.unknown if node.name in self._as_read]
        bases = {
            node: categories.evident_base(node, self._as_read[node.name])
            for node in filter(categories.are_categories, given)
        }
        doubtful = []
        for node, base in bases.items():
            if base == 1:
                self._shift(node)
            elif base is None and node in self.model.joint.imputed:
                # Nothing depends on them, so they are drawn again.
                self.draws[node][:, :, node.missing] = np.nan
            elif base is None and not np.isnan(self.draws[node]).any():
                doubtful.append(node)
        if not doubtful:
            return
        base = categories.likely_base(self.model, self.draws, doubtful)
        others = set(bases.values()) - {None}
        if base is None and len(others) == 1:
            base = others.pop()
        if base is None and check:
            self.problems.append(categories.undecided(doubtful))
            _warn(self.problems[-1], stacklevel=4)
        if base == 1:
            for node in doubtful:
                self._shift(node)

    def _shift(self, node: Node) -> None:
        """Values that would not be categories even then are left, to be refused as they were given."""
        values = categories.shifted(node, self.draws[node])
        if (node.family.support.contains(NUMPY, values) | np.isnan(values)).all():
            self.draws[node][:] = values
            self.notes.append(f"The categories of {node.title} counted from 1, and now count from 0.")

    def centre(self, node: Node, known_soft: bool) -> None:
        found = soft_sums.centring(self.post, node)
        if found is None:
            return
        if not (known_soft or (found.slight and found.harmless)):
            values = self.draws[node]
            off = np.abs(values - found.values).reshape(*values.shape[:2], -1).max(axis=2)
            chain, draw = np.unravel_index(off.argmax(), off.shape)
            cause = "the data can tell the difference" if found.slight else "that is no small slip"
            raise ModelError(
                f"{node.title} must sum to zero (over each connected part, if it has a graph), but has a mean of size "
                f"{off.max():.3g} at draw {draw} of chain {chain}, and {cause}. Fit it again with a tighter "
                "constraint on the sum, or move each draw's mean into the intercept."
            )
        self.draws[node][:] = found.values
        self.notes.append(f"{node.title} summed only nearly to zero, so each draw had its mean subtracted.")
        if not found.harmless:
            self.problems.append(
                f"the data can tell the mean of {node.title} from zero, so centring its draws changed the fit "
                "(fit it again with a tighter constraint on the sum, or sample it here)"
            )


def _check_support(node: Node, values: np.ndarray, may_lack: bool) -> None:
    low, high = (end[..., 0] for end in node.range)
    support = node.family.support
    with np.errstate(invalid="ignore"):
        bad = ~support.contains(NUMPY, values) | (values < low) | (values > high)
    bad &= node.missing
    if may_lack:
        bad &= ~np.isnan(values)
    if bad.any():
        chain, draw, position = np.argwhere(bad.reshape(*bad.shape[:2], -1))[0]
        name = node.element_name(position)
        value = values[chain, draw].flat[position]
        if np.isnan(value):
            raise ModelError(
                f"The draws lack {name}, a missing value that other nodes depend on. Save its draws too."
            )
        remedy = "Give draws on the declared scale, or correct the declaration."
        drawn = values[:, :, node.missing]
        if node.integer and np.nanmin(drawn) > low.min() == 0 and np.nanmax(drawn) == high.max() + 1:
            remedy = "If the draws count from 1, subtract 1."
        raise ModelError(
            f"{name} is {value:.10g} at draw {draw} of chain {chain}, but must be {support.description}, "
            f"from {low.flat[position]:g} to {high.flat[position]:g}. {remedy}"
        )


def _impute_gaps(post: Draws, draws: dict[Node, np.ndarray], rng: np.random.Generator) -> None:
    """Fill in, in `draws`, the missing data that the source did not hold."""
    for node in post.model.joint.imputed:
        gaps = np.isnan(draws[node])
        if gaps.any():
            draws[node][gaps] = post.evaluate(node.replicate(), seed=rng)[gaps]


def _check_densities(post: Draws) -> None:
    """Refuse draws at which some node is impossible given its parents, as outside a bound that is a node."""
    for node, term in post.model.joint.terms.items():
        positions = post.spaced(None if node.observed is None else _DATA_DRAWS)
        offenders = post.map(partial(_first_impossible, term), [term.log_density], positions)
        if (offenders >= 0).any():
            row = int(np.argmax(offenders >= 0))
            position = int(offenders[row])
            chain, draw = divmod(int(positions[row]), post.draws)
            if node.family.constrained and node.missing.any():
                node.check_values(
                    post.stored(node)[chain, draw], f"Draw {draw} of chain {chain} of {node.title}"
                )
            name = node.name if node.family.event_ndim else node.element_name(position)
            inputs = term.describe(post.state(positions[row : row + 1]), position, 0)
            raise ModelError(
                f"{name} is impossible at draw {draw} of chain {chain}{inputs}. "
                "Check that the model is declared as it was fitted, with the same bounds and constraints."
            )


def _first_impossible(term: Term, state: State) -> np.ndarray:
    """For each row, the flat position of the first element without density, or -1."""
    bad = ~(state.full(term.log_density).reshape(-1, state.rows) > -np.inf)
    return np.where(bad.any(axis=0), bad.argmax(axis=0), -1)
