"""Measure the time and memory needed to read and evaluate scan tables of three sizes, and to read other tables."""

import csv
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl

from sartwin.fdtd import InputError
from sartwin.twin import Volume, evaluate, read_scan
from sartwin.twin.formats.discharge_table import read_discharge
from sartwin.twin.formats.liquid_table import read_liquid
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


def liquid(rows: int) -> str:
    return "frequency\te'\te''\n" + "".join(f"{hz:.4f}\t40.1234\t15.1234\n" for hz in np.linspace(5e8, 6e9, rows))


def discharge(rows: int) -> str:
    return "# time_s voltage_v current_a\n" + "".join(f"{n} {4.2 - n / rows:.5f} 0.5\n" for n in range(rows))


def long_numbers(rows: int) -> str:
    return "f_mhz,er,sigma_s_per_m\n" + f"{'9' * 5000}x,1,1\n" * rows


def prose(rows: int) -> str:
    return "".join(" ".join(f"f ({line}) e{word}" for word in range(300)) + "\n" for line in range(rows))


# Each kind of table: its text for a number of rows, its reader, and its usual number of rows.
OTHER_TABLES = {
    "Liquid": (liquid, read_liquid, 1601),
    "Discharge curve": (discharge, read_discharge, 3600),
    "Numbers of 5,000 digits, refused": (long_numbers, read_liquid, 20),
    "Lines of 900 words, refused": (prose, read_liquid, 20),
}


def cost(job: Callable[[], object]) -> str:
    """Return the least CPU time of three and the peak memory, as a table's cell."""
    seconds = min(timeit.repeat(job, timer=time.process_time, number=1, repeat=3))
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{1e3 * seconds:,.0f} ms, {peak / 2**20:.1f} MB"


def evaluate_file(path: Path) -> None:
    evaluate(read_scan(path))


def read_or_refuse(read: Callable[[Path], object], path: Path) -> None:
    with suppress(InputError):
        read(path)


def print_scans(path: Path) -> None:
    for shape in SHAPES:
        write(shape, path)
        cells = [cost(partial(evaluate_file, path.with_suffix(suffix))) for suffix in (".csv", ".xlsx")]
        print(f"| {np.prod(shape):,} | {' | '.join(cells)} |")


def print_other_tables(path: Path) -> None:
    for name, (text, read, usual_rows) in OTHER_TABLES.items():
        cells = []
        for rows in (usual_rows, 10 * usual_rows):
            path.write_text(text(rows))
            cells.append(cost(partial(read_or_refuse, read, path) if "refused" in name else partial(read, path)))
        print(f"| {name} | {usual_rows:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print_other_tables(Path(folder, "table"))
        print_scans(Path(folder, "scan"))
