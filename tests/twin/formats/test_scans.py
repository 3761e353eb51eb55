"""Scans as robots, solvers and spreadsheets write them, against a distribution whose cubes have a closed form."""

import math
import tracemalloc

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.twin import evaluate, load_scenario, read_scan
from sartwin.twin.workflows.evaluate_file import evaluate_file

HEADER = "x_mm,y_mm,z_mm,sar_w_per_kg"
ACROSS = np.arange(-16.0, 17, 4)
DEPTHS = np.arange(2.0, 31, 4)


def sar_at(x, y, z):
    return 8 * np.exp(-((x - 1) ** 2 + y**2) / 15**2 - z / 11)


def cube_mean(side):
    return 8 * (15 * math.sqrt(math.pi) * math.erf(side / 30) / side) ** 2 * 11 * -math.expm1(-side / 11) / side


EXACT = pytest.approx([cube_mean(10), cube_mean(21.544)], rel=0.002)


def points(depths=DEPTHS, across=ACROSS):
    x, y, z = (axis.ravel() for axis in np.meshgrid(across, across, depths, indexing="ij"))
    return np.column_stack([x, y, z, sar_at(x, y, z)])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("scans") / "scan.csv"


def write(path, rows, header=HEADER, delimiter=","):
    np.savetxt(path, rows, "%.8g", delimiter, header=header, comments="")
    return path


def read_exactly(path, **options):
    """Require the closed form's cubes, and return the notes."""
    scan = read_scan(path, **options)
    assert [cube.sar_w_per_kg for cube in evaluate(scan)] == EXACT
    return "\n".join(scan.notes)


@pytest.mark.parametrize(
    "header",
    [
        "Pos X (mm),Pos Y (mm),Pos Z (mm),Local SAR (W/kg)",
        "X position [mm],Y position [mm],Depth [mm],SAR value [mW/g]",
        "PosX/mm,PosY/mm,PosZ/mm,Measured SAR (W/kg)",
        "Probe X (mm),Probe Y (mm),Distance from surface (mm),Specific absorption rate (W/kg)",
    ],
)
def test_worded_headings_are_read(path, header):
    assert read_exactly(write(path, points(), header)) == ""


@pytest.mark.parametrize(("unit", "scale"), [("mm", 1), ("cm", 0.1), ("m", 0.001)])
def test_positions_without_a_unit_are_read_in_the_only_unit_that_fits(path, unit, scale):
    write(path, points() * [scale, scale, scale, 1], "x,y,z,SAR (W/kg)")
    assert f"read in {unit}," in read_exactly(path)


def test_a_unit_that_is_uncertain_or_wrong_is_refused_until_an_option_gives_it(path):
    write(path, points() * [1, 1, 1, 1000], "x,y,z,SAR")
    with pytest.raises(InputError, match="--sar-units"):
        read_scan(path)
    read_exactly(path, units="mm", sar_units="mW/kg")
    with pytest.raises(InputError, match="'feet'; the accepted units are mm"):
        read_scan(path, units="feet", sar_units="W/kg")
    write(path, points(np.arange(0.0, 25, 2), np.arange(-12.0, 13, 2)), "x,y,z,SAR (W/kg)")
    with pytest.raises(InputError, match=r"could be mm or cm.*--units"):
        read_scan(path)
    write(path, points() * [1e-3, 1e-3, 1e-3, 1])
    with pytest.raises(InputError, match=r"metres.*--units"):
        read_scan(path)
    assert "though the file says mm" in read_exactly(path, units="m")


def matrix(z, corner):
    values = sar_at(ACROSS, ACROSS[:, None], z)
    rows = values.T if corner.startswith("x") else values
    return [[corner, *ACROSS.tolist()], *np.column_stack([ACROSS, rows]).tolist()]


@pytest.mark.parametrize(
    ("title", "corner", "delimiter", "mark"),
    [
        ("z = {} mm", "y\\x", ",", "."),
        ("# Layer at Z (mm): {}, SAR in W/kg", "x/y", "\t", "."),
        ("Depth;{};mm", "", ";", ","),
        ("z={}mm", "", " ", "."),
    ],
)
def test_a_matrix_for_each_layer_is_read(path, title, corner, delimiter, mark):
    lines = []
    for z in DEPTHS:
        lines += [title.format(z), *(delimiter.join(map(str, row)) for row in matrix(z, corner)), ""]
    path.write_text("\n".join(lines).replace(".", mark))
    notes = read_exactly(path)
    assert evaluate(read_scan(path))[0].x_mm == pytest.approx(1, abs=0.2)
    assert ("taken to hold SAR in W/kg" in notes) == ("W/kg" not in title)
    assert ("x was taken to run across" in notes) == (not corner)


def test_a_workbook_may_have_a_sheet_for_each_layer(tmp_path):
    book = openpyxl.Workbook()
    for z in DEPTHS:
        sheet = book.create_sheet(f"z = {z} mm")
        for row in matrix(z, "y\\x"):
            sheet.append(row)
    book.save(tmp_path / "scan.xlsx")
    read_exactly(tmp_path / "scan.xlsx")


@pytest.mark.parametrize(("unit", "scale"), [("", 1e-3), (' Unit: "mm"', 1)])
def test_an_hfss_export_is_read_without_its_points_outside_the_liquid(path, unit, scale):
    rows = points(np.arange(-4.0, 29, 2))
    rows[rows[:, 2] < 0, 3] = np.nan
    grid = f"Grid Output Min: [-16mm -16mm -4mm] Max: [16mm 16mm 28mm] Grid Size: [4mm 4mm 2mm]{unit}"
    write(path, rows * [scale, scale, scale, 1], f'{grid}\nX, Y, Z, Scalar data "Local_SAR"', " ")
    assert "162 rows at z = -4, -2 mm were left out" in read_exactly(path)
    path.write_text(path.read_text().replace("Local_SAR", "Average_SAR"))
    with pytest.raises(InputError, match="export Local_SAR"):
        read_scan(path)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_cst_export_loses_its_boundary_layer_only_if_that_is_wrong(path, share):
    rows = points(np.arange(0.0, 29, 2))
    rows[rows[:, 2] == 0, 3] *= share
    write(path, rows, "   x [mm]   y [mm]   z [mm]   SAR [W/kg]\n" + "-" * 40, "   ")
    assert ("81 rows on the liquid's surface were left out" in read_exactly(path)) == (share < 1)


@pytest.mark.parametrize(("sign", "surface"), [(-1, None), (1, 2.0), (1, -150.0), (-1, 80.0)])
def test_z_may_count_either_way_from_any_surface(path, sign, surface):
    rows = points()
    rows[:, 2] = (surface or 0) + sign * rows[:, 2]
    read_exactly(write(path, rows), surface_z_mm=surface)


@pytest.mark.parametrize(("sign", "surface"), [(1, -150), (-1, 80), (1, 40), (1, -12)])
def test_a_surface_that_is_plainly_not_at_zero_is_asked_for(path, sign, surface):
    rows = points()
    rows[:, 2] = surface + sign * rows[:, 2]
    with pytest.raises(InputError, match="--surface-z-mm"):
        evaluate_file(write(path, rows), "fcc", None)


def test_empty_layers_beyond_zero_leave_the_surface_in_doubt(path):
    rows = points(np.arange(-3.0, 29, 2))
    rows[rows[:, 2] < 0, 3] = 0
    write(path, rows + np.array([0, 0, 4, 0]))
    with pytest.raises(InputError, match=r"no SAR at z = 3 mm, and there is at 5 mm.*--surface-z-mm"):
        read_scan(path)
    read_exactly(path, surface_z_mm=4)


@settings(max_examples=15)
@given(jitter=st.floats(0, 0.3), slope=st.floats(-0.1, 0.1), seed=st.integers(0, 99))
def test_positions_as_a_robot_reports_them_give_the_same_cubes(path, jitter, slope, seed):
    rng = np.random.default_rng(seed)
    rows = points()
    rows[:, 2] += slope * rows[:, 0]
    rows[:, :3] += rng.uniform(-jitter, jitter, (len(rows), 3))
    scan = read_scan(write(path, rng.permutation(rows)))
    assert [cube.sar_w_per_kg for cube in evaluate(scan)] == pytest.approx(EXACT.expected, rel=0.015)


@pytest.mark.parametrize("tilt_deg", [1, 10])
def test_shifted_layers_are_interpolated_onto_one_grid(path, tilt_deg):
    rows = points()
    rows[:, 0] += rows[:, 2] * math.tan(math.radians(tilt_deg))
    rows[:, 3] = sar_at(*rows[:, :3].T)
    assert "shifted sideways" in read_exactly(write(path, rows))


@pytest.mark.parametrize("place", [(0, 0, 2), (1, 0.5, 3)])
def test_reference_readings_are_left_out_and_their_drift_is_stated(path, place):
    before, after = ([*place, factor * sar_at(*place)] for factor in (1.05, 0.95))
    assert "drifted by -0.43 dB" in read_exactly(write(path, [before, *points(), after]))


def test_repeats_that_are_no_reference_are_refused(path):
    with pytest.raises(InputError, match="several scans"):
        read_scan(write(path, [*points(), *points()]))
    with pytest.raises(InputError, match=r"line 650: repeats the point of line \d+, with 3 against"):
        read_scan(write(path, [*points(), [0, 0, 2, 3]]))


@pytest.mark.parametrize("value", [0, 70, 9999, -1, np.nan, None])
def test_a_bad_or_missing_reading_is_named_and_can_be_replaced(path, value):
    rows = points()
    peak = rows[:, 3].argmax()
    rows[peak, 3] = value
    write(path, np.delete(rows, peak, axis=0) if value is None else rows)
    named = "no row for x = 0, y = 0, z = 2" if value is None else rf"line {peak + 2}: .* at \(0, 0, 2\) mm"
    with pytest.raises(InputError, match=f"{named}.*--bad-readings"):
        read_scan(path)
    assert "replaced a bad reading" in read_exactly(path, bad_readings="replace")


def test_a_step_is_judged_by_the_rule_set_at_the_frequency(path):
    write(path, points(across=np.arange(-18.0, 19, 6)))
    assert evaluate_file(path, "iec-62209-2", 2450).warnings == []
    along_x, _ = evaluate_file(path, "fcc", 2450).warnings
    assert along_x.startswith("the step along x is 6 mm, but FCC KDB 865664 D01 allows at most 5 mm at 2450 MHz")


def test_the_command_takes_the_options_and_prints_its_notes(tmp_path, sartwin):
    rows = points() + np.array([0, 0, 2, 0])
    rows[rows[:, 3].argmax(), 3] = 0
    write(tmp_path / "scan.csv", rows, "x,y,z,SAR")
    command = "evaluate", tmp_path / "scan.csv", "--units", "mm", "--sar-units", "W/kg", "--surface-z-mm", "2"
    assert sartwin(*command).returncode == 2
    report = sartwin(*command, "--bad-readings", "replace", "--json").json()
    assert [report["sar_1g_w_per_kg"], report["sar_10g_w_per_kg"]] == EXACT
    assert "0 at (0, 0, 2) mm" in report["notes"][0]
    assert "Note: the neighbours' value replaced" in sartwin(*command, "--bad-readings", "replace").stdout


def test_a_measured_source_takes_the_options_from_its_file_or_from_overrides(tmp_path):
    rows = points() + np.array([0, 0, 2, 0])
    rows[rows[:, 3].argmax(), 3] = 0
    write(tmp_path / "scan.csv", rows)
    scenario = tmp_path / "s.toml"
    scenario.write_text('frequency_mhz = 1950\n[source]\nkind = "measured"\nscan = "scan.csv"\nsurface_z_mm = 2\n')
    with pytest.raises(InputError, match=r"source.scan: .* a bad reading"):
        load_scenario(scenario)
    source = load_scenario(scenario, {"source.bad_readings": "replace"}).source
    assert max(source.scan.sar_w_per_kg) == pytest.approx(sar_at(0, 0, 0), rel=0.002)
    assert "replaced" in source.scan.notes[0]
    with pytest.raises(ValueError, match="applies only while a file is read"):
        source.replace(surface_z_mm=1.0)


CELLS = st.sampled_from(["0", "1", "-1", "2.5", "30", "1e-3", "9999", "1e99", "nan", ""])


@given(st.lists(st.tuples(st.integers(0, 26), st.integers(0, 3), CELLS), max_size=12), st.booleans())
def test_any_damage_to_a_scan_gives_a_result_or_an_input_error(path, damage, replace):
    rows = points(np.array([0.0, 11, 22]), np.array([-12.0, 0, 12])).astype(str)
    for row, column, cell in damage:
        rows[row, column] = cell
    path.write_text("\n".join([HEADER, *map(",".join, rows)]))
    try:
        result = evaluate_file(path, "fcc", None, bad_readings="replace" if replace else "refuse")
    except InputError as error:
        assert str(error).startswith(str(path))  # noqa: PT017
    else:
        assert math.isfinite(result.cubes[1].sar_w_per_kg)


def test_scattered_points_are_refused_without_building_their_grid(path):
    write(path, np.random.default_rng(0).uniform(0, 900, (3000, 4)))
    tracemalloc.start()
    with pytest.raises(InputError, match="do not lie on a grid"):
        read_scan(path)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 10e6


@pytest.mark.parametrize("title", ["Units: inch, mW/kg", "% Length unit: in\n% Unit: mW/kg", "Units: mW/kg and inches"])
def test_units_in_a_title_are_used_where_the_header_has_none(path, title):
    write(path, points() / [25.4, 25.4, 25.4, 1e-3], f"{title}\nx,y,z,SAR")
    assert "a title gives the unit in" in read_exactly(path)


def test_a_title_does_not_replace_the_units_of_the_header(path):
    assert read_exactly(write(path, points(), f"Robot positions in inches\n{HEADER}")) == ""


def test_an_export_of_comsol_is_read(path):
    header = "% Dimension: 3\n% Length unit: cm\n% x   y   z   emw.SAR (W/kg) @ freq=2.45"
    read_exactly(write(path, points() / [10, 10, 10, 1], header, "   "))


def test_four_columns_without_a_header_are_read_once_the_unit_of_sar_is_given(path):
    write(path, points(), "", " ")
    with pytest.raises(InputError, match="--sar-units"):
        read_scan(path)
    assert "no header" in read_exactly(path, sar_units="W/kg")


def titled_matrices(path, title, mm_per_unit=1):
    lines = []
    for z in DEPTHS:
        lines += [title.format(z=z / mm_per_unit), "," + ",".join(map(str, ACROSS / mm_per_unit))]
        lines += [",".join(map(str, [y / mm_per_unit, *sar_at(ACROSS, y, z)])) for y in ACROSS]
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize("quantity", ["SAR (dB)", "Layer 1: E (V/m)", "1 g averaged SAR", "SAR (10g)", "SAR [%]"])
@pytest.mark.parametrize("between", [", ", "\n"])
def test_matrices_of_another_quantity_are_refused(path, quantity, between):
    with pytest.raises(InputError, match="a scan needs the point SAR"):
        read_scan(titled_matrices(path, quantity + between + "z = {z} mm"))


@pytest.mark.parametrize("remark", ["Drift (dB): 0.02", "1 g averaged SAR: 4.9 W/kg", "Time-averaged SAR"])
def test_a_remark_over_matrices_is_not_taken_for_their_quantity(path, remark):
    read_exactly(titled_matrices(path, remark + "\nz = {z} mm"))


@pytest.mark.parametrize("title", ["z = {z} in", "Depth (inches): {z}", "Units: inch\nz = {z}"])
def test_matrices_in_inches_are_read(path, title):
    read_exactly(titled_matrices(path, title, 25.4))


@pytest.mark.parametrize("full_scale", [3, 5.5])
def test_a_scan_that_is_clipped_at_full_scale_is_refused(path, full_scale):
    write(path, np.minimum(points(), [np.inf, np.inf, np.inf, full_scale]))
    for action in ("refuse", "replace"):
        with pytest.raises(InputError, match=f"clipped at {full_scale} W/kg"):
            read_scan(path, bad_readings=action)
    assert "clipped" in read_scan(path, bad_readings="keep").notes[0]


@pytest.mark.parametrize("width_mm", [15, 100, np.inf])
@pytest.mark.parametrize("decimals", [1, 2, 6])
def test_equal_highest_readings_of_a_symmetric_or_rounded_scan_are_not_clipping(path, width_mm, decimals):
    x, y, z, _ = points(across=np.arange(-14.0, 15, 4)).T
    sar = (8 * np.exp(-(x**2 + y**2) / width_mm**2 - z / 11)).round(decimals)
    assert read_scan(write(path, np.column_stack([x, y, z, sar]))).notes == ()
