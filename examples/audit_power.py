"""How often the audit finds everyday faults, names them rightly, and raises a false alarm.

Each fault is sized so that the test made for it finds it about 90% of the time. The audit is not told which fault to
look for. It gets the columns that the model does not use, decoys among them, and makes no refit.

    python examples/audit_power.py --jobs 2    # a little over an hour on two cores
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from zoo.cases import CASES, STRESS
from zoo.unforeseen import UNFORESEEN

import critique as cq
import graphmod as gm

PARTS = {"zoo": (CASES, (0, 1, 2)), "stress": (STRESS, (0,)), "unforeseen": (UNFORESEEN, (1, 2))}
"""The cases of each part, and the multiples of their faults' sizes."""
EVERY = CASES | STRESS | UNFORESEEN
COLUMNS = ("alarms", "review", "targeted", "found", "node", "kind", "second", "flagged", "double")
LEGEND = """Percent of data sets. Clean ones: any conflict (alarms), any row to review (review).
Faulty ones: rejected by the targeted test, any conflict (found), any conflict or review (flagged).
Of those found: the right node first, the right kind first, a second conflict. At twice the size: found (double)."""


class Verdict(NamedTuple):
    conflicts: int
    reviews: int
    right_node: bool
    right_kind: bool


def fit(name: str, multiple: int, seed: int) -> gm.Posterior:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.ConvergenceWarning)  # such a fit is audited all the same
        model = EVERY[name].model(seed, multiple)
        return model.sample(seed=seed, chains=8, min_ess=400, warmup=60, progress=False)


def audited(name: str, multiple: int, seed: int) -> Verdict:
    case = EVERY[name]
    audit = cq.audit(fit(name, multiple, seed), **case.unused, refit=False, progress=False)
    first = audit.rows[0]
    return Verdict(
        audit.counts["conflict"], audit.counts["review"], first.node in case.blame, first.kind in case.kinds
    )


def shares(verdicts: dict[int, list[Verdict]], targeted: Sequence[bool]) -> dict[str, Sequence[bool]]:
    """The trials behind each column."""
    clean, faulty, double = (verdicts.get(multiple, []) for multiple in (0, 1, 2))
    found = [each for each in faulty if each.conflicts]
    return {
        "alarms": [each.conflicts > 0 for each in clean],
        "review": [each.reviews > 0 for each in clean],
        "targeted": targeted,
        "found": [each.conflicts > 0 for each in faulty],
        "node": [each.right_node for each in found],
        "kind": [each.right_kind for each in found],
        "second": [each.conflicts > 1 for each in found],
        "flagged": [each.conflicts + each.reviews > 0 for each in faulty],
        "double": [each.conflicts > 0 for each in double],
    }


def line(name: str, trials: dict[str, Sequence[bool]]) -> str:
    cells = [f"{100 * np.mean(trials[column]):9.1f}" if trials[column] else f"{'':9}" for column in COLUMNS]
    alarms = trials["alarms"]
    too_many = alarms and stats.binom.sf(sum(alarms) - 1, len(alarms), 0.05) < 0.05
    return f"{name:20}{''.join(cells)}{'  significantly over 5%' if too_many else ''}".rstrip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--data-sets", type=int, default=100, help="faulty ones a case; clean ones are twice as many"
    )
    parser.add_argument(
        "--only", nargs="+", choices=[*PARTS, *EVERY], default=list(PARTS), metavar="PART OR CASE"
    )
    parser.add_argument(
        "--first-seed", type=int, default=0, help="the probes were tuned on seeds from 10,000"
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="one data set of two cases")
    options = parser.parse_args()
    if options.quick:
        options.only = ["random_slope", "outlying_group"]
        options.data_sets = 1
    print(f"{LEGEND}\n\n{'':20}" + "".join(f"{column:>9}" for column in COLUMNS))
    with Parallel(options.jobs) as parallel:
        for part, (cases, multiples) in PARTS.items():
            total: dict[str, list[bool]] = {column: [] for column in COLUMNS}
            names = [name for name in cases if name in options.only or part in options.only]
            for name in names:
                seeds = {
                    each: options.first_seed + np.arange(options.data_sets * (1 if each else 2))
                    for each in multiples
                }
                verdicts = {
                    each: parallel(delayed(audited)(name, each, int(seed)) for seed in seeds[each])
                    for each in multiples
                }
                trials = shares(
                    verdicts, [cases[name].targeted_p(seed, 1) <= 0.05 for seed in seeds.get(1, ())]
                )
                print(line(name, trials), flush=True)
                for column in COLUMNS:
                    total[column] += trials[column]
            if names:
                print(line(f"All of {part}", dict(total)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
