"""What must hold for any small model. The examples are generated from a fixed seed, and are the same in every run.

To compare verdicts, one fit is carried over to the changed model, so that any difference is the audit's own.
"""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import critique as cq
import graphmod as gm
import nodes as nd
from critique.shared import budgets

SCALE = int(os.environ.get("MORE_EXAMPLES", 1))
SEEDED = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning"),
]


@dataclass(frozen=True)
class Study:
    """Grouped data with a covariate. `exposure` is the number of trials, or the time, and is 0 on an empty row."""

    family: str
    labels: tuple
    group: np.ndarray
    x: np.ndarray
    exposure: np.ndarray
    y: np.ndarray
    prior_mean: float
    unit: float = 1.0

    def model(self):
        unit = self.unit
        mu = nd.Normal("mu", mean=self.prior_mean * unit, sd=unit)
        effect = nd.Normal("effect", mean=mu, sd=nd.Gamma("tau", shape=4, rate=6 / unit), labels=self.labels)
        eta = effect.at(self.group) + nd.Normal("slope", mean=0, sd=unit) * self.x
        if self.family == "normal":
            return gm.Model(
                nd.Normal("y", mean=eta, sd=nd.HalfNormal("sd", sd=2 * unit), observed=self.y * unit)
            )
        if self.family == "poisson":
            return gm.Model(nd.Poisson("y", rate=self.exposure * nd.exp(eta / unit), observed=self.y))
        return gm.Model(nd.Binomial("y", n=self.exposure, logit=eta / unit, observed=self.y))

    def with_rows(self, rows):
        return replace(
            self, group=self.group[rows], x=self.x[rows], exposure=self.exposure[rows], y=self.y[rows]
        )


@st.composite
def studies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    family = draw(st.sampled_from(["normal", "poisson", "binomial"]))
    fault = draw(st.sampled_from(["outlier", "group", "prior", "curve", "none"]))
    count = draw(st.integers(3, 9))
    codes = np.arange(6 * count) % count
    x = rng.normal(size=len(codes))
    eta = rng.normal(0, 0.6, count)[codes] + 0.3 * x
    eta += {"outlier": 4.0 * (x == x[0]), "group": 4.0 * (codes == 0), "curve": 0.7 * x**2}.get(fault, 0)
    simulate = {
        "normal": lambda: rng.normal(eta, 0.4),
        "poisson": lambda: rng.poisson(10 * np.exp(eta)),
        "binomial": lambda: rng.binomial(10, 1 / (1 + np.exp(-eta))),
    }
    labels = tuple(f"g{i}" for i in range(count))
    y = simulate[family]().astype(float)
    return Study(family, labels, np.array(labels)[codes], x, np.full(len(y), 10), y, 5.0 * (fault == "prior"))


def in_other_units(study, draws, rng):
    unit = 10.0 ** rng.choice([-7, -3, 4, 8])
    return replace(study, unit=unit), {name: values * unit for name, values in draws.items()}, None


def in_another_order(study, draws, rng):
    rows = rng.permutation(len(study.y))
    order = rng.permutation(len(study.labels))
    changed = replace(study.with_rows(rows), labels=tuple(study.labels[i] for i in order))
    return changed, draws | {"effect": draws["effect"][..., order]}, rows


def with_empty_levels_and_rows(study, draws, rng):
    """Sixty more levels. Some are unused, and the others have only rows that are missing or have no exposure."""
    more = [f"empty {i}" for i in range(60)]
    fresh = draws["mu"][..., None] + draws["tau"][..., None] * rng.standard_normal((*draws["mu"].shape, 60))
    missing = (np.arange(40) % 2 == 0) | (study.family == "normal")
    changed = replace(
        study,
        labels=(*study.labels, *more),
        group=np.append(study.group, rng.choice([*study.labels, *more[:10]], 40)),
        x=np.append(study.x, rng.normal(size=40)),
        exposure=np.append(study.exposure, 10 * missing),
        y=np.append(study.y, np.where(missing, np.nan, 0)),
    )
    return changed, draws | {"effect": np.concatenate([draws["effect"], fresh], axis=-1)}, None


def findings(post, rows=None):
    """The status and the evidence of each row, by node and element. `rows` says where the data came from."""
    found = {}
    table = cq.audit(post, refit=False).table
    for row in table[~table.message.str.contains("no data lie below")].itertuples():
        moved = rows is not None and row.node == "y" and row.element is not None
        found[row.node, rows[row.element] if moved else row.element] = row
    return found


@pytest.mark.parametrize("change", [in_other_units, in_another_order, with_empty_levels_and_rows])
@settings(max_examples=6 * SCALE, **SEEDED)
@given(study=studies(), seed=st.integers(0, 1000))
def test_no_verdict_changes(change, study, seed):
    post = study.model().sample(seed=seed, min_ess=300, warmup=100)
    changed, draws, rows = change(study, {name: post[name] for name in post}, np.random.default_rng(seed))
    carried = gm.Posterior(changed.model(), draws, check=False)
    carried.convergence = post.convergence
    before, after = findings(post), findings(carried, rows)
    for place in before.keys() | after.keys():
        pair = [each[place] for each in (before, after) if place in each]
        if not any("undecided" in row.message for row in pair):
            assert len(pair) == 2 and pair[0].status == pair[1].status, [row.message for row in pair]


SPREADS = {
    "half-normal": lambda name: nd.HalfNormal(name, sd=2),
    "half-Cauchy": lambda name: nd.HalfCauchy(name, scale=1),
    "uniform": lambda name: nd.Uniform(name, lower=0, upper=3),
    "vague precision": lambda name: nd.Gamma(name, shape=0.001, rate=0.001) ** -0.5,
    "fixed": lambda name: 1.0,
}
EFFECTS = {
    "none": lambda mu, tau, size: mu + np.zeros(size),
    "centred": lambda mu, tau, size: nd.Normal("effect", mean=mu, sd=tau, size=size),
    "non-centred": lambda mu, tau, size: mu + tau * nd.Normal("effect", mean=0, sd=1, size=size),
    "t": lambda mu, tau, size: nd.StudentT("effect", df=3, loc=mu, scale=tau, size=size),
    "bounded": lambda mu, tau, size: nd.Normal("effect", mean=mu, sd=tau, size=size, lower=-1),
    "zero sum": lambda mu, tau, size: mu + nd.ZeroSumNormal("effect", sd=tau, size=size),
}
LIKELIHOODS = {
    "normal": lambda eta, sd, y: nd.Normal("y", mean=eta, sd=sd, observed=y),
    "bounded": lambda eta, sd, y: nd.Normal("y", mean=eta, sd=sd, lower=0, observed=np.abs(y)),
    "censored": lambda eta, sd, y: nd.Normal("y", mean=eta, sd=sd, observed=y, right_censored=y > 1),
    "Laplace": lambda eta, sd, y: nd.Laplace("y", loc=eta, scale=sd, observed=y),
    "Weibull": lambda eta, sd, y: nd.Weibull("y", shape=1 / sd, scale=nd.exp(eta), observed=np.abs(y) + 0.1),
    "Poisson": lambda eta, sd, y: nd.Poisson("y", log_rate=eta, observed=np.abs(y).round()),
    "Bernoulli": lambda eta, sd, y: nd.Bernoulli("y", logit=eta, observed=np.sign(np.abs(y).round())),
}
READINGS = st.one_of(
    st.sampled_from([0.0, 1.0, 2.0, np.nan, -9999.0]), st.integers(-300, 300).map(lambda k: k / 100)
)


@settings(max_examples=15 * SCALE, **SEEDED)
@given(
    likelihood=st.sampled_from(list(LIKELIHOODS)),
    effects=st.sampled_from(list(EFFECTS)),
    spreads=st.tuples(*[st.sampled_from(list(SPREADS))] * 2),
    prior_sd=st.sampled_from([0.1, 2, 1000]),
    groups=st.integers(1, 4),
    data=st.lists(READINGS, min_size=1, max_size=12),
)
def test_the_audit_of_a_model_that_samples_never_raises(likelihood, effects, spreads, prior_sd, groups, data):
    try:
        effect = EFFECTS[effects](nd.Normal("mu", mean=0, sd=prior_sd), SPREADS[spreads[0]]("tau"), groups)
        eta = effect[np.arange(len(data)) % groups]
        model = gm.Model(LIKELIHOODS[likelihood](eta, SPREADS[spreads[1]]("sd"), np.array(data)))
        post = model.sample(seed=1, chains=8, draws=50, warmup=50)
    except nd.ModelError:
        assume(False)
    with pytest.MonkeyPatch.context() as patch:
        # Short draws are passed off as converged, so that the refits are tried too.
        patch.setattr(gm.Posterior, "problems", [])
        patch.setattr(budgets, "INFLUENCE_REFIT", replace(budgets.INFLUENCE_REFIT, fewest=10, most=10))
        patch.setattr("critique.influence.refitting._SCOUTING", 2)
        patch.setattr("critique.influence.refitting._WARM_UP", 2)
        audit = cq.audit(post, refit=True)
    assert set(audit.table.node) == {node.name for node in model.stochastic}
    assert audit.table.message.str.endswith(".").all() and "the refit failed" not in " ".join(
        audit.table.message
    )
    assert audit.heading() in repr(audit)
