"""Load a checked `Scenario` from a file or a built-in name, with overrides."""

import os
import re
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sartwin import scenarios
from sartwin.fdtd.base.parsing import check_limits
from sartwin.fdtd.base.spec import InputError, merge_tables, suggestion
from sartwin.twin.config.bench_file import validate_with_bench, with_bench_path
from sartwin.twin.config.includes import PROFILE_KEYS, nested, value_at, with_files_read, with_scan_read
from sartwin.twin.config.keys_without_effect import keys_without_effect
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml, parse_value
from sartwin.twin.measurement.rules.rule_sets import as_tables

_LIST_ITEM = re.compile(r"(?P<list>[^\[]+)\[(?P<number>\d{1,6})\]\.(?P<key>.+)")  # such as faults[1].at_s
_NOTES_ON_VALUES = {
    "liquid_meter.measured": "liquid_meter.notes",
    "battery.discharge.volts": "battery.discharge.notes",
    "battery.discharge.power_db": "battery.discharge.notes",
    "source.scan.sar_w_per_kg": "source.scan.notes",
}


def load_scenario(name_or_path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Return a built-in scenario, or the scenario in a TOML file.

    Args:
        name_or_path: The name of a built-in scenario, as `sartwin list` shows it, or the path of a file.
        overrides: Values that replace the file's, by dotted key, such as `{"source.spacing_mm": 15}`. The key
            `faults[1].at_s` is in the first table of a list.

    Returns:
        The checked scenario, with the standard's values for whatever is left out.

    Raises:
        InputError: If there is no such scenario, or a key is unknown, has a bad value or would have no effect. The
            message names the key.
    """
    name = os.fspath(name_or_path)
    path = Path(name_or_path)
    built_in = scenarios.built_in()
    if name in built_in:
        return _parse_strictly(name, built_in[name], None, overrides or {})
    if path.suffix or len(path.parts) > 1 or os.path.lexists(path):
        text = read_text(path, limit_mb=1)
        return _parse_strictly(name, text, path.resolve().parent, overrides or {})
    raise InputError(f"{name}: neither a file nor a built-in scenario{suggestion(name, built_in)}")


def _parse_strictly(name: str, text: str, folder: Path | None, overrides: Mapping[str, Any]) -> Scenario:
    """Parse a scenario, and refuse a key that has no effect, unless the scenario is of format 1.

    An override cannot remove a key of the file. So a key that applies to the file alone, and that only the overrides
    make idle, goes back to its default. An example is a key of the gantry, once the arm is chosen.
    """
    scenario = parse_scenario(name, text, folder, overrides)
    idle_keys = [] if scenario.format == 1 else [key for key in keys_without_effect(scenario) if key.is_refused]
    if not idle_keys:
        return scenario
    in_file = parse_toml(text)
    overridden: dict[str, Any] = reduce(merge_tables, (nested(path, value) for path, value in overrides.items()), {})
    try:
        idle_in_file = {key.path for key in keys_without_effect(parse_scenario(name, text, folder, None))}
    except InputError:  # the file is not complete without its overrides
        idle_in_file = {key.path for key in idle_keys}
    for key in idle_keys:
        is_in_file_only = value_at(in_file, key.path) is not None and value_at(overridden, key.path) is None
        if not is_in_file_only or key.path in idle_in_file:
            raise InputError(f"{name}: {key}")
    return parse_scenario(name, text, folder, {**overrides, **{key.path: key.default for key in idle_keys}})


def as_scenario(scenario: Scenario | str | os.PathLike[str], seed: int | None = None) -> Scenario:
    """Return a scenario that is given as itself, a path or a built-in name, with another seed if one is given."""
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    return scenario if seed is None else scenario.replace(seed=seed)


def parse_scenario(name: str, text: str, folder: Path | None, overrides: Mapping[str, Any] | None) -> Scenario:
    """Return the scenario in TOML text. `name` starts each error message.

    A relative path in the text starts from `folder`, and one in an override starts from the current folder.
    """
    try:
        keys = with_files_read(parse_toml(text), folder or Path.cwd())
        keys = with_bench_path(keys, folder or Path.cwd())
        for key, value in (overrides or {}).items():
            keys = _override(keys, key, value)
        keys = with_scan_read(keys)
        return validate_with_bench(merge_tables({"procedure": {"folder": str(folder or "")}}, keys))
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error, Scenario)}") from error
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _override(keys: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """Return a copy of `keys` with one value changed. In the dotted path, `name[2]` is the second table of a list."""
    try:
        check_limits([value], depth=path.count("."))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if path == "rules":  # another rule set replaces the first, and is not laid over it
        keys = {key: table for key, table in keys.items() if key != "rules"}
    elif path.startswith("rules."):
        keys = keys | {"rules": as_tables(keys.get("rules"))}
    elif path in PROFILE_KEYS:  # and so does another profile
        keys = merge_tables(keys, nested(path, None))
    item = _LIST_ITEM.fullmatch(path)
    if item is None:
        changes = with_bench_path(with_files_read(nested(path, value), Path.cwd()), Path.cwd())
        return merge_tables(_without_outdated_notes(keys, changes), changes)
    tables = value_at(keys, item["list"])
    index = int(item["number"]) - 1
    if not (isinstance(tables, list | tuple) and 0 <= index < len(tables) and isinstance(tables[index], dict)):
        raise InputError(f"{path}: {item['list']} has no table number {item['number']}; they count from 1")
    changed = list(tables)
    changed[index] = _override(tables[index], item["key"], value)
    return merge_tables(keys, nested(item["list"], changed))


def _without_outdated_notes(keys: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `keys` without the notes on how a file was read, where `changes` replace the values that it gave."""
    for values, notes in _NOTES_ON_VALUES.items():
        if value_at(changes, values) is not None and value_at(keys, notes):
            keys = merge_tables(keys, nested(notes, []))
    return keys


def parse_override(text: str) -> tuple[str, Any]:
    """Split the `key.path=value` of a `--set`. The value is read as TOML, or else taken as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {text}: expected key.path=value")
    try:
        return key, parse_value(value)
    except InputError as error:
        raise InputError(f"--set {key}: {error}") from error


def parse_values(texts: list[str]) -> dict[str, list[Any]]:
    """Split the `key.path=a,b,c` of each `--vary`. The values are read as a TOML list, or else one by one."""
    varied: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (equals and values and all(key.split("."))) or key in varied:
            raise InputError(f"--vary {text}: expected key.path=a,b,c, and each key once")
        as_list = parse_value(f"[{values}]")
        varied[key] = as_list if isinstance(as_list, list) else [parse_value(v.strip()) for v in values.split(",")]
    return varied
