"""Drive the JAGS command line, with its glm module loaded."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from critique.demos import load

AVAILABLE = shutil.which("jags") is not None

RATS = """
model {
  for (i in 1:N) {
    for (j in 1:T) { y[i, j] ~ dnorm(alpha[i] + beta[i] * x[j], tau_c) }
    alpha[i] ~ dnorm(alpha_c, tau_alpha)
    beta[i] ~ dnorm(beta_c, tau_beta)
  }
  alpha_c ~ dnorm(0, 1.0E-6)
  beta_c ~ dnorm(0, 1.0E-6)
  tau_c ~ dgamma(0.001, 0.001)
  tau_alpha ~ dgamma(0.001, 0.001)
  tau_beta ~ dgamma(0.001, 0.001)
}
"""
RATS_NODES = ["alpha", "beta", "alpha_c", "beta_c", "tau_c", "tau_alpha", "tau_beta"]
RATS_INIT = {"alpha_c": 240, "beta_c": 6, "tau_c": 0.03, "tau_alpha": 0.01, "tau_beta": 3}

SEEDS = """
model {
  for (i in 1:N) {
    y[i] ~ dbin(p[i], n[i])
    b[i] ~ dnorm(0, tau)
    logit(p[i]) <- a[1] + a[2] * s[i] + a[3] * c[i] + a[4] * s[i] * c[i] + b[i]
  }
  for (j in 1:4) { a[j] ~ dnorm(0, 1.0E-6) }
  tau ~ dgamma(0.001, 0.001)
}
"""


def seeds_data() -> dict[str, object]:
    data = load("seeds")
    return {"N": len(data), "y": data.germinated, "n": data.total, "s": data.seed_73, "c": data.cucumber}


def rats_data() -> dict[str, object]:
    weights = load("rats").pivot(index="rat", columns="day", values="weight")
    return {"N": 30, "T": 5, "x": np.array(weights.columns) - 22, "y": weights.to_numpy()}


def dump(values: Mapping[str, object]) -> str:
    """Values in the R format that JAGS reads."""
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        text = f'"{value}"' if isinstance(value, str) else f"c({', '.join(map(str, array.ravel(order='F')))})"
        lines.append(
            f'"{name}" <- ' + (f"structure({text}, .Dim = c{array.shape})" if array.ndim > 1 else text)
        )
    return "\n".join(lines) + "\n"


def run(folder: Path, script: str) -> float:
    """Run a script in `folder`, and return the seconds that it took."""
    (folder / "script.cmd").write_text(f"load glm\n{script}\nexit\n")
    start = time.perf_counter()
    done = subprocess.run(["jags", "script.cmd"], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode or "rror" in done.stdout + done.stderr:
        raise RuntimeError(f"JAGS failed:\n{done.stdout[-1000:]}{done.stderr}")
    return time.perf_counter() - start


def fit_script(
    folder: Path,
    model: str,
    data: Mapping[str, object],
    nodes: Sequence[str],
    chains: int,
    warmup: int,
    draws: int,
    init: Mapping[str, object] | None = None,
    seed: int = 1,
) -> str:
    """Write the inputs of one fit, and return the commands that make it."""
    (folder / "model.bug").write_text(model)
    (folder / f"data{seed}.R").write_text(dump(data))
    lines = ["model in model.bug", f"data in data{seed}.R", f"compile, nchains({chains})"]
    for chain in range(1, chains + 1):
        start = {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": 100 * seed + chain, **(init or {})}
        (folder / f"init{seed}_{chain}.R").write_text(dump(start))
        lines.append(f"parameters in init{seed}_{chain}.R, chain({chain})")
    lines += ["initialize", f"update {warmup}", *(f"monitor {node}" for node in nodes), f"update {draws}"]
    return "\n".join(lines)


def read_coda(folder: Path, chains: int) -> pd.DataFrame:
    """What `coda *` wrote, as a table with a `chain` column and a column for each element."""
    names = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
    tables = []
    for chain in range(1, chains + 1):
        values = pd.read_csv(folder / f"CODAchain{chain}.txt", sep=r"\s+", header=None)[1].to_numpy()
        tables.append(pd.DataFrame(values.reshape(len(names), -1).T, columns=names).assign(chain=chain))
    return pd.concat(tables, ignore_index=True)


def fit(
    model: str,
    data: Mapping[str, object],
    nodes: Sequence[str],
    chains: int,
    draws: int,
    init: Mapping[str, object],
) -> tuple[float, pd.DataFrame]:
    """Seconds for compiling, warm-up and sampling, and the draws. Start-up and file output are not counted."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = fit_script(folder, model, data, nodes, chains, 300, draws, init)
        seconds = run(folder, script) - run(folder, "")
        run(folder, f"{script}\ncoda *")
        return seconds, read_coda(folder, chains)
