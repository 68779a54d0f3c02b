"""Make the site of every node, and tell each of the plates above and below it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from critique.elements.profile import profile
from critique.elements.uniforms import Unavailable
from critique.probes.extras import Extras
from critique.probes.groupings import Grouping
from critique.probes.site import SMALLEST_PLATE, Membership, Site
from critique.probes.vectors import is_affine
from critique.shared.subject import Subject
from nodes import Node


def find_sites(subject: Subject, extras: Extras) -> tuple[dict[Node, Site], dict[Node, str]]:
    """The sites, parents first; and for each other node, why it has none."""
    post = subject.post
    sites = {}
    reasons = {}
    for node in post.model.stochastic:
        try:
            if not profile(post, node).has_data:
                raise Unavailable(f"{node.title} holds no data, and none lie below it")
            sites[node] = Site.of(post, node)
        except Unavailable as why:
            reasons[node] = str(why)
    for site in sites.values():
        _join(site, sites)
    extras.attach(subject, sites)
    for site in reversed(sites.values()):
        _pass_up(site)
        if site.groupings and site.rows_stop and site.exposure is None:
            site.notes.append(
                f"The rows of {site.node.name} seem to end at each first event. "
                "Slopes, serial correlation, and the means and sizes of groups were therefore not examined."
            )
    return sites, reasons


def _join(site: Site, sites: dict[Node, Site]) -> None:
    """The groups of a plate's own plates are groups of its children too."""
    for lookup in site.lookups:
        plate = sites.get(lookup.plate)
        if (
            plate is None or not plate.is_placed or plate.is_series
        ):  # its uniforms are of steps, not of groups
            continue
        place = np.full(plate.node.size, -1)
        place[plate.uniforms.kept] = np.arange(plate.count)
        membership = Membership(plate, site, place[lookup.index], lookup)
        if np.count_nonzero(membership.sizes) < SMALLEST_PLATE:
            continue
        site.above.append(membership)
        plate.below.append(membership)
        for outer in plate.groupings:
            codes = np.where(membership.element < 0, -1, outer.codes[membership.element])
            site.add_grouping(Grouping.of(outer.name, codes, outer.label, outer.named))


def _pass_up(site: Site) -> None:
    """Give each plate above the covariates that are constant within its groups."""
    for membership in site.above:
        plate = membership.plate
        for covariate in site.covariates + site.inherited:
            values = membership.lifted(covariate.values)
            if values is not None and not any(is_affine(values, each.values) for each in plate.regressors):
                plate.inherited.append(replace(covariate, values=values))
                plate.regressors.append(plate.inherited[-1])
        for setting in site.settings:
            values = membership.lifted(setting.values)
            if values is not None and not any(is_affine(values, each.values) for each in plate.settings):
                plate.settings.append(replace(setting, values=values))
