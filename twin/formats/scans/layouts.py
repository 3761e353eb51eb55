"""Read a scan's points from a table of rows, from an HFSS export, or from one matrix for each layer."""

import re
from array import array
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.cells import DecimalMarkCheck, is_missing, plain_number, quoted, value_of
from sartwin.twin.formats.csv_xlsx import Layout, candidate_layouts
from sartwin.twin.formats.scans.points import COLUMNS, SAR, Points, X, option
from sartwin.twin.formats.scans.titles import MAX_TITLE_LENGTH, check_holds_point_sar, with_units_of_titles
from sartwin.twin.formats.tables import Table, prefix_errors_with_path, read_table

_MAX_TITLE_LINES = 200
_HFSS_HEADER = re.compile(r'X, *Y, *Z, *(?P<kind>[\w ]+) data +"(?P<quantity>[^"]*)"')
_HFSS_UNIT = re.compile(r'Unit: *"(\w+)"')
_LAYER_TITLE = re.compile(
    r"(?<![a-z])(?:z|depth)[\s_]*(?:[(\[/]?(?P<before>[cmu]?m|inch|inches)\b[)\]]?)?[\s=:,;|\"]*"
    r"(?P<z>[-+]?\d*[.,]?\d+(?:e[-+]?\d+)?)[\s,;|]*(?P<after>(?:[cmu]?m|inch|inches|in(?!\W*\w))\b)?"
)
_LENGTH_UNIT = re.compile(r"(?<![a-z])([cmu]?m|inch|inches)(?![a-z])")
_SAR_UNIT = re.compile(r"(?<![a-z])([mu]?w)(?: */ *|_per_)(k?g)(?![a-z])")
_X_DOWN_THE_ROWS = re.compile(r"x[^\\/]*[\\/]\s*y")
_Y_DOWN_THE_ROWS = re.compile(r"y[^\\/]*[\\/]\s*x")
_MIN_MATRIX_COLUMNS = 3


def read_points(path: Path, sar_units: str | None) -> Points:
    """Read a file's points in whichever layout it has. Matrices are in W/kg, unless a title or `sar_units` differs."""
    try:
        table = read_table(path, COLUMNS)
    except InputError:
        layouts = candidate_layouts(path)
        titles = "\n".join(line[:MAX_TITLE_LENGTH] for line in layouts[0].text[:2])
        if _HFSS_HEADER.search(titles):
            return _read_hfss(path, titles)
        with prefix_errors_with_path(path):
            if matrices := _read_matrices(layouts, sar_units):
                return matrices
        if any(map(_has_only_four_numbers, layouts)):
            return _read_without_header(path, sar_units)
        raise
    return with_units_of_titles(_points_of(table), table.titles)


def _has_only_four_numbers(layout: Layout) -> bool:
    """Return whether a file begins at once with rows of four numbers, as NumPy's and MATLAB's files do."""
    cells = next((cells for _, cells in layout.rows() if "".join(cells).strip()), [])
    return len(cells) == len(COLUMNS) and all(map(plain_number, cells))


def _read_without_header(path: Path, sar_units: str | None) -> Points:
    if sar_units is None:
        raise InputError(
            f"{path}: no line is a header; the table needs the columns x_mm, y_mm, z_mm, sar_w_per_kg. If it has them "
            f"in that order, give the unit of the SAR with {option('sar_units')}"
        )
    points = _points_of(read_table(path, COLUMNS, [column.names[0] for column in COLUMNS]))
    return points._replace(notes=(*points.notes, "the file has no header, and was taken to hold x, y, z and SAR"))


def _points_of(table: Table) -> Points:
    headings = [column.heading for column in COLUMNS]
    values = np.array([table.columns[heading] for heading in headings])
    return Points(table.lines, values, tuple(table.units[heading] for heading in headings), table.notes)


def _read_hfss(path: Path, titles: str) -> Points:
    """Read the field calculator's export on a grid. It is in SI units, unless its first line has a `Unit`."""
    header = _HFSS_HEADER.search(titles)
    assert header
    quantity = header["quantity"]
    if header["kind"] != "Scalar" or "sar" not in quantity.lower() or "av" in quantity.lower():
        raise InputError(
            f"{path}: this HFSS export holds {quoted(quantity)}, and a scan needs the point SAR; export Local_SAR"
        )
    stated = _HFSS_UNIT.search(titles)
    unit = stated[1] if stated else "m"
    points = _points_of(read_table(path, COLUMNS, [f"x_{unit}", f"y_{unit}", f"z_{unit}", SAR.heading]))
    return points._replace(notes=(*points.notes, f"read as an HFSS export, with positions in {unit} and SAR in W/kg"))


class _MatrixReader:
    """Reads layers that each have a title with their z, a row of x or y, and rows that begin with the other."""

    def __init__(self) -> None:
        self.lines = array("q")
        self.values = array("d")  # across, down, z and SAR for each point
        self.corner = ""
        self.z_unit = ""
        self.words: list[str] = []
        self.decimal_marks = DecimalMarkCheck()
        self._next_z: float | None = None
        self._z = 0.0
        self._across: list[float] = []

    def read(self, layout: Layout) -> None:
        self._across = []
        self._read_title(layout.sheet or "")
        for line, cells in layout.rows():
            while cells and not cells[-1].strip() and len(cells) > len(self._across) + 1:
                cells = cells[:-1]
            if not "".join(cells).strip():
                continue
            if self._across and self._next_z is None and plain_number(cells[0]):
                self._read_row(line, cells + [""] * (len(self._across) + 1 - len(cells)) * bool(layout.sheet))
            elif not self._read_heading(line, cells):
                self._read_title(layout.text[line - 1] if layout.text else " ".join(cells))
                if line > _MAX_TITLE_LINES and not self.lines:
                    return

    def _read_title(self, text: str) -> None:
        text = text[:MAX_TITLE_LENGTH].lower().replace("−", "-").replace("µ", "u")
        if len(self.words) < _MAX_TITLE_LINES:
            self.words.append(text)
        if title := _LAYER_TITLE.search(text):
            unit = title["before"] or title["after"] or self.z_unit
            if self.lines and unit != self.z_unit:
                raise InputError(f"the title {quoted(text)} does not give z in the unit of the first layer")
            self._next_z, self.z_unit = value_of(title["z"]), unit

    def _read_heading(self, line: int, cells: list[str]) -> bool:
        """Read a row of coordinates, and return False if the row is not one."""
        count = next((n for n, cell in enumerate(reversed(cells)) if not plain_number(cell)), len(cells))
        if count < _MIN_MATRIX_COLUMNS:
            return False
        corner = " ".join(cells[:-count]).lower()
        self._read_title(corner)
        if self._next_z is None:
            if self.lines:
                raise InputError(f"line {line}: this matrix has no title that gives its z, such as 'z = 2.5 mm'")
            return False
        if self.lines and bool(_X_DOWN_THE_ROWS.search(corner)) != bool(_X_DOWN_THE_ROWS.search(self.corner)):
            raise InputError(f"line {line}: this matrix has x and y the other way round from the first")
        self.corner = corner
        self._z, self._next_z = self._next_z, None
        self._across = list(self._numbers(line, cells[-count:]))
        return True

    def _read_row(self, line: int, cells: list[str]) -> None:
        if len(cells) != len(self._across) + 1:
            raise InputError(f"line {line}: {len(cells) - 1} values in a matrix of {len(self._across)} columns")
        down, *readings = self._numbers(line, cells)
        for across, sar in zip(self._across, readings, strict=True):
            self.values.extend((across, down, self._z, sar))
            self.lines.append(line)

    def _numbers(self, line: int, cells: list[str]) -> Iterable[float]:
        for cell in cells:
            number = plain_number(cell)
            value = value_of(number) if number else None
            if value is None and not is_missing(cell):
                raise InputError(f"line {line}: {quoted(cell)} is not a number")
            self.decimal_marks.add(line, "a value", number or "")
            yield np.nan if value is None else value


def _read_matrices(layouts: list[Layout], sar_units: str | None) -> Points | None:
    """Return the points of a file of matrices, or None if it has none. A workbook may have a sheet for each layer."""
    if not layouts[0].sheet:
        layouts = [max(layouts, key=_count_numbers)]
    reader = _MatrixReader()
    for layout in layouts:
        reader.read(layout)
    if not reader.lines:
        return None
    reader.decimal_marks.check_unambiguous()
    for title in reader.words:
        check_holds_point_sar(_LAYER_TITLE.sub(" ", title))
    across, down, z, sar = np.array(reader.values).reshape(-1, len(COLUMNS)).T
    notes = []
    x, y = (down, across) if _X_DOWN_THE_ROWS.search(reader.corner) else (across, down)
    if not (_X_DOWN_THE_ROWS.search(reader.corner) or _Y_DOWN_THE_ROWS.search(reader.corner)):
        notes.append("x was taken to run across each matrix and y down it; a first cell of 'x\\y' says otherwise")

    in_corner = _LENGTH_UNIT.search(reader.corner)
    unit = in_corner[1] if in_corner else reader.z_unit
    stated = {f"{power}_per_{mass}" for power, mass in _SAR_UNIT.findall(" ".join(reader.words))} & set(SAR.units)
    if len({SAR.units[each] for each in stated}) > 1:
        raise InputError(f"the titles give SAR in {' and in '.join(sorted(stated)).replace('_per_', '/')}; keep one")
    if not stated and sar_units is None:
        notes.append(f"the matrices were taken to hold SAR in W/kg; if they do not, give {option('sar_units')}")
    sar_unit = min(stated, default="" if sar_units else "w_per_kg")
    values = np.array([x * X.units[unit], y * X.units[unit], z * X.units[reader.z_unit], sar * SAR.units[sar_unit]])
    points = Points(np.array(reader.lines), values, (unit, unit, reader.z_unit, sar_unit), tuple(notes))
    return with_units_of_titles(points, reader.words)


def _count_numbers(layout: Layout) -> tuple[int, int]:
    """Score a delimiter by the early rows that it splits into a label and numbers, and then by those numbers."""
    rows = [
        [cell for cell in cells[1:] if not is_missing(cell)] for _, cells in islice(layout.rows(), _MAX_TITLE_LINES)
    ]
    numeric = [cells for cells in rows if len(cells) >= _MIN_MATRIX_COLUMNS and all(map(plain_number, cells))]
    return len(numeric), sum(map(len, numeric))
