"""The benchmark models in NumPyro, non-centred where that helps. Import this before anything starts JAX."""

import time
from collections.abc import Callable

import numpy as np
import numpyro

numpyro.set_host_device_count(2)

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from numpyro import distributions as dist  # noqa: E402

from critique.demos import load  # noqa: E402


def _sd(name: str, vagueness: float) -> jax.Array:
    return numpyro.sample(name, dist.Gamma(vagueness, vagueness)) ** -0.5


def _standard(name: str, size: int) -> jax.Array:
    return numpyro.sample(name, dist.Normal().expand([size]))


def rats_vague() -> Callable[[], None]:
    weights = load("rats").pivot(index="rat", columns="day", values="weight").to_numpy()

    def model() -> None:
        alpha, beta = (
            numpyro.sample(
                name,
                dist.Normal(
                    numpyro.sample(f"{name}_c", dist.Normal(0, 1e3)), _sd(f"tau_{name}", 1e-3)
                ).expand([30]),
            )
            for name in ("alpha", "beta")
        )
        mean = alpha[:, None] + beta[:, None] * np.arange(-14, 15, 7)
        numpyro.sample("y", dist.Normal(mean, _sd("tau_c", 1e-3)), obs=weights)

    return model


def seeds() -> Callable[[], None]:
    data = load("seeds")
    design = np.c_[np.ones(21), data.seed_73, data.cucumber, data.seed_73 * data.cucumber]

    def model() -> None:
        b = numpyro.deterministic("b", _sd("tau", 1e-3) * _standard("raw_b", 21))
        logit = design @ numpyro.sample("a", dist.Normal(0, 1e3).expand([4])) + b
        numpyro.sample(
            "y", dist.Binomial(data.total.to_numpy(), logits=logit), obs=data.germinated.to_numpy()
        )

    return model


def _disease_map(table: str) -> Callable[[], None]:
    data, (i, j) = load(table), load(f"{table}_edges").to_numpy().T
    n = len(data)

    def model() -> None:
        raw = numpyro.sample("raw_u", dist.ImproperUniform(dist.constraints.zero_sum(1), (), (n,)))
        numpyro.factor("icar", -0.5 * jnp.sum((raw[i] - raw[j]) ** 2))
        u = numpyro.deterministic("u", _sd("tau_u", 0.01) * raw)
        v = numpyro.deterministic("v", _sd("tau_v", 0.01) * _standard("raw_v", n))
        level = numpyro.sample("c", dist.ImproperUniform(dist.constraints.real, (), ()))
        if "aff" in data:
            level += numpyro.sample("beta", dist.Normal(0, 1e5**0.5)) * data.aff.to_numpy() / 10
        numpyro.sample(
            "y", dist.Poisson(data.expected.to_numpy() * jnp.exp(level + u + v)), obs=data.observed.to_numpy()
        )

    return model


MODELS = {
    "rats_vague": rats_vague,
    "seeds": seeds,
    "lip_cancer": lambda: _disease_map("lip_cancer"),
    "german_oral": lambda: _disease_map("german_oral"),
}


def fit(name: str, draws: int) -> tuple[float, dict[str, np.ndarray]]:
    """Seconds for building, compiling, warm-up and sampling two parallel chains, and the draws."""
    start = time.perf_counter()
    mcmc = numpyro.infer.MCMC(
        numpyro.infer.NUTS(MODELS[name]()),
        num_warmup=1000,
        num_samples=draws,
        num_chains=2,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(1))
    found = {
        key: np.asarray(v)
        for key, v in mcmc.get_samples(group_by_chain=True).items()
        if not key.startswith("raw")
    }
    return time.perf_counter() - start, found
