"""SAVIAH (Scheel, Green and Rougier 2008, section 3.2): a Poisson-gamma kernel sum, in both of its forms.

Equation 32 gives each cell one Poisson count. Equation 34 splits that count by source. `--data DIR` names a
folder with huddersfield_cells.csv and huddersfield_latent.csv; without it the town is simulated.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import critique as cq
import graphmod as gm
import nodes as nd

RANGE = 1000.0
"""The kernel's sd, in metres."""
SHAPE = 0.575
"""The shape of each coefficient's gamma prior."""
RATES = ("rate_base", "rate_no2", "rate_latent")


def kernel(cells: pd.DataFrame, areas: pd.DataFrame) -> tuple[np.ndarray, float]:
    """Equation 33 for each cell and latent area, and the size of an area in square kilometres."""
    mass = np.ones(1)
    size = 1.0
    for axis in "xy":
        low = areas[f"{axis}_min"].to_numpy()
        high = areas[f"{axis}_max"].to_numpy()
        centre = cells[f"{axis}_m"].to_numpy()[:, None]
        mass = mass * (ndtr((high - centre) / RANGE) - ndtr((low - centre) / RANGE))
        size *= (high - low).mean() / 1000
    return np.maximum(mass, 1e-8) / size, size


def simulated_town(columns: int, rows: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """An oval town of 750 m cells inside a grid of 3 km latent areas."""
    rng = np.random.default_rng(seed)
    col, row = np.divmod(np.arange(columns * rows), rows)
    areas = pd.DataFrame({"col": col, "row": row})
    for axis, place in (("x", col), ("y", row)):
        for name, offset in (("min", 0.0), ("m", 0.5), ("max", 1.0)):
            areas[f"{axis}_{name}"] = 3000 * (place + offset)
    x, y = (750 * (place + 0.5) for place in np.divmod(np.arange(16 * columns * rows), 4 * rows))
    out = np.hypot((x - 1500 * columns) / (1500 * columns - 3000), (y - 1500 * rows) / (1500 * rows - 3000))
    cells = pd.DataFrame({"x_m": x, "y_m": y, "out": out}).query("out < 1")
    cells["population"] = rng.gamma(1.0, 0.6 * np.exp(-3 * cells["out"] ** 2))
    cells["no2"] = rng.gamma(4.0, 3.0 * np.exp(-cells["out"]))
    weights, size = kernel(cells, areas)
    risk = 1.0 + 0.2 * cells["no2"] + 7.0 * weights @ rng.gamma(size, size=len(areas))
    return cells.assign(cases=rng.poisson(cells["population"] * risk)), areas


def read_town(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.read_csv(folder / "huddersfield_cells.csv"), pd.read_csv(folder / "huddersfield_latent.csv")


def build(cells: pd.DataFrame, areas: pd.DataFrame, split: bool) -> gm.Model:
    cases, n, z = (cells[name].to_numpy(float) for name in ("cases", "population", "no2"))
    k, size = kernel(cells, areas)
    overall = cases.sum() / n.sum()
    mean_no2 = n @ z / n.sum()
    beta0 = nd.Gamma("beta0", shape=SHAPE, rate=3 * SHAPE / overall)
    beta1 = nd.Gamma("beta1", shape=SHAPE, rate=3 * SHAPE * mean_no2 / overall)
    beta2 = nd.Gamma("beta2", shape=SHAPE, rate=3 * SHAPE / overall)
    gamma = nd.Gamma("gamma", shape=size, rate=1, size=len(areas))
    if split:
        parts = [beta2 * n[:, None] * k * gamma, beta0 * n[:, None], beta1 * (n * z)[:, None]]
        y = nd.Poisson("y", rate=nd.concatenate(parts, axis=1), total=cases)
    else:
        y = nd.Poisson("y", rate=n * (beta0 + beta1 * z + beta2 * (k @ gamma)), observed=cases)
    rates = beta0, beta1 * mean_no2, beta2 * (n @ k / n.sum() @ gamma)
    return gm.Model(y, [nd.Deterministic(name, rate) for name, rate in zip(RATES, rates, strict=True)])


def border(areas: pd.DataFrame) -> np.ndarray:
    return (
        areas["col"].isin([0, areas["col"].max()]) | areas["row"].isin([0, areas["row"].max()])
    ).to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds the Huddersfield tables")
    parser.add_argument("--out", type=Path, help="a folder for the maps")
    parser.add_argument("--quick", action="store_true", help="a small town and a short run")
    args = parser.parse_args()
    if args.data is None:
        print("No --data was given, so this is a simulated town, not Huddersfield.")
        columns, rows = (4, 3) if args.quick else (12, 8)
        cells, areas = simulated_town(columns, rows, seed=0)
    else:
        cells, areas = read_town(args.data)
    edge = border(areas)
    settings = {"draws": 40, "warmup": 20} if args.quick else {}
    for seed, equation in enumerate((32, 34)):
        post = build(cells, areas, split=equation == 34).sample(seed=seed, **settings)
        print(f"\nEquation {equation}: {post}\n{post.summary(*RATES).round(3).to_string()}")
        result = cq.local(post, "gamma", max_draws=20 if args.quick else None)
        dominated = (result.pattern[edge] == "prior dominates").sum()
        print(f"The prior dominates in {dominated} of the {edge.sum()} border areas.")
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
            figure = result.plot(positions=areas[["x_m", "y_m"]].to_numpy())
            figure.savefig(args.out / f"saviah_{equation}.png")


if __name__ == "__main__":
    main()
