"""Kernels for fields."""

from graphmod.kernels.fields.contrasts import Contrasts
from graphmod.kernels.fields.trade import trades
from graphmod.kernels.fields.whole import whole_fields

BLOCK_RULES = [whole_fields]
NODE_RULES = [Contrasts.match]
MIXING_RULES = [trades]
