"""Run graphmod and its peers on the same models, and print ratios: `python -m benchmarks [PART ...]`."""

import argparse
import compileall
import importlib.util
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

TOTAL_DRAWS = {"rats_vague": 40_000, "seeds": 40_000, "lip_cancer": 16_000, "german_oral": 16_000}
NUTS_DRAWS = 4000
Line = tuple[str, str, str]


def _python(code: str, one_core: bool = True) -> str:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1") if one_core else {}
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | threads, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


@cache
def measure(function: str, *arguments: object) -> dict[str, float]:
    code = f"import json; from benchmarks import measures; print(json.dumps(measures.{function}(*{arguments!r})))"
    return json.loads(_python(code, one_core=function != "by_numpyro").splitlines()[-1])


def _against(peer: str, title: str, name: str, draws: int, target: str) -> Line:
    ours, theirs = measure("ours", name, TOTAL_DRAWS[name]), measure(peer, name, draws)
    rates = [each["ess"] / each["seconds"] for each in (ours, theirs)]
    detail = f"{rates[0]:,.0f} against {rates[1]:,.0f} ESS/s; a default fit takes {ours['default']:.1f} s"
    return f"{name} against {title}", f"{rates[0] / rates[1]:.2f} times ({detail})", target


def jags() -> Iterator[Line]:
    for name, target in (("rats_vague", "0.5 or more"), ("seeds", "1 or more")):
        yield _against("by_jags", "JAGS", name, TOTAL_DRAWS[name], target)


def numpyro() -> Iterator[Line]:
    for name, target in (("lip_cancer", "3 or more"), ("german_oral", "1 or more")):
        yield _against("by_numpyro", "NumPyro", name, NUTS_DRAWS, target)


def calibration() -> Iterator[Line]:
    ours, theirs = measure("calibration", 1000), measure("calibration_by_jags", 1000)
    detail = f"{ours['seconds']:.1f} s against {theirs['seconds']:.1f} s; {ours['gb']:.2f} GB"
    yield (
        "1,000 refits against JAGS",
        f"{theirs['seconds'] / ours['seconds']:.1f} times ({detail})",
        "3 or more, under 1 GB",
    )


def audit() -> Iterator[Line]:
    for name, draws in TOTAL_DRAWS.items():
        ours, theirs = (
            measure("ours", name, draws)["audit"],
            measure("by_numpyro", name, NUTS_DRAWS)["seconds"],
        )
        yield (
            f"audit of {name} over NumPyro's fit",
            f"{ours / theirs:.2f} ({ours:.1f} s against {theirs:.1f} s)",
            "1 or less",
        )


def _audit_time(name: str, checkout: Path) -> dict[str, float]:
    """The packages come from `checkout`, and the benchmark from here."""
    code = f"import benchmarks, json, sys; sys.path.insert(0, {str(checkout.resolve())!r}); "
    code += f"from benchmarks.audit_time import audit_time; print(json.dumps(audit_time({name!r})))"
    return json.loads(_python(code).splitlines()[-1])


def against_earlier(checkout: Path) -> Iterator[Line]:
    for name in (*TOTAL_DRAWS, "logistic", "faulty"):
        ours, theirs = (_audit_time(name, each) for each in (Path(__file__).parents[1], checkout))
        detail = f"{ours['seconds']:.1f} s against {theirs['seconds']:.1f} s; {ours['gb']:.2f} GB"
        ratio = ours["seconds"] / theirs["seconds"]
        yield f"audit of {name} over the earlier one", f"{ratio:.2f} ({detail})", "2 or less, under 4 GB"


def _show(lines: Iterator[Line]) -> None:
    for work, result, target in lines:
        print(f"{work}: {result}. Target: {target}.", flush=True)


def scaling() -> Iterator[Line]:
    small, big = (measure("scaling", count) for count in (10_000, 100_000))
    time, memory = (big[key] / small[key] for key in ("seconds", "bytes"))
    yield "10 times the data", f"{time:.1f} times the time, {memory:.1f} times the memory", "12 or less"


def scalars() -> Iterator[Line]:
    few = measure("scalars", 100)
    many = measure("scalars", 800)
    for key, work in (("sweep", "a sweep"), ("ready", "getting ready")):
        detail = f"{many[key]:.3f} s against {few[key]:.3f} s"
        yield (
            f"8 times the scalar nodes, {work}",
            f"{many[key] / few[key]:.1f} times ({detail})",
            "20 or less",
        )


def large(observations: int = 100_000, target: str = "under 4 GB and 10 MB") -> Iterator[Line]:
    job = measure("whole_job", observations)
    result = f"{job['gb']:.2f} GB, report {job['report_mb']:.1f} MB"
    result += f"; fit {job['seconds']:.0f} s, all {job['total']:.0f} s"
    yield (
        f"{observations:,} observations",
        f"{result}; audit {'clean' if job['ok'] else 'NOT clean'}",
        target,
    )


def million() -> Iterator[Line]:
    return large(1_000_000, "completes")


def imports() -> Iterator[Line]:
    def seconds(modules: str) -> float:
        return float(
            _python(f"import time; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)")
        )

    # An install compiles the peers' bytecode, but a checkout may have none.
    for package in ("nodes", "graphmod", "critique"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    pairs = [
        (seconds("critique"), seconds("numpy, scipy.special, scipy.sparse, networkx")) for _ in range(15)
    ]
    ours, base = map(min, zip(*pairs, strict=True))
    yield "import critique", f"{ours / base:.2f} times ({ours:.2f} s against {base:.2f} s)", "under 1.5"


PARTS = {
    part.__name__: part
    for part in (jags, numpyro, calibration, audit, scaling, scalars, large, imports, million)
}
USUAL = [part for part in PARTS if part != "million"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all but million)"
    )
    parser.add_argument(
        "--earlier", type=Path, metavar="CHECKOUT", help="time the audit against that of another checkout"
    )
    options = parser.parse_args()
    if options.earlier:
        if not (options.earlier / "critique").is_dir():
            parser.error(f"{options.earlier} is no checkout of graphmod")
        _show(against_earlier(options.earlier))
    for part in options.parts or ([] if options.earlier else USUAL):
        if part not in PARTS:
            parser.error(f"there is no part {part!r}")
        if part in ("jags", "calibration") and not shutil.which("jags"):
            print(f"{part}: not run, since there is no jags command (Debian: apt-get install jags)")
        elif part in ("numpyro", "audit") and not importlib.util.find_spec("numpyro"):
            print(f'{part}: not run, since NumPyro is missing (pip install ".[nuts]")')
        else:
            _show(PARTS[part]())


if __name__ == "__main__":
    main()
