"""The terms of an uncertainty budget that depend on the source, from what the source's own class declares."""

from typing import Any

from sartwin.fdtd.base.spec import Spec, suggestion
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.scene.placement import place
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.tolerances import NotApplicable, SourceBudget, SourceDefinitionError, SourceRow
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES
from sartwin.twin.config.scenario import Scenario

# The response surface's factors for every source. A trial keeps factors and error sources in one set of names.
_COMMON_FACTORS = ("permittivity", "conductivity", "shell", "shell_permittivity")
_TRIAL_THICKENING_MM = 0.1


def source_formula_percent(scenario: Scenario, row: SourceRow) -> float:
    """Return the standard's value for a row that depends on the source, in per cent, before the row's divisor."""
    return scenario.source.budget().formula_percent(row, scenario.uncertainty.spacing_mm)


def source_factor_names(scenario: Scenario, row: str) -> tuple[str, ...]:
    """Return the names of the source's own factors that count in a row. Most rows have none."""
    return tuple(tolerance.name for tolerance in scenario.source_tolerances if tolerance.counts_in(row))


def checked_budget(scene: Scene) -> SourceBudget:
    """Return the budget that a scene's source declares, after checking it against the source itself.

    Raises:
        SourceDefinitionError: If the declaration would leave a row at about 0 % without saying so.
    """
    budget = scene.source.budget()
    class_name = type(scene.source).__name__
    if not isinstance(budget, SourceBudget):
        raise SourceDefinitionError(f"{class_name}: budget must return a SourceBudget")
    for tolerance in budget.tolerances:
        subject = f"{class_name}: tolerance {tolerance.name!r}"
        if tolerance.name in _COMMON_FACTORS or tolerance.name in ERROR_SOURCES:
            raise SourceDefinitionError(f"{subject}: the budget already has a factor or an error source of this name")
        _check_key(subject, scene.source, tolerance.key)
    for key in budget.shell_keys:
        _check_key(f"{class_name}: moves_with_shell", scene.source, key)
    if not isinstance(budget.moves_with_shell, NotApplicable) and not _keeps_gap_to_shell(scene, budget.shell_keys):
        raise SourceDefinitionError(
            f"{class_name}: moves_with_shell: the source does not move with the outer face of a thicker shell, so the "
            "phantom's row would be about 0 %; name the key of its distance to the liquid, or give NotApplicable"
        )
    return budget


def _check_key(subject: str, source: Spec, path: str) -> None:
    """Raise `SourceDefinitionError` unless a dotted path leads to a number in a source."""
    value: Any = source
    for key in path.split("."):
        keys = type(value).model_fields if isinstance(value, Spec) else {}
        if key not in keys:
            hint = suggestion(key, keys) if keys else ""
            raise SourceDefinitionError(f"{subject}: the key source.{path} does not exist{hint}")
        value = getattr(value, key)
    if not isinstance(value, float):
        raise SourceDefinitionError(f"{subject}: the key source.{path} holds {value!r}, and not a float")


def _keeps_gap_to_shell(scene: Scene, keys: tuple[str, ...]) -> bool:
    """Return whether a source moves away from the liquid by as much as a flat shell and these keys grow."""
    if not isinstance(scene.phantom, FlatPhantom):
        return True  # on a head the contact may be with the ear's spacer, which does not grow with the shell
    phantom = scene.phantom.model_copy(update={"shell_mm": scene.phantom.shell_mm + _TRIAL_THICKENING_MM})
    source = scene.source.model_copy(update={key: getattr(scene.source, key) + _TRIAL_THICKENING_MM for key in keys})
    thicker = scene.model_copy(update={"phantom": phantom, "source": source})
    moved_mm = place(scene).origin[2] - place(thicker).origin[2]
    return abs(moved_mm - _TRIAL_THICKENING_MM) < 1e-6
