"""The recipe of docs/how-to/add-a-source.md, followed on a copy of the package with the example's monopole."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

ROOT = Path(__file__).parents[3]
SCENARIO = """
frequency_mhz = 2450
solver.quality = "draft"
source.kind = "monopole"
procedure.kind = "scan"
"""


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Return a function that runs a command, with --json, on a sartwin in which only two files are new or changed."""
    folder = tmp_path_factory.mktemp("extended")
    sources = shutil.copytree(ROOT / "fdtd", folder / "sartwin" / "fdtd") / "sources"
    shutil.copy(ROOT / "examples" / "extending" / "monopole.py", sources)
    registry = sources / "registry.py"
    entry = "from sartwin.fdtd.sources.monopole import Monopole\n_SOURCE_CLASSES = (\n    Monopole,\n"
    registry.write_text(registry.read_text("utf-8").replace("_SOURCE_CLASSES = (\n", entry), "utf-8")
    (folder / "monopole.toml").write_text(SCENARIO)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    # A cache of its own, as the installed sartwin cannot read a monopole's field.
    environment = os.environ | {"PYTHONPATH": path, "SARTWIN_CACHE": str(folder / "cache")}

    def call(*args):
        command = [sys.executable, "-c", "from sartwin.twin.cli.app import main; main()", *map(str, args)]
        process = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert process.returncode == 0, process.stdout + process.stderr
        return json.loads(process.stdout)

    return call


@pytest.mark.slow
def test_the_new_source_is_solved(extended):
    field = extended("field", "monopole.toml", "--json")
    assert field["power_balance"] == pytest.approx(1, abs=0.03)
    assert field["return_loss_db"] > 10
    # With its plate, the monopole is a half-wave radiator at the distance of the dipole of IEC 62209-2 Table B.1.
    assert field["sar_10g_w_per_kg"] == pytest.approx(24.0, rel=0.25)
    assert "published" not in field


@pytest.mark.slow
def test_the_new_source_is_scanned(extended):
    run = extended("run", "monopole.toml", "--set", "errors.all=false", "--json")
    assert run["passed"]
    assert abs(run["error_1g_percent"]) < 2
    assert abs(run["error_10g_percent"]) < 2


@pytest.mark.slow
def test_the_new_source_gets_its_budget_rows_from_worker_processes(extended):
    keys = "--set", "uncertainty.row_trials=4"
    budget = extended("uncertainty", "monopole.toml", "--trials", 4, "--processes", 2, *keys, "--json")
    rows = {row["name"]: row for row in budget["rows"]}
    for name in ("source_distance", "real_source", "phantom"):
        assert rows[name]["basis"] == "simulated"
        assert rows[name]["u_1g_percent"] > 0.5, name


@pytest.mark.slow
def test_the_schema_follows_from_the_registry(extended):
    validator = jsonschema.Draft202012Validator(extended("schema"))
    source = {"kind": "monopole", "plate_width_mm": 30, "power_w": 1}
    assert validator.is_valid({"frequency_mhz": 2450, "source": source})
    assert not validator.is_valid({"frequency_mhz": 2450, "source": source | {"tilt_deg": 3}})
