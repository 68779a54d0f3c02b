"""The models that are fitted. Each takes the frame, and whether its priors are vague in the manner of BUGS."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

import nodes as nd


def coefficient(name: str, vague: bool, sd: float = 5) -> nd.Node:
    return nd.Normal(name, mean=0, sd=1000 if vague else sd)


def spread(name: str, vague: bool) -> dict[str, Any]:
    if vague:
        return {"precision": nd.Gamma(name, shape=0.001, rate=0.001)}
    return {"sd": nd.HalfNormal(name, sd=2.5)}


def effects(name: str, size: int, vague: bool) -> nd.Node:
    return nd.Normal(name, mean=coefficient(f"mu_{name}", vague), size=size, **spread(f"tau_{name}", vague))


def predictor(frame: pd.DataFrame, vague: bool, columns: Sequence[str]) -> nd.Expr:
    """A level for each group, if there are groups, and a common slope on each column."""
    level = effects("a", frame.g.nunique(), vague)[frame.g] if "g" in frame else coefficient("b0", vague)
    return sum((coefficient(f"b_{name}", vague, 2.5) * frame[name] for name in columns), level)


def normal(mean: nd.Expr, frame: pd.DataFrame, vague: bool) -> nd.Node:
    return nd.Normal("y", mean=mean, observed=frame.y, **spread("sigma", vague))


def linear(*columns: str) -> Callable[[pd.DataFrame, bool], nd.Node]:
    return lambda frame, vague: normal(predictor(frame, vague, columns), frame, vague)


def growth(frame: pd.DataFrame, vague: bool) -> nd.Node:
    mean = predictor(frame, vague, ()) + effects("b", frame.g.nunique(), vague)[frame.g] * frame.t
    return normal(mean, frame, vague)


def counts(frame: pd.DataFrame, vague: bool) -> nd.Node:
    return nd.Poisson("y", log_rate=predictor(frame, vague, ["x"]), observed=frame.y)


def binary(frame: pd.DataFrame, vague: bool) -> nd.Node:
    return nd.Bernoulli("y", logit=predictor(frame, vague, ["x", "t"]), observed=frame.y)


def trials(frame: pd.DataFrame, vague: bool) -> nd.Node:
    return nd.Binomial("y", n=20, logit=predictor(frame, vague, ["x", "w"]), observed=frame.y)


def disease_map(frame: pd.DataFrame, vague: bool) -> nd.Node:
    return nd.Poisson("y", rate=frame.expected * nd.exp(effects("a", len(frame), vague)), observed=frame.y)


def meta_analysis(frame: pd.DataFrame, vague: bool) -> nd.Node:
    return nd.Normal("y", mean=effects("a", len(frame), vague), sd=frame.se, observed=frame.y)


def tight_slope(frame: pd.DataFrame, vague: bool) -> nd.Node:
    mean = predictor(frame, vague, ()) + nd.Normal("b_x", mean=0, sd=0.1) * frame.x
    return normal(mean, frame, vague)
