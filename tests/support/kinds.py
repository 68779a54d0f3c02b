"""A small model for every distribution in every form, each with the node in question named "x".

A distribution whose class names its family joins by itself: its arguments follow from the limits of its parameters.
"""

import inspect
from functools import partial

import networkx as nx
import numpy as np

import graphmod as gm
import nodes as nd
from nodes.family import Family

SIZE = 4
RING = nx.cycle_graph(SIZE)


def parent(low=0.5, high=1.5):
    return nd.Uniform("parent", lower=low, upper=high)


ARGUMENTS = {
    "AR": lambda: {"rho": [0.5, 0.2], "sd": 1, "mean": parent()},
    "Bernoulli": lambda: {"p": parent(0.3, 0.7)},
    "BetaBinomial": lambda: {"n": 9, "p": parent(0.3, 0.7), "concentration": 6},
    "Binomial": lambda: {"n": 9, "logit": parent()},
    "CAR": lambda: {"graph": RING, "rho": 0.5, "sd": parent()},
    "Categorical": lambda: {"p": nd.Dirichlet("parent", concentration=[3, 3, 3])},
    "Custom": lambda: {"log_density": lambda x, m: -((x - m) ** 4), "m": parent()},
    "Dirichlet": lambda: {"concentration": parent(2, 4) * np.ones(3), "size": (SIZE, 3)},
    "DirichletMultinomial": lambda: {"n": 9, "concentration": parent(2, 4) * np.ones(3), "size": (SIZE, 3)},
    "ICAR": lambda: {"graph": RING, "sd": parent()},
    "InverseWishart": lambda: {"df": 6, "scale": parent() * np.eye(2), "size": (2, 2, 2)},
    "LKJ": lambda: {"order": 2, "eta": parent(1, 3), "size": (2, 2, 2)},
    "LKJCholesky": lambda: {"order": 2, "eta": parent(1, 3), "size": (2, 2, 2)},
    "MarkovField": lambda: {"graph": RING, "pair": lambda a, b: (a - b) ** 2, "site": lambda a: a * a},
    "Mixture": lambda: {"p": [0.4, 0.6], "components": nd.Normal("c", mean=parent() * [-1, 1], sd=1)},
    "Multinomial": lambda: {
        "n": [9, 5, 12, 7],
        "p": nd.softmax(parent() * np.arange(3) / 2),
        "size": (SIZE, 3),
    },
    "MvNormal": lambda: {"mean": parent(), "cov": [[1, 0.5], [0.5, 2]], "size": (SIZE, 2)},
    "MvStudentT": lambda: {"df": 5, "loc": parent(), "scale": [[1, 0.5], [0.5, 2]], "size": (SIZE, 2)},
    "OrderedLogistic": lambda: {"eta": parent(), "cutpoints": [0, 1, 2]},
    "OrderedProbit": lambda: {"eta": parent(), "cutpoints": [0, 1, 2]},
    "Poisson": lambda: {"rate": parent(3, 6)},
    "RandomWalk": lambda: {"sd": parent(), "first": nd.Normal("first", mean=0, sd=2)},
    "Uniform": lambda: {"lower": -1, "upper": parent(2, 3)},
    "Wishart": lambda: {"df": 6, "scale": parent() * np.eye(2), "size": (2, 2, 2)},
    "ZeroSumNormal": lambda: {"sd": parent()},
}
"""For the distributions that choose their family from their arguments, or whose parameters limit each other."""

DISTRIBUTIONS = [
    each
    for each in map(vars(nd).get, nd.__all__)
    if inspect.isclass(each) and issubclass(each, nd.Node) and each not in (nd.Node, nd.Factor)
]


def arguments(kind):
    """Valid keywords. One parameter, the level if there is one, is a latent node."""
    if kind.__name__ in ARGUMENTS:
        return {"size": SIZE} | ARGUMENTS[kind.__name__]()
    family = kind.family
    values = {name: min(3.0, allowed.upper / 2) for name, allowed in family.parameters.items()}
    for name in [*family.level, *family.parameters][:1]:
        values[name] = parent(0.8 * values[name], 1.2 * values[name])
    return {"size": SIZE} | values


def declared(kind, **more):
    if kind is nd.Custom and "upper" in more:
        # Truncation takes the tails at every step, and sums are far quicker than integrals.
        more |= {
            "log_density": lambda x, m: x * np.log(m / 2) + (1 - x) * np.log1p(-m / 2),
            "support": "binary",
        }
    return kind("x", **arguments(kind) | more)


def simulated(kind, **more):
    x = declared(kind, **more)
    if not x.family.has_draws:
        return np.linspace(0.3, 1.2, x.size).reshape(x.shape)
    return gm.Model(x).simulate(seed=1)["x"]


def with_data(effect, centre):
    """Two noisy readings of each element."""
    noise = np.random.default_rng(1).normal(0, 0.3, (*effect.shape, 2))
    return nd.Normal("y", mean=effect[..., None], sd=0.3, observed=centre[..., None] + noise)


def latent(kind):
    x = declared(kind)
    if 0.0 in x.family.improper_ends:  # the data must rule out values near 0
        return with_data(nd.log(x), simulated(kind))
    return with_data(x, simulated(kind))


def truncated(kind):
    values = simulated(kind)
    return with_data(declared(kind, upper=values.max() + 1), values)


def non_centred(kind):
    family = declared(kind).family
    standard = {family.scale: 1.0} | ({family.location: 0.0} if family.location else {})
    z = kind("z", **arguments(kind) | standard)
    effect = nd.HalfNormal("tau", sd=1) * z
    effect = nd.Normal("mu", mean=0, sd=2) + effect if family.location else effect
    return with_data(nd.Deterministic("x", effect), np.linspace(0.5, 2, SIZE))


def observed(kind):
    """Data, of which one draw is missing if the family allows that."""
    values = simulated(kind)
    family = declared(kind).family
    if values.ndim > family.event_ndim or not family.constrained:
        values[0] = np.nan
    return declared(kind, observed=values)


def censored(kind):
    """Truncated data, censored on both sides."""
    values = np.sort(simulated(kind, upper=1) if kind is nd.Custom else simulated(kind))
    places = np.arange(SIZE)
    masks = {"left_censored": places == 0, "right_censored": places == SIZE - 1}
    return declared(
        kind, observed=values, **masks, **{"upper": values.max() + 2} if kind is not nd.Uniform else {}
    )


def rounded(kind):
    """Readings on a coarse grid. The first is missing, and the last is known only to be at least as large."""
    step = 2 if declared(kind).integer else 0.5
    values = step * np.floor(np.sort(simulated(kind)) / step + 0.5)
    values[0] = np.nan
    return declared(kind, observed=values, rounded_to=step, right_censored=np.arange(SIZE) == SIZE - 1)


def in_intervals(kind):
    """An interval that is open below, two with both ends, and an exact value."""
    values = simulated(kind)
    return declared(kind, interval=(values - [np.inf, 1, 2, 0], values + [1, 1, 1, 0]))


def split_counts(with_child):
    rate = nd.Gamma("parent", shape=4, rate=1, size=2) * np.linspace(0.5, 1.5, 2 * SIZE).reshape(SIZE, 2)
    counts = nd.Poisson("x", rate=rate, total=[5, np.nan, 9, 12])
    return nd.Binomial("y", n=counts[:, 0], p=0.5, observed=[1, 2, 2, 3]) if with_child else counts


def with_zeros(kind, keyword):
    """Data of which the first is missing and the second is 0."""
    values = simulated(kind)
    values[:2] = np.nan, 0
    return declared(kind, observed=values, **{keyword: nd.Beta("chance", a=2, b=4)})


def cutpoints(kind, **keywords):
    x = kind("x", size=3, ordered=True, **keywords)
    eta = nd.Normal("slope", mean=0, sd=1) * np.linspace(-1, 1, 8)
    return nd.OrderedLogistic("y", eta=eta, cutpoints=x, observed=[0, 1, 0, 2, 1, 3, 2, 3])


def with_factor(role):
    x = nd.Normal("x", mean=parent(), sd=1, size=SIZE)
    return [with_data(x, np.linspace(0.5, 2, SIZE)), nd.Factor("factor", -(x**2), role=role)]


FEWER_FORMS = {
    nd.AsymmetricLaplace: [observed],
    nd.BetaBinomial: [latent, censored],
    nd.Geometric: [latent, censored],
    nd.HalfStudentT: [latent],
    nd.Pareto: [latent, censored, non_centred],
    nd.SkewNormal: [censored],
    nd.VonMises: [latent, observed],
    nd.Wald: [censored],
}
"""To save time. In the other forms these take the same paths as a distribution that is tried in all."""


def correlated_effects():
    """Non-centred, and held with their components first."""
    factor = nd.HalfNormal("sd", sd=1, size=2)[:, None] * nd.LKJCholesky("factor", order=2, eta=2)
    effects = nd.Deterministic("x", factor @ nd.Normal("z", mean=0, sd=1, size=(2, SIZE)))
    return with_data(effects, np.linspace(-1, 2, 2 * SIZE).reshape(2, SIZE))


def forms(kind):
    """The forms that the traits of a distribution allow."""
    if kind in FEWER_FORMS:
        return FEWER_FORMS[kind]
    family = declared(kind).family
    univariate = family.proper and not family.event_ndim
    allowed = {
        latent: True,
        observed: family.proper,
        truncated: univariate and not family.declared_bounds,
        censored: univariate,
        non_centred: family.scale is not None and type(family).restore is Family.restore,
    }
    return [form for form, is_allowed in allowed.items() if is_allowed]


KINDS = {
    f"{kind.__name__}-{form.__name__}": partial(form, kind) for kind in DISTRIBUTIONS for form in forms(kind)
}
KINDS |= {
    **{f"{kind.__name__}-rounded": partial(rounded, kind) for kind in (nd.Normal, nd.Beta, nd.Poisson)},
    **{f"{kind.__name__}-in_intervals": partial(in_intervals, kind) for kind in (nd.Weibull, nd.Binomial)},
    "Poisson-zero_inflation": partial(with_zeros, nd.Poisson, "zero_inflation"),
    "Gamma-hurdle": partial(with_zeros, nd.Gamma, "hurdle"),
    "Flat-ordered": partial(cutpoints, nd.Flat),
    "Normal-ordered": lambda: cutpoints(nd.Normal, mean=parent(), sd=2, lower=-4),
    "Poisson-weights": lambda: declared(nd.Poisson, observed=[3, np.nan, 6, 4], weights=[2, 1, 0.5, 3]),
    "Normal-not normalised": lambda: with_data(
        declared(nd.Normal, lower=2, normalised=False), np.full(SIZE, 3.0)
    ),
    **{f"Factor-{role}": partial(with_factor, role) for role in ("prior", "likelihood")},
    "correlated effects": correlated_effects,
    "split counts": partial(split_counts, False),
    "split counts with a child": partial(split_counts, True),
}
