"""Run pivotal discrepancy checks over a posterior's draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from critique.elements.prior_strength import too_diffuse
from critique.elements.profile import VAGUE, profile
from critique.elements.uniforms import Measure, Unavailable, Uniforms
from critique.pdms import power
from critique.pdms.binned import Binned
from critique.pdms.element_tally import ElementTally
from critique.pdms.normal_scores import Mean, Shapiro, Squares
from critique.pdms.pearson_reference import checked_bins
from critique.pdms.result import PDM
from critique.pdms.smooth import Smooth
from critique.pdms.trends import Ranking, read_by
from critique.shared import p_values
from critique.shared.quantities import Quantities
from critique.shared.subject import Subject
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Expr, ModelError, Node
from nodes.arguments import whole_number
from nodes.plate import Plate

MAX_DRAWS = 10_000
_FEW_DRAWS = 200

STATISTICS: dict[str, tuple[Callable[..., Measure], tuple[str, ...]]] = {
    "smooth": (Smooth, ("post", "by")),
    "binned": (Binned, ("post", "by", "groups", "bins")),
    "squares": (Squares, ()),
    "mean": (Mean, ()),
    "shapiro": (Shapiro, ()),
}
"""Each statistic, and the options that it takes."""


def pdm(
    post: Posterior,
    node: Any,
    statistic: str = "smooth",
    *,
    by: Any = None,
    groups: Any = None,
    bins: int = 4,
    reference: Any = None,
    max_draws: int | None = MAX_DRAWS,
    trim: float = p_values.TRIM,
    seed: Any = None,
    recentre: bool = True,
) -> PDM:
    """Check the distribution of a node, observed or latent, with a pivotal discrepancy measure.

    Under a true model with proper priors, u = F(value | parents) at a posterior draw is a set of independent
    uniforms. A statistic of them, or of z = Φ⁻¹(u), is computed at each draw, and `p_min` combines the draws.

    - `"smooth"`: the sum of squares of Legendre components 1 to 4, and of components 1 and 2 against linear
      and quadratic trends in `by`. By default these are the covariates in the node's parameters.
    - `"binned"`: Pearson's χ² on `bins` equiprobable cells, summed over groups. `groups` is a label for each
      element, or the number to cut `by` into. By default that is the fitted mean.
    - `"squares"`: Σ z². `"mean"`: (Σ z)² / n. `"shapiro"`: Shapiro-Wilk on z, as a normal deviate.

    `by` is an array, a Series, a DataFrame, a dict of them, or an expression that does not descend from the
    node. With `reference`, a frozen SciPy distribution, `node` is instead your own scalar pivot, and its
    upper tail counts against the model.

    `p_min` under 0.05 is strong evidence against the model, under 0.25 some. Read `explanation` and `caveat`.

    >>> pdm(post, "y").explanation
    'spread grows with dose'
    >>> pdm(post, nd.sum((beta - mu) ** 2) / tau**2, reference=scipy.stats.chi2(30)).p_min

    Yuan and Johnson (2012), Biometrics 68, 156-164.
    """
    if not isinstance(statistic, str) or statistic not in STATISTICS:
        raise ModelError(
            f"There is no statistic {statistic!r}. Choose from {', '.join(map(repr, STATISTICS))}, "
            "or give your own pivot with reference=."
        )
    given = {"by": by is not None, "groups": groups is not None, "bins": checked_bins(bins) != 4}
    for option in (option for option, is_given in given.items() if is_given):
        if reference is not None or option not in STATISTICS[statistic][1]:
            owner = f"the {statistic} statistic" if reference is None else "your own pivot"
            raise ModelError(f'{option}= has no meaning for {owner}. Drop it, or use statistic="binned".')
    if reference is not None:
        if statistic != "smooth":
            raise ModelError(
                f"The {statistic} statistic has its own reference. Drop reference= or statistic=."
            )
        subject = Subject(post, [], recentre, reads=[node])
        return _own_pivot(subject, node, reference, _PDMRun.of(subject, max_draws, trim, seed))
    if isinstance(node, Expr) and not isinstance(node, Plate):
        raise ModelError(f"{node.title} is not a node. Give its distribution as reference=, or pass a node.")
    subject = Subject(post, [node], recentre)
    run = _PDMRun.of(subject, max_draws, trim, seed)
    return run.check({statistic: {"by": by, "groups": groups, "bins": int(bins)}})[0]


@dataclass(frozen=True, eq=False)
class Survey:
    """What one pass over a node's uniforms gives. The arrays have the node's shape."""

    smooth: PDM
    squares: PDM
    p_min: np.ndarray
    """Each element's two-sided p_min; NaN where it has no π."""
    median_pi: np.ndarray
    reason: str
    """Why no element has a π, if none has."""


def survey(
    post: Posterior,
    node: str | Node,
    *,
    max_draws: int | None = MAX_DRAWS,
    trim: float = p_values.TRIM,
    seed: Any = None,
    recentre: bool = True,
) -> Survey:
    """The smooth and squares checks of a node, and each element's own, in one pass. Convergence is not checked.

    In a field or a multivariate node the plate's statistics use whitened uniforms, while an element's π is
    that of its local prior, as in the plots.
    """
    subject = Subject(post, [node], recentre, warn=False)
    run, (found,) = _PDMRun.of(subject, max_draws, trim, seed), subject.nodes
    term = subject.post.model.joint.view(found).prior if found.family.event_ndim else Term.of(found)
    try:
        tally = ElementTally(Uniforms.of(subject.post, term), len(run.positions))
    except Unavailable as why:
        smooth, squares = run.check({"smooth": {}, "squares": {}})
        return Survey(smooth, squares, np.full(found.shape, np.nan), np.full(found.shape, np.nan), str(why))
    smooth, squares = run.check({"smooth": {}, "squares": {}}, tally)
    fixed = profile(subject.post, found).pinned
    p_min, median_pi = (np.where(fixed, np.nan, values) for values in tally.summary(trim))
    return Survey(smooth, squares, p_min, median_pi, "")


@dataclass(frozen=True, eq=False)
class _PDMRun:
    """A pass over the draws at `positions`."""

    subject: Subject
    positions: np.ndarray
    trim: float
    rng: np.random.Generator

    @classmethod
    def of(cls, subject: Subject, max_draws: int | None, trim: float, seed: Any) -> _PDMRun:
        p_values.check_trim(trim)
        most = None if max_draws is None else whole_number("max_draws", max_draws, 1)
        return cls(subject, subject.post.spaced(most), trim, np.random.default_rng(seed))

    def check(self, wanted: dict[str, dict[str, Any]], tally: ElementTally | None = None) -> list[PDM]:
        """A result for each statistic named, given its options."""
        measures, results = [], {}
        with np.errstate(all="ignore"):
            for name, options in wanted.items():
                try:
                    measures.append(_measure(self.subject, name, options))
                except Unavailable as why:
                    blank = np.full(len(self.positions), np.nan)
                    results[name] = self.result(name, blank, None, _no_statistic, reason=str(why))
            for measure, found in zip(measures, self._scan(measures, tally), strict=True):
                results[measure.name] = self._qualified(measure, found)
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
        post, node = self.subject.post, self.subject.nodes[0]
        # A statistic that rejects had power after all, as when the posterior presses on a wide prior's bound.
        futile = power.powerless(post, node, measure.name) if result.p_min >= p_values.STRONG else ""
        remarks = [futile, result.caveat]
        if result.p_min < p_values.SOME and profile(post, node).vague.all():
            remarks.append(f"{VAGUE.capitalize()}.")
        if isinstance(measure, Smooth) and measure.unused:
            remarks.append(
                f"Trends in {len(measure.unused)} further covariates were not examined; choose with by=."
            )
        return replace(result, caveat=" ".join(filter(None, remarks)), powerless=bool(futile))

    def result(self, name: str, values: np.ndarray, reference: Any, statistic: Any, **fields: Any) -> PDM:
        subject, draws = self.subject, len(values)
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
    if too_diffuse(node):
        raise Unavailable(f"the prior of {node.title} is so diffuse that any ordinary value lies in its tail")
    options = {**given, "post": subject.post}
    by, groups = given.get("by"), given.get("groups")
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


def _own_pivot(subject: Subject, pivot: Any, reference: Any, run: _PDMRun) -> PDM:
    p_values.check_reference(reference)
    expr = subject.expression(pivot)
    if expr.size != 1 or not expr.variables:
        raise ModelError(
            f"A pivot is one number at each draw, computed from nodes, but got {expr.title} of shape "
            f"{expr.shape}. Index it, or reduce it with nodes.sum."
        )
    quantities = Quantities({"pivot": expr})
    (values,) = quantities.over(subject.post, run.positions, run.rng)
    statistic = quantities.scalar
    return run.result("own pivot", values, reference, statistic, subject=getattr(expr, "name", expr.title))
