"""The known columns of each case. All hold the decoys `noise` and `shift`, which no data depend on."""

from collections.abc import Callable

import numpy as np

Design = dict[str, np.ndarray]


def panel(groups: int, each: int, **extra: Callable) -> Design:
    """Rows sorted by group `g`, then by time `t`. `extra` maps names to functions of (rng, g)."""
    rng = np.random.default_rng([groups, each])
    g = np.repeat(np.arange(groups), each)
    design = {"g": g, "t": np.tile(np.linspace(-1, 1, each), groups)} if each > 1 else {}
    design |= {"x": rng.normal(size=g.size), "noise": rng.normal(size=g.size)}
    design["shift"] = rng.choice(["early", "late", "night"], g.size)
    return design | {name: make(rng, g) for name, make in extra.items()}


def per_row(rng: np.random.Generator, g: np.ndarray) -> np.ndarray:
    return rng.normal(size=g.size)


def per_group(rng: np.random.Generator, g: np.ndarray) -> np.ndarray:
    return rng.normal(size=g[-1] + 1)[g]


def areas(side: int) -> Design:
    """A square map."""
    return panel(
        side * side,
        1,
        expected=lambda rng, g: rng.uniform(15, 60, g.size),
        east=lambda rng, g: 1.0 * (g % side),
        north=lambda rng, g: 1.0 * (g // side),
    )


def studies(count: int) -> Design:
    return panel(count, 1, se=lambda rng, g: np.exp(rng.uniform(np.log(0.06), np.log(0.6), g.size)))


def group_means(design: Design, values: np.ndarray) -> np.ndarray:
    return values.reshape(design["g"][-1] + 1, -1).mean(axis=1)


def distances(design: Design) -> np.ndarray:
    return np.hypot(*(design[axis][:, None] - design[axis] for axis in ("east", "north")))
