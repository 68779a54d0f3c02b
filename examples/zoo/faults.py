"""The data of each case. `size` is that of the fault, and at 0 the fitted model is true."""

from collections.abc import Callable

import numpy as np
from scipy import special

from zoo.designs import Design, distances, group_means, per_group, per_row


def gaussian(
    a: Callable | None = None, mean: Callable | None = None, error: Callable | None = None
) -> Callable:
    """y = 1 + a[g] + t / 2 + error, where any part may be replaced by a function of (design, rng, size)."""

    def simulate(design: Design, rng: np.random.Generator, size: float, tau: float = 1.0) -> np.ndarray:
        level = a(design, rng, size) if a else rng.normal(size=design["g"][-1] + 1)
        rest = mean(design, rng, size) if mean else 0.0
        return (
            1
            + tau * level[design["g"]]
            + design["t"] / 2
            + rest
            + (error(design, rng, size) if error else per_row(rng, design["g"]))
        )

    return simulate


def ar1(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    e = per_row(rng, design["g"]).reshape(design["g"][-1] + 1, -1)
    for j in range(1, e.shape[1]):
        e[:, j] = size * e[:, j - 1] + np.sqrt(1 - size * size) * e[:, j]
    return e.ravel()


def tied_to_mean(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    centre = group_means(design, design["x"])
    return size * centre / centre.std() + rng.normal(size=centre.size)


def correlated(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    a = per_group(rng, design["g"])
    b = per_group(rng, design["g"])
    rho = np.tanh(size)
    return 1 + a + (0.5 + rho * a + np.sqrt(1 - rho**2) * b) * design["t"] + per_row(rng, design["g"])


def skewed(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    z = rng.normal(size=design["g"][-1] + 1)
    return (np.exp(size * z - size * size / 2) - 1) / np.sqrt(np.expm1(size * size)) if size else z


def two_clusters(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    count = design["g"][-1] + 1
    return (size * rng.choice([-1, 1], count) + rng.normal(size=count)) / np.hypot(1, size)


def one_outlier(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    a = rng.normal(size=design["g"][-1] + 1)
    return np.r_[size or a[0], a[1:]]


def rate(design: Design, rng: np.random.Generator, level: float = 1.0) -> np.ndarray:
    return np.exp(level + 0.5 * per_group(rng, design["g"]) + 0.3 * design["x"])


def overdispersed(design: Design, rng: np.random.Generator, size: float, level: float = 1.0) -> np.ndarray:
    return rng.poisson(
        rate(design, rng, level) * (rng.gamma(size**-2, size**2, design["g"].size) if size else 1)
    )


def zero_inflated(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    return rng.poisson(rate(design, rng)) * (rng.random(design["g"].size) >= size)


def logistic(extra: Callable) -> Callable:
    def simulate(design: Design, rng: np.random.Generator, size: float, level: float = -0.5) -> np.ndarray:
        eta = (
            level
            + 0.7 * per_group(rng, design["g"])
            + 0.8 * design["x"]
            + 0.3 * design["t"]
            + size * extra(design, rng)
        )
        return rng.binomial(1, special.expit(eta))

    return simulate


def skewed_link(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """Aranda-Ordaz links: the logit at size = 0, and the complementary log-log at size = 1."""
    odds = np.exp(-0.3 + 0.8 * design["x"] + 0.6 * design["w"])
    k = max(1 - size, 1e-6)
    return rng.binomial(20, 1 - (1 + k * odds) ** (-1 / k))


def spatial(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """Effects with correlation exp(-distance / size)."""
    root = np.linalg.cholesky(np.exp(-distances(design) / max(size, 1e-3)))
    return rng.poisson(design["expected"] * np.exp(0.4 * root @ rng.normal(size=len(root))))


def small_studies(design: Design, rng: np.random.Generator, size: float, tau: float = 0.15) -> np.ndarray:
    return rng.normal(0.2 + size * design["se"], np.hypot(tau, design["se"]))


def other_units(design: Design, rng: np.random.Generator, size: float) -> np.ndarray:
    """The prior expects a slope per unit of x, about 0.03. The fault records x in units 1 + size times as large."""
    return 1 + per_group(rng, design["g"]) + 0.03 * (1 + size) * design["x"] + per_row(rng, design["g"])
