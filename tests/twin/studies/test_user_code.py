"""Studies of a user's procedure that has several files: resuming, other processes, other machines and being killed."""

import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import h5py
import pytest

from sartwin.fdtd import InputError
from sartwin.twin import Result, load_scenario, run, sweep
from sartwin.twin.storage import checkpoint
from sartwin.twin.studies import workers

SCENARIO = """
frequency_mhz = 2450
source = { kind = "plane-wave", power_w = 1.0 }
errors = { all = false }
procedure = { kind = "own:measure", options = { table = "table.h5" } }
"""
PROCEDURE = """
import importlib, os, sys
from pathlib import Path

import helper
from sartwin.twin import Result

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "lib"))
AT_IMPORT = float((HERE / "at_import.txt").read_text())

def measure(bench, settings):
    import h5py
    import on_added_path
    from package.inner import GAIN

    bench.transmitter.set_output(True)
    bench.readout.read()
    sar = helper.GAIN * GAIN * on_added_path.GAIN * AT_IMPORT * importlib.import_module("by_" + "name").GAIN
    for path in (HERE / "data").glob("*.txt"):
        sar *= float(path.read_text())
    with h5py.File(HERE / settings.options["table"]) as table:
        sar *= float(table["gain"][()])
    if os.environ.get("OWN_GAIN"):
        import rare
        sar *= rare.GAIN * float(os.environ["OWN_GAIN"])
    with open(HERE / "log.txt", "a") as log:
        print(sar, file=log)
    return Result(sar, sar)
"""
INPUTS = {
    "helper.py": "GAIN = 1.0",
    "by_name.py": "GAIN = 1.0",
    "lib/on_added_path.py": "GAIN = 1.0",
    "package/values.py": "GAIN = 1.0",
    "at_import.txt": "1.0",
    "data/gain.txt": "1.0",
}
OTHER_FILES = {
    "s.toml": SCENARIO,
    "own.py": PROCEDURE,
    "rare.py": "GAIN = 1.0",
    "package/__init__.py": "",
    "package/inner.py": "from .values import GAIN",
}


def write_project(folder):
    for name, text in (INPUTS | OTHER_FILES).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    with h5py.File(folder / "table.h5", "w") as table:
        table["gain"] = 1.0
    return folder


@pytest.fixture
def project(tmp_path):
    return write_project(tmp_path / "project")


def study(project, **arguments):
    arguments = {"trials": 2, "processes": 1, "out": project.parent / "out"} | arguments
    return sweep(project / "s.toml", {"seed": [1]}, **arguments)


def ratio(report):
    """Return the measured SAR over the true SAR."""
    (point,) = report["points"]
    assert point["failures"] == []
    return 1 + point["bias_1g_percent"] / 100


def edit(path):
    path.write_text(path.read_text().replace("1.0", "1.5"))


@pytest.fixture(autouse=True)
def no_plot(monkeypatch):
    monkeypatch.setattr("sartwin.twin.reports.plots.save_sweep", lambda report, path: path.touch())


@pytest.mark.slow
@pytest.mark.parametrize("name", INPUTS)
def test_an_edited_file_is_named_and_takes_effect_on_starting_again(project, name):
    before = study(project)
    edit(project / name)
    with pytest.raises(InputError, match=f"files have changed .*{name}"):
        study(project)
    assert ratio(study(project, overwrite=True)) == pytest.approx(1.5 * ratio(before))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda project, patch: edit(project / "rare.py"), "rare.py"),
        (lambda project, patch: (project / "data/more.txt").write_text("2"), "files have changed .*data"),
        (lambda project, patch: (project / "table.h5").write_bytes(b""), "table.h5"),
        (lambda project, patch: edit(project / "s.toml"), "differs in source"),
        (lambda project, patch: patch.setenv("OWN_GAIN", "2"), "another result for a saved trial"),
        (lambda project, patch: patch.setattr(checkpoint, "sartwin_identity", lambda: "9"), "another version"),
        (lambda project, patch: (project.parent / "out/sweep-progress.jsonl").write_text("[\n"), "damaged"),
    ],
)
def test_a_study_says_why_it_cannot_resume_and_keeps_its_results(project, monkeypatch, change, reason):
    study(project)
    change(project, monkeypatch)
    saved = {path: path.read_bytes() for path in (project.parent / "out").iterdir()}
    with pytest.raises(InputError, match=reason):
        study(project)
    assert {path: path.read_bytes() for path in saved} == saved


@pytest.mark.slow
def test_a_changed_file_that_the_scenario_names_stops_a_resumption(project):
    rules = Path(shutil.copy(Path(__file__).parents[2] / "samples/rules.toml", project))
    (project / "s.toml").write_text(f'rules = "rules.toml"\n{SCENARIO}')
    study(project)
    rules.write_text(rules.read_text().replace("= 4", "= 3"))
    with pytest.raises(InputError, match="differs in rules"):
        study(project)


@pytest.mark.slow
def test_an_unchanged_study_resumes_and_says_so(project, caplog):
    first = study(project)
    assert (first["resumed_trials"], caplog.text) == (0, "")
    (project / "notes.txt").write_text("not an input")
    assert study(project)["resumed_trials"] == 2
    assert "resuming the sweep" in caplog.text


def test_a_released_checkpoint_is_refused_with_its_reason(sartwin):
    shutil.copytree(Path(__file__).parents[2] / "samples/records", "out")
    done = sartwin("uncertainty", "system-check-2450", "--out", "out")
    assert (done.returncode, "another version of sartwin" in done.stderr) == (2, True)


@pytest.mark.slow
def test_a_data_file_that_changes_during_a_study_stops_it(project):
    def progress(stage, done, total):
        if stage == "Sweeping" and done:
            edit(project / "data/gain.txt")

    with pytest.raises(InputError, match=r"gain\.txt changed while"):
        study(project, trials=21, progress=progress)


def test_a_function_with_other_bound_values_does_not_resume(project):
    def measure(gain, bench, settings):
        bench.transmitter.set_output(True)
        bench.readout.read()
        return Result(gain, gain)

    study(project, procedure=partial(measure, 1.0))
    assert study(project, procedure=partial(measure, 1.0))["resumed_trials"] == 2
    with pytest.raises(InputError, match="differs in the procedure's function"):
        study(project, procedure=partial(measure, 2.0))


def test_two_procedures_each_get_their_own_modules(project, tmp_path):
    other = write_project(tmp_path / "other")
    for name in INPUTS:
        edit(other / name)
    path = sys.path[:]
    results = [run(load_scenario(folder / "s.toml")).result.sar_1g_w_per_kg for folder in (project, other, project)]
    assert results == pytest.approx([1, 1.5 ** len(INPUTS), 1])
    assert (sys.path, "helper" in sys.modules) == (path, False)


@pytest.mark.slow
def test_worker_processes_load_the_procedure_and_report_its_files(project):
    in_workers = study(project, processes=2)
    assert ratio(in_workers) == ratio(study(project, out=None))
    edit(project / "data/gain.txt")
    with pytest.raises(InputError, match=r"gain\.txt"):
        study(project, processes=2)


@pytest.mark.slow
def test_a_cluster_runs_the_procedure_without_its_folder(project, monkeypatch):
    from distributed import LocalCluster

    expected = ratio(study(project, out=None))
    share = workers._DaskCluster.share

    def share_without_the_folder(cluster, value):
        shutil.rmtree(project)
        return share(cluster, value)

    monkeypatch.setattr(workers._DaskCluster, "share", share_without_the_folder)
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        report = study(project, trials=40, processes=None, scheduler=cluster.scheduler_address)
    assert ratio(report) == pytest.approx(expected)


def test_a_cluster_worker_with_another_sartwin_refuses_the_work():
    with pytest.raises(InputError, match=r"a worker has sartwin .*, and this machine has 9"):
        workers._load_in_same_version("9", b"")


def processes_in_session(session):
    alive = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, _, its_session = stat.read_text().rpartition(")")[2].split()[:4]
        except OSError:
            continue
        if int(its_session) == session and state != "Z":
            alive.append(int(stat.parent.name))
    return alive


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("stop_signal", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name)
def test_a_killed_study_leaves_no_process_and_no_temporary_folder(project, command, stop_signal):
    (project / "own.py").write_text("def measure(b, s):\n    open('busy', 'w').close()\n    while True: pass\n")
    arguments = [*command, "sweep", "s.toml", "--vary", "seed=1", "--processes", "2"]
    environment = os.environ | {"TMPDIR": str(project)}
    with subprocess.Popen(arguments, cwd=project, env=environment, start_new_session=True) as process:
        try:
            wait_until((project / "busy").exists)
            assert len(processes_in_session(process.pid)) >= 3
            process.send_signal(stop_signal)
            wait_until(lambda: not processes_in_session(process.pid))
        finally:
            for process_id in processes_in_session(process.pid):
                os.kill(process_id, signal.SIGKILL)
    assert not list(project.glob("sartwin-*"))
