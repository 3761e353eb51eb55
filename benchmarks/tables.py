"""Measure the time and memory needed to read and evaluate scan tables of three sizes."""

import csv
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl

from sartwin.twin import Volume, evaluate, read_scan
from sartwin.twin.formats.scan_table import write_scan

SHAPES = ((7, 7, 7), (15, 15, 15), (33, 33, 32))


def write(shape: tuple[int, int, int], path: Path) -> None:
    """Write a smooth zoom scan of this shape, as both CSV and xlsx."""
    axes = np.linspace(-15, 15, shape[0]), np.linspace(-15, 15, shape[1]), np.linspace(2, 32, shape[2])
    x, y, z = np.meshgrid(*axes, indexing="ij")
    write_scan(Volume(*axes, 10 * np.exp(-(x**2 + y**2) / 450 - z / 12)), path.with_suffix(".csv"))
    headings, *rows = csv.reader(path.with_suffix(".csv").read_text().splitlines())
    book = openpyxl.Workbook()
    for row in (headings, *([float(cell) for cell in row] for row in rows)):
        book.active.append(row)
    book.save(path.with_suffix(".xlsx"))


def cost(path: Path) -> str:
    """Return the best time of five and the peak memory, as a table's cell."""
    seconds = min(timeit.repeat(lambda: evaluate(read_scan(path)), number=1, repeat=5))
    tracemalloc.start()
    evaluate(read_scan(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{1e3 * seconds:.0f} ms, {peak / 2**20:.1f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for shape in SHAPES:
            write(shape, table := Path(folder, "scan"))
            print(f"| {np.prod(shape):,} | {cost(table.with_suffix('.csv'))} | {cost(table.with_suffix('.xlsx'))} |")
