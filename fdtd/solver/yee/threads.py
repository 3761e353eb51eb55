"""Share the kernel's work between threads, and use them only where they help."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Self

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.solver.yee.kernel import State, advance

_BLOCK_STEPS = 8  # steps that share a trip through memory
_LEAST_PLANES = 2 * _BLOCK_STEPS + 2  # a slab must outlast the trapezoids that close in from both sides
_TRIALS = 2


def thread_choices(planes: int) -> list[int]:
    """Return the thread counts worth trying. `SARTWIN_THREADS` fixes the count."""
    most = max(1, planes // _LEAST_PLANES)
    if wanted := os.environ.get("SARTWIN_THREADS"):
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(f"SARTWIN_THREADS: expected a whole number from 1 up, not {wanted!r}")
        return [min(int(wanted), most)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    most = min(most, cores)
    return sorted({1, max(1, most // 2), most})


class Stepper:
    """Advances a state. The first blocks time each thread count, and the quickest does the rest.

    Every count does the same arithmetic on every cell, so the choice never shows in the result.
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
        untried = [count for count, times in self._timings.items() if len(times) < _TRIALS]
        return untried[0] if untried else min(self._timings, key=lambda count: min(self._timings[count]))

    def run(self, state: State, drive: Reals) -> None:
        """Take one step for each value of the drive."""
        for start in range(0, len(drive), _BLOCK_STEPS):
            block = drive[start : start + _BLOCK_STEPS].astype(np.float32)
            threads, began = self.threads, time.perf_counter()
            self._run_block(state, block, threads)
            if len(self._timings[threads]) < _TRIALS:
                self._timings[threads].append((time.perf_counter() - began) / len(block))
        self.steps += len(drive)

    def _run_block(self, state: State, drive: Reals, threads: int) -> None:
        """Advance a slab on each thread, narrowing at its inner sides; then fill the seams between them."""
        cuts = [self._planes * n // threads for n in range(threads + 1)]
        slabs = [
            (start, int(start > 0), stop - (stop < self._planes), -(stop < self._planes))
            for start, stop in pairwise(cuts)
        ]
        seams = [(cut - 1, -1, cut, 1) for cut in cuts[1:-1]]
        for tiles in filter(None, (slabs, seams)):
            others = [self._pool.submit(advance, state, drive, *tile) for tile in tiles[1:]]
            advance(state, drive, *tiles[0])
            for other in others:
                other.result()
