"""A budget does not lose an error source, or show a row as 0 %, without saying so."""

import itertools
from dataclasses import replace

import pytest

from sartwin.instruments.sim.core.error_declarations import DeclarationError, NewRow, NoRow
from sartwin.instruments.sim.core.error_table import ERROR_TABLE
from sartwin.twin import load_scenario, scan, uncertainty
from sartwin.twin.studies import budget_rows, coverage

KEYS = {"solver.quality": "draft", "procedure.kind": "scan", "errors.all": False, "uncertainty.row_trials": 4}


def budget_with(source, procedure=None, **keys):
    scenario = load_scenario("system-check-2450", KEYS | {f"errors.{source}": True} | keys)
    return uncertainty(scenario, trials=2, processes=1, procedure=procedure)


def declare(monkeypatch, source, budget):
    table = {**ERROR_TABLE, source: replace(ERROR_TABLE[source], budget=budget)}
    monkeypatch.setattr(budget_rows, "BUDGET_ROWS", budget_rows.build_rows(budget_rows.STANDARD_ROWS, table.values()))
    monkeypatch.setattr(coverage, "ERROR_TABLE", table)


def test_a_source_without_a_row_is_refused_if_it_changes_the_scan(monkeypatch):
    declare(monkeypatch, "readout_gain", NoRow("It acts only on a rig."))
    with pytest.raises(DeclarationError, match="'readout_gain' changes the scan, but is in no row"):
        budget_with("readout_gain")


@pytest.mark.slow
def test_a_table_may_leave_out_a_source_for_its_stated_reason():
    assert budget_with("probe_calibration", **{"uncertainty.table": "repeatability"})["passed"]


@pytest.mark.slow
def test_a_procedure_that_does_not_repeat_is_not_blamed_on_an_error_source():
    calls = itertools.count()

    def wandering(bench, settings):
        result = scan(bench, settings)
        return replace(result, sar_1g_w_per_kg=result.sar_1g_w_per_kg + 0.01 * next(calls))

    assert budget_with("thermometer", wandering)["passed"]


@pytest.mark.slow
@pytest.mark.parametrize(("source", "is_idle"), [("thermometer", True), ("readout_gain", False)])
def test_a_new_row_that_comes_out_as_zero_gives_a_warning(monkeypatch, source, is_idle):
    row = NewRow(key="lead", description="A lead.", clause="7.2.2.7", distribution="normal", formula=lambda _: 1.0)
    declare(monkeypatch, source, row)
    warning = f"the row lead is 0 %, because errors.{source} changed no scan"
    assert (warning in budget_with(source)["warnings"]) == is_idle


@pytest.mark.slow
def test_rows_that_are_switched_off_give_a_warning():
    assert any(warning.startswith("[errors] switches off") for warning in budget_with("readout_gain")["warnings"])


@pytest.mark.slow
def test_a_row_that_is_partly_switched_off_gives_a_warning():
    assert "some of the error sources of readout_electronics" in str(budget_with("readout_gain")["warnings"])
