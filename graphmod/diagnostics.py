"""Convergence diagnostics for arrays of shape `(chain, draw, elements)`.

Reported figures are the rank-normalised ones of Vehtari et al. (2021), from arviz-stats. A constant
element has none (NaN) and is exempt.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from nodes.plate import Plate

MAX_RHAT = 1.01
"""The limit that Vehtari et al. (2021) recommend."""
FEWEST_DRAWS = 8
"""Per chain. Each is split in two, and an autocorrelation needs four draws."""
_CHUNK_VALUES = 1_000_000
"""Elements are ranked in chunks of about this many values, which bounds the memory of the copies."""
_ROUGH_CHUNK_VALUES = 2_000_000
"""The same for the rough figures, which make fewer copies."""
_ROUGH_QUANTILES = (0.005, 0.995)
"""In place of ranks, the rough figures clip draws here, so that a heavy tail cannot dominate."""
_QUANTILE_DRAWS = 100
"""About this many draws of each half chain place those quantiles well enough."""


def _by_element(
    draws: np.ndarray, figures: Callable[[Any, np.ndarray], Any], worst: list[float]
) -> np.ndarray:
    """`figures(array_stats, (elements, chain, draw))` in chunks. What cannot be computed gets its `worst` value."""
    from arviz_stats.base import array_stats

    result = np.full((len(worst), draws.shape[2]), np.nan)
    varying = np.flatnonzero((draws != draws[:1, :1]).any(axis=(0, 1)))
    if draws.shape[1] >= FEWEST_DRAWS:
        step = max(1, _CHUNK_VALUES // (draws.shape[0] * draws.shape[1]))
        with np.errstate(all="ignore"):
            for some in (varying[first : first + step] for first in range(0, len(varying), step)):
                result[:, some] = figures(
                    array_stats, np.ascontiguousarray(np.moveaxis(draws[:, :, some], 2, 0), float)
                )
    result[:, varying] = np.where(np.isnan(result[:, varying]), np.c_[worst], result[:, varying])
    return result


def _rank_scores(values: np.ndarray) -> np.ndarray:
    """Blom's normal scores of each element's draws, with ties averaged.

    These are arviz-stats' own, but taken for all elements at once, which is several times faster.
    """
    flat = values.reshape(len(values), -1)
    n = flat.shape[1]
    order = np.argsort(flat, axis=1)
    table = special.ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    ordered = np.take_along_axis(flat, order, axis=1)
    starts = np.flatnonzero(np.c_[np.ones(len(flat), dtype=bool), ordered[:, 1:] != ordered[:, :-1]])
    lengths = np.diff(starts, append=flat.size)
    scores = np.empty(flat.shape)
    np.put_along_axis(
        scores, order, np.repeat(table[2 * (starts % n) + lengths - 1], lengths).reshape(flat.shape), axis=1
    )
    return np.where(np.isnan(ordered[:, -1:]), np.nan, scores).reshape(values.shape)


def ess_and_rhat(draws: np.ndarray) -> np.ndarray:
    """Bulk ESS and R-hat, stacked. Every chain is split in two, so a single one is compared with itself."""

    def figures(stats: Any, values: np.ndarray) -> list[np.ndarray]:
        half = values.shape[2] // 2
        halves = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
        bulk = _rank_scores(halves)
        folded = _rank_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        return [
            stats.ess(bulk, method="identity"),
            np.fmax(*(stats.rhat(z, method="identity") for z in (bulk, folded))),
        ]

    return _by_element(draws, figures, [0.0, np.inf])


def ess(draws: np.ndarray, method: str = "bulk") -> np.ndarray:
    """The "bulk", "tail" or "mean" effective sample size."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return _by_element(draws, lambda stats, values: stats.ess(values, method=method, **options), [0.0])[0]


def rough_ess_and_rhat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quick versions for all elements at once, without ranks, that only decide when to take the real ones."""
    from scipy import fft

    half = draws.shape[1] // 2
    results = []
    for some in np.array_split(np.arange(draws.shape[2]), draws.size // _ROUGH_CHUNK_VALUES + 1):
        x = np.concatenate([draws[:, :half, some], draws[:, -half:, some]], dtype=float)
        x = np.clip(x, *np.quantile(x[:, :: max(1, half // _QUANTILE_DRAWS)], _ROUGH_QUANTILES, axis=(0, 1)))
        means = x.mean(axis=1, keepdims=True)
        spectrum = fft.rfft(x - means, fft.next_fast_len(2 * half, real=True), axis=1)
        covariance = (
            fft.irfft(
                (spectrum.real**2 + spectrum.imag**2).mean(axis=0),
                fft.next_fast_len(2 * half, real=True),
                axis=0,
            )[:half]
            / half
        )
        with np.errstate(all="ignore"):
            within = covariance[0] * half / (half - 1)
            pooled = covariance[0] + means[:, 0].var(axis=0, ddof=1)
            correlation = 1 - (within - covariance) / pooled
            pairs = correlation[: half - half % 2].reshape(half // 2, 2, -1).sum(axis=1)
            time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
            results.append((len(x) * half / np.maximum(time, 0.5), np.sqrt(pooled / within)))
    return np.concatenate([r[0] for r in results]), np.concatenate([r[1] for r in results])


@dataclass(frozen=True)
class Convergence:
    """Bulk ESS and R-hat for each flat element of some nodes, and the ESS that is asked of them."""

    ess: Mapping[Plate, np.ndarray]
    rhat: Mapping[Plate, np.ndarray]
    min_ess: float

    @classmethod
    def of(cls, draws: Mapping[Plate, np.ndarray], min_ess: float) -> Convergence:
        found = {node: ess_and_rhat(values.reshape(*values.shape[:2], -1)) for node, values in draws.items()}
        return cls(
            {n: pair[0] for n, pair in found.items()}, {n: pair[1] for n, pair in found.items()}, min_ess
        )

    @property
    def faults(self) -> dict[str, str]:
        """For each node that has not converged, its worst element's figures."""
        faults = {}
        for node, sizes in self.ess.items():
            shortfall = np.nan_to_num(
                np.fmax(self.min_ess / np.maximum(sizes, 1e-9), (self.rhat[node] - 1) / (MAX_RHAT - 1))
            )
            if shortfall.max() > 1:
                worst = int(shortfall.argmax())
                faults[node.name] = (
                    f"{node.element_name(worst)} has ESS {sizes[worst]:.0f} and R-hat {self.rhat[node][worst]:.3f}"
                )
        return faults


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior.

    The message says what is at fault. Turn the warning into an error to stop a script at a bad fit.

    Examples
    --------
    >>> import warnings
    >>> import graphmod as gm
    >>> import nodes as nd
    >>> model = gm.Model(nd.Normal("effects", mean=0, sd=1, size=40))
    >>> with warnings.catch_warnings(action="error", category=gm.ConvergenceWarning):
    ...     model.sample(sampler="emcee", seed=1)
    Traceback (most recent call last):
    graphmod.diagnostics.ConvergenceWarning: This model is too large for emcee...
    """


class MismatchWarning(UserWarning):
    """Adopted draws were not made under the model as it is declared.

    The usual cause is a parameter that means something else in the other program, such as a precision for an sd.
    The message names the nodes whose draws do not follow their full conditionals.

    Examples
    --------
    >>> import graphmod as gm
    >>> import nodes as nd
    >>> mu = nd.Normal("mu", mean=0, sd=1)
    >>> model = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[3.0, 1.0, 4.0]))
    >>> import warnings
    >>> import numpy as np
    >>> too_wide = np.random.default_rng(1).normal(2.0, 4.0, size=(4, 1000))  # the sd should be 0.5
    >>> with warnings.catch_warnings(action="error", category=gm.MismatchWarning):
    ...     gm.Posterior(model, {"mu": too_wide})
    Traceback (most recent call last):
    graphmod.diagnostics.MismatchWarning: These draws do not follow this model at 'mu'...
    """
