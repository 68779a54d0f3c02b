"""On random small graphs, the local view equals differences of the joint density."""

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.analysis import owners
from graphmod.analysis.conditionals import full_conditional
from graphmod.analysis.state import State
from nodes.numerics.backend import NUMPY

ROWS = 3


class RandomGraph:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.real, self.positive, self.unit, self.classes, self.all = [], [], [], [], []
        for i in range(6):
            self.add(f"n{i}", int(self.rng.choice([1, 3, 4])), latent=True)
        for i in range(3):
            self.add(f"y{i}", 5, latent=False)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def fitted(self, node, n):
        """The node brought to length n, in one of many ways."""
        k, rng = node.size, self.rng
        index, weights = rng.integers(k, size=n), rng.uniform(0.2, 1, (n, k)) * (rng.random((n, k)) < 0.7)
        weights[:, 0] += 0.1
        ways = [
            lambda: node[index],
            lambda: node[index],
            lambda: node[int(index[0])],
            lambda: weights @ node,
            lambda: nd.sum(node[:, None] * weights.T, axis=0),
            lambda: nd.stack([node[int(i)] if j % 2 else 0.7 for j, i in enumerate(index)]),
            lambda: nd.where(rng.random(n) < 0.5, node[index], 0.5),
            lambda: nd.max(node) * np.ones(n),
            lambda: nd.logsumexp(node[np.stack([index, index[::-1]])], axis=0),
            lambda: nd.prod(nd.expit(node)[np.stack([index, index[::-1]])], axis=0),
            lambda: nd.solve(np.eye(2) + 0.1, nd.stack([node[index], np.zeros(n)]))[0],
            lambda: nd.inv((1 + node[index] ** 2)[:, None, None] * np.eye(2))[:, 1, 1],
            lambda: nd.solve(np.eye(2) * np.ones((n, 1, 1)), node[index][:, None, None] * np.ones((2, 1)))[
                :, 0, 0
            ],
            lambda: nd.apply(np.cumsum, node)[index] / k,
        ]
        if k > 1 and self.classes:
            ways.append(lambda: node[self.pick(self.classes)[np.zeros(n, int)]])
        return self.pick(ways)()

    def real_expr(self, n):
        if not self.real + self.positive:
            return 0.3
        a, b = (self.fitted(self.pick(self.real + self.positive), n) for _ in range(2))
        x = self.rng.normal(size=n) * (self.rng.random(n) < 0.8)
        ways = [lambda: a, lambda: 1 - a * x, lambda: a + b * x, lambda: a * b / 3, lambda: nd.expit(a) - b]
        ways += [
            lambda: nd.Deterministic(f"d{self.rng.integers(1e9)}", a - x),
            lambda: nd.log(self.positive_expr(n)),
        ]
        return self.pick(ways)()

    def positive_expr(self, n):
        if not self.positive:
            return 1.2
        a, b = (self.fitted(self.pick(self.positive), n) for _ in range(2))
        x = self.rng.uniform(0.5, 2, n)
        ways = [lambda: a, lambda: a * x, lambda: x / a, lambda: a * b, lambda: a + x, lambda: nd.sqrt(a * x)]
        ways += [lambda: x * nd.exp(0.3 * self.fitted(self.pick(self.real or self.positive), n))]
        return self.pick(ways)()

    def add(self, name, n, latent):
        real, positive = (lambda: self.real_expr(n)), (lambda: self.positive_expr(n))
        gap = np.where(np.arange(n) == 2, np.nan, 1.0) if self.rng.random() < 0.3 else np.ones(n)
        shared = {"size": n} if latent else {"observed": gap}
        spread = self.pick(["sd", "var", "precision"])
        kinds = [
            (self.real, lambda: nd.Normal(name, mean=real(), **{spread: positive()}, **shared)),
            (self.real, lambda: nd.Normal(name, mean=real(), sd=1, **shared)),
            (self.real, lambda: nd.Laplace(name, loc=real(), scale=positive(), lower=-3, **shared)),
            (self.positive, lambda: nd.Gamma(name, shape=5, rate=4 * positive(), **shared)),
            (self.positive, lambda: nd.LogNormal(name, mu=0.2 * real(), sd=0.3 * positive(), **shared)),
            (self.positive, lambda: nd.InverseGamma(name, shape=6, scale=5 * positive(), **shared)),
            (self.positive, lambda: nd.Uniform(name, lower=0.5, upper=2, **shared)),
        ]
        if latent:
            kinds += [(self.unit, lambda: nd.Beta(name, a=2, b=3, **shared))]
            kinds += [(self.classes, lambda: nd.Bernoulli(name, logit=real(), **shared))]
        else:
            chance = (
                {"p": self.unit[0][self.rng.integers(self.unit[0].size, size=n)]}
                if self.unit
                else {"logit": real()}
            )
            kinds += [([], lambda: nd.Poisson(name, rate=positive(), **shared))] * 2
            kinds += [([], lambda: nd.Binomial(name, n=4, **chance, **shared))] * 2
            kinds += [
                ([], lambda: nd.Exponential(name, rate=positive(), right_censored=np.arange(n) < 2, **shared))
            ]
        kind, declare = self.pick(kinds)
        self.all.append(declare())
        if latent:
            kind.append(self.all[-1])


def worst_gap(seed):
    """The largest relative disagreement over all elements, and how many had a closed form."""
    graph = RandomGraph(seed)
    model = gm.Model(graph.all)
    joint, rng = model.joint, graph.rng
    here, there = (model.prior_state(rng, ROWS) for _ in range(2))
    for node in model.stochastic:
        if node.observed is not None:
            here[node] = np.nan_to_num(node.observed, nan=1.0)[..., None]
    worst, closed = 0.0, 0
    for node in joint.free:
        for part in joint.view(node).parts:
            old, new = here.full(part.current), there.full(part.current)
            conditional = part.bind(here, part.log_conditional)
            claims = [conditional(new) - conditional(old)]
            if (law := full_conditional(part)) is not None:
                params = here.each(law.params)
                at = [
                    law.family.log_density(NUMPY, law.basis(x), **params) + law.basis.log_slope(x)
                    for x in (new, old)
                ]
                if np.isfinite(at).all():
                    claims.append(at[0] - at[1])
                    closed += 1
            for i, element in enumerate(part.elements):
                moved = State(ROWS, here.variables())
                moved.put(node, element[None], new[i][None])
                before, after = joint.log_density(here), joint.log_density(moved)
                for claim in claims:
                    gap = np.abs(claim[i] - (after - before)) / (1 + np.abs(before) + np.abs(after))
                    worst = max(
                        worst, np.nan_to_num(gap[np.isfinite(after - before)], nan=np.inf).max(initial=0)
                    )
    return worst, closed


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def test_the_local_view_equals_differences_of_the_joint_density():
    gaps, closed = zip(*map(worst_gap, range(150)), strict=True)
    assert max(gaps) < 1e-9, np.argmax(gaps)
    assert sum(closed) > 150


def test_it_does_not_if_elements_that_share_a_child_move_together(monkeypatch):
    monkeypatch.setattr(
        owners.Dependence,
        "of_term",
        lambda self, term, of_term=owners.Dependence.of_term: of_term(self, term)[..., -1:],
    )
    assert max(worst_gap(seed)[0] for seed in range(10)) > 1e-3
