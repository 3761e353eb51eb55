"""Solve the 2450 MHz reference dipole in openEMS. This runs under the interpreter that has python3-openems.

The argument is the folder for openEMS's own files: the port's probes, `e.h5` (E at the cells' centres, with air and
shell, at two frequencies), `e-nodes.h5` (E at the nodes) and `sar.h5` (local SAR). The script prints the power that
openEMS finds the port to accept, in W. The dipole has no balun. It lies along x at z = 0, and the liquid begins at
z = 10 mm.
"""

import sys

import numpy as np

vars(np).update(float=float, int=int)  # openEMS 0.0.35 still uses these aliases

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402

HZ = 2450e6
FAR_MM = 1e4
ARM_MM = 51.5 / 2  # IEC 62209-2 Table D.1
HALF_SIDE_MM = 0.8 * 3.6 / 2  # of the square rod that stands in for the round one, as in benchmarks/solvers.py


def mirrored(lines):
    return np.unique([*lines, *np.negative(lines)])


def main(folder):
    # openEMS tests its own end criterion only every few seconds, so it is given a fixed number of steps.
    solver = openEMS(NrTS=1400, EndCriteria=0)
    solver.SetGaussExcite(HZ, HZ)
    solver.SetBoundaryCond(["MUR"] * 6)
    structure = ContinuousStructure()
    solver.SetCSX(structure)
    grid = structure.GetGrid()
    grid.SetDeltaUnit(1e-3)
    grid.SetLines("x", mirrored([*np.linspace(1, ARM_MM, 14), 27.2, 29, 32, 36, 41, 47, 54, 62]))
    grid.SetLines("y", mirrored([*HALF_SIDE_MM * np.arange(5), 7.5, 9.5, 11.5, 14, 16.5, 19, 22, 26, 31, 37, 44]))
    air = [-40, -32, -25, -19, -14, -10, -7, -4.7, *HALF_SIDE_MM * np.arange(-2, 4), 5.6, 6.8]
    grid.SetLines("z", [*air, 8, 9, *np.arange(10, 41), 41.5, 43, 45, 48])

    structure.AddMaterial("shell", epsilon=3.7).AddBox([-FAR_MM, -FAR_MM, 8], [FAR_MM, FAR_MM, 10])
    liquid = structure.AddMaterial("liquid", epsilon=39.2, kappa=1.8, density=1000)
    liquid.AddBox([-FAR_MM, -FAR_MM, 10], [FAR_MM, FAR_MM, FAR_MM])
    metal = structure.AddMetal("metal")
    half = HALF_SIDE_MM
    for sign in (-1, 1):
        metal.AddBox([sign, -half, -half], [sign * ARM_MM, half, half], priority=10)
    port = solver.AddLumpedPort(1, 50, [-1, -half, -half], [1, half, half], "x", 1.0, priority=5)

    for name, dump_type, mode, hz, lowest_mm in (
        ("e", 10, 2, [1900e6, HZ], 4),
        ("e-nodes", 10, 1, [HZ], 4),
        ("sar", 20, 2, [HZ], 4),
    ):
        dump = structure.AddDump(name, dump_type=dump_type, dump_mode=mode, file_type=1, frequency=hz)
        dump.AddBox([-29, -26, lowest_mm], [29, 26, 38])
    solver.Run(folder, verbose=0, numThreads=1)
    port.CalcPort(folder, [HZ])
    print(port.P_acc[0])


if __name__ == "__main__":
    main(sys.argv[1])
