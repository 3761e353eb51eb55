"""A source that is incomplete is refused, and no code outside a source's own class needs to know its kind."""

import ast
import math
import pickle
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pytest

from sartwin.fdtd import Dipole
from sartwin.fdtd.sources.base import MeshedSource, Source
from sartwin.fdtd.sources.registry import SOURCES, index_by_kind
from sartwin.fdtd.sources.tolerances import NotApplicable, Percent, SourceDefinitionError
from sartwin.twin import Scenario
from sartwin.twin.studies.response_surface import factors_of, fit_surface
from sartwin.twin.studies.source_terms import source_factor_names, source_formula_percent

ROOT = Path(__file__).parents[3]
DIPOLE_BUDGET = Scenario(frequency_mhz=2450).source.budget()
SPACING = DIPOLE_BUDGET.tolerances[0]
REQUIRED = ["outline_mm", "place", "field_region", "build_model", "matched_setup", "budget"]


def new_source(*, without):
    """Return a source class that has every required piece but one."""
    pieces = {name: Dipole.__dict__[name] for name in REQUIRED} | {"role": "reference", "kind": "new"}
    pieces.pop(without, None)
    annotations = {"kind": Literal["new"]} if "kind" in pieces else {}
    return type("NewSource", (MeshedSource,), pieces | {"__annotations__": annotations, "__module__": __name__})


def test_a_complete_source_is_registered():
    assert list(index_by_kind([Dipole, new_source(without=None)])) == ["dipole", "new"]


@pytest.mark.parametrize("piece", [*REQUIRED, "role", "kind"])
def test_a_missing_piece_is_named(piece):
    with pytest.raises(SourceDefinitionError, match=rf"NewSource must .*\b{piece}\b"):
        index_by_kind([new_source(without=piece)])


def test_a_kind_cannot_be_taken_twice():
    class Copy(Dipole): ...

    with pytest.raises(SourceDefinitionError, match="Copy has the kind 'dipole' of Dipole"):
        index_by_kind([Dipole, Copy])


def test_campaign_keys_need_their_method():
    class Portable(new_source(without=None)):
        campaign_keys = ("offset_x_mm",)

    with pytest.raises(SourceDefinitionError, match="must implement keys_for_campaign"):
        index_by_kind([Portable])


def with_spacing(**changes):
    return replace(DIPOLE_BUDGET, tolerances=(replace(SPACING, **changes),))


BAD_BUDGETS = {
    "source.spacng_mm does not exist; did you mean spacing_mm": lambda: with_spacing(key="spacng_mm"),
    "source.balun.size_mm does not exist": lambda: with_spacing(key="balun.size_mm"),
    "source.power_w does not exist": lambda: with_spacing(key="power_w"),
    "source.kind holds 'dipole'": lambda: with_spacing(key="kind"),
    "row 'source_spacing' does not exist; did you mean source_distance": lambda: with_spacing(row="source_spacing"),
    "width 'spacing' does not exist; did you mean spacing_mm": lambda: with_spacing(width="spacing"),
    "distribution 'gaussian' does not exist": lambda: with_spacing(distribution="gaussian"),
    "must be above 0": lambda: with_spacing(min_step=0, step_in_widths=0),
    "already has a factor or an error source": lambda: with_spacing(name="isotropy"),
    "row device_holder is declared NotApplicable": lambda: with_spacing(row="device_holder"),
    "two tolerances have this name": lambda: replace(DIPOLE_BUDGET, tolerances=(SPACING, SPACING)),
    "cannot be 0 %": lambda: replace(DIPOLE_BUDGET, real_source=Percent(0)),
    "real_source must be a Percent": lambda: replace(DIPOLE_BUDGET, real_source=0.0),
    "needs a reason": lambda: replace(DIPOLE_BUDGET, real_source=NotApplicable("")),
    "moves_with_shell: the key source.gap does not exist": lambda: replace(DIPOLE_BUDGET, moves_with_shell=("gap",)),
    "the phantom's row would be about 0 %": lambda: replace(DIPOLE_BUDGET, moves_with_shell=()),
}


@pytest.mark.parametrize("message", BAD_BUDGETS)
def test_a_budget_that_would_lose_a_row_is_refused(monkeypatch, message):
    monkeypatch.setattr(Dipole, "budget", lambda self: BAD_BUDGETS[message]())
    with pytest.raises(SourceDefinitionError, match=message):
        factors_of(Scenario(frequency_mhz=2450))


def test_a_tolerance_that_changes_nothing_is_refused(monkeypatch):
    monkeypatch.setattr(Dipole, "budget", lambda self: with_spacing(key="spacer.height_mm"))
    scenario = Scenario(frequency_mhz=2450, source={"spacer": {"height_mm": 20}})  # the shell cuts it short at 8 mm
    with pytest.raises(SourceDefinitionError, match=r"source\.spacer\.height_mm changes nothing"):
        fit_surface(scenario.scene, factors_of(scenario), respond_to=None)


def test_the_dipoles_distance_follows_the_inverse_square_law():
    scenario = Scenario(frequency_mhz=2450, uncertainty={"spacing_mm": 1})
    assert source_formula_percent(scenario, "source_distance") == pytest.approx(21)  # (11 mm / 10 mm)² = 1.21
    assert source_formula_percent(scenario, "device_positioning") == pytest.approx(21 / math.sqrt(3))


@pytest.mark.parametrize("row", ["device_positioning", "source_distance"])
def test_a_position_tolerance_counts_under_both_names_of_its_row(row):
    dipole, handset = (Scenario(frequency_mhz=1900, source={"kind": kind}) for kind in ("dipole", "handset"))
    assert source_factor_names(dipole, row) == ("spacing",)
    assert source_factor_names(handset, row) == ("x", "y", "pitch", "roll", "yaw", "separation")


@pytest.mark.parametrize("kind", ["dipole", "handset", "calibration-guide", "plane-wave"])
def test_a_scenario_survives_pickling(kind):
    scenario = Scenario(frequency_mhz=1800, source={"kind": kind})
    assert pickle.loads(pickle.dumps(scenario)) == scenario


# A probe calibration needs a calibration guide and nothing else, so it has to ask.
ALLOWED_SWITCHES = {"twin/lab/calibration_lab.py": 1}
SOURCE_CLASSES = {base.__name__ for source in SOURCES.values() for base in source.__mro__ if issubclass(base, Source)}


def names_in(node):
    return {getattr(inner, "id", None) or getattr(inner, "attr", None) for inner in ast.walk(node)}


def is_switch(node):
    """Return whether a node tests for a class of source, or compares a kind with the name of a source's kind."""
    if isinstance(node, ast.Call) and names_in(node.func) & {"isinstance", "issubclass"}:
        return bool(names_in(node.args[1]) & SOURCE_CLASSES)
    if isinstance(node, ast.MatchClass):
        return bool(names_in(node.cls) & SOURCE_CLASSES)
    if isinstance(node, ast.Compare) and "type" in names_in(node):
        return bool(names_in(node) & SOURCE_CLASSES)
    if isinstance(node, ast.Compare):
        return compares_kind(node, node)
    return isinstance(node, ast.Match) and any(compares_kind(node.subject, case.pattern) for case in node.cases)


def compares_kind(subject, choices):
    constants = {inner.value for inner in ast.walk(choices) if isinstance(inner, ast.Constant)}
    names = names_in(subject)
    return "kind" in names and ("source" in names or bool(constants & SOURCES.keys()))


def count_switches(code):
    return sum(map(is_switch, ast.walk(ast.parse(code))))


@pytest.mark.parametrize(
    ("code", "count"),
    [
        ("isinstance(source, Dipole | specs.Handset)", 1),
        ("isinstance(source, PrecomputedSource)", 1),
        ("type(source) is Dipole", 1),
        ("scene.source.kind not in FILE_KINDS", 1),
        ("kind == 'handset'", 1),
        ("match source:\n case Dipole(): ...", 1),
        ("match source.kind:\n case 'dipole': ...", 1),
        ("phantom.kind == 'flat' and isinstance(feed, Wire)", 0),
    ],
)
def test_the_counter_sees_each_form_of_switch(code, count):
    assert count_switches(code) == count


@pytest.mark.slow
def test_nothing_else_switches_on_a_sources_kind():
    paths = [path for package in ("fdtd", "instruments", "twin") for path in (ROOT / package).rglob("*.py")]
    counts = {path.relative_to(ROOT).as_posix(): count_switches(path.read_text("utf-8")) for path in paths}
    assert {path: count for path, count in counts.items() if count > ALLOWED_SWITCHES.get(path, 0)} == {}
    assert sum(counts.values()) <= 8
