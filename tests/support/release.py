"""One small instance of every public class, for comparison with the released interface."""

import warnings
from functools import cache

import critique as cq
import graphmod as gm
import nodes as nd
from critique import influence, pdms


@cache
def instances():
    mu = nd.Normal("mu", mean=0, sd=2)
    theta = nd.Normal("theta", mean=mu, sd=1, size=3)
    y = nd.Normal("y", mean=theta, sd=1, observed=[0.5, -1.0, 9.0])
    model = gm.Model(y)
    post = model.sample(seed=1, min_ess=400)
    short = {"replicates": 20, "draws": 20, "warmup": 5, "seed": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
        return {
            "Expr": 2 * mu,
            "Node": y,
            "Deterministic": nd.Deterministic("twice", 2 * theta),
            "Model": model,
            "Posterior": post,
            "Trapezoid": cq.Trapezoid(),
            "audit": cq.audit(post, refit=False),
            "deep audit": cq.audit(post, deep=True, refit=False),
            "local": cq.local(post, "theta", max_draws=50),
            "densities": cq.local(post, "theta", max_draws=50).densities(0),
            "ohagan": cq.ohagan(post, "theta"),
            "pdm": cq.pdm(post, "y", seed=1),
            "survey": pdms.survey(post, "y", seed=1),
            "tail_influence": cq.tail_influence(post, "mu", refit=False),
            "tail_influence of each": cq.tail_influence(post, "theta", each=True, refit=False),
            "screen": influence.screen(post, [("theta", 0)])[0],
            "pressure": influence.pressure(post, "mu"),
            "split": cq.split(post, "theta", draws=100, seed=1),
            "calibrate": cq.calibrate(post, theta - mu, **short),
            "checkability": cq.checkability(model, {"gap": theta - mu}, **short),
            "surprise": cq.surprise(post, nd.max(y), "posterior", draws=400, seed=1),
        }
