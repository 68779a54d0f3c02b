"""Kernels for fields."""

from graphmod.kernels.fields.contrasts import Contrasts

NODE_RULES = [Contrasts.match]
MIXING_RULES: list = []
