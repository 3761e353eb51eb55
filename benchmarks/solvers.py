"""Compare the time that yee, Meep and openEMS take to solve the 2450 MHz reference dipole.

Each solver gets the same dipole and balun, both mirror planes and the smallest domain, and is tried with a
range of settings. It is timed at the quickest setting that comes within 4 % of IEC 62209-2 Table B.1 for 1 g and 10 g.
The times of Meep and openEMS leave out starting Python and post-processing. yee's time is that of the whole call,
including the search for the peak cubes.
"""

import json
import math
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sartwin.fdtd import Field, Scene, solve
from sartwin.fdtd.field.field import Port, Provenance
from sartwin.fdtd.scene.model_builder import build_model
from sartwin.fdtd.solver.meep.locate import find_python
from sartwin.fdtd.solver.yee.meshing import ABSORBING_CELLS, build_grid

SCENE = Scene(frequency_mhz=2450, solver={"margin_mm": 30})
TARGETS_W_PER_KG = np.array([52.4, 24.0])  # IEC 62209-2 Table B.1, for 1 g and 10 g
TOLERANCE_PERCENT = 4


class Trial(NamedTuple):
    """One timed solve, its deviation from the targets, and a function that repeats it."""

    seconds: float
    settings: str
    deviation_percent: np.ndarray
    cell_steps: int
    repeat: Callable[[], "Trial"]

    def __str__(self) -> str:
        error_1g, error_10g = self.deviation_percent
        rate = self.cell_steps / self.seconds / 1e6
        return f"{self.settings:58} {error_1g:+5.1f} % {error_10g:+5.1f} % {self.seconds:8.3f} s {rate:5.0f} Mcell/s"


def time_engine(scene: Scene, settings: str) -> Trial:
    """Solve a scene with one of sartwin's own engines, yee or Meep."""
    start = time.perf_counter()
    field = solve(scene, cache=False)
    sar = field.peak_sar()
    solved = field.provenance
    seconds = time.perf_counter() - start if scene.engine == "yee" else solved.solve_time_s
    return Trial(
        seconds,
        settings,
        100 * (sar / TARGETS_W_PER_KG - 1),
        solved.cells * solved.steps,
        lambda: time_engine(scene, settings),
    )


def time_openems(density: float, periods: float, threads: int) -> Trial:
    """Run openEMS on yee's own graded mesh, with square rods, which a staircased mesh represents best."""
    model = build_model(SCENE)
    x, y, z = build_grid(model, density).lines
    # Mur's boundary needs no cells of its own, and is three times quicker here than openEMS's PML.
    x, y, z = (x[:-ABSORBING_CELLS], y[:-ABSORBING_CELLS], z[z < model.domain.upper[2] + 1e-6][ABSORBING_CELLS:])
    y = (y[1:] + y[:-1]) / 2
    y = np.append(-y[0], y)  # openEMS's magnetic wall lies between the first two lines

    def snap(lines: np.ndarray, at: float) -> float:
        return float(lines[np.abs(lines - at).argmin()])

    dipole = SCENE.source
    side = 0.8 * dipole.diameter_mm / 2  # half the side of the square rod that stands in for the round one
    width, low, high = snap(y, side), snap(z, -side), snap(z, side)
    post, short = snap(x, x[1] + 2 * side), snap(z, model.rods[-1].centre[2] + side)
    metal = [
        ([x[1], y[0], low], [snap(x, dipole.length_mm / 2), width, high]),
        ([x[1], y[0], short], [post, width, 0]),
        ([0, y[0], snap(z, short - 2 * side)], [post, width, short]),
    ]
    finest = [np.diff(lines).min() for lines in (x, y, z[z < dipole.spacing_mm])]
    steps = math.ceil(periods * model.wavelength * math.sqrt(sum(step**-2 for step in finest)))
    job = {
        "hz": SCENE.frequency_mhz * 1e6,
        "lines": [lines.tolist() for lines in (x, y, z)],
        "steps": steps,
        "threads": threads,
        "spacing": dipole.spacing_mm,
        "shell": SCENE.phantom.shell_mm,
        "shell_permittivity": SCENE.phantom.shell_permittivity,
        "permittivity": SCENE.liquid.permittivity,
        "conductivity": SCENE.liquid.conductivity_s_per_m,
        "metal": metal,
        "port": [[0, y[1], low], [x[1], width, high]],
    }
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "job.json").write_text(json.dumps(job))
        worker = Path(__file__).with_name("openems_worker.py")
        subprocess.run([find_python(), worker, folder], check=True, capture_output=True)
        result = dict(np.load(Path(folder) / "result.npz"))
    e = np.concatenate([result["e"][:0:-1] * [1, -1, -1], result["e"]])
    e = np.concatenate([e[:, ::-1] * [1, -1, 1], e], axis=1).astype(np.complex64)
    nodes = np.append(-result["x"][:0:-1], result["x"]), np.append(-result["y"][::-1], result["y"])
    depths = result["z"] - dipole.spacing_mm
    sar = Field(SCENE, *nodes, depths, e, Port("accepted"), Provenance("openEMS", 0)).peak_sar()
    return Trial(
        float(result["seconds"]),
        f"openEMS, density {density:.2f}, {periods:g} periods, {threads} thread(s)",
        100 * (sar / TARGETS_W_PER_KG - 1),
        len(x) * len(y) * len(z) * steps,
        lambda: time_openems(density, periods, threads),
    )


def trials_by_solver() -> Iterator[tuple[str, Iterator[Trial]]]:
    """Yield each solver's name, with its trials over a range of settings."""
    densities = (0.5, 2 / 3, 1.0)
    yield "yee", (time_engine(SCENE.with_solver(refinement=d), f"yee, density {d:.2f}") for d in densities)
    yield (
        "Meep",
        (
            time_engine(SCENE.with_solver(engine="meep", refinement=d, ranks=n), f"Meep, density {d:.2f}, {n} rank(s)")
            for d, n in product(densities, (1, 2))
        ),
    )
    yield ("openEMS", (time_openems(*settings) for settings in product(densities, (3, 4, 6), (1, 2))))


def quickest(trials: list[Trial]) -> Trial:
    """Return the best of five timings of the quickest trial that is accurate enough."""
    accurate = [trial for trial in trials if np.abs(trial.deviation_percent).max() <= TOLERANCE_PERCENT]
    best = min(accurate, key=lambda trial: trial.seconds)
    return min((best, *(best.repeat() for _ in range(4))), key=lambda trial: trial.seconds)


def main() -> None:
    solve(SCENE.with_solver(quality="draft"), cache=False).peak_sar()  # compile the solver before timing it
    best = {}
    for name, solver_trials in trials_by_solver():
        trials = []
        for trial in solver_trials:
            print(trial, flush=True)
            trials.append(trial)
        best[name] = quickest(trials)
    best["default"] = quickest([time_engine(Scene(frequency_mhz=2450), "yee, default settings")])
    print("\nQuickest within 4 % of the table, best of five:", *best.values(), sep="\n")
    for peer in ("Meep", "openEMS"):
        tuned, default = (best[peer].seconds / best[name].seconds for name in ("yee", "default"))
        print(f"{peer} takes {tuned:.0f} times as long as yee at its quickest, and {default:.1f} times yee's default.")


if __name__ == "__main__":
    main()
