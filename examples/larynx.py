"""The two Larynx models of Scheel, Green and Rougier (2008), on Scottish lip cancer and German oral cancer.

The larynx counts are not public. Equation 35 gives both precisions a Gamma(0.01, 0.01) prior; equation 37, a
log-normal one that favours rougher maps.
"""

import argparse
from pathlib import Path

import critique as cq
import nodes as nd
from critique.demos import load
from critique.demos.spatial import disease_map

PRIORS = {
    35: lambda name: nd.Gamma(name, shape=0.01, rate=0.01),
    37: lambda name: nd.LogNormal(name, mu=0, precision=5),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out/larynx"))
parser.add_argument("--quick", action="store_true", help="short runs, for Scotland only")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

settings = {"draws": 200, "warmup": 100} if options.quick else {}
tables = ["lip_cancer"] if options.quick else ["lip_cancer", "german_oral"]
for table in tables:
    data = load(table)
    for equation, prior in PRIORS.items():
        post = disease_map(table, nd.Flat("c"), prior).sample(seed=1, **settings)
        field = cq.local(post, "u", scale="exp", max_draws=500)
        print(f"\n{table}, equation {equation}: {field.table.pattern.value_counts().to_dict()}")
        for name in ("tau_u", "tau_v"):
            print(cq.local(post, name))
        layout = {"positions": data[["x", "y"]].to_numpy()} if "x" in data else {"max_panels": 10}
        field.plot(**layout).savefig(options.out / f"{table}_{equation}.png")
