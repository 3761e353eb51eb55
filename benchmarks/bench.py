"""Time `sartwin --help`, a first run and a cached run, and compare bench time with wall time.

The arguments are the scenarios to run.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import timeit

SARTWIN = [sys.executable, "-c", "from sartwin.twin.cli.app import main; main()"]


def timed_run(scenario: str, folder: str) -> tuple[float, float, float]:
    """Run a scenario. Return the time in s, the peak memory in MB, and the scan's ratio of bench time to wall time."""
    caches = {"SARTWIN_CACHE": f"{folder}/fields", "NUMBA_CACHE_DIR": f"{folder}/compiled"}
    start = time.perf_counter()
    command = [*SARTWIN, "run", scenario, "--json"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=os.environ | caches, **streams) as process:
        report = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss / 1024, report["bench_time_s"] / report["wall_time_s"]


def main() -> None:
    help_s = timeit.repeat(lambda: subprocess.run([*SARTWIN, "--help"], capture_output=True), number=1, repeat=7)
    print(f"--help, median of 7: {statistics.median(help_s):.2f} s")
    for scenario in sys.argv[1:] or ["system-check-2450", "sam-cheek-1900"]:
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes, _ = timed_run(scenario, folder)
            print(f"{scenario}\n  first run, with compilation: {seconds:.1f} s, {megabytes:.0f} MB")
            seconds, _, ratios = zip(*(timed_run(scenario, folder) for _ in range(7)), strict=True)
            print(f"  cached run, median of 7: {statistics.median(seconds):.2f} s")
            print(f"  bench time over wall time: median {statistics.median(ratios):,.0f}, least {min(ratios):,.0f}")


if __name__ == "__main__":
    main()
