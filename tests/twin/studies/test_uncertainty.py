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
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError, solve
from sartwin.instruments import InstrumentError
from sartwin.twin import Result, load_scenario, scan, sweep, uncertainty
from sartwin.twin.config.loader import parse_scenario, parse_values
from sartwin.twin.measurement.evaluation.corrections import liquid_sensitivities
from sartwin.twin.measurement.evaluation.gum import Term, combine
from sartwin.twin.storage.run_folder import scenario_text
from sartwin.twin.studies import formulas, statistics
from sartwin.twin.studies.response_surface import factors_of, fit_surface, perturbed_scene, solve_response
from sartwin.twin.studies.trials import balanced_draws

QUICK = {"procedure": {"area_step_mm": 20, "zoom_step_mm": 8, "zoom_side_mm": 32}, "uncertainty.row_trials": 8}
FEW = QUICK | {"errors": {"all": False, "probe_calibration": True, "power_meters": True, "readout_noise": True}}


def figures(report):
    return report["rows"], report["monte_carlo"] | {"wall_time_s": 0}, report["combined_1g_percent"]


def test_table_2():
    total = combine(
        [
            Term("repeatability", 5.2, dof=4),
            Term("reference liquid", 3.0, "rectangular", dof=4),
            Term("analyser", 0.5, "rectangular"),
            Term("cable", 0.5, "u-shaped"),
        ]
    )
    assert (total.u_percent, round(total.dof)) == (pytest.approx(5.50, abs=0.005), 5)


def test_effective_degrees_of_freedom_examples():
    rest = Term("the rest", math.sqrt(14.5**2 - 7**2))
    many, few = (combine([rest, Term("positioning", u, dof=dof)]) for u, dof in ((7, 4), (9, 3)))
    assert (round(many.dof), many.expanded_percent) == (74, pytest.approx(29))
    assert (round(few.u_percent, 1), round(few.dof)) == (15.6, 27)
    assert few.k == pytest.approx(2.05, abs=0.005)  # Student's t; the standard prints 2.11


def test_integration_time_and_shell_examples():
    assert formulas.integration_of_frames([(0.020, 2 / 3)], 0.2) == pytest.approx(6.67, abs=0.005)
    assert formulas.integration_of_frames([(0.0046, 7 / 8), (0.120, 1 / 26)], 0.2) == pytest.approx(4.32, abs=0.005)
    assert formulas.shell(0.2, 5) == pytest.approx(8.16)


@given(seed=st.integers(0, 2**40), count=st.integers(4, 80))
def test_balanced_draws_give_exact_linear_variances(seed, count):
    draws = np.array(balanced_draws(seed, count))
    weights = np.arange(1.0, draws.shape[1] + 1)
    assert (draws @ weights).mean() == pytest.approx(0, abs=1e-9)
    assert (draws @ weights).std() == pytest.approx(np.linalg.norm(weights))


def test_sampling_errors_are_those_of_repeated_studies():
    studies = [statistics.summarise(errors) for errors in np.random.default_rng(0).normal(1, 3, (300, 1000, 2))]
    for key in ("mean", "std", "interval"):
        values, errors = (np.array([s[f"{key}{e}_1g_percent"] for s in studies]) for e in ("", "_error"))
        assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=0.15)
    assert values.mean(axis=0) == pytest.approx([1 - 5.88, 1 + 5.88], abs=0.05)


def test_sobol_indices_of_a_product():
    a, b = np.random.default_rng(0).normal(size=(2, 2, 8192))
    found = statistics.sobol(a[0] * (1 + a[1]), b[0] * (1 + b[1]), {"x": b[0] * (1 + a[1]), "y": a[0] * (1 + b[1])})
    assert [row[key] for row in found for key in ("first_order", "total")] == pytest.approx([0.5, 1, 0, 0.5], abs=0.07)


@pytest.mark.parametrize(("mhz", "openems"), [(900, (-0.15, 0.69)), (2450, (-0.17, 0.47))])
def test_liquid_sensitivities_and_the_surfaces_own_check(mhz, openems):
    scenario = load_scenario(f"system-check-{mhz}")
    surface = fit_surface(
        scenario.scene, factors_of(scenario), lambda scenes: np.array([solve_response(s, True) for s in scenes])
    )
    found = np.array([10 * (surface.gains({name: 10}, accepted=True) - 1) for name in ("permittivity", "conductivity")])
    assert pytest.approx(np.array([liquid_sensitivities(mhz, mass) for mass in (1, 10)]), abs=0.15) == found.T
    assert found[:, 0] == pytest.approx(openems, abs=0.05)
    assert 0 < np.abs(surface.check_percent).max() < 0.5
    point = {"spacing": 0.15, "conductivity": -4}
    direct, nominal = (solve(perturbed_scene(scenario.scene, surface.factors, p)).peak_sar()[0] for p in (point, {}))
    assert surface.gains(point, accepted=True)[0] == pytest.approx(direct / nominal, rel=0.003)


def test_budget_of_the_system_check(sartwin):
    keys = [f"--set=procedure.{key}={value}" for key, value in QUICK["procedure"].items()]
    report = sartwin("uncertainty", "system-check-2450", "--trials", 120, "--out", "b", "--json", *keys).json()
    rows = {row["name"]: row for row in report["rows"]}
    assert len(rows) >= 22
    assert sum(row["basis"] == "simulated" for row in rows.values()) >= 15
    assert 0.7 < report["monte_carlo"]["std_1g_percent"] / report["combined_1g_percent"] < 1.2
    assert report["combined_1g_percent"] == pytest.approx(math.hypot(*(r["u_1g_percent"] for r in rows.values())))
    # The meter on the connector alone sets the power; and Annex F takes back cσ of an error in σ.
    assert rows["forward_power"]["spread_1g_percent"] == pytest.approx(math.hypot(0.05 * 23.03, 0.5), rel=0.15)
    assert rows["conductivity_measured"]["spread_1g_percent"] == pytest.approx(1 - 0.48, rel=0.03)
    assert rows["linearity"]["spread_1g_percent"] < 0.01 < abs(rows["linearity"]["bias_1g_percent"])
    again = sartwin("uncertainty", "system-check-2450", "--trials", 120, "--out", "b", *keys)
    assert "95 % of errors" in again.stdout
    assert json.loads(Path("b/budget.json").read_text())["resumed_trials"] > 300
    assert "has 120 trials" in sartwin("uncertainty", "system-check-2450", "--trials", 20, "--out", "b", *keys).stderr
    other = sartwin("uncertainty", "system-check-2450", "--seed", 1, "--out", "b")
    assert (other.returncode, "another scenario" in other.stderr) == (2, True)


def test_given_and_formula_rows_enter_both_totals():
    given = {"probe_calibration": 12, "other_operator": {"percent": 17, "distribution": "u-shaped", "dof": 3}}
    keys = FEW | {"uncertainty.given": given, "uncertainty.formula": ["drift"]}
    report = uncertainty(load_scenario("system-check-2450", keys), trials=100, sobol=16, processes=1)
    rows = {row["name"]: row for row in report["rows"]}
    assert (rows["probe_calibration"]["basis"], rows["drift"]["basis"]) == ("given", "formula")
    assert rows["probe_calibration"]["spread_1g_percent"] == pytest.approx(2.6, abs=0.2)  # shown beside it
    assert report["combined_1g_percent"] == pytest.approx(math.hypot(12, 17 / 2**0.5, 5 / 3**0.5, 1.15), rel=0.005)
    assert report["k_1g"] > 2.1
    assert not report["passed"]
    assert report["monte_carlo"]["std_1g_percent"] == pytest.approx(report["combined_1g_percent"], rel=0.2)
    assert max(report["sobol"], key=lambda row: row["total"])["name"] in given
    with pytest.raises(InputError, match="did you mean isotropy"):
        uncertainty(load_scenario("system-check-2450", {"uncertainty.given.isotrophy": 2}))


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


def test_a_budget_takes_its_calibration_from_the_certificate():
    band = {
        "frequency_mhz": 2450,
        "conv_f": 7.0,
        "expanded_percent": 12,
        "boundary_alpha": 0.35,
        "boundary_depth_mm": 1.0,
    }
    keys = FEW | {"certificate": {"norm_uv_per_v2m2": [0.5] * 3, "dcp_mv": [99] * 3, "bands": [band]}}
    keys |= {"errors.diode_compression": True, "errors.boundary_effect": True}
    report = uncertainty(load_scenario("system-check-2450", keys), trials=2, processes=1)
    assert report["combined_1g_percent"] == pytest.approx(math.hypot(6, 1.15), abs=0.25)
    with pytest.raises(InputError, match="it is for 2450 MHz"):
        uncertainty(load_scenario("system-check-1900", keys))


def test_a_sweep_passes_over_settings_whose_runs_fail_and_names_idle_keys():
    scenario = load_scenario("system-check-2450", QUICK | {"errors.all": False})
    report = sweep(scenario, {"bath.temperature_c": [35, 22]}, trials=2, processes=1)
    assert (report["points"][0]["failed_checks"], report["quickest"]["settings"]) == (2, {"bath.temperature_c": 22})
    assert "bath.temperature_c made no difference" in report["warnings"][0]


def test_budget_at_sam():
    tolerances = {"liquid_percent": 0, "shell_mm": 0, "position_mm": 0, "position_deg": 0, "row_trials": 4}
    sources = dict.fromkeys(load_scenario("sam-cheek-1900").error_sources - {"probe_calibration"}, False)
    keys = {"uncertainty": tolerances, "errors": sources, "solver.quality": "draft"}
    report = uncertainty(load_scenario("sam-cheek-1900", keys), trials=2, processes=1)
    rows = {row["name"]: row for row in report["rows"]}
    assert report["table"].startswith("IEC 62209-1")
    assert rows["device_holder"]["basis"] == "simulated"
    assert 0.02 < rows["device_holder"]["u_1g_percent"] < 5
    assert 1.5 < rows["probe_calibration"]["u_1g_percent"] < 3.5


def test_failed_trials_are_counted():
    def fragile(bench, settings):
        if bench.certificate.conv_f > 7.95:
            raise InstrumentError("gave up")
        return scan(bench, settings)

    report = uncertainty(load_scenario("system-check-2450", FEW), trials=40, procedure=fragile, processes=1)
    failure = next(failure for failure in report["failures"] if failure["series"] == "monte-carlo")
    assert 0 < report["monte_carlo"]["failed"] == failure["count"] < 30
    assert (failure["message"], report["passed"]) == ("InstrumentError: gave up", False)


@pytest.fixture(scope="module")
def alone():
    return figures(uncertainty(load_scenario("system-check-2450", FEW), trials=200, processes=1))


def test_same_result_on_two_processes_and_after_an_interruption(alone, command, tmp_path):
    (tmp_path / "s.toml").write_text(scenario_text(load_scenario("system-check-2450", FEW)))
    args = [*command, "uncertainty", "s.toml", "--trials", "200", "--processes", "2", "--out", "b", "--json"]
    journal = tmp_path / "b" / "budget-progress.jsonl"
    with subprocess.Popen(args, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as first:
        while first.poll() is None and not (journal.exists() and "monte-carlo" in journal.read_text()):
            time.sleep(0.02)
        first.send_signal(signal.SIGINT)
        complaint = first.communicate()[1]
    assert "--out b resumes it" in complaint
    assert "Traceback" not in complaint
    journal.write_text(journal.read_text() + '["monte-carlo@180+20", [[1.0, ')  # as a power cut would leave it
    report = json.loads(subprocess.run(args, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert 20 < report["resumed_trials"] < 200 + 3 * 8
    assert figures(report) == alone


def test_same_result_on_a_cluster_that_loses_a_worker(alone, tmp_path):
    (tmp_path / "own_scan.py").write_text(
        "from sartwin.twin import system_check\ndef go(b, s):\n    return system_check(b, s)\n"
    )
    keys = FEW | {"procedure.kind": "own_scan:go", "procedure.folder": str(tmp_path)}
    (elsewhere := tmp_path / "elsewhere").mkdir()
    card, quiet = elsewhere / "scheduler.json", {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
    dask = [sys.executable, "-m", "dask"]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **quiet)]
    processes += [subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *common], **quiet) for _ in "12"]

    def kill_one(stage, done, total):
        if stage == "Monte Carlo" and done >= 60:
            processes[1].kill()

    try:
        deadline = time.monotonic() + 60
        while not (card.exists() and card.read_text().endswith("}")) and time.monotonic() < deadline:
            time.sleep(0.1)
        address = json.loads(card.read_text())["address"]
        report = uncertainty(load_scenario("system-check-2450", keys), trials=200, scheduler=address, progress=kill_one)
        assert processes[1].wait(5) == -signal.SIGKILL
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert figures(report) == alone


def test_a_local_worker_that_dies_costs_no_trial(tmp_path):
    marker, parent = str(tmp_path / "died"), os.getpid()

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


def test_sweep_finds_the_quickest_that_is_good_enough(sartwin):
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
def test_brief_text_is_the_same_scenario(name):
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
