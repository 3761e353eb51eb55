"""Share the kernel's work between threads, using only as many as make it faster."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Self

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.solver.yee.kernel import State, advance

_BLOCK_STEPS = 8  # time steps that share one pass through memory
_MIN_PLANES = 2 * _BLOCK_STEPS + 2  # a thread's slab shrinks by one plane on each side at each step of a block
_TIMING_TRIALS = 2


def thread_choices(planes: int) -> list[int]:
    """Return the thread counts worth trying. `SARTWIN_THREADS` fixes the count."""
    max_threads = max(1, planes // _MIN_PLANES)
    if requested := os.environ.get("SARTWIN_THREADS"):
        if not requested.isdecimal() or int(requested) < 1:
            raise InputError(f"SARTWIN_THREADS: expected a whole number from 1 up, not {requested!r}")
        return [min(int(requested), max_threads)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    max_threads = min(max_threads, cores)
    return sorted({1, max(1, max_threads // 2), max_threads})


class Stepper:
    """Advances a state in blocks of time steps. The first blocks time each thread count, and the rest use the fastest.

    Every thread count does the same arithmetic on every cell, so the choice does not affect the result.
    """

    def __init__(self, planes: int) -> None:
        self._planes = planes
        self._timings: dict[int, list[float]] = {count: [] for count in thread_choices(planes)}
        self._pool = ThreadPoolExecutor(max(self._timings))
        self.steps = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    @property
    def threads(self) -> int:
        """The thread count for the next block: one that is still to be timed, or else the fastest."""
        untried = [count for count, times in self._timings.items() if len(times) < _TIMING_TRIALS]
        return untried[0] if untried else min(self._timings, key=lambda count: min(self._timings[count]))

    def run(self, state: State, drive: Reals) -> None:
        """Take one step for each value of the drive."""
        for start in range(0, len(drive), _BLOCK_STEPS):
            block = drive[start : start + _BLOCK_STEPS].astype(np.float32)
            threads = self.threads
            start_s = time.perf_counter()
            self._run_block(state, block, threads)
            if len(self._timings[threads]) < _TIMING_TRIALS:
                self._timings[threads].append((time.perf_counter() - start_s) / len(block))
        self.steps += len(drive)

    def _run_block(self, state: State, drive: Reals, threads: int) -> None:
        """Advance one slab of x planes on each thread, shrinking at its inner sides, and then fill the seams."""
        cuts = [self._planes * n // threads for n in range(threads + 1)]
        # Each tile is the `start`, `start_slope`, `stop` and `stop_slope` of `advance`.
        slabs = []
        for start, stop in pairwise(cuts):
            lower_side = (start, 1) if start > 0 else (start, 0)
            upper_side = (stop - 1, -1) if stop < self._planes else (stop, 0)
            slabs.append((*lower_side, *upper_side))
        seams = [(cut - 1, -1, cut, 1) for cut in cuts[1:-1]]
        for tiles in filter(None, (slabs, seams)):
            futures = [self._pool.submit(advance, state, drive, *tile) for tile in tiles[1:]]
            advance(state, drive, *tiles[0])
            for future in futures:
                future.result()
