"""A column (n, 1) against a vector (n,) is refused before the square is made, unless it is wanted."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphmod as gm
import nodes as nd

N = 2000
column = np.linspace(1, 2, N)[:, None]
vector = np.linspace(1, 2, N)
ones = np.ones(N)
a = nd.Gamma("a", shape=1, rate=1, size=50)[np.arange(N) % 50]


def laplace(x, m, s):
    return -np.abs(x - m) / s - np.log(2 * s)


@pytest.mark.parametrize(
    "declaration",
    [
        "Normal('y', mean=a * column, sd=1, observed=ones)",
        "Normal('y', mean=a * column, sd=1, size=N)",
        "Normal('y', mean=a * column, sd=1, observed=column)",
        "Normal('y', mean=a, sd=1, observed=column)",
        "Normal('y', mean=a, precision=column)",
        "Normal('y', mean=0, var=1 / (a + column) ** 2, observed=ones)",
        "Normal('y', mean=exp(column) * vector, sd=1, observed=ones)",
        "Normal('y', mean=a + 2 * log(exp(column) + vector) / 3, sd=1, observed=ones)",
        "Normal('y', mean=where(column > 1.5, vector, 0), sd=1, observed=ones)",
        "Normal('y', mean=where((a > column) & (a < 2), a, 0), sd=1, observed=ones)",
        "Normal('y', mean=(exp(column) + vector) ** a, sd=1, observed=ones)",
        "Normal('y', mean=sqrt(a + column) ** 3, sd=1, observed=ones)",
        "Normal('y', mean=Deterministic('d', a - column), sd=1, observed=ones)",
        "Normal('y', mean=0, sd=1, lower=a - column, observed=ones)",
        "Normal('y', mean=0, sd=1, lower=-column, upper=vector)",
        "Normal('y', mean=0, sd=1, observed=ones, right_censored=column > 1)",
        "Normal('y', mean=0, sd=1, observed=ones, rounded_to=column)",
        "Normal('y', mean=0, sd=1, observed=ones, interval=(-column, 2))",
        "Normal('y', mean=0, sd=1, interval=(-column, vector))",
        "Normal('y', mean=a * column, sd=1, interval=(-vector, vector))",
        "Uniform('y', lower=-exp(column) * vector, upper=9, observed=ones)",
        "Poisson('y', rate=exp(a) * column, observed=ones)",
        "Binomial('y', n=abs(ones[:, None]) * ones, p=0.5, observed=ones)",
        "Bernoulli('y', p=expit(a + column), observed=ones)",
        "Custom('y', log_density=laplace, m=a, s=column, observed=ones)",
        "Custom('y', log_density=laplace, m=a, s=column)",
        "MvNormal('y', mean=a + column, cov=np.eye(2), observed=np.ones((N, 2)))",
        "Normal('x', mean=Flat('b', size=11_000) * np.ones((11_000, 1)), sd=1)",
    ],
)
def test_refused_cheaply(declaration):
    tracemalloc.start()
    try:
        with pytest.raises(nd.ModelError, match="shape"):
            eval(declaration, {**{name: getattr(nd, name) for name in nd.__all__}, **globals()})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < N * N


def test_squares_that_are_wanted():
    x = vector[:400]
    distance = nd.abs(nd.sqrt(x[:, None] ** 2) - x)
    expected = np.abs(x[:, None] - x)
    assert_allclose(nd.Normal("y", mean=distance, sd=1).quantile(0.5), expected, atol=1e-12)
    assert_allclose(nd.MvNormal("f", mean=0, cov=nd.exp(-distance)).params["cov"].value, np.exp(-expected))
    total = distance
    for _ in range(400):
        total = total + 1
    assert_allclose(total.value, expected + 400)
    row = nd.Normal("row", mean=0, sd=1, size=400)
    assert nd.Normal("x", mean=row[:, None] + row, sd=1).shape == (400, 400)
    assert nd.Normal("x", mean=row, sd=x[:, None], size=(400, 400)).shape == (400, 400)
    y = nd.Normal("y", mean=nd.sum(distance * row, axis=1), sd=1e-9, observed=x)
    drawn = pickle.loads(pickle.dumps(gm.Model(y))).simulate(seed=1)
    assert_allclose(drawn["y"], expected @ drawn["row"], atol=1e-6)
