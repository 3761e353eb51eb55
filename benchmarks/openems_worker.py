"""Solve the 2450 MHz dipole in openEMS, for solvers.py. This runs under the interpreter that has python3-openems.

The argument is a folder. The script reads job.json there, and writes result.npz, which holds E on the liquid's
nodes for one watt of accepted power.
"""

import json
import sys
import time
from pathlib import Path

import h5py
import numpy as np

vars(np).update(float=float, int=int)  # openEMS 0.0.35 still uses these aliases

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402
from openEMS.ports import UI_data  # noqa: E402


def main(folder: Path) -> None:
    job = json.loads((folder / "job.json").read_text())
    hz = job["hz"]
    x, y, z = map(np.array, job["lines"])
    far = 1e4  # mm, beyond the domain on every side
    # openEMS tests its own end criterion only every few seconds, so it is given a fixed number of steps.
    solver = openEMS(NrTS=job["steps"], EndCriteria=0)
    solver.SetGaussExcite(hz, hz)
    solver.SetBoundaryCond(["PEC", "MUR", "PMC", "MUR", "MUR", "MUR"])
    structure = ContinuousStructure()
    solver.SetCSX(structure)
    grid = structure.GetGrid()
    grid.SetDeltaUnit(1e-3)
    for name, lines in zip("xyz", (x, y, z), strict=True):
        grid.SetLines(name, lines)

    surface = job["spacing"]
    shell = structure.AddMaterial("shell", epsilon=job["shell_permittivity"])
    shell.AddBox([-far, -far, surface - job["shell"]], [far, far, surface])
    liquid = structure.AddMaterial("liquid", epsilon=job["permittivity"], kappa=job["conductivity"])
    liquid.AddBox([-far, -far, surface], [far, far, far])
    metal = structure.AddMetal("metal")
    for lower, upper in job["metal"]:
        metal.AddBox(lower, upper, priority=10)
    port = solver.AddLumpedPort(1, 100, *job["port"], "x", 1.0, priority=5)
    # The port's own current probe collapses on a wire one line wide, so this loop lies one cell further out.
    (_, _, low), (gap, width, high) = job["port"]
    loop = structure.AddProbe("loop", p_type=1, norm_dir=0)
    loop.AddBox([gap / 2, y[0], z[z < low][-1]], [gap / 2, y[y > width][0], z[z > high][0]])
    dump = structure.AddDump("e", dump_type=10, dump_mode=1, file_type=1, frequency=[hz])
    dump.AddBox([0, y[1], surface], [25, 25, surface + 26])

    start = time.perf_counter()
    solver.Run(str(folder / "run"), verbose=0, numThreads=job["threads"])
    seconds = time.perf_counter() - start
    port.CalcPort(str(folder / "run"), [hz])
    current = UI_data("loop", str(folder / "run"), [hz]).ui_f_val[0][0]
    watts = 4 * (port.uf_tot[0] * current.conjugate()).real / 2  # a quarter of the dipole is solved
    with h5py.File(folder / "run" / "e.h5") as file:
        e = file["FieldData/FD/f0_real"][()] + 1j * file["FieldData/FD/f0_imag"][()]
        nodes = {name: 1e3 * file["Mesh"][name][()] for name in "xyz"}
    np.savez(folder / "result.npz", e=e.T / np.sqrt(2 * watts), seconds=seconds, **nodes)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
