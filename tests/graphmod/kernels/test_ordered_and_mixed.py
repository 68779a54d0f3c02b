"""The kernels for ordered vectors and mixtures pass simulation-based calibration, and broken ones fail it."""

import math
import warnings

import numpy as np
import pytest
from support.calibration import LEVEL, calibration_p_value, methods

import graphmod as gm
import nodes as nd
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels import label_swap, ordered_block, shift
from graphmod.kernels.scores import score_of

X = np.linspace(0, 2, 6)
ONES = np.ones(6)
SHORT = {"rows": 300, "warmup": 20, "draws": 9, "thin": 2}


def normal(name, **options):
    return nd.Normal(name, **{"mean": 0, "sd": 1} | options)


def ordinal():
    cuts = normal("cuts", mean=[0.5, 0], ordered=True)
    return nd.OrderedLogistic("y", eta=normal("b") * X, cutpoints=cuts, observed=ONES)


def grouped_ordinal():
    cuts = normal("cuts", size=2, ordered=True)
    return nd.OrderedProbit("y", eta=normal("u", size=2)[np.arange(6) % 2], cutpoints=cuts, observed=ONES)


def bounded_levels():
    levels = normal("levels", mean=normal("m"), size=3, lower=0, upper=3, ordered=True)
    return normal("y", mean=levels, observed=ONES[:3])


def clusters():
    """The priors favour one order of the components, and the data pin each of them down."""
    w = nd.Beta("w", a=4, b=2)
    parts = normal("parts", mean=normal("means", mean=[-0.5, 0.5]), sd=0.1)
    return nd.Mixture("y", p=[w, 1 - w], components=parts, observed=ONES)


def keeping(*words):
    def tamper(gibbs):
        gibbs.kernels = [each for each in gibbs.kernels if any(word in each.description for word in words)]
        gibbs.rare = [False] * len(gibbs.kernels)

    return tamper


def without_jacobian(monkeypatch):
    monkeypatch.setattr(ordered_block.Jacobian, "log_kernel", lambda self, xp, x, **_: 0 * x[..., 0, :])


def in_the_wrong_direction(monkeypatch):
    right = shift._absorbed
    monkeypatch.setattr(shift, "_absorbed", lambda z, x: (-right(z, x)[0], right(z, x)[1]))


def without_a_decision(monkeypatch):
    monkeypatch.setattr(label_swap, "accept", lambda rng, log_ratio: np.ones(log_ratio.shape, dtype=bool))


CASES = [
    (ordinal, "joint move", keeping("joint move"), without_jacobian),
    (
        grouped_ordinal,
        "shift against u",
        keeping("shift", "cuts: adaptive", "u: Metro"),
        in_the_wrong_direction,
    ),
    (clusters, "exchanges", keeping("exchanges", "adaptive slice"), without_a_decision),
]


@pytest.mark.parametrize(("build", "method", "tamper", "breakage"), CASES, ids=[case[1] for case in CASES])
def test_a_kernel_is_calibrated_and_its_broken_twin_is_not(monkeypatch, build, method, tamper, breakage):
    model = gm.Model(build())
    assert method in methods(model)
    assert calibration_p_value(model, tamper=tamper, **SHORT) > LEVEL
    breakage(monkeypatch)
    assert calibration_p_value(gm.Model(build()), tamper=tamper, **SHORT) < LEVEL


def test_a_bounded_vector_with_a_parent_is_calibrated():
    assert calibration_p_value(gm.Model(bounded_levels()), **SHORT) > LEVEL


@pytest.mark.parametrize("kind", [nd.OrderedLogistic, nd.OrderedProbit])
def test_ordinal_scores_are_the_derivatives_of_the_density(kind):
    eta = nd.Flat("eta")
    spread = {"sd": 1.5} if kind is nd.OrderedProbit else {}
    term = Term.of(kind("y", eta=eta, cutpoints=[-1, 0.2, 2], observed=[0, 1, 2, 3], **spread))
    step = 1e-3
    state = State(3, {eta: 0.7 + step * np.arange(-1.0, 2), term.node: term.node.observed[:, None]})
    with np.errstate(all="ignore"):
        exact = state[term.log_density]
        density, slope, curvature = (math.prod(state[f] for f in each) for each in score_of(term, "eta")[:3])
    np.testing.assert_allclose(np.diff(density), np.diff(exact))
    np.testing.assert_allclose(slope[:, 1], np.diff(exact).mean(axis=1) / step, rtol=1e-5)
    np.testing.assert_allclose(curvature[:, 1], -np.diff(exact, 2)[:, 0] / step**2, rtol=1e-5)


def test_chains_leave_a_swapped_mode_and_agree_with_explicit_labels():
    rng = np.random.default_rng(1)
    data = rng.normal(np.repeat([-3.0, 3.0], [10, 20]))
    run = {"seed": 1, "chains": 8, "draws": 100, "warmup": 30, "progress": False}

    def fit(summed, start):
        shares = nd.Dirichlet("shares", concentration=[2, 2])
        means = normal("means", mean=[-2, 2])
        if summed:
            y = nd.Mixture("y", p=shares, components=normal("parts", mean=means), observed=data)
        else:
            y = normal("y", mean=means[nd.Categorical("z", p=shares, size=len(data))], observed=data)
        init = {"means": start} | ({} if summed else {"z": data > 0})
        return gm.Model(y).sample(init=init, **run).summary(["shares", "means"])

    with warnings.catch_warnings(action="ignore", category=gm.ConvergenceWarning):
        summed = fit(True, [3, -3])
        labelled = fit(False, [-3, 3])
    assert (abs(summed["mean"] - labelled["mean"]) < 4 * np.hypot(summed.mcse, labelled.mcse)).all()
