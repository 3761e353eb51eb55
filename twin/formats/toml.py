"""Files of keys and values: reading TOML, and saying what is wrong with its keys."""

import re
import tomllib
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sartwin.fdtd.base.spec import InputError, suggestion

_USERS_OWN = ("options", "characterisation", "budget", "norm_budget", "dcp_budget")  # tables whose keys are free
_CHOICES = ("kind", "engine", "quality", "model", "state", "position", "face", "side", "feed", "method", "units")
_HINTS = (
    (r"=\s*[+-]?\d+,\d+\s*(#|$)", "numbers take a decimal point"),
    (r"[“”‘’]", "quotes must be straight ones"),
    (r'=\s*"[^"]*\\\\?', "write a path with / or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false"),
    (r"=\s*[+-]?[\d.]+\s*[A-Za-z]", "a number has no unit after it, as the key names that"),
    (r"=\s*[A-Za-z]", "text needs quotes"),
)


def parse_toml(text: str) -> dict[str, Any]:
    """Return a file's keys in lower case, and so too the words that choose among a few."""
    try:
        return _lowered(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}{hint}") from error
    except RecursionError as error:
        raise InputError("not valid TOML: nested too deeply") from error


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {}
    for spelt, value in table.items():
        if (key := spelt.lower()) in lowered:
            raise InputError(f"{spelt}: given twice, in different cases")
        if isinstance(value, dict) and key not in _USERS_OWN:
            value = _lowered(value)
        elif isinstance(value, list):
            value = [_lowered(item) if isinstance(item, dict) else item for item in value]
        elif isinstance(value, str) and key in _CHOICES and ":" not in value:
            value = value.lower()
        lowered[key] = value
    return lowered


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """Return the first of pydantic's complaints in the file's own terms."""
    # A misspelt key is the likelier cause of a missing one than the other way round.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    path, table = _follow(problem["loc"], root)
    key, context = ".".join(path), problem.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return str(cause)
    match problem["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key{_where_it_belongs(path[-1], table, root)}"
        case "too_short" | "too_long":
            bound = f"at least {context['min_length']}" if "min_length" in context else f"{context['max_length']}"
            return f"{key}: should be a list of {bound} values, not {problem['input']!r}"
        case "bool_type" if path[-2:-1] == ["options"]:
            return f"{key}: should be a number, text, true or false, not {problem['input']!r}"
        case "tuple_type":
            return f"{key}: should be a list, as in [1, 2, 3], not {problem['input']!r}"
        case "missing" if path[-1].isdecimal():
            return f"{'.'.join(path[:-1])}: has too few values"
        case "missing" if not (path[0] == "source" and path[-1].endswith(("_mm", "permittivity"))):
            choices = [arg for arg in get_args(table.model_fields[path[-1]].annotation) if isinstance(arg, str)]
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


def _follow(location: tuple[int | str, ...], root: type[BaseModel]) -> tuple[list[str], type[BaseModel]]:
    """Return the keys of a location, without the names of union members, and the table that holds the last."""
    path: list[str] = []
    table, choices = root, [root]
    for part in location:
        if isinstance(part, int) and choices:  # one table of several
            path[-1] += f"[{part + 1}]"
            continue
        if len(choices) > 1:
            choices = [choice for choice in choices if choice.model_fields["kind"].default == part]
            continue
        if isinstance(part, str) and not part.isidentifier() and path and path[-1] == "conv_f":  # a union's member
            break
        if path[-2:-1] == ["options"]:  # the same, after a user's own key
            break
        path.append(str(part))
        if choices:
            table = choices[0]
            choices = tables_of(table, str(part))
    return path, table


def tables_of(table: type[BaseModel], key: str) -> list[type[BaseModel]]:
    annotation = table.model_fields[key].annotation if key in table.model_fields else None
    return [t for t in get_args(annotation) or [annotation] if isinstance(t, type) and issubclass(t, BaseModel)]


def _where_it_belongs(key: str, table: type[BaseModel], root: type[BaseModel]) -> str:
    if key.lower() in table.model_fields:
        return suggestion(key, table.model_fields)
    for name in root.model_fields:
        if any(key in other.model_fields for other in tables_of(root, name)) and table not in tables_of(root, name):
            return f"; did you mean {name}.{key}?"
    if key in root.model_fields:
        return "; it belongs at the top, before any table"
    return suggestion(key, table.model_fields)
