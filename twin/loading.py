"""From a file or a built-in name, with overrides, to a checked `Scenario`."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sartwin import scenarios
from sartwin.fdtd.spec import InputError, merged, suggestion
from sartwin.twin.scenario import Scenario
from sartwin.twin.text import read_text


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


def parse_scenario(name: str, text: str, folder: Path | None, overrides: Mapping[str, Any] | None) -> Scenario:
    """Return the scenario in some TOML. Its name is for messages, and paths in it start from `folder`."""
    try:
        given = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: not valid TOML: {error}") from error
    for key, value in (overrides or {}).items():
        for part in reversed(key.split(".")):
            value = {part: value}
        given = merged(given, value)
    for table, key in (("phantom", "path"), ("instruments", "certificate")):
        if isinstance(given.get(table), dict) and isinstance(path := given[table].get(key), str) and path:
            # A file is looked for beside the scenario that names it, or from the current folder if an override does.
            base = Path.cwd() if folder is None or f"{table}.{key}" in (overrides or {}) else folder
            given[table][key] = str(base / Path(path).expanduser())
    try:
        return Scenario.model_validate(merged({"procedure": {"folder": str(folder or "")}}, given))
    except ValidationError as error:
        # A misspelt key is the likelier cause of a missing one than the other way round.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{name}: {_explain(first)}") from error


def parse_override(text: str) -> tuple[str, Any]:
    """Split `key.path=value`. The value is read as TOML, or else taken as a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not all(key.split(".")):
        raise InputError(f"--set {text}: expected key.path=value")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _explain(problem: ErrorDetails) -> str:
    """Return one of pydantic's complaints in a scenario's own terms."""
    path, table = _follow(problem["loc"])
    key, context = ".".join(path), problem.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return str(cause)
    match problem["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key{_where_it_belongs(path[-1], table)}"
        case "too_short" | "too_long":
            bound = f"at least {context['min_length']}" if "min_length" in context else f"{context['max_length']}"
            return f"{key}: should be a list of {bound} values, not {problem['input']!r}"
        case "tuple_type":
            return f"{key}: should be a list, as in [1, 2, 3], not {problem['input']!r}"
        case "missing" if path[-1].isdecimal():
            return f"{'.'.join(path[:-1])}: has too few values"
        case "missing" if not path[-1].endswith(("_mm", "permittivity")):
            choices = get_args(table.model_fields[path[-1]].annotation)
            return f"{key}: required" + (f"; the choices are {', '.join(choices)}" if choices else "")
        case "missing":
            return f"{key}: required, as the standard has no value for this frequency"
        case "union_tag_invalid":
            known = context["expected_tags"].replace("'", "").split(", ")
            return f"{key}.kind: {context['tag']!r} is unknown{suggestion(context['tag'], known)}"
        case "model_type" | "model_attributes_type" | "dict_type":
            return f"{key}: should be a table, not {problem['input']!r}"
    cause = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
    return f"{key}: {cause}, not {problem['input']!r}"


def _follow(location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """Return the keys of a location, without the names of union members, and the table that holds the last."""
    path: list[str] = []
    table: type[BaseModel] = Scenario
    choices: list[type[BaseModel]] = [Scenario]
    for part in location:
        if isinstance(part, int) and choices:  # one table of several
            path[-1] += f"[{part + 1}]"
            continue
        if len(choices) > 1:
            choices = [choice for choice in choices if choice.model_fields["kind"].default == part]
            continue
        path.append(str(part))
        if choices:
            table = choices[0]
            choices = _tables_of(table, str(part))
    return path, table


def _tables_of(table: type[BaseModel], key: str) -> list[type[BaseModel]]:
    annotation = table.model_fields[key].annotation if key in table.model_fields else None
    return [t for t in get_args(annotation) or [annotation] if isinstance(t, type) and issubclass(t, BaseModel)]


def _where_it_belongs(key: str, table: type[BaseModel]) -> str:
    for name in Scenario.model_fields:
        if any(key in other.model_fields for other in _tables_of(Scenario, name)) and table not in _tables_of(
            Scenario, name
        ):
            return f"; did you mean {name}.{key}?"
    if key in Scenario.model_fields:
        return "; it belongs at the top, before any table"
    return suggestion(key, table.model_fields)
