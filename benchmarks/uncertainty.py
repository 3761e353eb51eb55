"""The Monte Carlo study at scale, and whether its interval covers labs that it has not seen.

Name `scale`, `coverage` or `budgets` to run one part.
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

NAME = "system-check-2450"


def resident_mb(pid: int) -> float:
    """Return the memory of a process and its children, on Linux."""
    try:
        children = [int(n) for path in Path(f"/proc/{pid}/task").glob("*/children") for n in path.read_text().split()]
        own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
    except OSError:
        return 0.0
    return own + sum(map(resident_mb, children))


def scale() -> None:
    for trials in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
            command = [*SARTWIN, "uncertainty", NAME, "--trials", str(trials), "--processes", "2", "--json"]
            process, peak = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL), 0.0
            while process.poll() is None:
                peak = max(peak, resident_mb(process.pid))
                threading.Event().wait(0.5)
            output.seek(0)
            report = json.load(output)
        carlo = report["monte_carlo"]
        print(f"{trials} trials: {carlo['wall_time_s']:.0f} s, {peak:.0f} MB in all; {carlo['failed']} failed")
        print({key: value for key, value in carlo.items() if "1g" in key and "histogram" not in key})
        print("combined", report["combined_1g_percent"], "against", carlo["against_rss"])


def coverage() -> None:
    """Each fresh lab has its own liquid, shell and dipole, drawn here, and a field that is solved for it."""
    scenario, report = load_scenario(NAME), uncertainty(NAME, trials=2000)
    nominal = run(load_scenario(NAME, {"errors.all": False}))
    truth = nominal.truth.sar_1g_w_per_kg / nominal.truth.power_w
    factors, generator, errors = factors_of(scenario), np.random.default_rng(2024), []
    for _ in range(1000):
        scene = perturbed_scene(
            scenario.scene, factors, {k: generator.uniform(-f.width, f.width) for k, f in factors.items()}
        )
        keys = {key: getattr(scene, key).model_dump(exclude_none=True) for key in ("phantom", "liquid", "source")}
        done = run(load_scenario(NAME, keys), seed=int(generator.integers(2**40)), cache=False)
        errors.append(100 * (done.result.details["normalised_1g_w_per_kg"] / truth - 1))
    errors, (low, high) = np.array(errors), report["monte_carlo"]["interval_1g_percent"]
    print(f"Fresh labs: {errors.mean():+.2f} ± {errors.std():.2f} %")
    print(f"Monte Carlo's {low:+.1f} to {high:+.1f} % covers {((low <= errors) & (errors <= high)).sum()} of 1000")
    print(f"±{report['expanded_1g_percent']:.1f} % covers {(np.abs(errors) <= report['expanded_1g_percent']).sum()}")


def budgets() -> None:
    for name, trials in (("system-check-900", 200), (NAME, 1000), ("system-check-5800", 200), ("sam-cheek-1900", 200)):
        report = uncertainty(name, trials=trials)
        rows, carlo, surface = report["rows"], report["monte_carlo"], report["surface"]
        print(
            f"| `{name}` | {len(rows)} / {sum(row['basis'] == 'simulated' for row in rows)} "
            f"| {report['combined_1g_percent']:.1f} | {carlo['mean_1g_percent']:+.1f} ± {carlo['std_1g_percent']:.1f} "
            f"| {report['expanded_1g_percent']:.1f} | {report['formula_expanded_1g_percent']:.1f} "
            f"| {np.abs(surface['check_errors_percent']).max():.2f} |"
        )
        print("  ", surface["permittivity"], surface["conductivity"], report["failures"])
        print(
            "  ",
            {
                r["name"]: (round(r["bias_1g_percent"], 1), round(r["spread_1g_percent"], 1))
                for r in rows
                if r["u_1g_percent"] > 0.7
            },
        )


if __name__ == "__main__":
    for part in (scale, coverage, budgets):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
