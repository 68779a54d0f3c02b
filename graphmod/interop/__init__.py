"""Draws in and out: adoption, ArviZ's groups, and saved fits."""
