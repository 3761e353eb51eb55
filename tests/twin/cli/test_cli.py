"""The main commands: their output, their run folders, their exit status and their messages for bad input."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sartwin.fdtd import load_field
from sartwin.twin import Volume
from sartwin.twin.formats.scan_table import write_scan

EXAMPLES = Path(__file__).parents[3] / "examples"
DIPOLE_SCENARIO = """
format = 1
frequency_mhz = 1900
[phantom]
kind = "flat"
[liquid]
permittivity = 40.0
conductivity_s_per_m = 1.40
[source]
kind = "dipole"
length_mm = 68.0
diameter_mm = 3.6
spacing_mm = 10.0
power_w = 0.25
[procedure]
kind = "scan"
"""


def test_list_names_the_built_in_scenarios_and_prints_one_that_runs(sartwin):
    assert "battery-drift" in sartwin("list").stdout
    assert "system-check-835" in sartwin("list", "--json").json()["scenarios"]
    Path("copy.toml").write_text(sartwin("list", "system-check-2450").stdout)
    assert "passed" in sartwin("run", "copy.toml").stdout


@pytest.mark.slow
def test_a_run_folder_holds_everything_needed_to_repeat_the_run(sartwin):
    Path("mine.toml").write_text(DIPOLE_SCENARIO)
    first = sartwin("run", "mine.toml", "--seed", 3, "--set", "source.balun=false", "--json").json()
    assert {"sar_10g_w_per_kg", "drift_db", "bench_time_s", "wall_time_s", "passed"} < first.keys()
    folder = Path(first["run_folder"])
    stored = json.loads((folder / "result.json").read_text())
    assert (stored["format"], stored["seed"], stored["truth"]) == (1, 3, first["truth"])
    rows = list(csv.DictReader((folder / "readings.csv").read_text().splitlines()))
    assert len(rows) == first["points"]
    assert 0 < float(rows[0]["time_s"]) < float(rows[-1]["time_s"]) < first["bench_time_s"]
    again = sartwin("run", folder / "scenario.toml", "--json").json()
    offline = sartwin("evaluate", folder / "scan-zoom-1.csv", "--json").json()
    assert again["sar_1g_w_per_kg"] == first["sar_1g_w_per_kg"] == pytest.approx(offline["sar_1g_w_per_kg"])


@pytest.mark.slow
def test_a_run_is_overwritten_only_with_the_overwrite_option(sartwin):
    assert len({sartwin("run", "battery-drift", "--json").json()["run_folder"] for _ in range(2)}) == 2
    sartwin("run", "battery-drift", "--out", "here")
    Path("here/notes.txt").write_text("mine")
    before = Path("here/result.json").read_text()
    refused = sartwin("run", "battery-drift", "--out", "here", "--seed", 1)
    assert (refused.returncode, Path("here/result.json").read_text()) == (2, before)
    assert sartwin("run", "battery-drift", "--out", "here", "--seed", 1, "--overwrite").returncode == 0
    assert (json.loads(Path("here/result.json").read_text())["seed"], Path("here/notes.txt").read_text()) == (1, "mine")


def test_failed_check_exits_with_1(sartwin):
    process = sartwin("run", "system-check-2450", "--set", "source.spacing_mm=14")
    assert process.returncode == 1
    assert "FAILED" in process.stdout


def test_field_reports_and_saves_the_solved_field(sartwin):
    report = sartwin("field", "system-check-2450", "--json", "--mesh-error", "--quality", "draft", "--out", "f").json()
    assert load_field("f/field.h5").peak_sar() == (report["sar_1g_w_per_kg"], report["sar_10g_w_per_kg"])
    assert (report["engine"], report["published"]["sar_1g_w_per_kg"]) == ("yee", 52.4)
    assert min(report["cells"], report["steps"], report["solve_time_s"], report["return_loss_db"]) > 0
    assert abs(report["mesh_error_1g_percent"]) < 4
    assert sartwin("field", "system-check-2450", "--out", "f").returncode == 2
    assert "published" not in sartwin("field", "system-check-2450", "--json", "--set", "source.spacing_mm=14").json()
    assert "Return loss" in sartwin("field", "probe-calibration-6000").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("source.spacng_mm=3", r"source.spacng_mm: unknown key; did you mean spacing_mm\?"),
        ("spacing_mm=3", r"did you mean source.spacing_mm\?"),
        ("source.seed=3", "source.seed: unknown key; it belongs at the top"),
        ("source.balun.lenght_mm=3", r"source.balun.lenght_mm: unknown key; did you mean length_mm\?"),
        ("errors.isotrophy=false", r"errors.isotrophy: unknown key; did you mean isotropy\?"),
        ("source.kind=dipol", r"source.kind: 'dipol' is unknown; did you mean dipole\?"),
        ("source.spacing_mm=3", "source.spacing_mm: 3 mm puts the dipole inside the 2 mm shell"),
        ("source.tilt_deg=30", "source.spacing_mm.*source.tilt_deg = 30"),
        ("source.offset_x_mm=900", "source.offset_x_mm.*wall"),
        ("source.power_w=true", "source.power_w: should be a valid number"),
        ("source.power_w=nan", "source.power_w: should be a finite number"),
        ("source.power_w=500", "source.power_w.*amplifier"),
        ("frequency_mhz=9000", "frequency_mhz: should be less than or equal to 6000, not 9000"),
        ("frequency_mhz=1200", "source.length_mm: required"),
        ("frequency_mhz=2500", "procedure.target_1g_w_per_kg: the standard has no target"),
        ("liquid=3", "liquid: should be a table"),
        ("format=3", "format: this sartwin reads scenario formats 1 to 2"),
        ("signal.duty=0.5", "signal.duty: applies only"),
        ("solver.refinement=20", "solver.*the limit is 50 million"),
        ("solver.engine=closed-form", "solver.engine: a dipole has no closed form"),
        ("solver.ranks=2", "solver.ranks: only the meep engine"),
        ("procedure.kind=nowhere:scan", "procedure.kind: cannot import nowhere"),
        ("procedure.kind=sytem-check", "procedure.kind: 'sytem-check' is none of"),
        ("procedure.first_point_mm=1", "procedure.first_point_mm.*press the tip"),
        ("procedure.zoom_step_mm=0.5 procedure.zoom_side_mm=100", "procedure.zoom_step_mm.*the limit is 50,000"),
        ("battery.capacity_mah=30", 'battery: applies only where source.feed is "battery"'),
        ("source.feed=battery battery.charge=0.01", "battery.charge: the cell starts at or under"),
        ("source.kind=reference-function", "source.function: required; the choices are part1-f1"),
        ("probe.dcp_mv=100", "probe.dcp_mv: should be a list"),
        ("probe.dcp_mv=[100]", "probe.dcp_mv: has too few values"),
        ("phantom.kind=sam source.spacing_mm=5", "source.spacing_mm: .* inside the shell"),
        ("phantom.kind=sam source.kind=waveguide", "source.slab_mm|phantom.kind: only a dipole or a handset"),
        ("phantom.kind=mesh phantom.path=nowhere.stl", "phantom.path: .*nowhere.stl cannot be read"),
        ("source.kind=handset source.position=tilt", "source.position: tilt needs a phantom with an ear"),
        ("instruments.generator=TCPIP0::127.0.0.1::1x::SOCKET", "instruments.generator: .* is not a VISA address"),
        ("faults=[{kind='silence'}]", "faults.instrument: silence needs one"),
        ("faults=[{kind='overload',at=3}]", r"faults\[1\].at: unknown key; did you mean at_s"),
        ("nonsense", "expected key.path=value"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(sartwin, override, message):
    process = sartwin("run", "system-check-2450", "--no-cache", *(f"--set={item}" for item in override.split()))
    assert (process.returncode, process.stdout, process.stderr.count("\n")) == (2, "", 1)
    assert re.search(message, process.stderr)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"frequency_mhz = [", "not valid TOML"),
        (bytes(range(256)) + b"\0", "not a text file|not valid"),
        (b"", "frequency_mhz: required"),
    ],
)
def test_a_damaged_scenario_file_is_refused_with_its_cause(sartwin, content, message):
    Path("bad.toml").write_bytes(content)
    process = sartwin("field", "bad.toml")
    assert process.returncode == 2
    assert re.search(f"bad.toml: ({message})", process.stderr)


def test_a_misspelt_scenario_name_gets_a_suggestion(sartwin):
    assert "did you mean system-check-2450?" in sartwin("run", "systemcheck-2450").stderr


def test_a_users_procedure_runs_and_can_be_repeated_from_its_run_folder(sartwin):
    report = sartwin("run", EXAMPLES / "quick-check.toml", "--set", "errors.all=false", "--json").json()
    assert report["points"] == 127
    assert sartwin("run", Path(report["run_folder"], "scenario.toml")).returncode == 0
    assert abs(report["error_1g_percent"]) < 1


def test_a_collision_keeps_the_readings_and_a_procedures_prints_stay_out_of_the_json(sartwin):
    Path("crasher.py").write_text(
        "from sartwin.instruments import Pose\n"
        "def go(bench, settings):\n"
        "    print('hello')\n"
        "    bench.readout.read()\n"
        "    bench.robot.move_to(Pose(0, 0, -5))\n"
    )
    process = sartwin("run", "battery-drift", "--set", "procedure.kind=crasher:go", "--out", "out", "--json")
    assert process.returncode == 1
    assert "hit the phantom" in process.stderr
    assert process.json()["passed"] is False
    assert len(Path("out/readings.csv").read_text().splitlines()) == 2
    assert len(json.loads(Path("out/result.json").read_text())["collisions"]) == 1


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("return 3", 2, "returned int"),
        ("return Result(1, 1, details={'a': [1]})", 2, "a is not one finite number"),
        ("bench.robot.move_to((0, 0, 5))", 1, "moves to a Pose"),
        ("return 1 / 0", 1, "ZeroDivisionError"),
        ("with suppress(Exception): bench.robot.move_to(Pose(0, 0, -1))\n    return Result(1, 1)", 1, '"collisions"'),
    ],
)
def test_a_faulty_procedure_is_reported_with_its_cause(sartwin, monkeypatch, body, status, message):
    imports = "from contextlib import suppress\nfrom sartwin.instruments import Pose\nfrom sartwin.twin import Result\n"
    Path("faulty.py").write_text(f"{imports}def go(bench, settings):\n    {body}\n")
    monkeypatch.delitem(sys.modules, "faulty", raising=False)
    process = sartwin("run", "battery-drift", "--set", "procedure.kind=faulty:go", "--json")
    assert process.returncode == status
    assert message in process.stdout + process.stderr
    assert status == 2 or process.json()["passed"] is False


@pytest.mark.parametrize(
    ("corrupt", "message"),
    [
        (lambda sar: sar[:, :, ::-1], "SAR rises with z"),
        (lambda sar: np.where(sar == sar.max(), -999, sar), "-999 at"),
        (lambda sar: np.where(sar == sar.max(), 9.9e37, sar), "9.9e+37 at"),
    ],
)
def test_evaluate_refuses_what_cannot_be_a_scan(sartwin, corrupt, message):
    across = 5.0 * np.arange(-3, 4)
    z = 2 + 5.0 * np.arange(7)
    sar = np.exp(-(across[:, None, None] ** 2 + across[:, None] ** 2) / 500 - z / 10)
    write_scan(Volume(across, across, z, corrupt(sar)), Path("scan.csv"))
    process = sartwin("evaluate", "scan.csv")
    assert process.returncode == 2
    assert message in process.stderr


def test_help_loads_no_heavy_library():
    check = "import sys, sartwin.twin.cli.app; sys.exit(bool({'numpy', 'pydantic', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
