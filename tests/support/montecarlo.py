"""Comparisons in Monte Carlo standard errors, and the way to the material beside the checkout."""

from pathlib import Path

import numpy as np
import pytest

from graphmod.diagnostics import ess

ROOT = Path(__file__).resolve().parents[2]
EXTERNAL = ROOT.parent / "shared" / "data" / "external"
needs_external = pytest.mark.skipif(not EXTERNAL.is_dir(), reason="the external data are absent")


def mcse(draws):
    """The standard error of the mean of `(chain, draw, ...)` draws."""
    flat = np.asarray(draws, float).reshape(*draws.shape[:2], -1)
    return (flat.std(axis=(0, 1)) / np.sqrt(ess(flat, "mean"))).reshape(draws.shape[2:])


def errors(draws, target, target_error=0.0):
    """The largest gap between the mean of the draws and `target`, in combined standard errors."""
    return float(np.max(np.abs(draws.mean(axis=(0, 1)) - target) / np.hypot(mcse(draws), target_error)))
