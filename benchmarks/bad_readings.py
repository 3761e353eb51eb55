"""Measure how often bad readings are found, and how often sound scans are blamed.

Usage: python benchmarks/bad_readings.py [SCENARIO...]
Without scenarios it uses closed-form fields. With them, it searches the zoom scans of five seeds of each.
"""

import sys
import timeit

import numpy as np

from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import Volume, load_scenario, run
from sartwin.twin.measurement.evaluation.bad_readings import find_bad_readings, replace_bad_readings
from sartwin.twin.measurement.evaluation.cube import find_cubes

TRIALS = 25
GRIDS = [(5, 7, 5, 7), (8, 5, 5, 7), (4, 7, 2, 12)]  # the step in mm and the count, across and then in depth
NOISES = [(0, 0), (0.02, 0.001), (0.05, 0.01), (0.1, 0.05)]  # as shares of the reading and of the peak
PLACES = {
    "Peak, first layer": [(3, 3, 0)],
    "Edge, first layer": [(0, 3, 0)],
    "Corner, first layer": [(0, 0, 0)],
    "Inside": [(2, 4, 2)],
    "Last layer": [(3, 3, 6)],
    "Two side by side": [(3, 3, 0), (3, 4, 0)],
    "Two in a column": [(3, 3, 0), (3, 3, 1)],
    "A whole column": [(3, 3, k) for k in range(7)],
}
FACTORS = [0, 0.5, 0.8, 1.25, 1.5, 2, 10]
MARKERS = [np.nan, -1, -999, 9999]


def two_peaks(rng):
    """Return a broad peak with a second, narrower one beside it, which decays at its own rate."""
    height, width_mm, decay_mm = rng.uniform(0.3, 1.5), rng.uniform(4, 10), rng.uniform(3, 12)
    x0, y0 = rng.uniform(-15, 15, 2)

    def sar(x, y, z):
        second = height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width_mm**2) - z / decay_mm)
        return np.exp(-(x**2 + y**2) / 300 - z / 10) + second

    return sar


def sample(function, grid, noise, rng):
    step_mm, count, z_step_mm, layers = grid
    across = step_mm * (np.arange(count) - count // 2)
    axes = across + rng.uniform(-3, 3), across + rng.uniform(-3, 3), rng.uniform(1.4, 4) + z_step_mm * np.arange(layers)
    sar = function(*np.meshgrid(*axes, indexing="ij"))
    sar *= 10 / sar.max()
    return axes, sar * rng.normal(1, noise[0], sar.shape) + rng.normal(0, 10 * noise[1], sar.shape)


def false_alarms(rng):
    print("Scans blamed, of", TRIALS * len(GRIDS), "at each noise:", NOISES)
    for name in [*FUNCTIONS, "two peaks", "noise alone"]:
        counts = []
        for noise in NOISES:
            scans = []
            for grid in GRIDS * TRIALS:
                axes, sar = sample(FUNCTIONS.get(name) or two_peaks(rng), grid, noise, rng)
                scans.append((axes, rng.normal(0, 0.002, sar.shape) if name == "noise alone" else sar))
            counts.append(sum(bool(find_bad_readings(*scan)) for scan in scans))
        print(f"{name:20}", counts)


def detection(rng):
    print("Per cent found, at the noise", NOISES[1], "for the factors", FACTORS, "and the values", MARKERS)
    functions = [FUNCTIONS[name] for name in ("part1-f1", "part1-f3", "part2-f1-one-peak", "part2-f2", "leaning")]
    for place, points in PLACES.items():
        index = tuple(np.transpose(points))
        rates, worst = [], {"missed": 0.0, "replaced": 0.0}
        for factor, marker in [*((factor, 0) for factor in FACTORS), *((0, marker) for marker in MARKERS)]:
            hits = 0
            for trial in range(TRIALS):
                axes, sound = sample(functions[trial % len(functions)], GRIDS[0], NOISES[1], rng)
                sar = sound.copy()
                sar[index] = sar[index] * factor + marker
                bad = find_bad_readings(axes, sar)
                hits += set(points) <= {reading.index for reading in bad}
                if trial < len(functions):
                    sar = replace_bad_readings(axes, sar, bad)[0]
                    got, right = (find_cubes(Volume(*axes, values))[0].sar_w_per_kg for values in (sar, sound))
                    outcome = "replaced" if bad else "missed"
                    worst[outcome] = max(worst[outcome], round(100 * abs(got / right - 1), 1))
            rates.append(round(100 * hits / TRIALS))
        print(f"{place:20}", rates, "largest 1 g error, %:", worst)


def scenarios(names):
    for name in names:
        results = [run(load_scenario(name, {"seed": seed})).result for seed in range(5)]
        zooms = [scan for result in results for key, scan in result.scans.items() if key.startswith("zoom")]
        found = [find_bad_readings(zoom.axes_mm, zoom.sar_w_per_kg) for zoom in zooms]
        print(name, sum(map(bool, found)), "of", len(zooms), *(bad[0] for bad in found if bad), flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        scenarios(sys.argv[1:])
    else:
        generator = np.random.default_rng(0)
        false_alarms(generator)
        detection(generator)
        scan = sample(FUNCTIONS["part2-f2"], GRIDS[0], NOISES[1], generator)
        print(f"{1e3 * min(timeit.repeat(lambda: find_bad_readings(*scan), number=1, repeat=200)):.2f} ms for a scan")
