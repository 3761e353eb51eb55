"""Benchmarks of the uncertainty study: its time and memory, the coverage of its interval, and four whole budgets.

Give `scale`, `coverage` or `budgets` as an argument to run only that part.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
from bench import SARTWIN

from sartwin.twin import load_scenario, run, uncertainty
from sartwin.twin.studies.response_surface import factors_of, perturbed_scene

SCENARIO = "system-check-2450"


def resident_mb(pid: int) -> float:
    """Return the resident memory of a process and its children in MB. This works only on Linux."""
    try:
        children = [int(n) for path in Path(f"/proc/{pid}/task").glob("*/children") for n in path.read_text().split()]
        own_mb = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
    except OSError:
        return 0.0
    return own_mb + sum(map(resident_mb, children))


def scale() -> None:
    """Print the time and peak memory of 1000 and 10,000 trials on two processes."""
    for trials in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
            command = [*SARTWIN, "uncertainty", SCENARIO, "--trials", str(trials), "--processes", "2", "--json"]
            process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
            peak_mb = 0.0
            while process.poll() is None:
                peak_mb = max(peak_mb, resident_mb(process.pid))
                threading.Event().wait(0.5)
            output.seek(0)
            report = json.load(output)
        monte_carlo = report["monte_carlo"]
        print(
            f"{trials} trials: {monte_carlo['wall_time_s']:.0f} s, {peak_mb:.0f} MB in all; "
            f"{monte_carlo['failed']} failed"
        )
        print({key: value for key, value in monte_carlo.items() if "1g" in key and "histogram" not in key})
        print("combined", report["combined_1g_percent"], "against", monte_carlo["against_rss"])


def coverage() -> None:
    """Print how many of 1000 independent simulated labs the Monte Carlo interval and the expanded uncertainty cover.

    Each lab draws its own liquid, shell and dipole, and its field is solved, not taken from the response surface.
    """
    scenario = load_scenario(SCENARIO)
    report = uncertainty(SCENARIO, trials=2000)
    nominal = run(load_scenario(SCENARIO, {"errors.all": False}))
    truth = nominal.truth.sar_1g_w_per_kg / nominal.truth.power_w
    factors = factors_of(scenario)
    generator = np.random.default_rng(2024)
    errors = []
    for _ in range(1000):
        deviations = {name: generator.uniform(-factor.width, factor.width) for name, factor in factors.items()}
        scene = perturbed_scene(scenario.scene, factors, deviations)
        keys = {key: getattr(scene, key).model_dump(exclude_none=True) for key in ("phantom", "liquid", "source")}
        lab_run = run(load_scenario(SCENARIO, keys), seed=int(generator.integers(2**40)), cache=False)
        errors.append(100 * (lab_run.result.details["normalised_1g_w_per_kg"] / truth - 1))
    errors = np.array(errors)
    low, high = report["monte_carlo"]["interval_1g_percent"]
    print(f"Independent labs: {errors.mean():+.2f} ± {errors.std():.2f} %")
    print(f"Monte Carlo's {low:+.1f} to {high:+.1f} % covers {((low <= errors) & (errors <= high)).sum()} of 1000")
    print(f"±{report['expanded_1g_percent']:.1f} % covers {(np.abs(errors) <= report['expanded_1g_percent']).sum()}")


def budgets() -> None:
    """Print each budget as a line of a Markdown table, followed by its liquid sensitivities and largest rows."""
    for name, trials in (
        ("system-check-900", 200),
        (SCENARIO, 1000),
        ("system-check-5800", 200),
        ("sam-cheek-1900", 200),
    ):
        report = uncertainty(name, trials=trials)
        rows = report["rows"]
        monte_carlo = report["monte_carlo"]
        surface = report["surface"]
        print(
            f"| `{name}` | {len(rows)} / {sum(row['basis'] == 'simulated' for row in rows)} "
            f"| {report['combined_1g_percent']:.1f} "
            f"| {monte_carlo['mean_1g_percent']:+.1f} ± {monte_carlo['std_1g_percent']:.1f} "
            f"| {report['expanded_1g_percent']:.1f} | {report['formula_expanded_1g_percent']:.1f} "
            f"| {np.abs(surface['check_errors_percent']).max():.2f} |"
        )
        print("  ", surface["permittivity"], surface["conductivity"], report["failures"])
        largest_rows = {
            row["name"]: (round(row["bias_1g_percent"], 1), round(row["spread_1g_percent"], 1))
            for row in rows
            if (row["u_1g_percent"] or 0) > 0.7
        }
        print("  ", largest_rows)


if __name__ == "__main__":
    for part in (scale, coverage, budgets):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
