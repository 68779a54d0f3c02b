"""Samplers that move all unknowns at once, on the unconstrained joint density: `emcee` and `nuts`."""
