"""The HTML report: its content, its CSV tables, its layout in a browser, and the `report` command."""

import base64
import csv
import io
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

from sartwin.twin import calibrate, campaign, load_scenario, run, sweep, uncertainty, write_report
from sartwin.twin.reports import plots
from sartwin.twin.reports import run as run_chapter
from sartwin.twin.reports.view3d.screen import can_render
from sartwin.twin.workflows.calibrate import report_liquid

# Text that a spreadsheet, a browser or Matplotlib would interpret if it were not escaped.
HOSTILE = '=HYPERLINK("x")<script>document.title="taken"</script> $\\frac{$ µ'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.links = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Return a run, and the files of a report on it and on one result of every other kind."""
    folder = tmp_path_factory.mktemp("results")
    overrides = {"report.device": HOSTILE, "errors.all": False, "uncertainty.given": {f"other_{HOSTILE}": 2}}
    scenario = load_scenario("system-check-2450", overrides)
    finished_run = run(
        load_scenario("battery-drift", {"report.device": HOSTILE, "procedure.zoom_step_mm": 10}), out=folder
    )
    calibrate(scenario, out=folder)
    report_liquid(scenario, folder)
    uncertainty(scenario, trials=8, sobol=8, processes=1, out=folder)
    sweep(scenario, {"description": [HOSTILE]}, trials=2, processes=1, out=folder)
    bands = [{"name": HOSTILE, "low_mhz": 1900, "high_mhz": 1900, "modes": [{"name": "m", "power_w": 0.01}]}]
    campaign(load_scenario("battery-drift", {"campaign": {"bands": bands, "positions": ["body-back"]}}), out=folder)
    return finished_run, write_report([folder], folder / "report.html", tables=True)


@pytest.mark.slow
def test_the_page_stands_alone_and_has_the_standards_content(report):
    finished_run, (path, *_) = report
    page = Page(path.read_text(encoding="utf-8"))
    assert all(link.startswith("data:") for link in page.links)
    assert (page.tags.count("article"), page.tags.count("img")) == (6, 10 + can_render())
    for phrase in (
        "Simulated.",
        "Laboratory",
        "Calibration data",
        "Liquid",
        "kriging",
        "IEC 62209-2 Table 6",
        "zoom-step",
    ):
        assert phrase in page.text
    assert f"{finished_run.result.sar_1g_w_per_kg:.4g}" in page.text


@pytest.mark.slow
def test_a_users_text_is_escaped_in_the_page_and_in_the_csv_files(report):
    _, (path, *tables) = report
    page = Page(path.read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert HOSTILE in page.text
    linked = [base64.b64decode(link.partition(",")[2]) for link in page.links if link.startswith("data:text/csv")]
    assert set(linked) <= {table.read_bytes() for table in tables}
    cells = [cell for table in linked for row in csv.reader(io.StringIO(table.decode("utf-8-sig"))) for cell in row]
    assert f"'{HOSTILE}" in cells
    assert not [cell for cell in cells if re.match(r"[=+@]|-[^\d]", cell)]
    assert repr(float(report[0].result.sar_1g_w_per_kg)) in cells


@pytest.mark.slow
def test_a_browser_shows_the_page_offline_and_prints_it(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    path = report[1][0]
    # The page's security policy forbids scripts, so a copy has a script in its place that reports on the layout.
    script = "onload = () => document.title = [[...document.images].every(image => image.naturalWidth > 300),"
    script += "document.documentElement.scrollWidth <= innerWidth, performance.getEntriesByType('resource').length]"
    copy = re.sub("<meta http-equiv[^>]*>", f"<script>{script}</script>", path.read_text(encoding="utf-8"))
    (tmp_path / "copy.html").write_text(copy, encoding="utf-8")
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [browser, "--headless", "--no-sandbox", f"--user-data-dir={tmp_path / 'profile'}", *offline]
    dump = subprocess.run([*command, "--dump-dom", tmp_path / "copy.html"], capture_output=True, text=True, timeout=120)
    assert "<title>true,true,0</title>" in dump.stdout
    subprocess.run([*command, f"--print-to-pdf={tmp_path / 'r.pdf'}", path], capture_output=True, timeout=120)
    assert 6 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "r.pdf").read_bytes())) <= 20


@pytest.mark.slow
def test_the_command_reports_a_stopped_run_and_refuses_bad_paths(sartwin):
    stopped = sartwin("run", "system-check-2450", "--out", "r", "--set", 'faults=[{kind="emergency-stop",at_s=200}]')
    assert (stopped.returncode, sartwin("report", "r").returncode) == (1, 0)
    for args, message in (
        (["r"], "it exists"),
        (["."], "not the folder of a finished run"),
        (["nowhere"], "not a folder"),
        (["r", "--out", "r.pdf"], "must end in .html"),
    ):
        refused = sartwin("report", *args)
        assert refused.returncode == 2
        assert message in refused.stderr


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Return a function that reports on a run folder. It returns the page's text, and the drift plot's bands in dB."""
    monkeypatch.setattr(run_chapter, "can_render", lambda: False)
    draw_drift = plots.drift
    bands_db = []

    def drift(*args):
        axes = draw_drift(*args)
        bands_db.extend((band.get_y(), band.get_y() + band.get_height()) for band in axes.patches)
        return axes

    def write(folder):
        (path,) = write_report([folder], tmp_path / "report.html")
        return Page(path.read_text(encoding="utf-8")).text, bands_db

    monkeypatch.setattr(plots, "drift", drift)
    return write


@pytest.mark.slow
@pytest.mark.parametrize(("rules", "band_db"), [("iec-62209-2", (-1, 1)), ("iec-62209-1", (-0.223, 0.212))])
def test_a_runs_report_shows_its_rules_resolution_deviation_and_drift_band(rules, band_db, written, tmp_path):
    details = run(load_scenario("system-check-2450", {"rules": rules}), out=tmp_path / "run").result.details
    text, bands_db = written(tmp_path / "run")
    assert f"under the rules {rules}" in text
    assert bands_db == [pytest.approx(band_db, abs=0.001)]
    for label, expected in (
        ("M2/M1 at the peak, %", details["m2_over_m1_percent"]),
        ("3 dB distance, mm", details["distance_3db_mm"]),
        ("Published for 1 W, W/kg", 52.4),
        ("Deviation from target, %", 100 * (details["normalised_1g_w_per_kg"] / 52.4 - 1)),
    ):
        assert float(text.partition(label)[2].split()[0]) == pytest.approx(expected, rel=0.001)


@pytest.mark.slow
def test_the_report_of_a_misplaced_dipole_fails_and_has_no_published_row(written, tmp_path):
    run(load_scenario("system-check-2450", {"source.spacing_mm": 13}), out=tmp_path / "run")
    text, _ = written(tmp_path / "run")
    assert re.search(r"FAILED\s+in simulation, under the rules iec-62209-2", text)
    assert "Published for 1 W" not in text


@pytest.mark.slow
def test_a_run_that_was_saved_without_rules_is_not_said_to_meet_any(written):
    text, bands_db = written(Path(__file__).parents[2] / "samples" / "run")
    assert "the rules were not recorded" in text
    assert "under the rules" not in text
    assert not bands_db
