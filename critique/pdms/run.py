"""One pass over the draws, which computes the statistics of a node's uniforms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from critique.elements.element_tally import ElementTally
from critique.elements.prior_strength import too_diffuse
from critique.elements.profile import VAGUE, WEIGHTED, profile
from critique.elements.uniforms import Measure, Unavailable, Uniforms
from critique.pdms import power
from critique.pdms.binned import Binned
from critique.pdms.normal_scores import Mean, Shapiro, Squares
from critique.pdms.result import PDM
from critique.pdms.smooth import Smooth
from critique.pdms.trends import Ranking, read_by
from critique.shared import p_values
from critique.shared.subject import Subject
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import ModelError
from nodes.arguments import whole_number

_FEW_DRAWS = 200
"""With fewer draws the trim leaves none out, so that one draw can decide p_min."""

STATISTICS: dict[str, tuple[Callable[..., Measure], tuple[str, ...]]] = {
    "smooth": (Smooth, ("post", "by")),
    "binned": (Binned, ("post", "by", "groups", "bins")),
    "squares": (Squares, ()),
    "mean": (Mean, ()),
    "shapiro": (Shapiro, ()),
}
"""Each statistic, and the options that it takes."""


@dataclass(frozen=True, eq=False)
class Survey:
    """The result of `survey`: what one pass over a node's uniforms gives.

    Attributes
    ----------
    smooth, squares : PDM
        The checks of the whole node by these two statistics.
    p_min : numpy.ndarray
        Each element's two-sided p_min, in the node's shape; NaN where it has no π.
    median_pi : numpy.ndarray
        Each element's median position in its local prior, in the node's shape.
    log_p_min : numpy.ndarray
        The logarithm of `p_min`, which goes on where that stops at 1e-300.
    reason : str
        Why no element has a π, if none has.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=10)
    >>> theta = nd.Normal("theta", mean=mu, sd=1, size=6)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[0.3, -0.5, 0.1, 0.6, -0.2, 9.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> from critique.pdms import survey
    >>> found = survey(post, "theta")
    >>> found.squares.name, found.median_pi.shape
    ('squares', (6,))
    """

    smooth: PDM
    squares: PDM
    p_min: np.ndarray
    median_pi: np.ndarray
    reason: str
    log_p_min: np.ndarray


@dataclass(frozen=True, eq=False)
class PDMRun:
    """A pass over the draws at `positions`."""

    subject: Subject
    positions: np.ndarray
    trim: float
    rng: np.random.Generator

    @classmethod
    def of(cls, subject: Subject, max_draws: int | None, trim: float, seed: Any) -> PDMRun:
        p_values.check_trim(trim)
        most = None if max_draws is None else whole_number("max_draws", max_draws, 1)
        return cls(subject, subject.post.spaced(most), trim, np.random.default_rng(seed))

    def survey(self) -> Survey:
        """The smooth and squares statistics, and each element's own test."""
        (node,) = self.subject.nodes
        wanted: dict[str, dict[str, Any]] = {"smooth": {}, "squares": {}}
        try:
            tally = ElementTally(Uniforms.of_elements(self.subject.post, node), len(self.positions))
        except Unavailable as why:
            smooth, total = self.check(wanted)
            blank = np.full(node.shape, np.nan)
            return Survey(smooth, total, blank, blank, str(why), blank)
        smooth, total = self.check(wanted, tally)
        fixed = profile(self.subject.post, node).pinned
        log_p, median = (np.where(fixed, np.nan, values) for values in tally.summary(self.trim))
        return Survey(smooth, total, p_values.from_log(log_p), special.ndtr(median), "", log_p)

    def check(self, wanted: dict[str, dict[str, Any]], tally: ElementTally | None = None) -> list[PDM]:
        """A result for each statistic named, given its options."""
        measures = {}
        results = {}
        with np.errstate(all="ignore"):
            for name, options in wanted.items():
                try:
                    measures[name] = _measure(self.subject, name, options)
                except Unavailable as why:
                    blank = np.full(len(self.positions), np.nan)
                    results[name] = self.result(name, blank, None, _no_statistic, reason=str(why))
            for name, found in zip(measures, self._scan(list(measures.values()), tally), strict=True):
                results[name] = self._qualified(measures[name], found)
        return [results[name] for name in wanted]

    def _scan(self, measures: Sequence[Measure], tally: ElementTally | None) -> list[np.ndarray]:
        readers: list[Any] = [*measures, *([tally] if tally else [])]
        needs = [expr for reader in readers for expr in reader.uniforms.term.inputs.values()]
        needs += [expr for measure in measures for expr in measure.needs]
        if not readers:
            return []

        def statistics(state: State) -> tuple[np.ndarray, ...]:
            sample = readers[0].uniforms.at(state, self.rng)
            found = tuple(measure.compute(sample) for measure in measures)
            if tally:
                whitened = measures and tally.uniforms.term.node.family.event_ndim
                tally.add(tally.uniforms.at(state, self.rng) if whitened else sample)
            return found

        return list(self.subject.post.map(statistics, needs, self.positions))

    def _qualified(self, measure: Measure, found: np.ndarray) -> PDM:
        result = self.result(measure.name, found[0], measure.reference, measure, component_values=found[1:].T)
        post = self.subject.post
        node = self.subject.nodes[0]
        # A statistic that rejects had power after all, as when the posterior presses on a wide prior's bound.
        futile = power.powerless(post, node, measure.name) if result.p_min >= p_values.STRONG else ""
        remarks = [futile, result.caveat]
        if result.p_min < p_values.SOME and profile(post, node).vague.all():
            remarks.append(f"{VAGUE.capitalize()}.")
        if result.p_min < p_values.SOME:
            remarks.append(profile(post, node).ties.words)
            remarks.append(WEIGHTED if profile(post, node).has_uneven_weights else "")
        if isinstance(measure, Smooth) and measure.unused:
            remarks.append(
                f"Trends in {len(measure.unused)} further covariates were not examined; choose with by=."
            )
        return replace(result, caveat=" ".join(filter(None, remarks)), powerless=bool(futile))

    def result(self, name: str, values: np.ndarray, reference: Any, statistic: Any, **fields: Any) -> PDM:
        subject = self.subject
        draws = len(values)
        node = subject.nodes[0] if subject.nodes else None
        if gaps := int(np.isnan(values).sum()):
            fields.setdefault("reason", f"the statistic is not a number at {gaps:,} of {draws:,} draws")
        elif draws < _FEW_DRAWS:
            fields["caveat"] = f"With only {draws} draws p_min is erratic; use 1,000 or more."
        fields.setdefault("subject", "" if node is None else node.name)
        return PDM(
            subject.post,
            node,
            name,
            values=values,
            reference=reference,
            statistic=statistic,
            trim=self.trim,
            note=subject.note,
            **fields,
        )


def _measure(subject: Subject, name: str, given: dict[str, Any]) -> Measure:
    build, takes = STATISTICS[name]
    (node,) = subject.nodes
    uniforms = Uniforms.of(subject.post, Term.of(node))
    uniforms.require_sample(subject.post)
    if too_diffuse(node):
        raise Unavailable(f"the prior of {node.title} is so diffuse that any ordinary value lies in its tail")
    options = {**given, "post": subject.post}
    by = given.get("by")
    groups = given.get("groups")
    if by is not None:
        options["by"] = read_by(subject, uniforms, by)
    if np.isscalar(groups) and not isinstance(groups, str):
        options["groups"] = whole_number("groups", groups, 1)
    elif groups is not None:
        labels = read_by(subject, uniforms, groups, "groups")
        if by is not None or isinstance(labels, Ranking):
            raise ModelError(
                "Give groups= as fixed labels without by=, or as the number of groups to cut by= into."
            )
        options |= {"by": labels, "groups": uniforms.count}
    return build(uniforms, **{key: options[key] for key in takes if key in options})


def _no_statistic(state: State, rng: np.random.Generator) -> np.ndarray:
    return np.full(state.rows, np.nan)
