"""The table reader, on the layouts that instruments, solvers, NumPy and spreadsheets write."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.twin.formats.tables import Column, read_table

COLUMNS = (
    Column(("depth",), {"mm": 1.0, "cm": 10.0}),
    Column(("sar", "local_sar"), {"w_per_kg": 1.0, "mw_per_kg": 1e-3}),
)
VALUES = [[2.0, 8.5], [7.0, 4.25]]
HEADER = "depth_mm,sar_w_per_kg\n"
ROWS = "2,8.5\n7,4.25\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, COLUMNS, **options)

    return read


def rows_of(table):
    return np.column_stack(list(table.columns.values())).tolist()


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("mark", ["# ", "#", "% ", "! ", "// ", "## ", "; ", "# Columns: ", ""])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header_delimiter", [" ", ", ", "\t"])
def test_a_comment_mark_before_the_header_does_not_shift_the_columns(read, mark, delimiter, header_delimiter):
    header = header_delimiter.join(["depth_mm", "sar_w_per_kg", "temp_c"])
    np.savetxt(text := io.StringIO(), [[*row, 22] for row in VALUES], delimiter=delimiter, header=header, comments=mark)
    table = read(text.getvalue())
    assert (rows_of(table), table.notes) == (VALUES, ())


@pytest.mark.parametrize(
    "text",
    [
        "   depth [mm]    SAR [W/kg]\n---------------------\n    2    8.5\n    7    4.25\n",
        "Depth {mm} Local SAR <W/kg>\n2 8.5\n7 4.25\n",
        "Depth in mm Liquid temp (C) Local SAR W/kg\n2 22 8.5\n7 22 4.25\n",
        '"Point no" "Depth (mm)" "Local SAR (W/kg)"\n1 2 8.5\n2 7 4.25\n',
        "Stamp depth_mm sar_w_per_kg\n2024-05-01 10:00:00 2 8.5\n2024-05-01 10:00:09 7 4.25\n",
        "depth SAR\n[mm] [W/kg]\n2 8.5 # first\n7 4.25\n",
        "!CSV A.01.01\n!Source: Standard\n\nBEGIN CH1_DATA\nDepth(mm),SAR(W/kg)\n2,8.5\n7,4.25\nEND\n",
        "| depth (mm) | SAR (W kg-1) |\n|---:|---:|\n| 2 | 8.5 |\n| 7 | 4.25 |\n",
        "Depth_mm_,LocalSAR_W_kg_\n2.0D+00,8.5\n7,4.25\n",
        "1g SAR,10g SAR,depth_mm,sar_w_per_kg\n1,1,2,8.5\n1,1,7,4.25\n",
        ",depth_mm,sar_w_per_kg\n0,2,8.5\n1,7,4.25\n",
        "#\tdepth_mm\tsar_w_per_kg\n1\t2\t8.5\n2\t7\t4.25\n",
        "#\tdepth_mm\tsar_w_per_kg\n2\t8.5\n7\t4.25\n",
        "depth_mm,sar_w_per_kg\n2,8.5\n\ndepth_mm,sar_w_per_kg\n7,4.25\n",
        "depth_mm sar_w_per_kg\n2 8,5\n7 4,25\n",
        'depth_mm,sar_mw_per_kg\n2 mm,"8,500.0"\n7 mm,4 250\n',
        "Depth (mm),Target,Measured\n,SAR (W/kg),SAR (W/kg)\n2,9,8.5\n7,5,4.25\n",
        "Depth,SAR,\n,Target,Measured\nmm,W/kg,W/kg\n2,9,8.5\n7,5,4.25\n",
    ],
)
def test_a_layout_is_read_with_nothing_to_note(read, text):
    table = read(text)
    assert (rows_of(table), table.notes) == (VALUES, ())


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (HEADER + ROWS + "\nMax,8.5\n,3\n", "line 5 ('Max 8.5') is not a row of the table and was left out, and so"),
        ("n," + HEADER + "1,2,8.5\n2,7,4.25\nMean,4.5,6.4\n", "line 4 ('Mean 4.5 6.4')"),
        (HEADER + ROWS + "2 points\n", "line 4 ('2 points')"),
        (HEADER + "2,8.5\nLayer 2\n7,4.25\n", "line 3 ('Layer 2')"),
        ("   depth_mm  sar_w_per_kg\n0  2  8.5\n1  7  4.25\n", "taken to number the rows"),
        ("depth_mm,SAR W/kg,Measured SAR W/kg\n2,9,8.5\n7,5,4.25\n", "measured_sar_w_per_kg was read, and not sar_"),
    ],
)
def test_what_is_left_out_or_assumed_is_noted(read, text, note):
    table = read(text)
    assert rows_of(table) == VALUES
    assert note in table.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + ROWS + "12,\n", "line 4: sar_w_per_kg is empty"),
        (HEADER + ROWS + "12,overload\n", "line 4: sar_w_per_kg is 'overload'"),
        (HEADER + ROWS + "nan,1\n", "line 4: depth_mm is 'nan'"),
        (HEADER + ROWS + "12\n", "line 4: 1 values"),
        (HEADER + ROWS + "depth_cm,sar_w_per_kg\n1.2,1\n", "line 4: depth_mm is 'depth_cm'"),
        ("depth_mm sar_w_per_kg\n2 8.5\nDepth (cm) Local SAR (W/kg)\n1.2 1\n", "line 3: "),
        ("depth_mm sar_w_per_kg temp_c\n2 8.5 22\n7 22\n", "line 3: 2 values under a header of 3"),
        ("Scan of depth_mm sar_w_per_kg a b\n2 8.5 1 1 1\n", "6 words over rows of 5 values"),
        (HEADER + "2 cm,8.5\n", "line 2: depth_mm is '2 cm'"),
        ("depth_mm,Target SAR (W/kg)\n" + ROWS, "no column sar_w_per_kg"),
        (HEADER + "2," + "9" * 5000, "line 2: sar_w_per_kg is '9999"),
        (HEADER + "2,1e308", "line 2: sar_w_per_kg is '1e308'"),
        (HEADER + "," * 200_000, "line 2 is longer than the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_damaged_or_ambiguous_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("above", ["", "Run 7\na,b,c\n"])
def test_the_users_headings_replace_the_files(read, above):
    assert rows_of(read(above + "0.2,1,8.5\n0.7,1,4.25\n", headings=["depth (cm)", "", "SAR (W/kg)"])) == VALUES


def test_the_user_may_choose_a_sheet(read):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, [[1, 1]]), (book.create_sheet("Second"), VALUES)):
        for row in (["depth_mm", "sar_w_per_kg"], *rows):
            sheet.append(row)
    assert rows_of(read(saved(book), sheet="Second")) == VALUES
    with pytest.raises(InputError, match="no sheet 'Third'; its sheets are 'Sheet', 'Second'"):
        read(saved(book), sheet="Third")


def test_a_workbook_that_would_cost_far_more_than_its_size_is_refused(read, monkeypatch):
    monkeypatch.setattr("sartwin.twin.formats.csv_xlsx._MAX_EMPTY_CELLS", 20_000)
    book = openpyxl.Workbook()
    for row in range(1, 9):
        book.active.cell(row, 16_384, 1)
    with pytest.raises(InputError, match="scattered far beyond any table"):
        read(saved(book))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 3_000_000)
    with pytest.raises(InputError, match="unpacks to over 200 times its size"):
        read(buffer.getvalue())


@given(
    values=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=5),
    delimiter=st.sampled_from([" ", "   ", ",", ";", "\t", " | "]),
    title=st.sampled_from(["", "Zoom scan, 22 °C\n", "# run 4 of 5\n\n", "Frequency;2450;MHz\n", "1 2 3\n"]),
    mark=st.sampled_from(["", "# ", "%"]),
    ruler=st.sampled_from(["", "=====\n"]),
    footer=st.sampled_from(["", "END\n", "\nOperator: A\n"]),
)
def test_any_numbers_survive_any_dressing(read, values, delimiter, title, mark, ruler, footer):
    header = delimiter.join(["Depth (mm)", "Local SAR [W/kg]"])
    rows = "".join(f"{depth!r}{delimiter}{sar!r}\n" for depth, sar in values)
    assert rows_of(read(f"{title}{mark}{header}\n{ruler}{rows}{footer}")) == [list(row) for row in values]
