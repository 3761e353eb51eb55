"""Each calibration route over 100 seeded probes, each liquid method on the reference liquids, and the time it takes."""

import subprocess
import tempfile
import time

import numpy as np
from bench import SARTWIN

from sartwin.twin import calibrate, load_scenario
from sartwin.twin.workflows.calibrate import report_liquid

PERFECT_RIGS = {"errors": {"all": False, "diode_compression": True, "boundary_effect": True, "probe_size": True}}


def routes(mhz: int) -> None:
    name = f"probe-calibration-{mhz}"
    probes = [calibrate(name, seed=seed).summary() for seed in range(100)]
    for route, perfect in calibrate(load_scenario(name, PERFECT_RIGS)).summary()["routes"].items():
        error, u = np.array([(p["routes"][route]["error_percent"], p["routes"][route]["u_percent"]) for p in probes]).T
        print(
            f"| {mhz} | {route} | {perfect['error_percent']:+.1f} | {error.mean():+.1f} ± {error.std():.1f} "
            f"| {np.abs(error).max():.1f} | {u.mean():.1f} | {(np.abs(error) <= 2 * u).sum()} |"
        )
    dcp = 100 * np.array([np.divide(p["dcp_mv"], p["truth"]["dcp_mv"]) - 1 for p in probes])
    print(f"  DCP {dcp.min():+.1f} to {dcp.max():+.1f} %; {sum(p['passed'] for p in probes)} probes passed")


def liquids() -> None:
    for method in ("slotted-line", "open-coax", "tem-line"):
        worst = []
        for mhz in (450, 900, 1800, 2450, 5800):
            keys = ({"liquid_meter.method": method, "seed": seed} for seed in range(20))
            reports = [report_liquid(load_scenario(f"system-check-{mhz}", k))["references_percent"] for k in keys]
            water, methanol = np.abs([list(report.values()) for report in reports]).max(axis=(0, 2))
            worst.append(f"{water:.1f} / {methanol:.1f}")
        print(f"| {method} | {' | '.join(worst)} |")


if __name__ == "__main__":
    for frequency in (450, 1800, 5400):
        routes(frequency)
    liquids()
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run([*SARTWIN, "calibrate", "probe-calibration-1800"], cwd=folder, capture_output=True, check=True)
        print(f"The whole command, with its field cached: {time.perf_counter() - began:.1f} s")
