"""Decide what each sample site is to become, before any node is declared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from graphmod.importers.declaration import Declaration
from graphmod.importers.numpyro import supports
from graphmod.importers.numpyro.binding import expressions_in
from graphmod.importers.numpyro.distributions import declaration_of
from graphmod.importers.numpyro.series import as_series
from graphmod.importers.numpyro.sites import Part, Pending, Sample
from graphmod.importers.rearrange import compact
from nodes import ModelError
from nodes.equality import same
from nodes.errors import first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, substitute

CENSORED = ("LeftCensoredDistribution", "RightCensoredDistribution", "IntervalCensoredDistribution")


@dataclass(eq=False)
class Plan:
    """A site that becomes a variable. Without a `declaration`, NumPyro's own log density is translated."""

    name: str
    site: Sample
    declaration: Declaration | None
    data: np.ndarray | None = None
    """NaN where they are masked or imputed."""
    uncounted: np.ndarray | None = None
    """Which draws of the distribution are masked, and so have no log density in NumPyro."""

    @property
    def carrier(self) -> Declaration | None:
        return supports.carrier(self.site.support, self.site.trial.shape)

    @property
    def reads(self) -> frozenset[Variable]:
        """The stand-ins on which it depends."""
        exprs = list(expressions_in(self.declaration))
        if self.declaration is None:
            exprs = [self.site.counted(), *expressions_in(self.carrier if self.site.is_latent else None)]
        return frozenset().union(*(expr.variables for expr in exprs))


def is_factor(site: Sample) -> bool:
    """Whether the site only adds a term to the log density: a `factor`, or an "observation" of latent values."""
    return not site.is_latent and (site.distribution.name == "Unit" or bool(site.value().variables))


def is_record(site: Sample) -> bool:
    """Whether it is a Delta that observes its own value, which is an older way to write `deterministic`."""
    delta = site.distribution
    return delta.name == "Delta" and same(delta["v"], site.value()) and not delta["log_density"].variables


def factor_of(site: Sample) -> Expr:
    """The term that such a site adds."""
    if site.distribution.name == "Unit" or site.trial not in site.counted().variables:
        return site.counted()
    return substitute(site.counted(), {site.trial: ops.broadcast(site.value(), site.trial.shape)})


def _known(site: Sample, pending: Pending | None) -> np.ndarray | None:
    """A mask or a scale for each draw of the site's distribution. It is None if it is random."""
    value = Constant(1.0) if pending is None else pending()
    draws = site.trial.shape[: site.trial.ndim - len(site.distribution.event_shape)]
    return np.broadcast_to(value.value, draws) if isinstance(value, Constant) else None


def counted_draws(site: Sample) -> np.ndarray | None:
    """Which draws of the site's distribution the masks leave in. It is None if that is random."""
    mask = _known(site, site.mask)
    return None if mask is None else np.asarray(mask != 0)


def of_latent(site: Sample, stand_in: Variable) -> Plan:
    """The plan for a site that MCMC samples."""
    if site.distribution.name == "Delta":
        raise ModelError("it is a latent Delta, which has no density. Write it with numpyro.deterministic.")
    kept = counted_draws(site)
    scale = _known(site, site.scale)
    if site.distribution.name == "ImproperUniform" or (kept is not None and not kept.any()):
        return Plan(site.name, site, supports.flat(site.support, stand_in.shape))
    if kept is None or scale is None or not kept.all() or (scale != 1).any():
        return Plan(site.name, site, None)
    declaration = declaration_of(site.distribution)
    if declaration is not None and any(stand_in in expr.variables for expr in expressions_in(declaration)):
        declaration = as_series(declaration, stand_in)
    return Plan(site.name, site, declaration)


def of_data(site: Sample, values: np.ndarray) -> Plan:
    """The plan for a site with these observed `values`."""
    kept = counted_draws(site)
    scale = _known(site, site.scale)
    data = np.array(np.broadcast_to(values, site.trial.shape))
    if kept is None or scale is None:
        return Plan(site.name, site, None, data)
    data[~kept] = np.nan
    if site.distribution.name in CENSORED:
        declaration = _censored(site.distribution, data, site.trial.integer)
    else:
        declaration = declaration_of(site.distribution)
    if declaration is not None and (scale != 1).any():
        declaration = None if site.distribution.event_shape else declaration.also(weights=scale)
    return Plan(site.name, site, declaration, data, ~kept)


def observed_values(site: Sample) -> np.ndarray:
    """The data of a site. NumPyro takes no NaN for a missing value, so one that is not masked is refused."""
    value = site.value()
    assert isinstance(value, Constant)
    values = np.broadcast_to(value.value, site.trial.shape)
    kept = counted_draws(site)
    gaps = np.array(np.isnan(values))
    if kept is not None:
        gaps[~kept] = False
    if gaps.any():
        raise ModelError(
            f"in obs, {first_offender(values, gaps)}, which NumPyro does not take for a missing value. "
            "Leave it out with handlers.mask, or impute it with obs_mask=."
        )
    return values


def _censored(distribution: Part, data: np.ndarray, discrete: bool) -> Declaration | None:
    """Each datum as an interval. NumPyro leaves an interval's lower end out of it, and ours keeps it in."""
    base = declaration_of(distribution.fields["base_dist"])
    if distribution.has("censored"):
        low = high = data
        flags = {distribution.name: distribution["censored"]}
        sides = [flags.get(name, Constant(0.0)) for name in CENSORED[:2]]
    else:
        low, high = np.moveaxis(data, -1, 0)
        sides = [distribution["left_censored"], distribution["right_censored"]]
    known = [side.value != 0 for side in map(compact, sides) if isinstance(side, Constant)]
    if base is None or len(known) < len(sides) or (known[0] & known[1]).any():
        return None
    left, right = (side & ~np.isnan(high) for side in known)
    low = low + (discrete & (right | (low < high)))
    interval = np.where(left, -np.inf, low), np.where(right, np.inf, high)
    return base.also(interval=interval)
