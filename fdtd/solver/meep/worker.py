"""Run one job in Meep: `python worker.py FOLDER` reads job.json there and writes result.npz.

This runs under Meep's interpreter, which may be older and has no sartwin, so it imports only Meep and NumPy.
"""

from __future__ import annotations

import json
import math
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import meep as mp
import numpy as np

COMPONENTS = (mp.Ex, mp.Ey, mp.Ez)
DIRECTIONS = (mp.X, mp.Y, mp.Z)


def build_solid(solid: dict[str, Any]) -> Any:
    """Return a Meep block, which is metal unless the job gives it a permittivity."""
    material = mp.metal
    if "epsilon" in solid:
        material = mp.Medium(epsilon=solid["epsilon"], D_conductivity_diag=mp.Vector3(*solid.get("loss", ())))
    e1, e2, e3 = (mp.Vector3(*axis) for axis in solid.get("axes", np.eye(3)))
    size, centre = mp.Vector3(*solid["size"]), mp.Vector3(*solid["centre"])
    return mp.Block(size, e1=e1, e2=e2, e3=e3, center=centre, material=material)


def build_background(path: Path) -> Any:
    """Return a function that gives Meep the medium at each edge of a curved phantom, or air if the phantom is flat."""
    if not path.exists():
        return mp.air
    with np.load(path) as voxels:
        pairs = np.column_stack([voxels["epsilon"], voxels["loss"]]).tolist()
        media = [mp.Medium(epsilon=epsilon, D_conductivity=loss) for epsilon, loss in pairs]
        medium_index = voxels["medium_index"]
    nx, ny, nz = medium_index.shape[1:]

    def medium_at(point: Any) -> Any:
        x, y, z = round(2 * point.x) + nx, round(2 * point.y) + ny, round(2 * point.z) + nz  # in half pixels
        component = 1 if y % 2 else 2 if z % 2 else 0  # an edge lies half a pixel off the nodes along its own axis
        i, j, k = min(max(x // 2, 0), nx - 1), min(max(y // 2, 0), ny - 1), min(max(z // 2, 0), nz - 1)
        return media[medium_index[component, i, j, k]]

    return medium_at


def build_simulation(job: dict[str, Any], background: Any) -> Any:
    """Return the job's simulation, driven by a sine wave that is ramped up with a quintic smoothstep."""
    period = job["period"]

    def drive(now: float) -> float:
        ramp = min(now / period / job["ramp_periods"], 1)
        return float(ramp**3 * (10 - 15 * ramp + 6 * ramp**2) * math.cos(2 * math.pi * now / period))

    waveform = mp.CustomSource(drive, center_frequency=1 / period)
    sources = [
        mp.Source(
            waveform,
            COMPONENTS[source["component"]],
            center=mp.Vector3(*source["centre"]),
            size=mp.Vector3(*source.get("size", ())),
            amplitude=source["amplitude"],
        )
        for source in job["sources"]
    ]
    return mp.Simulation(
        cell_size=mp.Vector3(*job["size"]),
        resolution=1,
        Courant=period / job["steps_per_period"],
        geometry=[build_solid(solid) for solid in job["solids"]],
        default_material=background,
        eps_averaging=background is mp.air,  # voxels are already averaged
        extra_materials=[mp.Medium(D_conductivity=1)],  # tells Meep that some medium conducts
        sources=sources,
        symmetries=[mp.Mirror(DIRECTIONS[int(axis)], phase=sign) for axis, sign in job["mirrors"].items()],
        boundary_layers=[
            mp.PML(pixels, direction=DIRECTIONS[int(axis)], R_asymptotic=1e-6)
            for axis, pixels in job["absorbing"].items()
        ],
    )


def step(simulation: Any, count: int) -> None:
    for _ in range(count):
        simulation.fields.step()


def run_to_steady_state(simulation: Any, job: dict[str, Any]) -> None:
    """Step until E at each monitored point is the negative of its value half a period earlier."""
    samples = []
    for quarter in range(1, 4 * job["max_periods"]):
        step(simulation, job["steps_per_period"] // 4)
        points = (mp.Vector3(*point) for point in job["monitors"])
        samples.append([[simulation.get_field_point(c, point).real for c in COMPONENTS] for point in points])
        if quarter >= 4 * job["ramp_periods"] + 4:
            differences = np.diff(samples[-5:], axis=0)  # differencing removes static fields
            change = np.linalg.norm(differences[2:] + differences[:2], axis=(0, 2))
            worst = float((change / np.linalg.norm(differences[2:], axis=(0, 2))).max())
            if not math.isfinite(worst):
                fail("the field diverged")
            if mp.am_master():
                print(f"sartwin change {worst}", flush=True)
            if worst < job["tolerance"]:
                return
    fail(f"the field had not reached a steady state after {job['max_periods']} periods")


def measure_phasors(simulation: Any, job: dict[str, Any]) -> Any:
    """Run one more period, and return the phasors of E on the Yee grid, for the time factor exp(+jωt)."""
    shape = np.array(job["shape"])
    steps = job["steps_per_period"]
    monitors = []
    for axis, component in enumerate(COMPONENTS):
        centre = job["corner"] + np.eye(3)[axis] / 2 + (shape - 1) / 2
        volume = {"center": mp.Vector3(*centre), "size": mp.Vector3(*(shape - 1))}
        monitors.append(
            simulation.add_dft_fields(
                [component], [1 / job["period"]], yee_grid=True, decimation_factor=steps // 4, **volume
            )
        )
    simulation.run(until=0)  # Meep creates its monitors when it next runs
    step(simulation, steps)
    scale = 2 * math.sqrt(2 * math.pi) / job["period"]  # Meep's transform is the time integral over √(2π)
    sums = (simulation.get_dft_array(monitors[axis], component, 0) for axis, component in enumerate(COMPONENTS))
    return np.array([(scale * total.conj()).astype(np.complex64) for total in sums])


def fail(cause: str) -> None:
    """Report the cause of a failure to sartwin, and exit."""
    print(f"sartwin failure {cause}", flush=True)
    sys.exit(1)


def exit_with_parent() -> None:
    """Exit when standard input closes, which happens when sartwin ends, even if it is killed."""
    while os.read(0, 1):
        pass
    os._exit(1)


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    mp.verbosity(0)
    if mp.count_processors() != job["ranks"]:
        fail("this Meep was built without MPI, or with a different MPI from mpirun's; set solver.ranks to 1")
    if mp.am_master():
        threading.Thread(target=exit_with_parent, daemon=True).start()
    start_s = time.perf_counter()
    simulation = build_simulation(job, build_background(folder / "voxels.npz"))
    simulation.init_sim()
    run_to_steady_state(simulation, job)
    e = measure_phasors(simulation, job)
    if mp.am_master():
        np.savez(folder / "result.npz", e=e, steps=simulation.fields.t, seconds=time.perf_counter() - start_s)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
