"""Convergence diagnostics for arrays of shape `(chain, draw, elements)`.

Reported figures are the rank-normalised ones of Vehtari et al. (2021), from arviz-stats. A constant
element has none (NaN) and is exempt.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from nodes.plate import Plate

MAX_RHAT = 1.01
_FEWEST_DRAWS = 8


def _by_arviz(draws: np.ndarray, name: str, method: str, **options: object) -> np.ndarray:
    from arviz_stats.base import array_stats

    result = np.full(draws.shape[2], np.nan)
    varying = np.flatnonzero((draws != draws[:1, :1]).any(axis=(0, 1)))
    if name == "rhat" and len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, draws.shape[2])
    if draws.shape[1] >= _FEWEST_DRAWS // 2:
        with np.errstate(all="ignore"):
            for some in np.array_split(varying, len(varying) // 256 + 1) if len(varying) else ():
                picked = np.ascontiguousarray(np.moveaxis(draws[:, :, some], 2, 0), dtype=float)
                result[some] = getattr(array_stats, name)(picked, method=method, **options)
    result[varying] = np.nan_to_num(result[varying], nan=np.inf if name == "rhat" else 0.0, posinf=np.inf)
    return result


def ess(draws: np.ndarray, method: str = "bulk") -> np.ndarray:
    """The "bulk", "tail" or "mean" effective sample size."""
    return _by_arviz(draws, "ess", method, **({"prob": (0.05, 0.95)} if method == "tail" else {}))


def rhat(draws: np.ndarray) -> np.ndarray:
    """R-hat. A single chain is compared with itself, half against half."""
    return _by_arviz(draws, "rhat", "rank")


def rough_ess_and_rhat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quick versions for all elements at once, without ranks, that only decide when to take the real ones."""
    half = draws.shape[1] // 2
    results = []
    for some in np.array_split(np.arange(draws.shape[2]), draws.size // 2_000_000 + 1):
        x = np.concatenate([draws[:, :half, some], draws[:, -half:, some]], dtype=float)
        x = np.clip(x, *np.quantile(x[:, :: max(1, half // 100)], [0.005, 0.995], axis=(0, 1)))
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
            within, pooled = (
                covariance[0] * half / (half - 1),
                covariance[0] + means[:, 0].var(axis=0, ddof=1),
            )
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
        flat = {node: values.reshape(*values.shape[:2], -1) for node, values in draws.items()}
        return cls({n: ess(v) for n, v in flat.items()}, {n: rhat(v) for n, v in flat.items()}, min_ess)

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
