"""The statistic that a specialist would use for each fault, knowing which it is. Each is large under the fault."""

from collections.abc import Callable

import numpy as np
from scipy import special

from zoo.designs import Design, distances, group_means


def dummies(codes: np.ndarray) -> np.ndarray:
    return np.eye(codes.max() + 1)[codes]


def within(design: Design, v: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """Residuals from a regression on the groups and on the columns."""
    v, *rest = (c - group_means(design, c)[design["g"]] for c in (v, *columns))
    return v - np.transpose(rest) @ np.linalg.lstsq(np.transpose(rest), v)[0] if rest else v


def cosine(a: np.ndarray, b: np.ndarray) -> float:
    return a @ b / np.sqrt((a @ a) * (b @ b))


def moment(v: np.ndarray, k: int) -> float:
    return np.mean(((v - v.mean()) / v.std()) ** k)


def glm(design: Design, y: np.ndarray, columns: list[str], n: int | None = None) -> tuple:
    """Fitted means and weights of a Poisson, or binomial(n), regression with slightly shrunken group levels."""
    X = np.column_stack(
        [dummies(design["g"]) if "g" in design else np.ones(len(y)), *(design[c] for c in columns)]
    )
    beta = np.zeros(X.shape[1]) if n else np.linalg.lstsq(X, np.log(y + 0.5))[0]
    for _ in range(5):
        mu = n * special.expit(X @ beta) if n else np.exp(X @ beta)
        weight = mu * (1 - mu / n) if n else mu
        information = X.T * weight @ X + 0.3 * np.eye(len(beta))
        beta += np.linalg.solve(information, X.T @ (y - mu) - 0.3 * beta)
    return mu, weight, lambda v: v - X @ np.linalg.solve(information, X.T @ (weight * v))


def added_variable(columns: list[str], n: int, variable: Callable) -> Callable:
    def rao(design: Design, y: np.ndarray) -> float:
        mu, weight, residualise = glm(design, y, columns, n)
        v = residualise(variable(design, special.logit(mu / n)))
        return (v @ (y - mu)) ** 2 / (weight @ v**2)

    return rao


def slopes_f(design: Design, y: np.ndarray) -> float:
    r = within(design, y, design["t"])
    return (group_means(design, r * design["t"]) ** 2).sum() / (r @ r)


def slopes_score(design: Design, y: np.ndarray) -> float:
    mu, weight, _ = glm(design, y, ["x", "t"], 1)
    return (group_means(design, (y - mu) * design["t"]) ** 2).sum() / (weight @ design["t"] ** 2)


def batches_f(design: Design, y: np.ndarray) -> float:
    r = within(design, y, design["t"])
    rest = within(design, y, design["t"], *dummies(design["batch"]).T)
    return (r @ r) / (rest @ rest)


def durbin_watson(design: Design, y: np.ndarray) -> float:
    r = within(design, y, design["t"]).reshape(design["g"][-1] + 1, -1)
    return -(np.diff(r) ** 2).sum() / (r**2).sum()


def moran(design: Design, y: np.ndarray) -> float:
    r = np.log((y + 0.5) / design["expected"])
    r -= r.mean()
    return r @ (distances(design) == 1) @ r / (r @ r)


def hausman(design: Design, y: np.ndarray) -> float:
    x = within(design, design["x"], design["t"])
    centre = group_means(design, design["x"])
    between = group_means(design, y) - (x @ y) / (x @ x) * centre
    return np.corrcoef(between, centre)[0, 1] ** 2


def pearson(design: Design, y: np.ndarray) -> float:
    return np.corrcoef(group_means(design, y), group_means(design, y * design["t"]))[0, 1] ** 2


def bartlett(design: Design, y: np.ndarray) -> float:
    variances = group_means(design, within(design, y, design["t"]) ** 2)
    return np.log(variances.mean()) - np.log(variances).mean()


def product_t(design: Design, y: np.ndarray) -> float:
    return (
        cosine(
            *(
                within(design, v, design["t"], design["x"], design["w"])
                for v in (y, design["x"] * design["w"])
            )
        )
        ** 2
    )


def dean(design: Design, y: np.ndarray) -> float:
    mu = glm(design, y, ["x"])[0]
    return ((y - mu) ** 2 - y).sum() / np.sqrt(2 * mu @ mu)


def van_den_broek(design: Design, y: np.ndarray) -> float:
    mu = glm(design, y, ["x"])[0]
    share = np.minimum(mu, 4)  # Capped, since a few large means would otherwise decide everything.
    return ((y == 0) - np.exp(-mu)) @ np.exp(share) / np.sqrt(np.exp(2 * share - mu).sum())


def grubbs(design: Design, y: np.ndarray) -> float:
    m = group_means(design, y)
    return np.abs(m - m.mean()).max() / m.std()


def egger(design: Design, y: np.ndarray) -> float:
    weight = 1 / (0.15**2 + design["se"] ** 2)
    v = design["se"] - np.average(design["se"], weights=weight)
    return (weight * v @ y) ** 2


def box(design: Design, y: np.ndarray) -> float:
    """The least-squares slope against its prior predictive distribution: here the null is the prior."""
    x = within(design, design["x"])
    return abs(x @ y / (x @ x)) / np.sqrt(0.1**2 + 1 / (x @ x))
