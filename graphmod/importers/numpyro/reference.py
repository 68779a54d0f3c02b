"""NumPyro's own log density, site by site, against which a translation is held."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from numpyro import distributions

from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.importers.numpyro import calls, plans
from graphmod.importers.numpyro.sites import with_axes
from graphmod.importers.numpyro.source import KEY
from graphmod.importers.numpyro.translation import Counted, Translation
from graphmod.importers.verification import ForeignDensity, ForeignValues
from nodes.plate import Plate

_SINGLE_TOLERANCE = 1e-3
"""For a model that does any of its arithmetic in single precision."""
_CLIPPING = ("BernoulliProbs", "BinomialProbs", "OrderedLogistic", *plans.CENSORED)
"""These get a small probability by subtracting from 1, and NumPyro keeps most of them from reaching 0."""
_CLIPPED_BELOW = {False: -18.0, True: -7.0}
"""The log probability under which that costs more than the tolerance, by whether the precision is single."""
_QUICK = {"xla_backend_optimization_level": 0}
"""A dozen evaluations do not repay an optimising compiler."""


class NumPyroDensity(ForeignDensity):
    """NumPyro's log density of each sample site, untransformed, and its value of each deterministic one."""

    language = "NumPyro"
    remedy = (
        "Check that numpyro.infer.util.log_density is finite for these data; otherwise write that site another way, "
        "or declare the model with nodes."
    )
    underflow = -30.0
    """Below this log density, NumPyro's probabilities can round to 0 or 1."""

    def __init__(self, translation: Translation) -> None:
        self.translation = translation
        self.model = translation.model
        self._runner = translation.program.runner
        results = (
            each for equation in calls.equations(translation.program.jaxpr) for each in equation.outvars
        )
        self._is_single = any(calls.is_plain(each) and each.aval.dtype == np.float32 for each in results)
        if self._is_single:
            self.tolerance = _SINGLE_TOLERANCE
        loose = (each.statement for each in translation.counted if not each.statement.normalised)
        self.unnormalised = {node for statement in loose for node in statement.nodes}
        self._function = jax.jit(self._sites, compiler_options=_QUICK)

    def _sites(self, latent: dict[str, Any]) -> dict[str, Any]:
        trace = self._runner.trace(KEY, data=latent)
        found = {
            site.key: _log_density(trace[site.key])
            for each in self.translation.counted
            for site in each.sites
        }
        return found | {key: trace[key]["value"] for key in self.translation.deterministics}

    def at(self, state: State) -> ForeignValues:
        outputs = self._evaluate(state)
        by_node = {}
        totals = {}
        for each in self.translation.counted:
            theirs = np.sum([outputs[site.key] for site in each.sites], axis=0)
            node, *others = each.statement.nodes
            if others or node.family.is_factor:
                totals[each.statement] = theirs
                continue
            with np.errstate(all="ignore"):
                ours = state.full(Term.of(node).log_density)
            if theirs.shape == ours.shape:
                by_node[node] = np.where(self._excused(each, ours, theirs), ours, theirs)
            else:
                masked = 0.0 if each.uncounted is None else ours[each.uncounted].sum(axis=0)
                totals[each.statement] = theirs.reshape(-1, state.rows).sum(axis=0) + masked
        named: dict[Plate, np.ndarray] = {
            value: outputs[key] for key, value in self.translation.deterministics.items()
        }
        return ForeignValues(by_node, named, totals=totals)

    def _excused(self, counted: Counted, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        """Where NumPyro has no log density to compare, or none that is exact."""
        excused = np.zeros(ours.shape, dtype=bool)
        if counted.uncounted is not None:
            excused |= counted.uncounted[..., None] & (theirs == 0)
        if counted.sites[0].distribution.name in _CLIPPING:
            excused |= np.maximum(ours, theirs) < _CLIPPED_BELOW[self._is_single]
        return excused

    def _evaluate(self, state: State) -> dict[str, np.ndarray]:
        """By site, with the batch axis last."""
        types = self._runner.outline.latent
        latent = {
            key: state.full(node).reshape(-1, state.rows)[places].astype(types[key].dtype)
            for key, (node, places) in self.translation.latent.items()
        }
        with self._runner.precision():
            rows = [
                self._function({key: x[..., row] for key, x in latent.items()}) for row in range(state.rows)
            ]
        return {key: np.stack([np.asarray(row[key], dtype=float) for row in rows], -1) for key in rows[0]}


def _log_density(site: dict[str, Any]) -> Any:
    """What the site adds to NumPyro's log joint density, before `to_event` sums it."""
    distribution = site["fn"]
    while isinstance(distribution, distributions.Independent):
        distribution = distribution.base_dist
    density = distribution.log_prob(jax.numpy.asarray(site["value"]))
    if site["scale"] is None:
        return density
    return density * with_axes(site["scale"], site["fn"].event_dim - distribution.event_dim)
