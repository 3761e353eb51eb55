"""Print how far an error that each layer of a zoom scan shares moves the peak 1 g SAR.

Each layer of a true field is scaled by its own normal error of 1 %. A cell gives, in per cent, the error of the 1 g
result without those errors, and then its mean and standard deviation with them.
"""

import timeit
from collections.abc import Callable

import numpy as np

from sartwin.fdtd import solve
from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.field.cube_flat import peak_cube
from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import Volume, evaluate, load_scenario

Sampler = Callable[[Reals, Reals, Reals], Reals]
Grid = tuple[Reals, Reals]  # the offsets across the scan and the depths, in mm

TRIALS = 200
LAYER_ERROR = 0.01
GRIDS = {f"7×7×7 from {first:g} mm": (5.0 * np.arange(-3, 4), first + 5.0 * np.arange(7)) for first in (1.4, 2.5, 4, 5)}
GRIDS["5×5×7 from 4 mm"] = 8.0 * np.arange(-2, 3), 4 + 5.0 * np.arange(7)
GRADED = {
    "8×8×7 graded from 1.4 mm": (4.0 * np.arange(-3.5, 4), 1.4 + np.append(0, np.cumsum(1.4 * 1.4 ** np.arange(6))))
}
FIELDS = ["system-check-835", "system-check-1900", "system-check-2450"]
FIELDS += [name for name in FUNCTIONS if name not in ("part2-f3", "leaning")]
STEEP_FIELDS = ["system-check-5800", "waveguide-5800", "part2-f3"]


def true_field(name: str) -> tuple[Sampler, float]:
    """Return the SAR of a reference function or a scenario, centred on its peak 1 g cube, and that cube's SAR."""
    if name in FUNCTIONS:

        def sar_on(x: Reals, y: Reals, z: Reals) -> Reals:
            return FUNCTIONS[name](*np.meshgrid(x, y, z, indexing="ij"))

        cube = peak_cube(sar_on, (np.arange(-50.0, 51),) * 3, 1)
    else:
        field = solve(load_scenario(name).scene)
        sar_on, cube = field.sar_on, field.peak_cube(1)
    return lambda x, y, z: sar_on(x + cube.x_mm, y + cube.y_mm, z), cube.sar_w_per_kg


def cell(sar_on: Sampler, true_w_per_kg: float, grid: Grid) -> str:
    across, z = grid
    clean = sar_on(across, across, z)
    gains = np.vstack([np.ones(len(z)), np.random.default_rng(0).normal(1, LAYER_ERROR, (TRIALS, len(z)))])
    results = np.array([evaluate(Volume(across, across, z, clean * gain))[0].sar_w_per_kg for gain in gains])
    errors = 100 * (results / true_w_per_kg - 1)
    return f"{errors[0]:+z.1f}; {errors[1:].mean():+z.1f} ± {errors[1:].std():.1f}"


def table(names: list[str], grids: dict[str, Grid]) -> None:
    print(f"\n| Field | {' | '.join(grids)} |\n" + "|---" * (len(grids) + 1) + "|")
    for name in names:
        sar_on, true_w_per_kg = true_field(name)
        print(f"| {name} | {' | '.join(cell(sar_on, true_w_per_kg, grid) for grid in grids.values())} |", flush=True)


def milliseconds() -> float:
    """Return the best time of one evaluation."""
    across, z = GRIDS["7×7×7 from 4 mm"]
    volume = Volume(across, across, z, true_field("system-check-1900")[0](across, across, z))
    return 1e3 * min(timeit.repeat(lambda: evaluate(volume), number=1, repeat=100))


if __name__ == "__main__":
    table(FIELDS, GRIDS)
    table(STEEP_FIELDS, GRADED)
    print(f"\nOne evaluation of a 7×7×7 scan takes {milliseconds():.2f} ms.")
