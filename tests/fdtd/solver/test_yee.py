"""The yee engine against physical laws, on scenes for which the standards give no target values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson

from sartwin.fdtd import InputError, Scene, solve
from sartwin.fdtd.scene.model_builder import build_model
from sartwin.fdtd.solver.solve import estimate_mesh_error
from sartwin.fdtd.solver.yee import engine
from sartwin.fdtd.solver.yee.meshing import build_grid


def dipole(mhz=2450, solver=None, **source):
    return Scene(frequency_mhz=mhz, source=source, solver=solver or {})


@pytest.mark.slow
def test_peak_sar_converges_as_the_mesh_is_refined():
    sar = np.array([solve(dipole(solver={"refinement": r}, balun=False)).peak_sar() for r in (0.5, 1, 2)])
    coarse_change, fine_change = np.abs(np.diff(sar, axis=0)) / sar[-1]
    assert (fine_change < coarse_change / 1.5).all()
    assert (fine_change < 0.01).all()


@pytest.mark.slow
def test_mesh_error_estimate_agrees_with_a_much_finer_mesh():
    draft = solve(dipole(solver={"quality": "draft"}, balun=False))
    actual = 100 * (np.array(draft.peak_sar()) / solve(dipole(solver={"refinement": 2}, balun=False)).peak_sar() - 1)
    ratio = estimate_mesh_error(draft) / actual
    assert np.all((ratio > 0.7) & (ratio < 3))


@pytest.mark.parametrize("diameter_mm", [0.02, 0.3])
def test_thin_half_wave_dipole_in_air_has_the_textbook_impedance(diameter_mm):
    air = {"liquid": {"permittivity": 1, "conductivity_s_per_m": 0.01}, "phantom": {"shell_permittivity": 1}}
    wavelength = 299_792.458 / 3000
    source = {"length_mm": wavelength / 2, "diameter_mm": diameter_mm, "spacing_mm": 40, "gap_mm": 1, "balun": False}
    impedance = solve(Scene(frequency_mhz=3000, source=source, **air)).port.impedance_ohm
    # 73 + 42.5j for a vanishing radius; King's second-order values rise to 80-88 + 43-46j over these radii.
    assert 76 < impedance.real < 91
    assert 38 < impedance.imag < 52


def test_integrated_sar_equals_the_accepted_power_less_the_escaped_power():
    field = solve(dipole(solver={"margin_mm": 150}))
    x, y, z = field.x_mm, field.y_mm, field.z_mm
    watts = simpson(simpson(simpson(field.sar_on(x, y, z), x=z), x=y), x=x) * 1e-6
    assert watts == pytest.approx(1 - field.port.escaped_w, rel=0.015)


@pytest.mark.slow
def test_thread_count_does_not_change_any_bit_of_the_field(monkeypatch):
    fields = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SARTWIN_THREADS", threads)
        fields.append(solve(dipole(tilt_deg=2), cache=False))
    assert [field.provenance.threads for field in fields] == [1, 3]
    assert np.array_equal(fields[0].e_v_per_m, fields[1].e_v_per_m)


@pytest.mark.slow
def test_a_vanishing_tilt_gives_the_same_field_as_the_symmetric_scene():
    level, tilted = solve(dipole()), solve(dipole(tilt_deg=0.01))
    points = [[0, 0, 0], [20, 5, 0], [-24, -3, 2], [7, 20, 12]]
    assert tilted.e_at(points) == pytest.approx(level.e_at(points), abs=0.015 * np.abs(level.e_at(points)).max())


@pytest.mark.slow
def test_peak_follows_the_raised_arm_and_the_offset():
    up, down = (solve(dipole(tilt_deg=tilt, offset_x_mm=30, offset_y_mm=-8)).peak_cube(1) for tilt in (8, -8))
    assert up.x_mm > 32
    assert (up.x_mm - 30, up.y_mm, up.sar_w_per_kg) == pytest.approx((30 - down.x_mm, -8, down.sar_w_per_kg), abs=0.1)


@pytest.mark.slow
def test_sar_is_continuous_at_45_degrees_where_resampling_changes_axis():
    below, above = (solve(dipole(solver={"quality": "draft"}, spacing_mm=40, tilt_deg=t)) for t in (44.99, 45.01))
    assert above.peak_sar() == pytest.approx(below.peak_sar(), rel=0.015)


def test_a_time_step_that_is_too_long_is_retried(monkeypatch):
    expected = solve(dipole(solver={"quality": "draft"})).peak_sar()
    monkeypatch.setattr(engine, "_STABILITY_MARGIN", 1.1)
    assert solve(dipole(solver={"quality": "draft"}), cache=False).peak_sar() == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    mhz=st.floats(700, 6000),
    wavelengths=st.floats(0.2, 1.2),
    diameter=st.floats(0.05, 3.2),
    clearance=st.floats(1, 40),
    shell=st.floats(0.5, 7),
    permittivity=st.floats(5, 80),
    conductivity=st.floats(0.3, 7),
)
def test_any_dipole_conserves_power(mhz, wavelengths, diameter, clearance, shell, permittivity, conductivity):
    source = {"length_mm": wavelengths * 3e5 / mhz, "diameter_mm": diameter, "gap_mm": 1, "balun": False}
    scene = Scene(
        frequency_mhz=mhz,
        phantom={"shell_mm": shell},
        liquid={"permittivity": permittivity, "conductivity_s_per_m": conductivity},
        source=source | {"spacing_mm": shell + diameter / 2 + clearance},
        solver={"quality": "draft"},
    )
    port = solve(scene, cache=False).port
    assert port.balance == pytest.approx(1, abs=0.03)
    assert 0 < port.absorbed_w < 1.03


@given(spacing=st.floats(3.8, 200), length=st.floats(12, 400), density=st.floats(0.5, 2))
def test_mesh_has_no_slivers_and_a_line_on_the_surface(spacing, length, density):
    grid = build_grid(build_model(dipole(spacing_mm=spacing, length_mm=length)), density)
    assert min(steps.min() for steps in grid.steps) > 0.05
    assert np.abs(grid.lines[2] - spacing).min() < 1e-9


@pytest.mark.parametrize("engine_name", ["yee", "meep"])
def test_a_mesh_with_too_many_cells_is_refused(engine_name):
    with pytest.raises(InputError, match="the limit is 50 million"):
        solve(dipole(solver={"refinement": 20, "quality": "fine"}), engine=engine_name)
