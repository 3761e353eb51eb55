"""Scan tables and scenario files in the encodings, layouts and spellings that users save, and with their mistakes."""

import random

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario, read_scan
from sartwin.twin.config.loader import parse_override

HEADER = "x_mm,y_mm,z_mm,sar_w_per_kg"
SAR = np.random.default_rng(0).uniform(0, 9, (3, 4, 3)).round(4)
ROWS = [f"{5 * i - 5.5},{5 * j},{2 + k},{SAR[i, j, k]}" for i, j, k in np.ndindex(SAR.shape)]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "file"


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    marks=st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    order=st.permutations(range(4)),
    header=st.sampled_from([HEADER, HEADER.upper(), "X (mm),Y (mm), Z [mm],SAR (W/kg)", "x mm,y mm,z mm,SAR mW/g"]),
    title=st.booleans(),
)
def test_a_table_reads_the_same_however_it_is_saved(path, encoding, newline, marks, order, header, title):
    delimiter, decimal_mark = marks

    def restyle(row):
        return delimiter.join(row.split(",")[n].replace(".", decimal_mark) for n in order)

    title_lines = ["Zoom scan at 22 °C", ""] if title else []
    table_lines = [restyle(row) for row in (header, *random.Random(0).sample(ROWS, len(ROWS)))]
    empty_row = delimiter * 3
    path.write_bytes(newline.join([*title_lines, *table_lines, empty_row, ""]).encode(encoding))
    scan = read_scan(path)
    assert np.array_equal(scan.sar_w_per_kg, SAR)
    assert scan.x_mm == pytest.approx([-5.5, -0.5, 4.5])


@pytest.mark.parametrize(
    ("header", "scales"),
    [
        ("X (cm);Y [m];z/µm;SAR (mW/kg)", (0.1, 1e-3, 1e3, 1e3)),
        ('"x in mm";"y (in)";"z_mm";"Point SAR, W/kg"', (1, 1 / 25.4, 1, 1)),
        ("x_mm;y_mm;z_mm;sar_w_per_kg\n# a comment\nmm;-;mm;W/kg", (1, 1, 1, 1)),
        ("x;y;z;SAR\nmm;cm;mm;mW/g", (1, 0.1, 1, 1)),
    ],
)
def test_units_that_the_header_states_are_converted(path, header, scales):
    rows = (
        ";".join(repr(float(cell) * scale) for cell, scale in zip(row.split(","), scales, strict=True)) for row in ROWS
    )
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    scan = read_scan(path)
    assert scan.sar_w_per_kg == pytest.approx(SAR)
    assert [*scan.x_mm, *scan.y_mm, *scan.z_mm] == pytest.approx([-5.5, -0.5, 4.5, 0, 5, 10, 15, 2, 3, 4])


def test_a_workbook_is_read_unless_it_is_incomplete_or_ambiguous(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on x, y and z"])
    sheet = book.create_sheet("Zoom")
    for row in (
        ["Zoom scan"],
        [],
        [None, *HEADER.upper().split(",")],
        *([None, *map(float, r.split(","))] for r in ROWS),
    ):
        sheet.append(row)
    book.save(tmp_path / "scan.xlsx")
    assert np.array_equal(read_scan(tmp_path / "scan.xlsx").sar_w_per_kg, SAR)
    sheet["E9"] = "=E8"  # a formula that no spreadsheet program has evaluated
    book.save(tmp_path / "scan.xlsx")
    with pytest.raises(InputError, match="line 9: the scan has a bad reading: no value at"):
        read_scan(tmp_path / "scan.xlsx")
    book.copy_worksheet(sheet)
    book.save(tmp_path / "scan.xlsx")
    with pytest.raises(InputError, match="'Zoom' and 'Zoom Copy' each hold such a table"):
        read_scan(tmp_path / "scan.xlsx")
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "scan.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match="nor a complete xlsx workbook"):
        read_scan(tmp_path / "cut.xlsx")


def test_a_file_past_the_limit_is_refused(path):
    with path.open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(InputError, match="larger than the limit of 50 MB"):
        read_scan(path)


def test_scenario_keys_ignore_case_except_in_the_users_options(path):
    path.write_text('FREQUENCY_MHZ = 835\n[Source]\nKind = "Dipole"\n[procedure.options]\nMine = "Own"\n')
    scenario = load_scenario(path)
    assert (scenario.source.length_mm, scenario.procedure.options) == (161, {"Mine": "Own"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency_mhz = 835,5", r"line 1.*numbers take a decimal point"),
        ("frequency_mhz = 835 MHz\n", "a number has no unit after it"),
        ("frequency_mhz = 835\ndescription = “x”\n", r"line 2.*quotes must be straight"),
        ("frequency_mhz = 835\n[certificate]\n", "certificate.norm_uv_per_v2m2: required"),
        ("frequency_mhz = 835\nFrequency_MHz = 900", "given twice"),
        ('frequency_mhz = 835\ncertificate = "none.toml"', r"certificate: .*none.toml: cannot be read"),
    ],
)
def test_a_typing_mistake_in_a_scenario_is_named(path, text, message):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_scenario(path)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, *ROWS[:-1]], "no row for x = 4.5, y = 15, z = 4 mm"),
        ([HEADER, *ROWS, *ROWS], "line 38: repeats the point of line 2"),
        ([HEADER, "1,2,3,high", *ROWS], "line 2: sar_w_per_kg is 'high', not a number"),
        ([HEADER, "1,2,nan,3", *ROWS], "line 2: z_mm is 'nan'"),
        ([HEADER, "1,2,3,4,5", *ROWS], "line 2: 5 values under a header of 4"),
        (["x_mm,y_mm,z_ft,sar_w_per_kg", *ROWS], "line 1: the header gives z_ft an unknown unit"),
        (["x_mm,y_mm,z_mm,sar", *ROWS], "the file gives sar no unit"),
        ([HEADER.replace(",", ";"), "0;0;0;1,250"], "line 2: sar_w_per_kg is 1,250, where the comma may be"),
        ([HEADER + ",z_mm", *ROWS], "has the column z_mm twice"),
        ([HEADER], "no rows"),
        ([HEADER, "#DIV/0!,2,3,4", *ROWS], "line 2: x_mm is '#DIV/0!'"),
        ([HEADER, "cm,mm,mm,W/kg", *ROWS], "line 2: x_mm is 'cm'"),
        ([HEADER, "0,0,-1,1", "0,0,1,1"], "SAR on both sides of z = 0"),
        ([HEADER.replace(",", ";"), "1.000;0;0;2,5"], "mixes decimal points and commas"),
    ],
)
def test_bad_table_is_named_with_its_line(path, lines, message):
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match=message):
        read_scan(path)


@given(st.binary(max_size=200) | st.text('0123456789,;.\n"-e', max_size=80).map(lambda t: f"{HEADER}\n{t}".encode()))
def test_any_bytes_give_a_scan_or_an_input_error(path, content):
    path.write_bytes(content)
    try:
        assert np.isfinite(read_scan(path).sar_w_per_kg).all()
    except InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_loads_in_the_encodings_that_windows_saves(path, encoding):
    path.write_bytes("# 22 °C\r\nfrequency_mhz = 835\r\n".encode(encoding))
    assert load_scenario(path).source.length_mm == 161


KEYS = ["frequency_mhz", "source", "source.kind", "source.balun", "phantom", "phantom.shell_mm", "errors", "errors.all"]
KEYS += ["solver.engine", "probe.dcp_mv", "procedure.options", "seed", "format", "liquid.permittivity", "signal.kind"]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "x"]), inner),
    max_leaves=3,
)


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS)
@given(value=VALUES)
def test_any_value_gives_a_scenario_or_an_error_that_names_a_key(key, value):
    try:
        assert load_scenario("system-check-2450", {key: value}).scene.digest()
    except InputError as error:
        assert str(error).split(": ")[1].split(".")[0] in (key.split(".")[0], "source")  # noqa: PT017


@pytest.mark.parametrize(
    ("text", "value"),
    [("a.b=2", 2), ("a.b = 2.5", 2.5), ("a.b=false", False), ("a.b=m:f", "m:f"), ("a.b=[1, 2]", [1, 2])],
)
def test_an_override_is_parsed_as_toml_or_else_as_text(text, value):
    assert parse_override(text) == ("a.b", value)
