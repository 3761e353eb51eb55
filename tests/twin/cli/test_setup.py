"""The commands `init`, `schema`, `doctor` and `cache`."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest

from sartwin import scenarios
from sartwin.twin.config.json_schema import scenario_schema


@pytest.mark.slow
def test_the_project_from_init_runs_and_passes_its_own_tests(sartwin):
    assert sartwin("init").returncode == 0
    assert sartwin("run", "my-scan.toml", "--audit").returncode == 0
    jsonschema.validate(
        tomllib.loads(Path("my-scan.toml").read_text()), json.loads(Path("scenario.schema.json").read_text())
    )
    process = subprocess.run([sys.executable, "-m", "pytest"], capture_output=True, text=True)
    assert process.returncode == 0
    assert "5 passed" in process.stdout
    Path("my_procedure.py").write_text("mine")
    assert (sartwin("init").returncode, Path("my_procedure.py").read_text()) == (2, "mine")


@pytest.mark.slow
def test_the_schema_accepts_what_the_loader_accepts():
    validator = jsonschema.Draft202012Validator(scenario_schema())
    validator.check_schema(validator.schema)
    shorthands = (
        'certificate = "c.toml"\nbattery.discharge = "d.csv"\nsource.balun = false\nuncertainty.given.drift = 2'
    )
    for text in (*scenarios.built_in().values(), f"frequency_mhz = 900\n{shorthands}"):
        validator.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    "mistake", ["source.lenght_mm = 3", 'phantom.kind = "round"', "seed = -1", 'source.model = "slider"']
)
def test_the_schema_refuses_mistakes(mistake):
    assert not jsonschema.Draft202012Validator(scenario_schema()).is_valid(
        tomllib.loads(f"frequency_mhz = 900\n{mistake}")
    )


def test_doctor_reports_missing_meep_and_fails_on_an_unwritable_cache(sartwin, monkeypatch):
    monkeypatch.setenv("SARTWIN_MEEP_PYTHON", sys.executable + "-not")
    parts = {part["name"]: part for part in sartwin("doctor", "--json").json()["parts"]}
    assert (parts["yee"]["available"], parts["meep"]["available"]) == (True, False)
    assert "conda" in parts["meep"]["detail"]
    Path("file").touch()
    monkeypatch.setenv("SARTWIN_CACHE", "file/cache")
    assert sartwin("doctor").returncode == 1


@pytest.mark.slow
def test_the_cache_is_listed_and_pruned(sartwin, monkeypatch):
    monkeypatch.setenv("SARTWIN_CACHE", "cache")
    for name in ("system-check-2450", "system-check-1900", "system-check-1800"):
        sartwin("field", name)
    paths = [Path(field["path"]) for field in sartwin("cache", "list", "--json").json()["fields"]]
    os.utime(paths[1], (0, 0))
    Path(f"cache/yee-0-{'a' * 24}.h5").touch()
    Path("cache/mine.h5").touch()
    assert "dipole at 1900 MHz" in sartwin("cache", "list").stdout
    removed = [
        sartwin("cache", "prune", "--json", *options).json()["removed"]
        for options in ([], ["--unused-days", 30], ["--keep-mb", 0])
    ]
    assert (removed, os.listdir("cache")) == ([1, 1, 2], ["mine.h5"])  # noqa: PTH208
