"""Whole uncertainty studies and sweeps, in one process, in several, and on a cluster."""

import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sartwin.fdtd import InputError, solve
from sartwin.instruments import InstrumentError
from sartwin.twin import Result, load_scenario, scan, sweep, uncertainty
from sartwin.twin.config.loader import parse_scenario, parse_values
from sartwin.twin.measurement.evaluation.corrections import liquid_sensitivities
from sartwin.twin.storage.run_folder import scenario_text
from sartwin.twin.studies.response_surface import factors_of, fit_surface, perturbed_scene, solve_response

QUICK = {"procedure": {"area_step_mm": 20, "zoom_step_mm": 8, "zoom_side_mm": 32}, "uncertainty.row_trials": 8}
FEW_ERRORS = QUICK | {"errors": {"all": False, "probe_calibration": True, "power_meters": True, "readout_noise": True}}


def figures(report):
    """Return the parts of a report that must not depend on how the work was distributed."""
    return report["rows"], report["monte_carlo"] | {"wall_time_s": 0}, report["combined_1g_percent"]


@pytest.mark.slow
@pytest.mark.parametrize(("mhz", "openems"), [(900, (-0.15, 0.69)), (2450, (-0.17, 0.47))])
def test_response_surface_matches_annex_f_openems_and_a_direct_solve(mhz, openems):
    scenario = load_scenario(f"system-check-{mhz}")
    surface = fit_surface(
        scenario.scene, factors_of(scenario), lambda scenes: np.array([solve_response(s, True) for s in scenes])
    )
    gains = np.array([surface.gains({name: 10}, accepted=True) for name in ("permittivity", "conductivity")])
    sensitivities = 10 * (gains - 1)
    assert pytest.approx(np.array([liquid_sensitivities(mhz, mass) for mass in (1, 10)]), abs=0.15) == sensitivities.T
    assert sensitivities[:, 0] == pytest.approx(openems, abs=0.05)
    assert 0 < np.abs(surface.check_percent).max() < 0.5
    point = {"spacing": 0.15, "conductivity": -4}
    direct, nominal = (solve(perturbed_scene(scenario.scene, surface.factors, p)).peak_sar()[0] for p in (point, {}))
    assert surface.gains(point, accepted=True)[0] == pytest.approx(direct / nominal, rel=0.003)


@pytest.mark.slow
def test_system_check_budget_agrees_with_monte_carlo_and_resumes(sartwin):
    keys = [f"--set=procedure.{key}={value}" for key, value in QUICK["procedure"].items()]
    report = sartwin("uncertainty", "system-check-2450", "--trials", 120, "--out", "b", "--json", *keys).json()
    rows = {row["name"]: row for row in report["rows"]}
    assert len(rows) >= 22
    assert sum(row["basis"] == "simulated" for row in rows.values()) >= 15
    assert 0.7 < report["monte_carlo"]["std_1g_percent"] / report["combined_1g_percent"] < 1.2
    assert report["combined_1g_percent"] == pytest.approx(math.hypot(*(r["u_1g_percent"] for r in rows.values())))
    # Only the meter at the connector sets the power. The correction of Annex F removes the share cσ of an error in σ.
    assert rows["forward_power"]["spread_1g_percent"] == pytest.approx(math.hypot(0.05 * 23.03, 0.5), rel=0.15)
    assert rows["conductivity_measured"]["spread_1g_percent"] == pytest.approx(1 - 0.48, rel=0.03)
    assert rows["linearity"]["spread_1g_percent"] < 0.01 < abs(rows["linearity"]["bias_1g_percent"])
    again = sartwin("uncertainty", "system-check-2450", "--trials", 120, "--out", "b", *keys)
    assert "95 % of errors" in again.stdout
    assert json.loads(Path("b/budget.json").read_text())["resumed_trials"] > 300
    assert "has 120 trials" in sartwin("uncertainty", "system-check-2450", "--trials", 20, "--out", "b", *keys).stderr
    other = sartwin("uncertainty", "system-check-2450", "--seed", 1, "--out", "b")
    assert (other.returncode, "another scenario" in other.stderr) == (2, True)


@pytest.mark.slow
def test_given_and_formula_rows_enter_both_totals():
    given = {"probe_calibration": 12, "other_operator": {"percent": 17, "distribution": "u-shaped", "dof": 3}}
    keys = FEW_ERRORS | {"uncertainty.given": given, "uncertainty.formula": ["drift"]}
    report = uncertainty(load_scenario("system-check-2450", keys), trials=100, sobol=16, processes=1)
    rows = {row["name"]: row for row in report["rows"]}
    assert (rows["probe_calibration"]["basis"], rows["drift"]["basis"]) == ("given", "formula")
    assert rows["probe_calibration"]["spread_1g_percent"] == pytest.approx(2.6, abs=0.2)  # it is still simulated
    drift_percent = rows["drift"]["u_1g_percent"]
    assert 0.5 < drift_percent < 2.3  # a part of the amplifier's warm-up of 0.1 dB
    combined_percent = math.hypot(12, 17 / 2**0.5, drift_percent, 1.15)
    assert report["combined_1g_percent"] == pytest.approx(combined_percent, rel=0.005)
    assert report["k_1g"] > 2.1
    assert not report["passed"]
    assert report["monte_carlo"]["std_1g_percent"] == pytest.approx(report["combined_1g_percent"], rel=0.2)
    assert max(report["sobol"], key=lambda row: row["total"])["name"] in given
    with pytest.raises(InputError, match="did you mean isotropy"):
        uncertainty(load_scenario("system-check-2450", {"uncertainty.given.isotrophy": 2}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "has", "lacks"),
    [
        ("device", "device_holder", "real_source"),
        ("repeatability", "source_distance", "probe_calibration"),
        ("part-1", "conductivity_target", "sar_correction"),
    ],
)
def test_each_table_has_its_rows(table, has, lacks):
    keys = QUICK | {"errors.all": False, "uncertainty.table": table}
    report = uncertainty(load_scenario("battery-drift", keys), trials=2, processes=1)
    names = [row["name"] for row in report["rows"]]
    assert (has in names, lacks in names, len(set(names))) == (True, False, len(names))
    assert report["combined_1g_percent"] < 0.5  # post-processing alone


@pytest.mark.slow
def test_a_budget_takes_its_calibration_from_the_certificate():
    band = {
        "frequency_mhz": 2450,
        "conv_f": 7.0,
        "expanded_percent": 12,
        "boundary_alpha": 0.35,
        "boundary_depth_mm": 1.0,
    }
    keys = FEW_ERRORS | {"certificate": {"norm_uv_per_v2m2": [0.5] * 3, "dcp_mv": [99] * 3, "bands": [band]}}
    keys |= {"errors.diode_compression": True, "errors.boundary_effect": True}
    report = uncertainty(load_scenario("system-check-2450", keys), trials=2, processes=1)
    assert report["combined_1g_percent"] == pytest.approx(math.hypot(6, 1.15), abs=0.25)
    with pytest.raises(InputError, match="it is for 2450 MHz"):
        uncertainty(load_scenario("system-check-1900", keys))


def test_a_sweep_skips_settings_that_fail_their_checks_and_names_keys_without_effect():
    scenario = load_scenario("system-check-2450", QUICK | {"errors.all": False})
    report = sweep(scenario, {"bath.temperature_c": [35, 22]}, trials=2, processes=1)
    assert (report["points"][0]["failed_checks"], report["quickest"]["settings"]) == (2, {"bath.temperature_c": 22})
    assert "bath.temperature_c made no difference" in report["warnings"][0]


@pytest.mark.slow
def test_a_budget_at_the_sam_head_follows_part_1_and_simulates_the_holder():
    tolerances = {"liquid_percent": 0, "shell_mm": 0, "position_mm": 0, "position_deg": 0, "row_trials": 4}
    sources = dict.fromkeys(load_scenario("sam-cheek-1900").error_sources - {"probe_calibration"}, False)
    keys = {"uncertainty": tolerances, "errors": sources, "solver.quality": "draft"}
    report = uncertainty(load_scenario("sam-cheek-1900", keys), trials=2, processes=1)
    rows = {row["name"]: row for row in report["rows"]}
    assert report["table"].startswith("IEC 62209-1")
    assert rows["device_holder"]["basis"] == "simulated"
    assert 0.02 < rows["device_holder"]["u_1g_percent"] < 5
    assert 1.5 < rows["probe_calibration"]["u_1g_percent"] < 3.5


@pytest.mark.slow
def test_failed_trials_are_counted():
    def fragile(bench, settings):
        if bench.certificate.conv_f > 7.95:
            raise InstrumentError("gave up")
        return scan(bench, settings)

    report = uncertainty(load_scenario("system-check-2450", FEW_ERRORS), trials=40, procedure=fragile, processes=1)
    failure = next(failure for failure in report["failures"] if failure["series"] == "monte-carlo")
    assert 0 < report["monte_carlo"]["failed"] == failure["count"] < 30
    assert (failure["message"], report["passed"]) == ("InstrumentError: gave up", False)


@pytest.fixture(scope="module")
def single_process_figures():
    return figures(uncertainty(load_scenario("system-check-2450", FEW_ERRORS), trials=200, processes=1))


@pytest.mark.slow
def test_same_result_on_two_processes_and_after_an_interruption(single_process_figures, command, tmp_path):
    (tmp_path / "s.toml").write_text(scenario_text(load_scenario("system-check-2450", FEW_ERRORS)))
    args = [*command, "uncertainty", "s.toml", "--trials", "200", "--processes", "2", "--out", "b", "--json"]
    checkpoint = tmp_path / "b" / "budget-progress.jsonl"
    with subprocess.Popen(args, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as first:
        while first.poll() is None and not (checkpoint.exists() and "monte-carlo" in checkpoint.read_text()):
            time.sleep(0.02)
        first.send_signal(signal.SIGINT)
        stderr = first.communicate()[1]
    assert "--out b resumes it" in stderr
    assert "Traceback" not in stderr
    checkpoint.write_text(checkpoint.read_text() + '["monte-carlo@180+20", [[1.0, ')  # as a power cut would leave it
    report = json.loads(subprocess.run(args, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert 20 < report["resumed_trials"] < 200 + 3 * 8
    assert figures(report) == single_process_figures


@pytest.mark.slow
def test_same_result_on_a_cluster_that_loses_a_worker(single_process_figures, tmp_path):
    (tmp_path / "own_scan.py").write_text(
        "from sartwin.twin import system_check\ndef go(b, s):\n    return system_check(b, s)\n"
    )
    keys = FEW_ERRORS | {"procedure.kind": "own_scan:go", "procedure.folder": str(tmp_path)}
    (elsewhere := tmp_path / "elsewhere").mkdir()
    scheduler_file = elsewhere / "scheduler.json"
    quiet = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        scheduler_file,
    ]
    dask = [sys.executable, "-m", "dask"]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **quiet)]
    processes += [
        subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *common], **quiet) for _ in range(2)
    ]

    def kill_one(stage, done, total):
        if stage == "Monte Carlo" and done >= 60:
            processes[1].kill()

    try:
        deadline = time.monotonic() + 60
        while (
            not (scheduler_file.exists() and scheduler_file.read_text().endswith("}")) and time.monotonic() < deadline
        ):
            time.sleep(0.1)
        address = json.loads(scheduler_file.read_text())["address"]
        report = uncertainty(load_scenario("system-check-2450", keys), trials=200, scheduler=address, progress=kill_one)
        assert processes[1].wait(5) == -signal.SIGKILL
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert figures(report) == single_process_figures


@pytest.mark.slow
def test_a_local_worker_that_dies_costs_no_trial(tmp_path):
    marker = str(tmp_path / "died")
    parent = os.getpid()

    def dies_once(bench, settings):
        if os.getpid() != parent and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
        bench.transmitter.set_output(True)
        bench.readout.read()
        return Result(1.0, 1.0)

    report = sweep("system-check-2450", {"seed": [1]}, trials=50, procedure=dies_once, processes=2)
    assert (tmp_path / "died").exists()
    assert report["points"][0]["failed"] == 0


@pytest.mark.slow
def test_sweep_finds_the_quickest_settings_within_the_limit(sartwin):
    vary = "--vary", "procedure.zoom_step_mm=5,7.5,15", "--vary", "procedure.dwell_s=0.1,2"
    args = "sweep", "system-check-2450", *vary, "--set", "errors.all=false", "--trials", 2, "--processes", 1
    report = sartwin(*args, "--within", 1, "--json").json()
    assert report["quickest"]["settings"] == {"procedure.zoom_step_mm": 7.5, "procedure.dwell_s": 0.1}
    assert [point["within"] for point in report["points"]] == [True] * 4 + [False] * 2
    assert Path(report["plot"]).read_bytes().startswith(b"\x89PNG")
    assert sartwin(*args, "--within", 1e-4).returncode == 1
    assert "did you mean dwell_s" in sartwin("sweep", "system-check-2450", "--vary", "procedure.dwel_s=1,2").stderr


@pytest.mark.parametrize(
    "name", ["system-check-5800", "sam-tilt-1900", "system-check-300-thick-shell", "waveguide-5200"]
)
def test_the_brief_text_that_a_sweep_varies_loads_as_the_same_scenario(name):
    scenario = load_scenario(name)
    assert parse_scenario("", scenario_text(scenario, brief=True), None, None) == scenario


def test_standard_values_follow_a_varied_frequency():
    text = scenario_text(load_scenario("system-check-2450"), brief=True)
    assert parse_scenario("", text, None, {"frequency_mhz": 835}).scene == load_scenario("system-check-835").scene
    assert parse_values(["a=1,2.5", "b=x, y", "c=[1,2],[3,4]"]) == {
        "a": [1, 2.5],
        "b": ["x", "y"],
        "c": [[1, 2], [3, 4]],
    }
