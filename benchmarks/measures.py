"""Single measurements. Each runs in a process of its own, and its imports are done before its clock starts."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

import critique as cq
import graphmod as gm
import nodes as nd
from benchmarks import jags
from benchmarks.audit_time import logistic, peak_gb
from critique.cli import DEMOS
from critique.demos import load
from graphmod.diagnostics import ess
from graphmod.sampling.engine import GibbsEngine

Figures = dict[str, float]
PROPER_PRIORS = {"tau_c": (10, 360), "tau_alpha": (10, 2000), "tau_beta": (10, 2.5)}


def _worst_ess(arrays: Iterable[np.ndarray]) -> float:
    return min(float(np.nanmin(ess(array.reshape(*array.shape[:2], -1)))) for array in arrays)


def _import_everything() -> None:
    cq.audit(DEMOS["pumps"]().sample(seed=0, progress=False), refit=False, progress=False)


def ours(name: str, total_draws: int) -> Figures:
    """A fit of set length, like the peers'; then a default fit, its checks of convergence included, and its audit."""
    _import_everything()
    chains = DEMOS[name]().sample(seed=0, draws=1, warmup=0).chains
    start = time.perf_counter()
    post = DEMOS[name]().sample(seed=1, draws=total_draws // chains, progress=False)
    fitted = time.perf_counter()
    default = DEMOS[name]().sample(seed=1, progress=False)
    stopped = time.perf_counter()
    cq.audit(default, refit=False, progress=False)
    seconds = {"seconds": fitted - start, "default": stopped - fitted, "audit": time.perf_counter() - stopped}
    return {"ess": _worst_ess(post[node] for node in post.model.unknown), **seconds}


def by_jags(name: str, total_draws: int) -> Figures:
    model, data, nodes, init = {
        "rats_vague": (jags.RATS, jags.rats_data(), jags.RATS_NODES, jags.RATS_INIT),
        "seeds": (jags.SEEDS, jags.seeds_data(), ["a", "b", "tau"], {"tau": 10}),
    }[name]
    seconds, table = jags.fit(model, data, nodes, 4, total_draws // 4, init)
    return {
        "seconds": seconds,
        "ess": _worst_ess([table.drop(columns="chain").to_numpy().reshape(4, total_draws // 4, -1)]),
    }


def by_numpyro(name: str, total_draws: int) -> Figures:
    from benchmarks import numpyro_models

    seconds, draws = numpyro_models.fit(name, total_draws // 2)
    return {"seconds": seconds, "ess": _worst_ess(draws.values())}


def _proper_rats() -> gm.Model:
    tau = {name: nd.Gamma(name, shape=shape, rate=rate) for name, (shape, rate) in PROPER_PRIORS.items()}
    alpha = nd.Normal(
        "alpha", mean=nd.Normal("alpha_c", mean=240, sd=20), precision=tau["tau_alpha"], size=30
    )
    beta = nd.Normal("beta", mean=nd.Normal("beta_c", mean=6, sd=1), precision=tau["tau_beta"], size=30)
    mean = alpha[:, None] + beta[:, None] * np.arange(-14, 15, 7)
    return gm.Model(
        nd.Normal(
            "y", mean=mean, precision=tau["tau_c"], observed=load("rats").weight.to_numpy().reshape(30, 5)
        )
    )


def calibration(replicates: int) -> Figures:
    """Refits of 100 + 500 sweeps, each summarising the 30 slopes' residuals."""
    post = _proper_rats().sample(seed=1, progress=False)
    calibrate, start = cq.calibrate, time.perf_counter()
    calibrate(post, post.model["beta"] - post.model["beta_c"], replicates, seed=1, progress=False)
    return {"seconds": time.perf_counter() - start, "gb": peak_gb()}


def calibration_by_jags(replicates: int) -> Figures:
    """The same sweeps, in one JAGS process that records the slopes but neither writes nor summarises them."""
    model = jags.RATS.replace("alpha_c ~ dnorm(0, 1.0E-6)", "alpha_c ~ dnorm(240, 0.0025)")
    model = model.replace("beta_c ~ dnorm(0, 1.0E-6)", "beta_c ~ dnorm(6, 1)")
    for name, prior in PROPER_PRIORS.items():
        model = model.replace(f"{name} ~ dgamma(0.001, 0.001)", f"{name} ~ dgamma{prior}")
    with tempfile.TemporaryDirectory() as folder:
        scripts = [
            jags.fit_script(
                Path(folder),
                model,
                jags.rats_data() | {"y": y},
                ["beta", "beta_c"],
                1,
                100,
                500,
                jags.RATS_INIT,
                seed,
            )
            for seed, y in enumerate(_proper_rats().simulate(seed=1, draws=replicates)["y"], 1)
        ]
        return {"seconds": jags.run(Path(folder), "\nmodel clear\ndata clear\n".join(scripts))}


def _logistic_fit(observations: int, **options: int) -> tuple[float, gm.Posterior]:
    """The seconds for a logistic hierarchy, and its fit."""
    start = time.perf_counter()
    post = logistic(observations).sample(seed=1, progress=False, **options)
    return time.perf_counter() - start, post


def scaling(observations: int) -> Figures:
    """500 sweeps of 4 chains. A second run traces the memory that the fit allocates, which slows it."""
    _import_everything()
    fit = partial(_logistic_fit, observations, chains=4, draws=400, warmup=100)
    seconds = fit()[0]
    tracemalloc.start()
    fit()
    return {"seconds": seconds, "bytes": tracemalloc.get_traced_memory()[1]}


def scalars(count: int) -> Figures:
    """Processor seconds for a hierarchy of `count` non-centred scalar effects: to be ready, and for a sweep."""
    sweeps = 20
    start = time.process_time()
    mean = nd.Normal("mean", mean=0, sd=5)
    sd = nd.HalfNormal("sd", sd=2)
    effects = [mean + sd * nd.Normal(f"z{i}", mean=0, sd=1) for i in range(count)]
    model = gm.Model([nd.Normal(f"y{i}", mean=each, sd=1, observed=i % 5) for i, each in enumerate(effects)])
    engine = GibbsEngine(model, 4, np.random.default_rng(1), {})
    engine.draw()
    ready = time.process_time()
    for _ in range(sweeps):
        engine.draw()
    return {"ready": ready - start, "sweep": (time.process_time() - ready) / sweeps}


def whole_job(observations: int) -> Figures:
    """A default fit, its audit and its report."""
    _import_everything()
    seconds, post = _logistic_fit(observations)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        audit = cq.audit(post, progress=False)
        audit.to_html(path := Path(folder, "report.html"))
        figures = {"ok": audit.ok, "report_mb": path.stat().st_size / 1e6}
    return figures | {"seconds": seconds, "total": seconds + time.perf_counter() - start, "gb": peak_gb()}
