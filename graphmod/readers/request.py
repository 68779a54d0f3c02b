"""The nodes that a reader is asked for, and the refusals that all readers share."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphmod.runtime.memory import require_memory
from nodes.errors import ModelError
from nodes.plate import Plate

NamedDraws = dict[str, np.ndarray]
"""Arrays `(chain, draw, *shape)` by the name of their node."""
_COPIES = 3
"""Draws are held about this many times over while they are read, put in order and adopted."""


@dataclass(frozen=True, eq=False)
class WantedNodes:
    """Nodes that a source must hold in full, and nodes that it may hold in part or not at all."""

    required: Sequence[Plate]
    optional: Sequence[Plate]
    others: Collection[str] = ()
    """The names of the model's other nodes, which must not be taken for a sampler's statistics."""

    @property
    def nodes(self) -> list[Plate]:
        return [*self.required, *self.optional]

    def in_model(self, name: str) -> bool:
        return name in self.others or any(node.name == name for node in self.nodes)

    def requires(self, node: Plate) -> bool:
        return any(node is other for other in self.required)

    def present(self, names: Iterable[object]) -> list[Plate]:
        """The nodes among `names`. A required node that is not there is refused."""
        held = dict.fromkeys(map(str, names))
        missing = [node.name for node in self.required if node.name not in held]
        if not missing:
            return [node for node in self.nodes if node.name in held]
        wanted = {node.name for node in self.nodes}
        spare = {name.casefold(): name for name in held if name not in wanted}
        hints = ""
        for name in missing[:5]:
            if near := difflib.get_close_matches(name.casefold(), spare, n=2):
                hints += f" Is {name!r} there as {' or '.join(repr(spare[key]) for key in near)}?"
        raise ModelError(
            f"there are no draws of {listing(missing)}.{hints} The source holds {listing(held) or 'nothing'}. "
            "Every latent node needs draws: save them when sampling, or make the names agree."
        )

    def first_gap(self, node: Plate, values: np.ndarray) -> tuple[int, int] | None:
        """Row and column of the first unusable value. An optional node may lack whole columns."""
        bad = ~np.isfinite(values)
        if not self.requires(node):
            bad &= ~np.isnan(values).all(axis=0)
        return divmod(int(bad.argmax()), bad.shape[1]) if bad.any() else None

    def check_finite(self, node: Plate, draws: np.ndarray) -> None:
        """Refuse gaps in an array of shape (chain, draw, *node.shape)."""
        flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
        if gap := self.first_gap(node, flat):
            chain, draw = divmod(gap[0], draws.shape[1])
            raise ModelError(
                f"{node.element_name(gap[1])} is {flat[gap]} at chain {chain}, draw {draw} (counting from 0). "
                "Every draw must be a finite number: drop those draws, or trim padded chains to one length."
            )


def require_room(values: float, overhead: float = 0) -> None:
    """Refuse to read so many `values` that they cannot be held, along with the room of `overhead` floats."""
    require_memory(
        _COPIES * values + overhead, "the draws of the model's nodes", "Thin them, or give fewer chains."
    )


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few items, for a message."""
    items = list(items)
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(repr, items[:limit])) + more


def as_floats(node: Plate, values: Any) -> np.ndarray:
    """A float copy of an array of any library, with NaN where it is masked."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values).astype(float)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"the draws of {node.title} are not an array of real numbers ({error}). "
            f"Give an array of shape {wanted_shape(node)}, with all chains of one length."
        ) from None


def wanted_shape(node: Plate) -> str:
    """The shape of a node's draws, written as `(chain, draw, 3)`."""
    return f"({', '.join(['chain', 'draw', *map(str, node.shape)])})"
