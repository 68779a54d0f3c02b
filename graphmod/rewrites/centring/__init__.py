"""Rewrite `mu + tau * z` and `mu + L @ z` in centred form, which shows the hierarchy to a local view."""

from graphmod.rewrites.centring.rounds import centring, involved

__all__ = ["centring", "involved"]
