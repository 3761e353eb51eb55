"""Identify served twins with hidden, seeded parameters through their sockets, and test what the fitted twins predict.

`python benchmarks/identify.py [BENCHES [TIMED [REPEATED]]]` identifies 50 benches, times a scan on 6, and repeats
scans on 3.
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sartwin.twin import load_scenario, serve, system_check
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.storage import bench_folder
from sartwin.twin.workflows.identify import identify

FITTED_ON = "system-check-2450"
PREDICTED = "system-check-900"
REPEATS = 300
WARMED_UP_S = 4 * 3600
# Each hidden value is drawn evenly in its logarithm, between these limits.
HIDDEN = {
    "robot.speed_mm_per_s": (10, 80),
    "robot.acceleration_mm_per_s2": (50, 400),
    "robot.settle_s": (0.1, 1),
    "robot.search_speed_mm_per_s": (1, 4),
    "robot.repeatability_mm": (0.005, 0.05),
    "robot.backlash_mm": (0.01, 0.1),
    "robot.detection_mm": (0.02, 0.1),
    "readout.integration_s": (0.1, 0.6),
    "readout.overhead_s": (0.05, 0.4),
    "readout.noise_uv": (0.1, 3),
    "readout.offset_drift_uv_per_h": (0.5, 10),
    "probe.response_time_s": (0.01, 0.2),
    "probe.misalignment_deg": (0.3, 2),
    "rf_chain.warm_up_s": (300, 1800),
    "rf_chain.warm_up_db": (0.05, 0.4),
    "rf_chain.meter_noise_db": (0.003, 0.02),
}


def hidden_keys(number: int) -> dict[str, object]:
    """Return the keys of one hidden bench. Every fourth has an arm."""
    draws = np.random.default_rng([17, number])
    keys = {key: float(np.exp(draws.uniform(*np.log(limits)))) for key, limits in HIDDEN.items()}
    return keys | {"seed": 1000 + number, "robot.kind": "arm" if number % 4 == 3 else "gantry"}


def identify_through_sockets(hidden: dict[str, object], folder: Path) -> dict[str, dict[str, float]]:
    """Write a served bench's bench.toml and return its parameters. The client knows only the kind of robot."""
    certificate = folder / "certificate.json"
    with serve(load_scenario(FITTED_ON, hidden), certificate=certificate) as addresses:
        known = {"instruments": dict(addresses, certificate=str(certificate)), "robot.kind": hidden["robot.kind"]}
        summary = identify(load_scenario(FITTED_ON, known)).summary()
    for warning in summary["warnings"]:
        print(f"seed {hidden['seed']}: {warning}")
    bench_folder.save(folder, summary, plot=lambda path: None)
    return summary["parameters"]


def scan_time_s(keys: dict[str, object]) -> float:
    """Return the bench time of one system check."""
    scenario = load_scenario(PREDICTED, keys)
    bench = lab_builder(scenario)().bench
    system_check(bench, scenario.procedure)
    return bench.clock.now_s()


def repeatability_percent(keys: dict[str, object]) -> float:
    """Return the standard deviation of the 1 g SAR over repeated system checks on one bench that has warmed up."""
    scenario = load_scenario(PREDICTED, keys)
    bench = lab_builder(scenario)().bench
    bench.clock.wait(WARMED_UP_S)
    results = [system_check(bench, scenario.procedure).sar_1g_w_per_kg for _ in range(REPEATS)]
    return float(100 * np.std(results, ddof=1) / np.mean(results))


def is_quick_to_simulate(hidden: dict[str, Any]) -> bool:
    """Return whether the probe forgets each move before it is read. Otherwise a scan takes ten times the CPU time."""
    return bool(7 * hidden["probe.response_time_s"] < hidden["robot.settle_s"] - 0.2)


def print_errors(errors: dict[str, list[tuple[np.ndarray, np.ndarray]]]) -> None:
    print("| Key | Identified | Median error, % | Largest error, % | Within 2u, % |\n|---|---|---|---|---|")
    for key, pairs in sorted(errors.items()):
        relative, in_u = (np.concatenate(column) for column in zip(*pairs, strict=True))
        figures = f"{100 * np.median(relative):.2f} | {100 * relative.max():.2f} | {100 * np.mean(in_u <= 2):.0f}"
        print(f"| `{key}` | {len(pairs)} | {figures} |")
    every = np.concatenate([in_u for pairs in errors.values() for _, in_u in pairs])
    print(f"Of {len(every)} errors, {100 * np.mean(every <= 2):.1f} % are within twice the uncertainty.", flush=True)


def main(benches: int = 50, timed: int = 6, repeated: int = 3) -> None:
    errors = defaultdict(list)  # by key: each error relative to the truth, and to the stated uncertainty
    for number in range(benches):
        hidden = hidden_keys(number)
        with tempfile.TemporaryDirectory() as name:
            parameters = identify_through_sockets(hidden, Path(name))
            fitted = {"bench": f"{name}/bench.toml", "robot.kind": hidden["robot.kind"], "seed": number}
            if number < timed:
                print(f"bench {number}: scan {scan_time_s(hidden):.2f} s, predicted {scan_time_s(fitted):.2f} s")
            if repeated and hidden["robot.kind"] == "gantry" and is_quick_to_simulate(hidden):
                repeated -= 1
                true, predicted = repeatability_percent(hidden), repeatability_percent(fitted)
                print(f"bench {number}: repeatability {true:.3f} %, predicted {predicted:.3f} %", flush=True)
        truth = load_scenario(FITTED_ON, hidden)
        for key, item in parameters.items():
            table, _, field = key.partition(".")
            true_values = np.atleast_1d(getattr(getattr(truth, table), field))
            misses = np.abs(np.subtract(item["value"], true_values))
            errors[key].append((misses / true_values, misses / item["u"]))
        if (number + 1) % 10 == 0 or number + 1 == benches:
            print(f"After {number + 1} benches:")
            print_errors(errors)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
