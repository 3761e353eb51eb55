"""Measure the accuracy of each calibration route and each liquid method, and the time that a calibration takes."""

import subprocess
import tempfile
import time

import numpy as np
from bench import SARTWIN

from sartwin.twin import calibrate, load_scenario
from sartwin.twin.workflows.calibrate import report_liquid

PERFECT_RIGS = {"errors": {"all": False, "diode_compression": True, "boundary_effect": True, "probe_size": True}}
PROBES = 100
LIQUID_SEEDS = 20


def print_route_errors(mhz: int) -> None:
    """Print a row for each route, with everything in per cent of ConvF.

    The columns are the bias with perfect rigs; the error's mean, standard deviation and worst case over the probes; the
    mean stated uncertainty u; and the number of probes whose error is within 2u.
    """
    name = f"probe-calibration-{mhz}"
    probes = [calibrate(name, seed=seed).summary() for seed in range(PROBES)]
    for route, perfect in calibrate(load_scenario(name, PERFECT_RIGS)).summary()["routes"].items():
        error = np.array([probe["routes"][route]["error_percent"] for probe in probes])
        u = np.array([probe["routes"][route]["u_percent"] for probe in probes])
        print(
            f"| {mhz} | {route} | {perfect['error_percent']:+.1f} | {error.mean():+.1f} ± {error.std():.1f} "
            f"| {np.abs(error).max():.1f} | {u.mean():.1f} | {(np.abs(error) <= 2 * u).sum()} |"
        )
    dcp_error = 100 * np.array([np.divide(probe["dcp_mv"], probe["truth"]["dcp_mv"]) - 1 for probe in probes])
    passed = sum(probe["passed"] for probe in probes)
    print(f"  DCP {dcp_error.min():+.1f} to {dcp_error.max():+.1f} %; {passed} probes passed")


def print_liquid_errors() -> None:
    """Print a row for each method: its worst error on water and on methanol at each frequency, in per cent."""
    for method in ("slotted-line", "open-coax", "tem-line"):
        cells = []
        for mhz in (450, 900, 1800, 2450, 5800):
            errors = []
            for seed in range(LIQUID_SEEDS):
                scenario = load_scenario(f"system-check-{mhz}", {"liquid_meter.method": method, "seed": seed})
                errors.append(report_liquid(scenario).measured.reference_errors_percent)
            water, methanol = (np.abs([error[name] for error in errors]).max() for name in ("water", "methanol"))
            cells.append(f"{water:.1f} / {methanol:.1f}")
        print(f"| {method} | {' | '.join(cells)} |")


if __name__ == "__main__":
    for frequency_mhz in (450, 1800, 5400):
        print_route_errors(frequency_mhz)
    print_liquid_errors()
    with tempfile.TemporaryDirectory() as folder:
        start_s = time.perf_counter()
        subprocess.run([*SARTWIN, "calibrate", "probe-calibration-1800"], cwd=folder, capture_output=True, check=True)
        print(f"The whole command, with its field cached: {time.perf_counter() - start_s:.1f} s")
