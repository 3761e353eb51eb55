"""Importing a user's own field, measured scan or battery discharge curve."""

import h5py
import numpy as np
import pytest
import pyvista as pv

from sartwin.fdtd import InputError, solve
from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import Volume, load_scenario, run
from sartwin.twin.formats.scan_table import write_scan
from sartwin.twin.lab.lab import lab_builder

X = np.arange(-70.0, 71, 2)
Z = np.arange(-3.5, 45)  # cell centres; those in the shell get a wrong SAR, which the import must ignore
SAR = FUNCTIONS["part2-f1-one-peak"](*np.meshgrid(X, X, Z, indexing="ij")) * np.where(Z > 0, 1, 99)
E = np.sqrt(SAR * 1000 / 1.4)[..., None] * np.array([0.6, 0.8j, 0])
PUBLISHED_SAR = (0.791, 0.494)  # the standard's 1 g and 10 g SAR for this reference function


def imported(path, **keys):
    source = {"kind": "imported", "path": str(path), "power_w": 1.0} | keys
    return load_scenario("battery-drift", {"source": source, "errors.all": False})


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update({"x_mm": X, "y_mm": X, "z_mm": Z} | arrays)
    return path


@pytest.mark.parametrize("arrays", [{"e": E}, {"E_real": E.real, "E_imag": E.imag}, {"sar_w_per_kg": SAR}])
def test_an_imported_hdf5_field_gives_the_published_sar(tmp_path, arrays):
    result = run(imported(write_hdf5(tmp_path / "f.h5", **arrays), offset_x_mm=5.0)).result
    assert (result.sar_1g_w_per_kg, result.sar_10g_w_per_kg) == pytest.approx(PUBLISHED_SAR, rel=0.006)
    assert result.details["cube_1g_x_mm"] == pytest.approx(5, abs=1)


@pytest.mark.parametrize("suffix", ["vtr", "vtk"])
def test_an_imported_vtk_field_is_converted_from_metres_peak_values_and_two_watts(tmp_path, suffix):
    grid = pv.RectilinearGrid(X / 1e3, X / 1e3, Z / 1e3)
    for name, part in (("e_real", E.real), ("e_imag", E.imag)):
        grid[name] = 2 * part.swapaxes(0, 2).reshape(-1, 3)
    grid.save(path := tmp_path / f"f.{suffix}")
    field = solve(imported(path, units="m", amplitude="peak", file_power_w=2.0).scene)
    assert field.peak_sar() == pytest.approx(PUBLISHED_SAR, rel=0.006)
    assert field.sar_at([-10, 20, 0]) == pytest.approx(FUNCTIONS["part2-f1-one-peak"](-10, 20, 0), rel=1e-3)
    with pytest.raises(InputError, match=r"check source\.units"):
        solve(imported(path).scene)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"e": E.real}, "it needs a complex e"),
        ({"e": E[1:]}, "its values have the shape"),
        ({"e": E, "z_mm": Z + 8}, "first nodes are 4.5 mm into the liquid"),
        ({"e": E, "x_mm": -X}, "x coordinates do not rise"),
        ({"e": E[:, :, ::-1]}, "rises with z"),
        ({"e": E, "x_mm": X + 100}, "span zero"),
        ({"e": E * np.nan}, "not all finite"),
    ],
)
def test_an_invalid_field_is_refused_with_its_cause(tmp_path, arrays, message):
    with pytest.raises(InputError, match=message):
        solve(imported(write_hdf5(tmp_path / "f.h5", **arrays)).scene)


@pytest.mark.slow
def test_a_measured_zoom_scan_serves_as_the_source_and_is_stored_with_the_run(tmp_path, sartwin):
    grid = np.arange(-15.0, 16, 5), np.arange(-15.0, 16, 5), np.arange(2.0, 33, 5)
    write_scan(Volume(*grid, FUNCTIONS["part2-f1-one-peak"](*np.meshgrid(*grid, indexing="ij"))), tmp_path / "zoom.csv")
    source = 'kind = "measured"\nscan = "zoom.csv"\nfile_power_w = 0.25'
    (tmp_path / "s.toml").write_text(f"frequency_mhz = 1950\nerrors.all = false\n[source]\n{source}\n")
    report = sartwin("run", "s.toml", "--out", "run", "--audit", "--json").json()
    assert (report["sar_1g_w_per_kg"], report["sar_10g_w_per_kg"]) == pytest.approx(PUBLISHED_SAR, rel=0.01)
    assert (report["passed"], report["warnings"]) == (True, [])
    (tmp_path / "zoom.csv").unlink()
    assert sartwin("report", "run").returncode == 0


def relative_power_after(seconds, tmp_path, table, **battery):
    (tmp_path / "d.csv").write_text(table)
    keys = {"discharge": str(tmp_path / "d.csv"), "spread_percent": 0, "db_per_k": 0} | battery
    lab = lab_builder(load_scenario("battery-drift", {"battery": keys}))()
    lab.bench.transmitter.set_output(True)
    first = lab.supply.burst_watts(0)
    lab.bench.clock.wait(seconds)
    return lab.supply.burst_watts(seconds) / first


def test_a_logged_power_curve_is_followed(tmp_path):
    table = "Time (min);Power (dBm)\n0;24\n10;23,8\n30;22,8\n"
    assert 10 * np.log10(relative_power_after(1200, tmp_path, table)) == pytest.approx(-0.7, abs=0.005)
    assert relative_power_after(1900, tmp_path, table) == 0
    assert relative_power_after(30, tmp_path, "t (s),power (mW)\n0,200\n60,50\n") == pytest.approx(0.5, rel=0.01)
    stopped = run(load_scenario("battery-drift", {"battery.discharge": str(tmp_path / "d.csv")})).result
    assert not stopped.passed
    assert "its discharge curve ended" in stopped.warnings[-1]


@pytest.mark.parametrize(
    "table",
    [
        "capacity (mAh),voltage (V)\n0,4.2\n250,3.7\n500,3.2\n",
        "Voltage [mV]\tSOC %\n3200\t0\n4200\t100\n",
        "t_h,U_V,I_mA\n0,4.2,-250\n1,3.7,-250\n2,3.2,-250\n",
    ],
)
def test_a_cells_measured_curve_sets_the_sag(tmp_path, table):
    # The output is proportional to the voltage, so the current is constant: 0.1 A, plus 0.25 W of RF at 35 %
    # efficiency from 4.2 V.
    keys = {"capacity_mah": 500, "resistance_ohm": 0, "relaxation_ohm": 0, "voltage_exponent": 1}
    drawn_mah = 1e3 * (0.1 + 0.25 / 0.35 / 4.2)
    assert relative_power_after(3600, tmp_path, table, **keys) == pytest.approx(1 - drawn_mah / 500 / 4.2, rel=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time_s,voltage_v\n0,4.2\n9,3.9\n", "needs current_a too"),
        ("drawn_mah,voltage_v\n0,4.2\n9,3.9\n20,4.1\n", "line 4: voltage_v must fall"),
        ("drawn_mah,voltage_v\n0,4.2\n0,3.9\n", "line 3: repeats the drawn_mah of line 2"),
        ("capacity,voltage_v\n0,4.2\n1,3.2\n", "gives capacity no unit"),
        ("a,b\n1,2\n", "none of the columns"),
    ],
)
def test_an_invalid_discharge_curve_is_refused_with_its_cause(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        relative_power_after(1, tmp_path, table)
