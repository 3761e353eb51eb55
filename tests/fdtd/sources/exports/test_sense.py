"""An imported field is checked against its scenario: its surface, its liquid, its lengths and its power."""

import numpy as np
import pytest

from sartwin.fdtd import InputError, Liquid, Scene, load_field, save_field, solve
from sartwin.fdtd.base.constants import wavenumber_per_mm
from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import load_scenario, run

WITH_SHELL = range(-4, 30, 2)


def test_layers_in_the_shell_are_left_out_and_the_user_is_told(export, load, true_sar, caplog):
    field = load(export(WITH_SHELL).cst())
    assert field.peak_sar() == true_sar
    assert field.provenance.warnings == ()
    for assumption in ("export of CST", "as peak values", "before z = 0 mm were left out", "for 1 W"):
        assert assumption in caplog.text


@pytest.mark.parametrize("mark", [np.nan, 0])
def test_empty_nodes_around_the_liquid_are_left_out(export, load, true_sar, mark):
    written = export(range(-6, 36, 2), half_width_mm=24)
    written.e[:, :, (written.z < 0) | (written.z > 30)] = mark
    written.e[[0, -1]] = mark
    assert load(written.hfss()).peak_sar() == true_sar


@pytest.mark.parametrize("mark", [np.nan, 0])
def test_an_empty_node_inside_the_liquid_is_refused(export, load, mark):
    written = export()
    written.e[4, 4, 1] = mark
    with pytest.raises(InputError, match="none at x = 0 mm, y = 0 mm and a depth of 2 mm"):
        load(written.hfss())


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_layer_on_the_surface_with_no_or_half_the_sar_is_replaced(export, load, true_sar, share):
    written = export()
    sar = written.sar
    sar[:, :, 0] *= share
    field = load(written.cst("SAR [W/kg]", sar))
    assert field.peak_sar() == true_sar
    assert "source.surface_z_mm" in field.provenance.warnings[0]


@pytest.mark.parametrize("z", [WITH_SHELL, range(0, 30, 2)])
def test_a_liquid_towards_minus_z_is_turned_over(export, load, true_sar, z):
    upright = export(z)
    written = upright.but(y=-upright.y, z=7 - upright.z, e=upright.e * [1, -1, -1])
    field = load(written.feko(), surface_z_mm=7.0)
    assert field.peak_sar() == true_sar
    assert field.e_v_per_m == pytest.approx(export().e / np.sqrt(2), abs=1e-3)


def test_a_model_far_from_its_origin_is_centred_on_its_peak(export, load, true_sar):
    written = export()
    field = load(written.but(x=written.x + 200).cst())
    assert field.peak_sar() == true_sar
    assert field.peak_cube(1).x_mm == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize("z", [WITH_SHELL, range(-2, 30, 2), range(-3, 30, 2), range(-2, 30)])
@pytest.mark.parametrize("error_mm", [2.0, -2.0])
def test_a_surface_2_mm_out_is_found_from_the_normal_field(export, load, true_sar, tmp_path, z, error_mm):
    written = export(z)
    path = written.but(z=written.z + error_mm).own(tmp_path / "f.h5")
    with pytest.raises(InputError, match=r"the normal E jumps.*source\.surface_z_mm"):
        load(path, amplitude="peak")
    assert load(path, amplitude="peak", surface_z_mm=error_mm).peak_sar() == true_sar


def test_a_surface_2_mm_out_is_found_from_the_magnitude_alone(export, load):
    written = export(range(-2, 30))
    magnitude = np.linalg.norm(written.e, axis=-1)
    with pytest.raises(InputError, match=r"decay changes between z = 1 and 2 mm.*source\.surface_z_mm"):
        load(written.but(z=written.z + 2).cst("Abs [V/m]", magnitude))


def test_the_surface_under_a_plane_wave_is_found_from_the_wave_equation(export, load):
    grid = export(range(-2, 30))
    gamma = Liquid.target(2450).propagation_per_mm(2450)
    k = wavenumber_per_mm(2450) * np.sqrt(3.7)
    wave = np.where(grid.z < 0, np.cos(k * grid.z) - gamma / k * np.sin(k * grid.z), np.exp(-gamma * grid.z))
    text = grid.but(z=grid.z + 2, e=np.ones_like(grid.e) * [100, 0, 0] * wave[:, None]).cst()
    with pytest.raises(InputError, match=r"wave equation from about z = (1\.9|2|2\.1) mm.*source\.surface_z_mm"):
        load(text)
    assert load(text, surface_z_mm=2.0).sar_at([0, 0, 0]) == pytest.approx(1.8 * 100**2 / 2 / 1000, rel=1e-3)


def test_sar_that_runs_on_through_the_stated_surface_gets_a_warning(export, load):
    written = export()
    field = load(written.but(z=written.z - 2).cst("SAR [W/kg]", written.sar))
    assert "no sign of a surface" in field.provenance.warnings[0]


def test_peak_values_taken_as_rms_are_refused_for_absorbing_too_much(export, load, true_sar, tmp_path):
    path = export(range(0, 44, 2), half_width_mm=40).own(tmp_path / "f.h5")
    with pytest.raises(InputError, match=r'absorb 1\.4\d W of the 1 W.*source\.amplitude = "peak"'):
        load(path)
    assert load(path, amplitude="peak").peak_sar() == true_sar


def test_a_field_too_weak_for_its_power_gets_a_warning(export, load):
    written = export()
    assert "holds E and not H" in load(written.but(e=written.e / 60).cst()).provenance.warnings[0]


@pytest.mark.parametrize("frequency_mhz", [900, 1800, 3500, 5800])
def test_a_file_that_states_no_frequency_is_refused_at_another_by_its_wavelength(export, load, frequency_mhz):
    written = export(range(30))
    with pytest.raises(InputError, match=r"its wavelength along z is 19\.\d mm.*check frequency_mhz"):
        load(written.hfss(), frequency_mhz)


def test_sar_whose_decay_does_not_fit_the_liquid_gets_a_warning(export, load):
    written = export()
    assert "decays by 4.67 dB/cm" in load(written.cst("SAR [W/kg]", written.sar), 5800).provenance.warnings[0]


def test_a_field_that_is_ten_times_too_deep_is_refused_for_its_decay(export, load):
    written = export()
    with pytest.raises(InputError, match=r"decays by 0\.467 dB/cm.*source\.units"):
        load(written.but(z=10 * written.z).cst("SAR [W/kg]", written.sar))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_standards_reference_functions_can_be_imported(export, load, function):
    grid = export(np.arange(0, 30, 0.5), half_width_mm=12, step_mm=2.0)
    sar = FUNCTIONS[function](*np.meshgrid(grid.x, grid.y, grid.z, indexing="ij"))
    assert load(grid.cst("SAR [W/kg]", sar), 1950).sar_at([0, 0, 0]) == pytest.approx(sar[6, 6, 0], rel=1e-4)


@pytest.mark.parametrize("units", ["cm", "m"])
def test_wrong_length_units_are_refused(export, load, tmp_path, units):
    with pytest.raises(InputError, match=r"source\.units"):
        load(export().own(tmp_path / "f.h5"), amplitude="peak", units=units)


def test_the_other_time_factor_is_recognised(export, load):
    written = export()
    assert load(written.but(e=written.e.conj()).cst()).e_v_per_m == pytest.approx(written.e / np.sqrt(2), abs=1e-3)


@pytest.mark.parametrize(
    "scene", ["system-check-2450", "waveguide-5200", {"frequency_mhz": 300, "source": {"kind": "plane-wave"}}]
)
@pytest.mark.slow
def test_a_field_that_sartwin_solved_raises_no_alarm(load, tmp_path, scene):
    solved = solve(load_scenario(scene).scene if isinstance(scene, str) else Scene.model_validate(scene))
    save_field(solved, tmp_path / "field.h5")
    field = load(tmp_path / "field.h5", solved.scene.frequency_mhz)
    assert field.provenance.warnings == ()
    assert field.peak_sar() == pytest.approx(solved.peak_sar(), rel=1e-4)


def test_warnings_reach_the_result_of_a_run_and_a_saved_field(export, load, tmp_path):
    path = export().openems(tmp_path / "e.h5")
    source = {"kind": "imported", "path": str(path), "power_w": 0.1}
    result = run(load_scenario("system-check-2450", {"source": source, "procedure.kind": "scan"})).result
    assert any("1 W was assumed" in warning for warning in result.warnings)
    field = load(path)
    save_field(field, tmp_path / "field.h5")
    assert load_field(tmp_path / "field.h5").provenance == field.provenance
