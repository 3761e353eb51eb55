"""Declaring an error source: the manual's recipe works, and no omission passes silently."""

import json
import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from sartwin.instruments.sim.core.error_declarations import (
    ALL_TABLES,
    DeclarationError,
    ErrorDeclaration,
    InRows,
    NewRow,
    NoRow,
    by_name,
)
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, ErrorSources
from sartwin.instruments.sim.core.error_table import ERROR_TABLE
from sartwin.twin import load_scenario, uncertainty
from sartwin.twin.studies import type_b
from sartwin.twin.studies.budget_rows import (
    STANDARD_ROWS,
    absent_sources,
    build_rows,
    check_tolerances_have_rows,
    rows_of,
)

ROOT = Path(__file__).parents[3]
RECIPE = (ROOT / "docs" / "how-to" / "add-an-error-source.md").read_text()
TABLE_FILE = "instruments/sim/core/error_table.py"
MODEL_FILE = "instruments/sim/probe/readout.py"
ROW = {"key": "lead", "description": "A lead.", "clause": "7.2.2.7", "distribution": "normal", "formula": lambda _: 1.0}


def apply_recipe(recipe, folder):
    """Copy the code into `folder`, apply the recipe's diffs, and return the files that they changed.

    Each hunk is some added lines, followed by the start of the line that they go before.
    """
    for package in ("fdtd", "instruments", "scenarios", "twin"):
        shutil.copytree(ROOT / package, folder / "sartwin" / package)
    diffs = dict(re.findall(r"```diff\n--- (\S+)\n(.*?)```", recipe, re.S))
    for name, diff in diffs.items():
        path = folder / "sartwin" / name
        text = path.read_text()
        for hunk in diff.split("@@\n")[1:]:
            *added, context = ("\n" + line[1:] for line in hunk.splitlines())
            assert text.count(context) == 1, f"{name} no longer has this line exactly once: {context}"
            text = text.replace(context, "".join(added) + context)
        path.write_text(text)
    return list(diffs)


def run_recipe_command(command, folder):
    args = re.search(r"^sartwin (uncertainty .*)", RECIPE, re.M)[1].split()
    return subprocess.run(
        [*command, *args, "--processes", "1", "--json"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )


def rows_with(budget, name="lead"):
    """Return the budget's rows as they would be with one more error source."""
    return build_rows(STANDARD_ROWS, [*ERROR_TABLE.values(), ErrorDeclaration(name, "A lead.", budget)])


@pytest.mark.slow
def test_the_recipe_puts_a_10_percent_error_in_the_budget_and_its_monte_carlo(command, tmp_path):
    assert apply_recipe(RECIPE, tmp_path) == [TABLE_FILE, MODEL_FILE]
    process = run_recipe_command(command, tmp_path)
    assert process.returncode == 0, process.stderr
    report = json.loads(process.stdout)
    row = report["rows"][-1]
    assert (row["name"], row["basis"], row["formula_u_1g_percent"]) == ("probe_lead", "simulated", 10)
    assert row["u_1g_percent"] == pytest.approx(10, abs=0.5)
    assert report["combined_1g_percent"] == pytest.approx(10, abs=0.5)
    assert report["monte_carlo"]["std_1g_percent"] == pytest.approx(10, abs=1.5)  # 3 standard errors of 200 trials


@pytest.mark.slow
@pytest.mark.parametrize(
    ("omitted", "message"),
    [
        (r"\+ +formula=.*?\n", "required keyword-only argument: 'formula'"),
        (r"\+ +NewRow\(\n.*?\n\+ +\),\n", "required positional argument: 'budget'"),
        (rf"```diff\n--- {TABLE_FILE}.*?```", "errors.probe_lead: unknown key"),
    ],
    ids=["formula", "row", "declaration"],
)
def test_the_recipe_fails_with_a_piece_left_out(omitted, message, command, tmp_path):
    apply_recipe(re.sub(omitted, "", RECIPE, count=1, flags=re.S), tmp_path)
    process = run_recipe_command(command, tmp_path)
    assert process.returncode != 0
    assert message in process.stderr


@pytest.mark.parametrize(
    "use",
    [
        lambda: ErrorSources(0).stream("lead"),
        lambda: "lead" in ErrorSources(0),
        lambda: ErrorSources(0, frozenset({"lead"})),
        lambda: ErrorSources(0, own_seeds={"lead": 1}),
    ],
    ids=["stream", "switch", "enabled", "seed"],
)
def test_an_undeclared_name_is_refused(use):
    with pytest.raises(DeclarationError, match="'lead' is not declared"):
        use()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: ErrorDeclaration("lead", "A lead.", None), "its budget must be"),
        (lambda: ErrorDeclaration("lead", "", InRows("drift")), "description is empty"),
        (lambda: ErrorDeclaration("all", "A lead.", InRows("drift")), "not 'all'"),
        (lambda: by_name(ERROR_TABLE["holder"], ERROR_TABLE["holder"]), "declared twice"),
        (lambda: InRows(), "at least one"),
        (lambda: NoRow(" "), "reason is empty"),
        (lambda: NewRow(**ROW | {"formula": None}), "formula must be a function"),
        (lambda: NewRow(**ROW | {"clause": ""}), "clause is empty"),
        (lambda: NewRow(**ROW | {"distribution": "flat"}), "distribution must be one of"),
        (lambda: NewRow(**ROW, left_out={"device": ""}), "reason is empty"),
        (lambda: NewRow(**ROW, left_out={"table-7": "Systematic."}), "'table-7' is not one of"),
        (lambda: rows_with(InRows("drfit")), "did you mean drift"),
        (lambda: rows_with(InRows("power_scaling")), "no row of the table 'validation', and no reason"),
        (lambda: rows_with(InRows("phantom")), "not simulated from error sources"),
        (lambda: rows_with(InRows("real_source")), "not simulated from error sources"),
        (lambda: rows_with(InRows("post_processing")), "not simulated from error sources"),
        (lambda: rows_with(InRows("linearity", "modulation_response")), "simulates only diode_compression"),
        (lambda: rows_with(InRows("drift", "positioner")), "counted in full in each of positioner and drift"),
        (lambda: rows_with(InRows("drift"), name="shell"), "a tolerance has the same name"),
        (lambda: rows_with(NewRow(**ROW | {"key": "drift"})), "exists already"),
        (lambda: rows_with(NewRow(**ROW | {"key": "other_lead"})), "for users' rows"),
        (lambda: build_rows([replace(STANDARD_ROWS[0], formula=None)], []), "has no Type B formula"),
    ],
)
def test_an_incomplete_declaration_is_refused(declare, message):
    with pytest.raises(DeclarationError, match=message):
        declare()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda figures: None, "returned None"),
        (lambda figures: math.nan, "returned nan"),
        (lambda figures: figures.setting("readout.lead_percent"), "not a scenario key"),
        (lambda figures: figures.setting("uncertainty.row_trials"), "None and not a number"),
    ],
)
def test_a_formula_that_gives_no_number_is_refused(formula, message):
    figures = type_b.ScenarioFigures(load_scenario("system-check-2450"), bench=None, sar_1g_w_per_kg=1.0)
    with pytest.raises(DeclarationError, match=message):
        type_b.evaluate("lead", formula, figures)


@pytest.mark.parametrize(
    ("budget", "tables"),
    [
        (NewRow(**ROW), ALL_TABLES),
        (NewRow(**ROW, left_out={"repeatability": "It is systematic."}), {"device", "validation", "part-1"}),
        (InRows("isotropy"), {"device", "validation", "part-1"}),
        (InRows("conductivity_temperature"), ALL_TABLES),  # Part 1 counts it with the measured conductivity
        (NoRow("It acts only on a rig."), set()),
    ],
)
def test_a_new_source_reaches_the_tables_that_have_its_row(budget, tables):
    assert {table for row in rows_with(budget) if "lead" in row.sources for table in row.tables} == tables


@pytest.mark.parametrize("table", sorted(ALL_TABLES))
def test_each_table_leaves_out_only_the_sources_with_a_declared_reason(table):
    expected = {"holder", "rig_geometry", "thermometer", "heat_capacity"}
    if table == "repeatability":
        expected |= {"probe_calibration", "isotropy", "probe_size"}

    def missing_from(name):
        rows = rows_of(load_scenario(name, {"uncertainty.table": table}))
        return set(ERROR_SOURCES).difference(*(row.sources for row in rows))

    assert missing_from("system-check-2450") == set(absent_sources(table)) == expected
    forward_power = {"generator_level", "amplifier_compression", "power_meters", "mismatch"}
    assert missing_from("battery-drift") == expected | forward_power


def test_a_tolerance_that_is_in_no_row_is_refused():
    with pytest.raises(DeclarationError, match="'gap' is in no budget row"):
        check_tolerances_have_rows(load_scenario("system-check-2450"), ["shell", "spacing", "gap"])


def test_the_sources_own_tolerances_join_its_rows():
    dipole = {row.key: row.tolerances for row in rows_of(load_scenario("system-check-2450"))}
    handset = {row.key: row.tolerances for row in rows_of(load_scenario("sam-cheek-1900"))}
    assert (dipole["source_distance"], dipole["real_source"]) == (("spacing",), ("length",))
    assert handset["device_holder"] == ("clamp",)
    assert set(handset["device_positioning"]) == {"x", "y", "pitch", "roll", "yaw"}


def test_every_declared_source_is_used_by_a_model():
    folders = ("instruments/sim", "twin/lab", "twin/config")
    code = "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.py"))
    used = {"".join(groups) for groups in re.findall(r'stream\(\s*"(\w+)"|"(\w+)" (?:not )?in \S*errors', code)}
    assert used == set(ERROR_SOURCES)


@pytest.mark.slow
def test_a_budget_warns_if_the_holder_is_on_but_its_tolerances_are_off():
    keys = {"errors.all": False, "errors.holder": True, "holder.shift_mm": 1.0, "solver.quality": "draft"}
    report = uncertainty(load_scenario("sam-cheek-1900", keys), trials=2, processes=1)
    assert any(warning.startswith("errors.holder is on but not in this budget") for warning in report["warnings"])
