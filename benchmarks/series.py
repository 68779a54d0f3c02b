"""The processor time of a sweep and of an audit, for series of three lengths: python -m benchmarks.series."""

import time
import warnings

import numpy as np

import critique as cq
import graphmod as gm
import nodes as nd

LENGTHS = (200, 2_000, 20_000)
CHAINS = 4
WARMUP = 20
DRAWS = 60


def observed_autoregression(length: int) -> nd.Node:
    data = nd.AR("truth", rho=0.6, sd=1, mean=2, size=length).draw(seed=1)
    rho = nd.Uniform("rho", lower=-1, upper=1)
    return nd.AR(
        "y", rho=rho, mean=nd.Normal("mean", mean=0, sd=5), sd=nd.HalfNormal("sd", sd=2), observed=data
    )


def _walk(length: int) -> tuple[nd.Node, np.ndarray]:
    """A latent walk, and a path that it may have taken, whose range is the same at every length."""
    first = nd.Normal("first", mean=0, sd=5)
    walk = nd.RandomWalk("x", sd=nd.HalfNormal("step", sd=1), first=first, size=length)
    return walk, nd.RandomWalk("truth", sd=length**-0.5, size=length).draw(seed=1)


def walk_under_normal_data(length: int) -> nd.Node:
    walk, path = _walk(length)
    data = np.random.default_rng(2).normal(path, 0.5)
    return nd.Normal("y", mean=walk, sd=nd.HalfNormal("noise", sd=1), observed=data)


def walk_under_counts(length: int) -> nd.Node:
    walk, path = _walk(length)
    return nd.Poisson("y", rate=nd.exp(walk), observed=np.random.default_rng(2).poisson(np.exp(1 + path)))


def main() -> None:
    warnings.simplefilter("ignore", gm.ConvergenceWarning)
    cq.audit(
        gm.Model(observed_autoregression(50)).sample(seed=1, chains=CHAINS, draws=DRAWS, progress=False)
    )  # pays for the imports
    for build in (observed_autoregression, walk_under_normal_data, walk_under_counts):
        for length in LENGTHS:
            model = gm.Model(build(length))
            start = time.process_time()
            post = model.sample(seed=1, chains=CHAINS, warmup=WARMUP, draws=DRAWS, progress=False)
            sampled = time.process_time()
            cq.audit(post, refit=False, progress=False)
            audit = time.process_time() - sampled
            sweep = 1000 * (sampled - start) / (WARMUP + DRAWS)
            print(
                f"{build.__name__}, length {length:,}: sweep {sweep:.0f} ms, audit {audit:.1f} s", flush=True
            )


if __name__ == "__main__":
    main()
