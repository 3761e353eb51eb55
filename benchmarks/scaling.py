"""Measure the yee engine's speed and memory on growing meshes, against a bare Yee loop and the memory bandwidth."""

import time
import tracemalloc
from collections.abc import Callable

import numba
import numpy as np

from sartwin.fdtd import Scene, solve

BYTES_PER_CELL_STEP = 48  # six float32 components, each read and written


def bare_step(e, h):
    """Take one uniform, lossless Yee step, with no absorbing layers."""
    _, nx, ny, nz = e.shape
    ex, ey, ez = e[0], e[1], e[2]
    hx, hy, hz = h[0], h[1], h[2]
    c = np.float32(0.5)  # the Courant number
    for i in numba.prange(nx - 1):
        for j in range(ny - 1):
            for k in range(nz - 1):
                hx[i, j, k] -= c * (ez[i, j + 1, k] - ez[i, j, k] - ey[i, j, k + 1] + ey[i, j, k])
            for k in range(nz - 1):
                hy[i, j, k] -= c * (ex[i, j, k + 1] - ex[i, j, k] - ez[i + 1, j, k] + ez[i, j, k])
            for k in range(nz - 1):
                hz[i, j, k] -= c * (ey[i + 1, j, k] - ey[i, j, k] - ex[i, j + 1, k] + ex[i, j, k])
    for i in numba.prange(nx - 1):
        for j in range(ny - 1):
            a, b = i + 1, j + 1
            for k in range(nz - 1):
                ex[a, b, k + 1] += c * (hz[a, b, k + 1] - hz[a, j, k + 1] - hy[a, b, k + 1] + hy[a, b, k])
            for k in range(nz - 1):
                ey[a, b, k + 1] += c * (hx[a, b, k + 1] - hx[a, b, k] - hz[a, b, k + 1] + hz[i, b, k + 1])
            for k in range(nz - 1):
                ez[a, b, k + 1] += c * (hy[a, b, k + 1] - hy[i, b, k + 1] - hx[a, b, k + 1] + hx[a, j, k + 1])


BARE_LOOPS = [numba.njit(bare_step, fastmath=True, parallel=parallel) for parallel in (False, True)]


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def bare_rate(shape: tuple[int, ...]) -> float:
    """Return the bare loop's rate in Mcell/s, on one thread or on all, whichever is quicker."""
    e, h = np.zeros((2, 3, *shape), dtype=np.float32)
    seconds = min(best_seconds(lambda loop=loop: [loop(e, h) for _ in range(20)], 6) for loop in BARE_LOOPS)
    return 20 * np.prod(shape) / seconds / 1e6


def main() -> None:
    source, target = np.ones((2, 2**26), dtype=np.float32)
    bandwidth = 2 * source.nbytes / best_seconds(lambda: np.copyto(target, source), 5)
    print(f"Copying 256 MB: {bandwidth / 1e9:.1f} GB/s read and written.")
    bound = bandwidth / BYTES_PER_CELL_STEP / 1e6
    print(f"That would allow {bound:.0f} Mcell/s if each step read and wrote its six field components.\n")
    solve(Scene(frequency_mhz=2450), cache=False)  # compile the solver before timing it
    print("    cells  threads  Mcell/s  ns/cell-step  bare loop  bytes/cell while stepping")
    for refinement in (1, 2.65, 4.5):
        scene = Scene(frequency_mhz=2450, solver={"refinement": refinement})
        runs = [solve(scene, cache=False).provenance for _ in range(5 if refinement == 1 else 2)]
        solved = min(runs, key=lambda run: run.solve_time_s)
        tracemalloc.start()
        peaks = [0]
        solve(scene, cache=False, progress=lambda *_, peaks=peaks: peaks.append(tracemalloc.get_traced_memory()[1]))
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rate = solved.cells * solved.steps / solved.solve_time_s / 1e6
        bare = bare_rate(tuple(len(lines) - 1 for lines in solved.mesh_mm))
        print(
            f"{solved.cells:9,} {solved.threads:8} {rate:8.0f} {1e3 / rate:13.2f} {bare:10.0f}"
            f" {max(peaks) / solved.cells:7.0f} (and {peak_bytes / solved.cells:.0f} at the peak of the whole call)"
        )


if __name__ == "__main__":
    main()
