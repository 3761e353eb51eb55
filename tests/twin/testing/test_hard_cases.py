"""The hard cases pass correct procedures, and catch each planted mistake with a finding that names its cause."""

from functools import cache
from importlib import resources
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sartwin.twin import load_scenario, scan
from sartwin.twin.testing import hard_cases, regression
from sartwin.twin.testing.regression import run_hard_case
from sartwin.twin.testing.true_figures import SolvedScenario

from .planted_mistakes import MISTAKES, TEXTBOOK_SCAN, load_procedure

STARTER = resources.files("sartwin.twin.cli.templates") / "my_procedure.py.txt"
PROJECT_SCAN = TEXTBOOK_SCAN.parent / "project" / "lab_scan.py"


@cache
def solved(case):
    return SolvedScenario(load_scenario(case))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "function"),
    [(TEXTBOOK_SCAN, "measure"), (STARTER, "measure"), (PROJECT_SCAN, "coarse_scan")],
    ids=["textbook", "starter", "project"],
)
def test_a_correct_procedure_passes_every_hard_case(source, function):
    procedure = load_procedure(source.read_text(encoding="utf-8"), function)
    verdicts = [run_hard_case(case, solved(case), procedure) for case in hard_cases()]
    assert {verdict.name: verdict.messages for verdict in verdicts if verdict.status != "passed"} == {}


@pytest.mark.slow
@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: mistake.name)
def test_a_planted_mistake_is_caught_and_its_cause_is_named(mistake):
    verdict = run_hard_case(mistake.case, solved(mistake.case), mistake.procedure())
    assert verdict.status == "failed"
    assert mistake.is_named_in(verdict.messages), verdict.messages


@pytest.mark.slow
def test_a_limit_that_must_fail_may_not_be_passed():
    lenient = SolvedScenario(load_scenario("hard-over-limit", {"procedure.limit_1g_w_per_kg": 4.0}))
    (message,) = run_hard_case("lenient", lenient, scan).messages
    assert "the check 'limit 1 g' must fail in this scenario, but the run passed" in message


def test_a_case_that_the_rules_do_not_allow_is_skipped_with_the_reason(sartwin, monkeypatch):
    monkeypatch.setattr(regression, "hard_cases", lambda: ["hard-over-limit", "hard-steep-decay"])
    done = sartwin("hard-cases", "--set", "rules=iec-62209-1", "--json", "--junit", "cases.xml")
    within_scope, beyond_scope = done.json()["cases"]
    assert done.returncode == 0
    assert (within_scope["status"], within_scope["rules"]) == ("passed", "iec-62209-1")
    assert beyond_scope["status"] == "skipped"
    assert "scope" in beyond_scope["messages"][0]
    assert ElementTree.parse(Path("cases.xml")).find("testsuite").get("skipped") == "1"


def test_a_suite_whose_every_case_is_skipped_does_not_pass(sartwin, monkeypatch):
    monkeypatch.setattr(regression, "hard_cases", lambda: ["hard-steep-decay"])
    done = sartwin("hard-cases", "--set", "rules=iec-62209-1")
    assert done.returncode == 2
    assert "every case was skipped" in done.stderr
