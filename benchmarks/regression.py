"""Count the auditor's false alarms, measure the fast scan's error, and time the hard cases.

Name `alarms`, `fast` or `hard` to run one part.
"""

import subprocess
import sys
import tempfile
import time

import numpy as np
from bench import SARTWIN

from sartwin.fdtd import FlatPhantom
from sartwin.scenarios import built_in
from sartwin.twin import fast_scan, load_scenario, run, scan

HANDSETS = (("monopole", "back", 10), ("inverted-f", "back", 10), ("slider", "front", 0))


def alarms() -> None:
    """Print the auditor's findings against the built-in scan, of which there should be none."""
    for name in ("system-check-2450", "system-check-5800", "battery-drift", "hard-two-peaks", "sam-cheek-1900"):
        findings = [f"seed {seed}: {finding}" for seed in range(100) for finding in run(name, seed=seed).audit()]
        print(f"{name}: {len(findings)} findings in 100 seeds", *findings, sep="\n  ")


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
            subprocess.run([*SARTWIN, "hard-cases"], cwd=folder, capture_output=True, check=True)
    print(f"The hard cases, with their fields cached: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    for part in (alarms, fast, hard):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
