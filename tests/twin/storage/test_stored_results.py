"""Saved results on a full disk, under --overwrite, and after damage."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario, run, write_report
from sartwin.twin.reports import run as run_chapter
from sartwin.twin.storage import records
from sartwin.twin.storage.checkpoint import Subject, open_checkpoint
from sartwin.twin.storage.junit import JunitCase, write_junit
from sartwin.twin.storage.run_folder import open_run

SAMPLES = Path(__file__).parents[2] / "samples"
CHECK = "system-check-2450"
RUN_FILES = ["readings.csv", "result.json", "scan-area.csv", "scan-zoom-1.csv", "scenario.toml"]


@pytest.fixture(scope="module")
def saved_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    run(CHECK, out=folder)
    return folder


@pytest.fixture(params=["with checksums", "of sartwin 0.1"])
def folder(request, saved_run, tmp_path):
    source = saved_run if request.param == "with checksums" else SAMPLES / "run"
    return shutil.copytree(source, tmp_path / "here")


@pytest.fixture(autouse=True)
def without_3d_view(monkeypatch):
    monkeypatch.setattr(run_chapter, "can_render", lambda: False)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("field", CHECK, "--out", "out"),
        ("run", CHECK, "--out", "out"),
        ("report", SAMPLES / "records", "--csv", "--out", "out/report.html"),
        ("view", CHECK, "--export", "out/scene.vtm"),
        ("init", "out"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_full_disk_gives_one_message_and_leaves_no_file(sartwin, saved_run, full_disk, arguments):
    with full_disk(20_000):
        done = sartwin(*arguments)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("sartwin: out")
    assert "cannot be written" in done.stderr
    assert not list(Path("out").iterdir())


def test_a_full_disk_leaves_the_earlier_run_whole(sartwin, folder, full_disk):
    before = contents(folder)
    with full_disk(20_000):
        assert sartwin("run", CHECK, "--seed", 1, "--out", folder, "--overwrite").returncode == 1
    assert contents(folder) == before


@pytest.mark.slow
def test_a_full_cache_does_not_lose_the_field(sartwin, full_disk, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("SARTWIN_CACHE", str(tmp_path / "cache"))
    with full_disk(20_000):
        done = sartwin("field", "system-check-5800", "--quality", "draft", "--json")
    assert done.json()["sar_1g_w_per_kg"] > 0
    assert "cannot write to the cache" in caplog.text
    assert not contents(tmp_path / "cache")


@pytest.mark.slow
def test_overwriting_removes_the_reports_and_scans_of_the_run_and_nothing_else(folder, caplog):
    write_report([folder], folder / "report.html", tables=True)
    for copy, original in [
        ("scan-mine.csv", "scan-area.csv"),
        ("scan-zoom-7.csv", "scan-zoom-1.csv"),
        ("kept.html", "report.html"),
    ]:
        shutil.copy2(folder / original, folder / copy)
    for name in ("report-01-mine.csv", "scan-zoom-model.csv", "view.png"):
        (folder / name).write_text("mine")
    users = {"scan-mine.csv", "scan-zoom-7.csv", "kept.html", "report-01-mine.csv", "scan-zoom-model.csv", "view.png"}
    before = contents(folder)

    run(load_scenario(CHECK, {"procedure.kind": "fast-scan"}), out=folder, overwrite=True)

    after = contents(folder)
    assert {name: after[name] for name in users} == {name: before[name] for name in users}
    assert after.keys() - users == {*RUN_FILES, "scan-zoom-model.2.csv"} - {"scan-zoom-1.csv"}
    assert [path.name for path in open_run(folder).scan_files] == ["scan-area.csv", "scan-zoom-model.2.csv"]
    assert "kept.html is kept" in caplog.text


def test_a_users_own_result_json_is_not_overwritten(sartwin):
    Path("result.json").write_text("{}")
    assert "no run made" in sartwin("run", CHECK, "--out", ".", "--overwrite").stderr


def test_a_damaged_run_can_be_overwritten(folder):
    (folder / "result.json").write_text("")
    run(CHECK, out=folder, overwrite=True)
    assert sorted(contents(folder)) == RUN_FILES


def test_replacing_another_kind_of_result_or_its_report_leaves_nothing_stale(sartwin):
    sartwin("liquid", CHECK, "--out", "out")
    report = ("report", "out", "--out", "out/final.html", "--overwrite")
    sartwin(*report, "--csv")
    sartwin(*report)
    assert sorted(contents("out")) == ["final.html", "liquid.csv", "liquid.json"]
    sartwin("liquid", CHECK, "--out", "out", "--overwrite")
    assert sorted(contents("out")) == ["liquid.csv", "liquid.json"]


def test_starting_a_study_afresh_discards_its_earlier_result_plot_and_report(tmp_path):
    shutil.copy(SAMPLES / "records" / "sweep.json", tmp_path)
    (tmp_path / "sweep.png").touch()
    (tmp_path / "report.html").write_text("<p>Made by sartwin 0.1.0.</p>")
    (tmp_path / "notes.html").write_text("mine")
    with open_checkpoint(tmp_path, "sweep", Subject({}, {}), overwrite=True):
        assert sorted(contents(tmp_path)) == ["notes.html", "sweep-progress.jsonl"]


def test_a_study_that_fills_the_disk_resumes_from_its_last_whole_result(tmp_path, full_disk):
    def fill_the_disk():
        with full_disk(1000), open_checkpoint(tmp_path, "sweep", Subject({}, {}), overwrite=False) as checkpoint:
            checkpoint.save("fits", 1)
            checkpoint.save("too long", [0] * 1000)

    with pytest.raises(OSError, match=r"sweep-progress\.jsonl: cannot be written"):
        fill_the_disk()
    with open_checkpoint(tmp_path, "sweep", Subject({}, {}), overwrite=False) as checkpoint:
        assert checkpoint.done == {"fits": 1}


def first_lines(content):
    lines = content.splitlines(keepends=True)
    return b"".join(lines[: len(lines) // 2])


@pytest.mark.parametrize("name", RUN_FILES)
@pytest.mark.parametrize("damage", [None, lambda _: b"", lambda content: content[:-4], first_lines])
def test_a_report_refuses_a_run_with_a_missing_or_cut_file(folder, name, damage):
    if damage:
        (folder / name).write_bytes(damage((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    with pytest.raises(InputError, match=f"{name}|not the folder of a finished run"):
        write_report([folder], folder / "report.html")


@pytest.mark.parametrize("name", RUN_FILES)
def test_one_changed_digit_is_noticed_but_other_line_endings_are_not(saved_run, tmp_path, name):
    path = shutil.copytree(saved_run, tmp_path / "here") / name
    path.write_text(path.read_text(), newline="\n" if name.endswith("csv") else "\r\n")
    open_run(path.parent)
    path.write_text(path.read_text().replace("5", "6", 1))
    with pytest.raises(InputError, match=f"{name}: it has been"):
        open_run(path.parent)


def test_a_run_without_checksums_that_lost_a_whole_plane_of_a_scan_gets_a_warning(tmp_path):
    scan = shutil.copytree(SAMPLES / "run", tmp_path / "here") / "scan-zoom-1.csv"
    assert not open_run(scan.parent).warnings
    scan.write_text("".join(scan.read_text().splitlines(keepends=True)[:-35]))
    assert "only 175 of the 212 readings" in open_run(scan.parent).warnings[0]


@pytest.mark.parametrize("name", ["liquid.json", "liquid.csv"])
def test_a_changed_file_of_another_kind_of_result_is_noticed(sartwin, name):
    sartwin("liquid", CHECK, "--out", "out")
    assert records.open_record(Path("out"), "liquid")["kind"] == "liquid"
    path = Path("out", name)
    path.write_text(path.read_text().replace("2450", "2451", 1))
    done = sartwin("report", "out")
    assert (done.returncode, name in done.stderr) == (2, True)


def test_junit_xml_stays_well_formed_whatever_a_name_or_message_holds(tmp_path):
    text = "a\x01\x1b\ud800\uffffΩ"
    write_junit(tmp_path / "j.xml", text, [JunitCase(text, 1, [text], text), JunitCase(text, 1, [], skipped=text)])
    assert ElementTree.parse(tmp_path / "j.xml").find(".//testcase").get("name") == "a????Ω"


def test_a_stored_result_stays_at_format_1(saved_run):
    assert json.loads((saved_run / "result.json").read_text())["format"] == 1
