"""Is a sampler's Monte Carlo standard error honest? Fit Pumps many times, and compare it with the real spread."""

import argparse

import numpy as np

from critique.demos.models import pumps
from graphmod.diagnostics import ess


def mean_and_error(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each element's mean and its reported standard error, from `(chain, draw, element)` draws."""
    return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)) / np.sqrt(ess(draws, "mean"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampler", default="emcee", choices=["gibbs", "emcee", "nuts"])
    parser.add_argument("--runs", type=int, default=16)
    parser.add_argument("--draws", type=int, default=6000, help="of the one chain of each run")
    parser.add_argument("--quick", action="store_true", help="a few short runs of gibbs, too few to judge by")
    args = parser.parse_args()
    warmup = None
    if args.quick:
        args.sampler = "gibbs"
        args.runs = 6
        args.draws = 200
        warmup = 40
    runs = args.runs
    length = args.draws
    model = pumps()
    fits = []
    for seed in range(runs):
        post = model.sample(
            seed=seed, sampler=args.sampler, chains=1, draws=length, warmup=warmup, progress=False
        )
        fits.append(np.concatenate([post[node].reshape(1, length, -1) for node in model.unknown], axis=2))
    for used in (length // 4, length):
        means, errors = zip(*(mean_and_error(draws[:, :used]) for draws in fits), strict=True)
        ratios = np.var(means, axis=0, ddof=1) / np.mean(np.square(errors), axis=0)
        print(
            f"{args.sampler}, {runs} runs of {used:,} draws: real spread over reported error is "
            f"{ratios.mean() ** 0.5:.2f} (by element, {ratios.min() ** 0.5:.2f} to {ratios.max() ** 0.5:.2f})"
        )


if __name__ == "__main__":
    main()
