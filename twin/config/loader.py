"""From a file or a built-in name, with overrides, to a checked `Scenario`."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sartwin import scenarios
from sartwin.fdtd.base.spec import InputError, merge_tables, suggestion
from sartwin.twin.config.includes import with_files_read
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml

_ITEM = re.compile(r"([^\[]+)\[(\d{1,6})\]\.(.+)")


def load_scenario(name_or_path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Return a built-in scenario or a file's, with overrides such as `{"source.spacing_mm": 15}`."""
    name, path = os.fspath(name_or_path), Path(name_or_path)
    if name in (built_in := scenarios.built_in()):
        text, folder = built_in[name], None
    elif path.suffix or len(path.parts) > 1 or os.path.lexists(path):
        text, folder = read_text(path, limit_mb=1), path.resolve().parent
    else:
        raise InputError(f"{name}: neither a file nor a built-in scenario{suggestion(name, built_in)}")
    return parse_scenario(name, text, folder, overrides)


def as_scenario(given: Scenario | str | os.PathLike[str], seed: int | None = None) -> Scenario:
    """Return a scenario from itself, its file or its name, with another seed if one is given."""
    scenario = given if isinstance(given, Scenario) else load_scenario(given)
    return scenario if seed is None else scenario.replace(seed=seed)


def parse_scenario(name: str, text: str, folder: Path | None, overrides: Mapping[str, Any] | None) -> Scenario:
    """Return the scenario in some TOML. Its name is for messages, and paths in it start from `folder`."""
    try:
        # A file is looked for beside the scenario that names it, or from the current folder if an override does.
        given = with_files_read(parse_toml(text), folder or Path.cwd())
        for key, value in (overrides or {}).items():
            given = _overridden(given, key, value)
        return Scenario.model_validate(merge_tables({"procedure": {"folder": str(folder or "")}}, given))
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error, Scenario)}") from error
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _overridden(keys: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """Return some keys with one changed. In its path, `name[2]` is the second table of a list."""
    if not (item := _ITEM.fullmatch(path)):
        for part in reversed(path.split(".")):
            value = {part: value}
        return merge_tables(keys, with_files_read(value, Path.cwd()))
    tables: Any = keys
    for part in item[1].split("."):
        tables = tables.get(part) if isinstance(tables, dict) else None
    if not (
        isinstance(tables, list | tuple) and 0 < (n := int(item[2])) <= len(tables) and isinstance(tables[n - 1], dict)
    ):
        raise InputError(f"{path}: {item[1]} has no table number {item[2]}; they count from 1")
    return _overridden(keys, item[1], [*tables[: n - 1], _overridden(tables[n - 1], item[3], value), *tables[n:]])


def parse_override(text: str) -> tuple[str, Any]:
    """Split `key.path=value`. The value is read as TOML, or else taken as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {text}: expected key.path=value")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def parse_values(texts: list[str]) -> dict[str, list[Any]]:
    """Split each `key.path=a,b,c`. The values are read as the items of a TOML list, or else as strings."""
    varied: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not (equals and values and all(key.split("."))) or key in varied:
            raise InputError(f"--vary {text}: expected key.path=a,b,c, and each key once")
        listed = parse_override(f"{key}=[{values}]")[1]
        varied[key] = (
            listed if isinstance(listed, list) else [parse_override(f"{key}={v}")[1] for v in values.split(",")]
        )
    return varied
