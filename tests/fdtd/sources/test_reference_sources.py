"""Solved fields against the standards' tables and closed forms."""

import numpy as np
import pytest

from sartwin.fdtd import Scene, solve
from sartwin.fdtd.sources.standard_tables import DIPOLES, GUIDES, WAVEGUIDES
from sartwin.twin import load_scenario

UP_TO_3_GHZ = [row for row in DIPOLES if row.frequency_mhz <= 3000]


def row_id(row):
    return f"{row.frequency_mhz}" + ("-thick-shell" if getattr(row, "shell_mm", 2) > 2 else "")


def field_and_errors(row, prefix="system-check"):
    """Return a built-in scenario's field, and the relative errors of its 1 g and 10 g SAR against a table's row."""
    field = solve(load_scenario(f"{prefix}-{row_id(row)}").scene)
    return field, np.array(field.peak_sar()) / (row.sar_1g, row.sar_10g) - 1


@pytest.mark.slow
@pytest.mark.parametrize("row", UP_TO_3_GHZ, ids=row_id)
def test_dipole_meets_table_b1(row):
    field, errors = field_and_errors(row)
    assert np.abs(errors).max() < 0.04
    assert field.port.balance == pytest.approx(1, abs=0.01)
    assert field.port.return_loss_db > 20  # IEC 62209-2, B.2.4


@pytest.mark.slow
def test_mean_error_up_to_3_ghz_is_under_2_percent():
    assert np.abs([field_and_errors(row)[1] for row in UP_TO_3_GHZ]).mean() < 0.02


LOW_AT_5500 = pytest.mark.xfail(strict=True, reason="11 % low, with an assumed spacer")


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=LOW_AT_5500 if row.frequency_mhz == 5500 else ())
        for row in DIPOLES
        if row not in UP_TO_3_GHZ
    ],
    ids=row_id,
)
def test_dipole_above_3_ghz_meets_table_b1(row):
    assert np.abs(field_and_errors(row)[1]).max() < 0.10


def test_spacer_keeps_the_standards_rule_below_3_ghz():
    bare, spaced = (solve(Scene(frequency_mhz=2450, source=source)).peak_sar() for source in ({}, {"spacer": {}}))
    assert 1 < spaced[0] / bare[0] < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("row", WAVEGUIDES, ids=row_id)
def test_waveguide_meets_table_b2_in_level_and_decay(row):
    field, errors = field_and_errors(row, "waveguide")
    z = np.linspace(0, 10, 11)
    slope, level = np.polyfit(z, np.log(field.sar_at([[0, 0, depth] for depth in z])), 1)
    assert abs(errors[0]) < 0.10
    assert np.exp(level) == pytest.approx(row.surface, rel=0.10)
    assert -2 / slope == pytest.approx(row.decay_mm, rel=0.10)
    assert field.port.normalisation == "forward"
    assert field.port.balance == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="14 to 15 % low in both engines")
@pytest.mark.parametrize("row", WAVEGUIDES, ids=row_id)
def test_waveguide_meets_table_b2_over_10_g(row):
    assert abs(field_and_errors(row, "waveguide")[1][1]) < 0.10


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "tolerance"), [("yee", 0.02), ("closed-form", 0.001)])
@pytest.mark.parametrize("row", GUIDES, ids=row_id)
def test_calibration_guide_follows_annex_b(row, engine, tolerance):
    field = solve(load_scenario(f"probe-calibration-{row.frequency_mhz}").scene, engine=engine)
    omega, a = 2e6 * np.pi * row.frequency_mhz, row.width_mm / 1e3
    epsilon = 8.8541878e-12 * row.permittivity - 1j * row.conductivity_s_per_m / omega
    delta = 1 / np.sqrt((np.pi / a) ** 2 - omega**2 * 4e-7 * np.pi * epsilon).real
    assert delta * 1e3 == pytest.approx(row.penetration_depth_mm, rel=0.008)
    z = np.linspace(5e-3, 2 * delta, 20)
    formula = 4 * field.port.accepted_w / (1000 * a * a / 2 * delta) * np.exp(-2 * z / delta)
    assert field.sar_at([[0, 0, 1e3 * depth] for depth in z]) == pytest.approx(formula, rel=tolerance)
    assert field.port.return_loss_db > 30


def test_mismatched_guide_reflects_as_its_line_model():
    scene = Scene(frequency_mhz=1800, source={"kind": "calibration-guide", "slab_mm": 8, "slab_permittivity": 2.5})
    solved, formula = solve(scene).port.reflection, solve(scene, engine="closed-form").port.reflection
    assert abs(formula) > 0.5
    assert solved == pytest.approx(formula, abs=0.01)


def test_plane_wave_follows_fresnel():
    field = solve(Scene(frequency_mhz=900, phantom={"shell_permittivity": 1}, source={"kind": "plane-wave"}))
    index = np.sqrt(41.5 - 0.97j / (2 * np.pi * 900e6 * 8.8541878e-12))
    delta_mm = 299_792.458 / (2 * np.pi * 900 * -index.imag)
    at_surface = 0.97 * abs(2 / (1 + index)) ** 2 * 376.73 * 100 / 1000  # 1 W over 100 cm² is 100 W/m²
    assert field.sar_at([[3, 4, 0], [0, 0, delta_mm]]) == pytest.approx([at_surface, at_surface / np.e**2], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "sar_1g", "sar_10g"),
    [("part1-f1", 0.881, 0.759), ("part1-f2", 1.796, 1.375), ("part1-f3", 3.049, 1.385), ("part2-f3", 0.1797, 0.0369)],
)
def test_reference_functions_give_their_known_cube_averages(function, sar_1g, sar_10g):
    source = {"kind": "reference-function", "function": function, "offset_x_mm": 2.7, "offset_y_mm": -11.2}
    field = solve(Scene(frequency_mhz=1900, source=source))
    assert field.peak_sar() == pytest.approx((sar_1g, sar_10g), rel=0.0015)
    assert field.peak_cube(10)[1:3] == pytest.approx((2.7, -11.2), abs=0.05)


def test_a_guide_only_one_cell_high_has_a_field():
    guide = {"frequency_mhz": 6000, "source": {"kind": "calibration-guide"}}
    draft, exact = solve(Scene(**guide, solver={"quality": "draft"})), solve(Scene(**guide), engine="closed-form")
    assert draft.sar_at([0, 0, 5]) == pytest.approx(exact.sar_at([0, 0, 5]), rel=0.04)
