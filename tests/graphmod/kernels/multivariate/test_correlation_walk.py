"""Simulation-based calibration of the steps for correlation matrices and their sds."""

import numpy as np
import pytest
from support.calibration import LEVEL, calibration_p_value, methods

import graphmod as gm
import nodes as nd
from graphmod.kernels.multivariate.correlation_walk import CorrelationWalk
from graphmod.rewrites.centring import centring

GROUP = np.repeat(np.arange(5), 2)
X = np.tile([-1.0, 1.0], 5)
SHORT = {"rows": 400, "warmup": 16, "draws": 7, "thin": 3}
WALK = CorrelationWalk.method


def vectors_with_gaps():
    """The sds are in the mean too, and eta is unknown."""
    sd = nd.LogNormal("sd", mu=0, sd=0.5, size=3)
    corr = nd.LKJ("corr", order=3, eta=nd.Uniform("eta", lower=1, upper=4))
    data = np.zeros((4, 3))
    data[0, 1] = np.nan
    return gm.Model(nd.MvNormal("y", mean=sd, cov=sd[:, None] * corr * sd, observed=data))


def events_with_slopes():
    """A factor that is not triangular, in the centred form in which it is sampled."""
    factor = nd.HalfNormal("sd", sd=1, size=2)[:, None] * nd.LKJCholesky("factor", order=2, eta=2)
    effects = nd.Normal("z", mean=0, sd=1, size=(5, 2)) @ factor[:, ::-1].T
    y = nd.Bernoulli("y", logit=effects[GROUP, 0] + effects[GROUP, 1] * X, observed=np.zeros(10))
    return centring(gm.Model(y)).after


def a_plate_of_factors():
    factors = nd.LKJCholesky("factors", order=2, eta=1.5, size=(3, 2, 2))
    return gm.Model(nd.MvNormal("y", mean=0, cholesky=factors, observed=np.zeros((2, 3, 2))))


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (vectors_with_gaps, [f"corr, sd: {WALK}"]),
        (events_with_slopes, [f"factor, sd: {WALK}", f"interweaving with z, by {WALK}"]),
        (a_plate_of_factors, ["factors: adaptive slice in unconstrained"]),
    ],
)
def test_kernels_are_calibrated(build, expected):
    model = build()
    chosen = methods(model)
    assert all(method in chosen for method in expected), chosen
    assert calibration_p_value(model, **SHORT) > LEVEL


def test_calibration_notices_a_missing_jacobian(monkeypatch):
    put = CorrelationWalk._put
    monkeypatch.setattr(CorrelationWalk, "_put", lambda *arguments: 0 * put(*arguments))
    assert calibration_p_value(vectors_with_gaps(), **SHORT) < LEVEL


def test_interweaving_crosses_a_funnel():
    """With no information in the data, the sds must follow their prior all the way into the neck."""
    sd = nd.LogNormal("sd", mu=0, sd=2, size=2)
    factor = sd[:, None] * nd.LKJCholesky("factor", order=2, eta=1)
    effects = nd.MvNormal("effects", mean=0, cholesky=factor, size=(40, 2))
    y = nd.Normal("y", mean=effects, sd=1e6, observed=np.zeros((40, 2)))
    logs = np.log(gm.Model(y).sample(seed=1, chains=16, warmup=40, draws=30)["sd"])
    assert logs.std(axis=1).mean() == pytest.approx(2, rel=0.15)
