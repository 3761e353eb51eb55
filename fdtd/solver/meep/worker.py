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
    material = mp.metal
    if "epsilon" in solid:
        material = mp.Medium(epsilon=solid["epsilon"], D_conductivity_diag=mp.Vector3(*solid.get("loss", ())))
    e1, e2, e3 = (mp.Vector3(*axis) for axis in solid.get("axes", np.eye(3)))
    size, centre = mp.Vector3(*solid["size"]), mp.Vector3(*solid["centre"])
    return mp.Block(size, e1=e1, e2=e2, e3=e3, center=centre, material=material)


def build_background(path: Path) -> Any:
    """Return a function that gives Meep the medium at each edge of a curved phantom, or air if there is none."""
    if not path.exists():
        return mp.air
    with np.load(path) as voxels:
        pairs = np.column_stack([voxels["epsilon"], voxels["loss"]]).tolist()
        media = [mp.Medium(epsilon=epsilon, D_conductivity=loss) for epsilon, loss in pairs]
        which = voxels["which"]
    nx, ny, nz = which.shape[1:]

    def medium_at(point: Any) -> Any:
        x, y, z = round(2 * point.x) + nx, round(2 * point.y) + ny, round(2 * point.z) + nz  # in half pixels
        component = 1 if y % 2 else 2 * (z % 2)
        return media[
            which[component, min(max(x // 2, 0), nx - 1), min(max(y // 2, 0), ny - 1), min(max(z // 2, 0), nz - 1)]
        ]

    return medium_at


def build_simulation(job: dict[str, Any], background: Any) -> Any:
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
        eps_averaging=background is mp.air,  # voxels come averaged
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


def settle(simulation: Any, job: dict[str, Any]) -> None:
    """Step until the watched points repeat, with their sign changed, after half a period."""
    samples = []
    for quarter in range(1, 4 * job["max_periods"]):
        step(simulation, job["steps_per_period"] // 4)
        points = (mp.Vector3(*point) for point in job["watched"])
        samples.append([[simulation.get_field_point(c, point).real for c in COMPONENTS] for point in points])
        if quarter >= 4 * job["ramp_periods"] + 4:
            differences = np.diff(samples[-5:], axis=0)  # which drops static fields
            change = np.linalg.norm(differences[2:] + differences[:2], axis=(0, 2))
            worst = float((change / np.linalg.norm(differences[2:], axis=(0, 2))).max())
            if not math.isfinite(worst):
                fail("its field diverged")
            if mp.am_master():
                print(f"sartwin change {worst}", flush=True)
            if worst < job["tolerance"]:
                return
    fail(f"the field had not settled after {job['max_periods']} periods")


def transform(simulation: Any, job: dict[str, Any]) -> Any:
    """Return the phasors of one more period, on each component's own points, with the time factor exp(+jωt)."""
    shape, steps = np.array(job["shape"]), job["steps_per_period"]
    monitors = []
    for axis, component in enumerate(COMPONENTS):
        centre = job["corner"] + np.eye(3)[axis] / 2 + (shape - 1) / 2
        where = {"center": mp.Vector3(*centre), "size": mp.Vector3(*(shape - 1))}
        monitors.append(
            simulation.add_dft_fields(
                [component], [1 / job["period"]], yee_grid=True, decimation_factor=steps // 4, **where
            )
        )
    simulation.run(until=0)  # Meep creates its monitors when it next runs
    step(simulation, steps)
    scale = 2 * math.sqrt(2 * math.pi) / job["period"]
    sums = (simulation.get_dft_array(monitors[axis], component, 0) for axis, component in enumerate(COMPONENTS))
    return np.array([(scale * total.conj()).astype(np.complex64) for total in sums])


def fail(cause: str) -> None:
    print(f"sartwin failure {cause}", flush=True)
    sys.exit(1)


def exit_with_parent() -> None:
    """Standard input closes when sartwin ends, however it ends."""
    while os.read(0, 1):
        pass
    os._exit(1)


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    mp.verbosity(0)
    if mp.count_processors() != job["ranks"]:
        fail("this Meep was built without MPI, or with another MPI than mpirun's; use one rank")
    if mp.am_master():
        threading.Thread(target=exit_with_parent, daemon=True).start()
    began = time.perf_counter()
    simulation = build_simulation(job, build_background(folder / "voxels.npz"))
    simulation.init_sim()
    settle(simulation, job)
    e = transform(simulation, job)
    if mp.am_master():
        np.savez(folder / "result.npz", e=e, steps=simulation.fields.t, seconds=time.perf_counter() - began)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
