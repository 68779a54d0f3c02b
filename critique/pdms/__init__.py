"""Pivotal discrepancy measures (Yuan and Johnson, 2012), for any node at any level."""

from critique.pdms.check import pdm, survey
from critique.pdms.pearson_reference import exact_pearson
from critique.pdms.result import PDM
from critique.pdms.run import Survey
from critique.shared.p_values import p_min

__all__ = ["PDM", "Survey", "exact_pearson", "p_min", "pdm", "survey"]
