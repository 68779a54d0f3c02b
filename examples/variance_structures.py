"""The eight variance structures of Yuan and Johnson (2012, Table 1), fitted to simulated dose-uptake data.

The error variance is common or each patient's own, and constant or proportional to dose. Intercepts and slopes
are independent or correlated. The data come from M8, the richest model, and the priors are the paper's.
"""

from __future__ import annotations

import argparse
import itertools

import numpy as np

import critique as cq
import graphmod as gm
import nodes as nd

VAGUE = 1e-6
LINE = np.array([1.0, 2.0])
SPREAD = np.array([[0.026, 0.06], [0.06, 0.552]])
STRUCTURES = {f"M{i + 1}": flags for i, flags in enumerate(itertools.product((False, True), repeat=3))}
"""Whether the variance grows with dose, whether it differs by patient, and whether the effects are correlated."""


def simulate(patients: int, doses: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = np.arange(1, doses + 1) / doses
    effects = rng.multivariate_normal(LINE, SPREAD, patients)
    variance = 0.02 * rng.lognormal(0.0, 0.8, (patients, 1)) * x
    return x, rng.normal(effects[:, :1] + effects[:, 1:] * x, np.sqrt(variance))


def build(x: np.ndarray, uptake: np.ndarray, by_dose: bool, by_patient: bool, correlated: bool) -> gm.Model:
    patients = len(uptake)
    line = nd.Flat("line", size=2)
    if correlated:
        spread = nd.InverseWishart("R", df=2, scale=VAGUE * np.eye(2))
        effects = nd.MvNormal("effects", mean=line, cov=spread, size=(patients, 2))
    else:
        spread = nd.InverseGamma("tau2", shape=VAGUE, scale=VAGUE, size=2)
        effects = nd.Normal("effects", mean=line, var=spread, size=(patients, 2))
    sigma2 = nd.LogFlat("sigma2", size=(patients, 1) if by_patient else None)
    mean = effects[:, :1] + effects[:, 1:] * x
    return gm.Model(nd.Normal("y", mean=mean, var=sigma2 * x if by_dose else sigma2, observed=uptake))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="less data, and the first and last models only")
    args = parser.parse_args()
    patients, doses = (12, 10) if args.quick else (36, 50)
    x, uptake = simulate(patients, doses, seed=0)
    print(f"Simulated from M8 with intercept {LINE[0]:g} and slope {LINE[1]:g}.")
    print("model  converged  intercept      slope          p_min of the errors")
    settings = {"warmup": 30, "draws": 80} if args.quick else {}
    names = ["M1", "M8"] if args.quick else list(STRUCTURES)
    for name in names:
        post = build(x, uptake, *STRUCTURES[name]).sample(seed=1, **settings)
        line = "  ".join(f"{draws.mean():.3f} ({draws.std():.3f})" for draws in post["line"].T)
        p_min = cq.pdm(post, "y", max_draws=400, seed=1).p_min
        print(f"{name:5}  {post.converged!s:9}  {line}  {p_min:.2g}", flush=True)


if __name__ == "__main__":
    main()
