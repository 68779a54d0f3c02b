"""A node as the probes see it: its uniforms, and everything that they can be set against."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from critique.elements.covariates import Covariate
from critique.elements.local_prior import LocalPrior
from critique.elements.prior_strength import too_diffuse
from critique.elements.profile import profile
from critique.elements.recording import is_placed_at_random
from critique.elements.uniforms import Sample, Unavailable, Uniforms
from critique.probes import outcomes
from critique.probes.design import Design, Lookup, underived
from critique.probes.groupings import Grouping
from critique.probes.predictor import LinearPredictor
from critique.probes.vectors import Span, is_affine, per_group, standard
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Expr, Node
from nodes.errors import listed

SMALLEST_PLATE = 5
"""Fewer elements show no shape and no trend. Only their size is tested."""
_OPINIONATED_SHARE = 0.15
"""A plate with a fixed prior is probed only if this share of its elements have one that is neither flat nor wide."""
_MOST_COVARIATES, _MOST_GROUPINGS = 12, 6
"""Twelve covariates have 66 interactions already. More probes would each get too little of the level."""
_ALIKE = 1e-3
"""Numerical derivatives that differ by less than this share are equal."""


@dataclass(frozen=True, eq=False)
class Column:
    """Something that the model does not hold."""

    covariate: Covariate
    doubt: str = ""
    """Why its findings are only leads, if they are."""


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Which places are next to which, as a symmetric matrix."""

    links: sparse.csr_array
    coordinates: np.ndarray | None = None
    """`(places, dimensions)`, if they were given."""
    cells: sparse.csr_array | None = None
    """Orthonormal rows that add up the elements at each place. None if each element is a place."""


@dataclass(frozen=True, eq=False)
class Membership:
    """The element of a latent plate that each element of its child reads, counted among the plate's uniforms."""

    plate: Site
    child: Site
    element: np.ndarray
    lookup: Lookup

    def lifted(self, values: np.ndarray) -> np.ndarray | None:
        """A column of the child as one of the plate; None unless it is constant within each group."""
        return per_group(self.element, values, self.plate.count) if (self.element >= 0).all() else None

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many of the child's elements read each of the plate's."""
        return np.bincount(self.element[self.element >= 0], minlength=self.plate.count)

    @cached_property
    def sets_level(self) -> bool:
        """Whether the plate moves all of a group alike, as intercepts do and slopes do not."""
        predictor = self.child.predictor
        if predictor is None or self.plate.node.integer:
            return False
        multiplier = predictor.multiplier(self.lookup.plate, self.lookup.index)
        within = self.lookup.grouping.centred(multiplier)
        return bool(np.abs(within).max() < _ALIKE * np.abs(multiplier).max())


@dataclass(eq=False)
class Site:
    """Every array has a value for each element that has a uniform."""

    post: Posterior
    uniforms: Uniforms
    covariates: list[Covariate] = field(default_factory=list)
    """Those that help to set the node's level, except the squares and products of others."""
    settings: list[Covariate] = field(default_factory=list)
    """The other known values in its parameters, and in those of a child, such as standard errors."""
    regressors: list[Covariate] = field(default_factory=list)
    """All the columns that help to set its level, and those that it inherits."""
    inherited: list[Covariate] = field(default_factory=list)
    """A child's covariates that are constant within the groups of this plate."""
    groupings: list[Grouping] = field(default_factory=list)
    lookups: list[Lookup] = field(default_factory=list)
    above: list[Membership] = field(default_factory=list)
    below: list[Membership] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)
    expressions: dict[str, Expr] = field(default_factory=dict)
    """The user's covariates that change with the draw."""
    order: Column | None = None
    time: Covariate | None = None
    """For a series, its own last axis."""
    neighbours: Neighbours | None = None
    descriptors: list[Covariate] = field(default_factory=list)
    """The columns of the user's frame that the model holds, as the frame has them."""
    exposure: Covariate | None = None
    """A covariate that each event cuts short."""
    notes: list[str] = field(default_factory=list)
    """Sentences on what was not looked for."""

    @classmethod
    def of(cls, post: Posterior, node: Node) -> Site:
        """The site of a node, not yet joined to those above and below. It raises `Unavailable`."""
        if too_diffuse(node):
            raise Unavailable(
                f"the prior of {node.title} is so diffuse that any ordinary value lies in its tail"
            )
        site = cls(post, Uniforms.of(post, Term.of(node)))
        if site.is_placed:
            site._read(Design(node, site.uniforms.kept))
        if site.is_placed and site.is_series:
            site._add_time()
        return site

    @property
    def node(self) -> Node:
        return self.uniforms.term.node

    @property
    def count(self) -> int:
        return self.uniforms.count

    @cached_property
    def is_probed(self) -> bool:
        """Whether the node is large enough, and its distribution says how its values are scattered."""
        known = profile(self.post, self.node)
        opinionated = ~(known.flat_prior | known.wide_prior).ravel()[self.uniforms.kept]
        return self.count >= SMALLEST_PLATE and opinionated.mean() >= _OPINIONATED_SHARE

    @property
    def is_placed(self) -> bool:
        """Whether it is probed, and each uniform belongs to one place. The whitening of a field mixes them."""
        family = self.node.family
        in_plate = self.node.ndim > family.event_ndim and family.components() is None
        return self.is_probed and (in_plate or self.is_series)

    @property
    def is_series(self) -> bool:
        """Whether the last axis is time, and the uniforms are those of the steps."""
        return self.node.family.lags > 0

    @property
    def times(self) -> np.ndarray:
        """For a series, the place of each uniform in time."""
        return self.uniforms.kept % self.node.shape[-1]

    @cached_property
    def has_shape(self) -> bool:
        """Whether more than the mean can be wrong, which is not so for events and categories."""
        low, high = self.node.range
        two_values = self.node.integer and (high - low).max() <= 1
        return self.node.family.ordered and not two_values and self.exposure is None

    @property
    def is_exact(self) -> bool:
        """Whether the values are known exactly. The scatter of a score is then only the leverage of the fit."""
        return self.node.observed is not None and not is_placed_at_random(self.node)

    @cached_property
    def outcome(self) -> np.ndarray | None:
        """The data, if the node has any."""
        observed = self.node.observed
        return None if observed is None else observed.ravel()[self.uniforms.kept]

    @property
    def may_be_logged(self) -> bool:
        """Whether the data are all positive, though their distribution does not require it."""
        return bool(self.outcome is not None and self.outcome.min() > 0 > self.node.range[0].min())

    @cached_property
    def predictor(self) -> LinearPredictor | None:
        return LinearPredictor.of(self.post, self.uniforms)

    @property
    def has_fit(self) -> bool:
        """Whether the predictor differs between the elements, and does so without an effect for each."""
        if self.predictor is None or self.exposure is not None or not self.is_placed:
            return False
        own_effects = any(len(np.unique(each.index)) == self.count for each in self.lookups)
        return not own_effects and bool(standard(self.predictor.fitted).any())

    @cached_property
    def span(self) -> Span:
        """What the regressors explain. Ask only once the sites are joined."""
        return Span(self.count, [each.values for each in self.regressors])

    @property
    def finest(self) -> Grouping | None:
        return max(self.groupings, key=lambda each: each.count, default=None)

    @cached_property
    def rows_stop(self) -> bool:
        """Whether the outcome may have decided how many rows a group has."""
        outcome = self.outcome
        if outcome is None:
            return False
        signs = [outcomes.stops_at_first_event(outcome, each) for each in self.groupings]
        signs += [outcomes.counts_periods_at_risk(outcome, each) for each in self.covariates]
        periods = [Covariate(each.name, 1.0 * each.codes) for each in self.groupings]
        signs += [outcomes.counts_periods_at_risk(outcome, each) for each in periods]
        return self.exposure is not None or any(signs)

    @cached_property
    def settled(self) -> list[Covariate]:
        """The covariates whose every value in a group is known before any of its outcomes."""
        if self.outcome is None:
            return self.covariates
        lagged = partial(outcomes.is_earlier_outcome, self.outcome, groupings=self.groupings)
        return [] if self.rows_stop else [each for each in self.covariates if not lagged(each)]

    @property
    def noun(self) -> str:
        """What the normal scores are called, at the start of a sentence."""
        name = self.node.name
        if self.is_series:
            return f"The innovations of {name}"
        return f"The effects in {name}" if self.node.observed is None else f"The residuals of {name}"

    def sample(self, state: State, rng: np.random.Generator) -> Sample:
        """The uniforms. An event that ends its exposure has an exact time, so it needs no random placing."""
        sample = self.uniforms.at(state, rng)
        if self.exposure is None:
            return sample
        at_zero = LocalPrior(self.uniforms.term, state).log_tails(np.zeros(1))
        events = self.uniforms.pick(state[self.node], state.rows) > 0
        log_cdf, log_sf = (self.uniforms.pick(tail, state.rows) for tail in at_zero)
        return Sample(
            state, np.where(events, log_cdf, sample.log_cdf), np.where(events, log_sf, sample.log_sf)
        )

    def add_grouping(self, grouping: Grouping) -> None:
        is_new = grouping.has_repeats and not grouping.is_among(self.groupings)
        if is_new and len(self.groupings) < _MOST_GROUPINGS:
            self.groupings.append(grouping)

    def _read(self, design: Design) -> None:
        self.lookups = design.lookups
        self.settings = design.settings[:_MOST_COVARIATES]
        self.regressors = design.covariates + design.coding
        self.exposure = next(filter(self._is_exposure, design.covariates), None)
        if self.exposure is not None:
            self.notes.append(
                f"Each event in {self.node.name} seems to cut its exposure short, so they were read as survival times. "
                "The exposure, the spread and the shape of the counts were therefore not examined."
            )
        distinct = underived(
            [each for each in design.covariates if each is not self.exposure], _MOST_COVARIATES
        )
        self.covariates = distinct[:_MOST_COVARIATES]
        if left_out := [each.name for each in distinct[_MOST_COVARIATES:]]:
            self.notes.append(
                f"The covariates {listed(left_out, 3)} were not examined. Name any of them in by=."
            )
        named_first = sorted(design.lookups, key=lambda lookup: lookup.name is None)
        for grouping in [*(lookup.grouping for lookup in named_first), *design.factors]:
            self.add_grouping(grouping)

    def _add_time(self) -> None:
        """Time is a column that the model lacks, unless one of its covariates is that."""
        self.time = Covariate("time", 1.0 * self.times)
        if not any(is_affine(self.time.values, each.values) for each in self.covariates):
            self.columns.append(Column(self.time))

    def _is_exposure(self, covariate: Covariate) -> bool:
        counts = self.node.integer and self.node.range[1].max() == np.inf
        if self.outcome is None or not counts or self.predictor is None:
            return False
        return outcomes.is_cut_short(self.outcome, np.exp(self.predictor.fitted), covariate)
