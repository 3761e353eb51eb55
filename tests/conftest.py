import json
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from functools import cache

import pytest
from hypothesis import settings

from sartwin.fdtd import InputError, solve
from sartwin.fdtd.solver.meep.locate import find_python
from sartwin.twin import Scenario
from sartwin.twin.lab.lab import Lab

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, whose idle threads would spin on each other


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if not (item.get_closest_marker("slow") or item.get_closest_marker("manual")):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session", autouse=True)
def field_cache(tmp_path_factory, worker_id):
    """Solve every field afresh, in the first worker that needs it, unless SARTWIN_TEST_CACHE names a cache to keep."""
    folder = tmp_path_factory.getbasetemp()
    fresh = (folder if worker_id == "master" else folder.parent) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SARTWIN_CACHE", os.environ.get("SARTWIN_TEST_CACHE") or str(fresh))
        yield


@pytest.fixture(scope="session")
def meep():
    try:
        return find_python()
    except InputError:
        if os.environ.get("CI"):
            raise
        pytest.skip("Meep is not installed (docs/how-to/install-meep.md says how)")


@pytest.fixture(scope="session")
def lab():
    """Build a lab under a 2450 MHz plane wave, with only the named error sources on."""
    solved = cache(solve)

    def build(*errors, **keys):
        keys = {"frequency_mhz": 2450, "source": {"kind": "plane-wave", "power_w": 1.0}} | keys
        scenario = Scenario(**keys, errors={"all": False} | dict.fromkeys(errors, True))
        field = solved(scenario.scene)
        built = Lab(scenario, field)
        built.field = field
        return built

    return build


@pytest.fixture
def command():
    return [sys.executable, "-c", "from sartwin.twin.cli.app import main; main()"]


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sartwin(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    from sartwin.twin.cli.app import main

    monkeypatch.chdir(tmp_path)

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["sartwin", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        done = subprocess.CompletedProcess(args, stop.value.code, *capsys.readouterr())
        done.json = lambda: json.loads(done.stdout)
        return done

    return call


@pytest.fixture
def full_disk():
    """Return a context in which this process cannot write a file of more than so many bytes."""

    @contextmanager
    def limit(size_bytes):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return limit
