"""Pivotal discrepancy measures (Yuan and Johnson, 2012), for any node at any level."""

from critique.pdms.bound import p_min
from critique.pdms.checks import Survey, pdm, survey
from critique.pdms.pearson import exact_pearson
from critique.pdms.result import PDM

__all__ = ["PDM", "Survey", "exact_pearson", "p_min", "pdm", "survey"]
