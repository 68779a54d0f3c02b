"""The tests of one node's pivots: each element's π, and the statistics of the whole plate."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from critique.elements.profile import profile
from critique.elements.uniforms import Uniforms
from critique.pdms import PDM, power
from critique.pdms.run import PDMRun
from critique.pdms.tabulated import log_upper_tail
from critique.shared import budgets
from critique.shared.p_values import TRIM, log_p_min, log_p_min_error
from critique.shared.significance import Significance
from critique.shared.subject import Subject
from graphmod import Posterior
from graphmod.analysis.state import State
from nodes import Node

_INFORMATIVE_SHARE = 0.15
"""The shape of a root plate is tested only if this share of its elements have a prior that is neither flat nor wide."""
_MOST_MEASURED = 60
"""No more of a node's elements can get a row, so only these get a Monte Carlo error."""


class NodeTests:
    """Arrays are flat over the node's elements. Call `adjust` once the model's number of tested nodes is known."""

    def __init__(self, post: Posterior, node: Node, rng: np.random.Generator) -> None:
        self.node = node
        self._known = profile(post, node)
        self._squares = "root squares" if post.model.is_root(node) and node.size > 1 else "squares"
        subject = Subject(post, [node], recentre=False, warn=False)
        self._run = PDMRun(subject, post.spaced(budgets.AUDIT_PIVOTS.allows(node.size)), TRIM, rng)
        self.survey = self._run.survey(self._squares)
        self.log_p = np.where(self._known.informative, self.survey.log_p_min, np.nan).ravel()
        self.pivots = int((~np.isnan(self.log_p)).sum())
        """How many elements have a π that counts."""
        self.elements: dict[int, Significance] = {}
        """The elements with any evidence against them, strongest first."""
        self.plate: list[Significance] = []
        self._element_factor = np.nan

    @cached_property
    def _statistics(self) -> dict[str, PDM]:
        """The statistics of the whole plate that apply."""
        known = self._known
        if known.informative.sum() < 2:
            return {}
        found = {self._squares: self.survey.squares}
        opinionated = ~(known.flat_prior | known.wide_prior)[known.informative]
        if opinionated.mean() >= _INFORMATIVE_SHARE:
            found = {"smooth": self.survey.smooth, **found}
        return {name: result for name, result in found.items() if not result.reason}

    @cached_property
    def _absorbed(self) -> set[str]:
        """The statistics that a vague parent leaves next to no power. They take no share of the level."""
        return {name for name in self._statistics if power.powerless(self._known.post, self.node, name)}

    @property
    def families(self) -> int:
        """The node's share of the level is split equally between its elements and each plate statistic."""
        return bool(self.pivots) + len(self._statistics) - len(self._absorbed)

    def adjust(self, nodes: int, level: float) -> None:
        """Adjust over a model with this many tested nodes, with more draws wherever the verdict is close."""
        self._element_factor = nodes * self.families * self.pivots
        self.elements = self._measured_elements(level)
        for name, result in self._statistics.items():
            factor = nodes * (self.families + (name in self._absorbed))
            test = _significance(result.name, log_upper_tail(result.reference, result.values), factor)
            if test.needs_more_draws(level) and self._longer_run is not None:
                (longer,) = self._longer_run.check({name: {}})
                test = _significance(result.name, log_upper_tail(longer.reference, longer.values), factor)
            self.plate.append(test)

    def of_element(self, at: int) -> Significance:
        """The test of one element. It proves nothing, and so is not adjusted, if the prior is flat there."""
        factor = np.nan if self._known.flat_prior.flat[at] else self._element_factor
        return self.elements.get(at) or Significance("π", self.log_p[at], factor)

    def conflicts(self, level: float) -> list[int]:
        """The elements that reject, strongest first."""
        rejected = [at for at in self._suspicious if self.of_element(at).rejects(level)]
        return sorted(rejected, key=lambda at: self.of_element(at).log_p)

    @cached_property
    def _suspicious(self) -> list[int]:
        """The elements whose adjusted p-value is under 1, strongest first."""
        if not self.pivots:
            return []
        found = np.flatnonzero((self.log_p < -np.log(self._element_factor)) & ~self._known.flat_prior.ravel())
        return found[np.argsort(self.log_p[found], kind="stable")].tolist()

    def _measured_elements(self, level: float) -> dict[int, Significance]:
        wanted = self._suspicious[:_MOST_MEASURED]
        if not wanted:
            return {}
        tests = self._element_tests(self._run, wanted)
        if any(test.needs_more_draws(level) for test in tests) and self._longer_run is not None:
            tests = self._element_tests(self._longer_run, wanted)
        return dict(zip(wanted, tests, strict=True))

    def _element_tests(self, run: PDMRun, elements: list[int]) -> list[Significance]:
        """The survey keeps only a histogram, so these elements are gone through again, draw by draw."""
        uniforms = Uniforms.of_elements(run.subject.post, self.node)
        rows = np.searchsorted(uniforms.kept, elements)

        def two_sided(state: State) -> np.ndarray:
            return uniforms.at(state, run.rng).log_two_sided(rows)

        tails = run.subject.post.map(two_sided, list(uniforms.term.inputs.values()), run.positions)
        return [_significance("π", each, self._element_factor) for each in tails]

    @cached_property
    def _longer_run(self) -> PDMRun | None:
        """A pass over more draws, if there are more. A pivot that is placed at random may use each draw again."""
        post = self._known.post
        total = post.chains * post.draws
        count = budgets.AUDIT_BORDERLINE.allows(self.node.size)
        randomised = self.node.integer or self.node.censoring is not None
        count = count if randomised else min(count, total)
        if count <= len(self._run.positions):
            return None
        return replace(self._run, positions=np.arange(count) * total // count)


def _significance(test: str, log_tails: np.ndarray, factor: float) -> Significance:
    return Significance(test, log_p_min(log_tails), factor, log_p_min_error(log_tails))
