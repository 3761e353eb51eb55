"""Count the auditor's false alarms and the planted mistakes caught, measure the fast scan, and time the hard cases.

Name `alarms`, `mistakes`, `fast` or `hard` to run one part.
"""

import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from bench import SARTWIN

from sartwin.fdtd import FlatPhantom
from sartwin.scenarios import built_in
from sartwin.twin import fast_scan, load_scenario, run, scan
from sartwin.twin.testing import hard_cases
from sartwin.twin.testing.regression import run_hard_case
from sartwin.twin.testing.true_figures import SolvedScenario

HANDSETS = (("monopole", "back", 10), ("inverted-f", "back", 10), ("slider", "front", 0))


def alarms() -> None:
    """Print the auditor's findings against the built-in scan, of which there should be none."""
    for name in ("system-check-2450", "system-check-5800", "battery-drift", "hard-two-peaks", "sam-cheek-1900"):
        findings = [f"seed {seed}: {finding}" for seed in range(100) for finding in run(name, seed=seed).audit()]
        print(f"{name}: {len(findings)} findings in 100 seeds", *findings, sep="\n  ")


def mistakes() -> None:
    """Run each planted mistake on every hard case. Print which cases catch it, and which of them name its cause."""
    planted = runpy.run_path(str(Path(__file__).parents[1] / "tests/twin/testing/planted_mistakes.py"))["MISTAKES"]
    cases = {name: SolvedScenario(load_scenario(name)) for name in hard_cases()}
    caught = named = 0
    print("| Mistake | Cases that fail | Cases that name the cause |\n|---|---|---|")
    for mistake in planted:
        verdicts = [run_hard_case(name, solved, mistake.procedure()) for name, solved in cases.items()]
        failed = [verdict for verdict in verdicts if verdict.status == "failed"]
        naming = [verdict.name.removeprefix("hard-") for verdict in failed if mistake.is_named_in(verdict.messages)]
        caught += bool(failed)
        named += bool(naming)
        print(f"| {mistake.name} | {len(failed)} | {', '.join(naming)} |", flush=True)
    print(f"Of {len(planted)} mistakes, {caught} were caught, and {named} had their cause named.")


def fast() -> None:
    """Print the fast scan's worst error against the truth and the full scan, and its share of the bench time."""
    at_the_body = [
        {"frequency_mhz": mhz, "phantom": FlatPhantom()}
        | {"source": {"model": model, "position": "body", "face": face, "separation_mm": gap}}
        for mhz in (835, 1900, 2450)
        for model, face, gap in HANDSETS
    ]
    groups = {
        "Dipoles": [(name, {}) for name in built_in() if name.startswith("system-check")],
        "At SAM": [(name, {}) for name in built_in() if name.startswith("sam-")],
        "Handsets at the body": [("sam-cheek-1900", keys) for keys in at_the_body],
    }
    for group, members in groups.items():
        ideal_errors = []
        differences = []
        time_ratios = []
        for name, keys in members:
            ideal_errors += run(load_scenario(name, keys | {"errors.all": False}), procedure=fast_scan).error_percent
            for seed in range(3):
                quick = run(load_scenario(name, keys), procedure=fast_scan, seed=seed)
                full = run(load_scenario(name, keys), procedure=scan, seed=seed)
                differences += np.subtract(quick.error_percent, full.error_percent).tolist()
                time_ratios.append(quick.bench_time_s / full.bench_time_s)
        errors = f"{np.abs(ideal_errors).max():.1f} | {np.abs(differences).max():.1f}"
        print(f"| {group} | {len(members)} | {errors} | {min(time_ratios):.2f} to {max(time_ratios):.2f} |")


def hard() -> None:
    """Print the time that `sartwin hard-cases` takes once its fields are cached."""
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):  # the first pass fills the cache
            start = time.perf_counter()
            start_cpu_s = os.times().children_user + os.times().children_system
            subprocess.run([*SARTWIN, "hard-cases"], cwd=folder, capture_output=True, check=True)
    cpu_s = os.times().children_user + os.times().children_system - start_cpu_s
    print(f"The hard cases, with their fields cached: {time.perf_counter() - start:.1f} s, and {cpu_s:.1f} s of CPU")


if __name__ == "__main__":
    for part in (alarms, mistakes, fast, hard):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
