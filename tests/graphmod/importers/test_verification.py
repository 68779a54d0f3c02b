"""A translation is held against a log density from any language: here, one written with SciPy."""

import numpy as np
import pytest
from scipy import stats

import graphmod as gm
import nodes as nd
from graphmod.importers.declaration import Declaration, declared
from graphmod.importers.verification import ForeignDensity, ForeignValues, verify_fitted, verify_scattered

COUNTS = np.array([3.0, 0.0, 7.0])
HOURS = np.array([1.0, 0.5, 2.0])


class WithSciPy(ForeignDensity):
    """rate ~ Gamma(2, 3) and y ~ Poisson(rate * hours). The arguments make it say something else."""

    language = "SciPy"

    def __init__(self, scale=1 / 3, hours=HOURS, constant=0.0, only_joint=False):
        rate = declared("rate", Declaration("Gamma", {"shape": 2.0, "rate": 3.0}))
        mean = nd.Deterministic("mean", rate * HOURS)
        self.model = gm.Model(declared("y", Declaration("Poisson", {"rate": mean}), observed=COUNTS))
        self.scale = scale
        self.hours = hours
        self.constant = constant
        self.only_joint = only_joint

    def at(self, state):
        rate = state.full(self.model["rate"])
        mean = rate * self.hours[:, None]
        prior = stats.gamma.logpdf(rate, 2.0, scale=self.scale) + self.constant
        likelihood = stats.poisson.logpmf(COUNTS[:, None], mean)
        if self.only_joint:
            return ForeignValues(log_joint=prior + likelihood.sum(axis=0))
        return ForeignValues(
            {self.model["rate"]: prior, self.model["y"]: likelihood}, {self.model["mean"]: mean}
        )


@pytest.mark.parametrize("options", [{}, {"only_joint": True, "constant": 5.0}])
def test_a_right_translation_passes(options):
    foreign = WithSciPy(**options)
    assert verify_scattered(foreign) < 1e-12
    assert verify_fitted(foreign, foreign.model.sample(seed=1, draws=10, warmup=0)) < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 3.0}, "'rate' does not match SciPy"),
        ({"scale": 1.001 / 3}, "'rate' does not match SciPy"),
        ({"hours": np.array([1.0, 0.6, 2.0])}, r"the value of mean\[1\]"),
        ({"scale": 3.0, "only_joint": True}, "the model does not match SciPy"),
    ],
)
def test_a_wrong_translation_is_refused(options, message):
    with pytest.raises(nd.ModelError, match=message):
        verify_scattered(WithSciPy(**options))


def test_a_constant_is_excused_only_where_it_is_declared():
    foreign = WithSciPy(constant=5.0)
    with pytest.raises(nd.ModelError, match="log density of rate"):
        verify_scattered(foreign)
    foreign.unnormalised = [foreign.model["rate"]]
    assert verify_scattered(foreign) < 1e-12
    foreign.scale = 3.0
    with pytest.raises(nd.ModelError, match="log density of rate"):
        verify_scattered(foreign)


def test_a_node_without_a_foreign_density_does_not_pass():
    foreign = WithSciPy()
    foreign.at = lambda state: ForeignValues()
    with pytest.raises(nd.ModelError, match="no log density for 'rate'"):
        verify_scattered(foreign)
