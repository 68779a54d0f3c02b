"""Kernels for fields."""

from graphmod.kernels.fields.contrasts import Contrasts
from graphmod.kernels.fields.series import Paths, carrying
from graphmod.kernels.fields.sum_split import trades
from graphmod.kernels.fields.whole_field import whole_fields

BLOCK_RULES = [whole_fields]
NODE_RULES = [Contrasts.match, Paths.match]
MIXING_RULES = [trades, carrying]
