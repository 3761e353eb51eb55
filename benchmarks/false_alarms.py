"""Count the false alarms of the hard cases: the runs of a correct procedure that they fail.

Each run is judged as `sartwin hard-cases` judges it: by its own checks, by the auditor and against the truth. A case
that a rule set does not allow is skipped. Each field is loaded once for all seeds. The exit status is 1 after an alarm.
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections import Counter
from itertools import product
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or the workers' idle threads would spin on each other

from sartwin.twin import load_scenario
from sartwin.twin.testing import hard_cases
from sartwin.twin.testing.regression import run_hard_case
from sartwin.twin.testing.true_figures import SolvedScenario

EXAMPLES = Path(__file__).parents[1] / "examples"
PROCEDURES = ("scan", "textbook_scan:measure")
RULE_SETS = ("iec-62209-1", "iec-62209-2", "korea", "fcc", "iec-62209-1528")  # both procedures claim them all


def run_seeds(job: tuple[str, str, str, range]) -> tuple[str, str, Counter[str], list[str]]:
    """Run one case with each seed. Return the procedure, the rules, the count of each status, and the alarms."""
    procedure, rules, case, seeds = job
    keys = {"procedure.kind": procedure, "procedure.folder": str(EXAMPLES), "rules": rules}
    solved = SolvedScenario(load_scenario(case, keys))
    statuses: Counter[str] = Counter()
    alarms = []
    for seed in seeds:
        verdict = run_hard_case(case, solved.replace(seed=seed))
        statuses[verdict.status] += 1
        if verdict.status == "failed":
            alarms += [f"{procedure}, {rules}, {case}, {message}" for message in verdict.messages]
    return procedure, rules, statuses, alarms


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="how many seeds")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--procedures", nargs="+", default=PROCEDURES, metavar="NAME")
    parser.add_argument("--rules", nargs="+", default=RULE_SETS, metavar="NAME")
    parser.add_argument("--cases", nargs="+", default=hard_cases(), choices=hard_cases(), metavar="NAME")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--spread",
        action="store_true",
        help="give each seed one case, in turn, and not every case; this divides the time by the number of cases",
    )
    options = parser.parse_args()

    seeds = range(options.first_seed, options.first_seed + options.seeds)
    jobs = [
        (procedure, rules, case, seeds[n :: len(options.cases)] if options.spread else seeds)
        for procedure, rules, (n, case) in product(options.procedures, options.rules, enumerate(options.cases))
    ]
    totals: dict[tuple[str, str], Counter[str]] = {key: Counter() for key in product(options.procedures, options.rules)}
    start_s = time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(options.workers) as pool:
        for done, (procedure, rules, statuses, alarms) in enumerate(pool.imap_unordered(run_seeds, jobs), 1):
            totals[procedure, rules] += statuses
            for alarm in alarms:
                print(alarm, flush=True)
            print(f"{done} of {len(jobs)} done in {time.perf_counter() - start_s:.0f} s", end="\r", file=sys.stderr)

    print("\n| Procedure | Rules | Runs | False alarms | Skipped |\n|---|---|---|---|---|")
    for (procedure, rules), count in totals.items():
        runs = count["passed"] + count["failed"]
        print(f"| `{procedure}` | `{rules}` | {runs} | {count['failed']} | {count['skipped']} |")
    return int(any(count["failed"] for count in totals.values()))


if __name__ == "__main__":
    sys.exit(main())
