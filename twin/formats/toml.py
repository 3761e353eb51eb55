"""Parse the TOML of scenarios and certificates, and turn validation errors into messages about its keys."""

import re
import tomllib
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sartwin.fdtd.base.parsing import MAX_DEPTH, TOO_DEEP, TOO_MANY_DIGITS, check_limits
from sartwin.fdtd.base.spec import InputError, suggestion

# The user chooses the keys of these tables, so their case is kept.
_FREE_FORM_TABLES = ("options", "characterisation", "budget", "norm_budget", "dcp_budget")
# These keys take one of a few fixed words, in any case.
_CHOICE_KEYS = ("kind", "engine", "quality", "model", "state", "position", "face", "side", "feed", "method", "units")
# The first pattern that matches a line with a syntax error gives the hint.
_SYNTAX_HINTS = (
    (r"=\s*[+-]?\d+,\d+\s*(#|$)", "numbers take a decimal point"),
    (r"[“”‘’]", "quotes must be straight, not curly"),
    (r'=\s*"[^"]*\\\\?', "write a path with / or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false"),
    (r"=\s*[+-]?[\d.]+\s*[A-Za-z]", "a number has no unit after it, because the key's name gives the unit"),
    (r"=\s*[A-Za-z]", "text needs quotes"),
)
_MAX_HINTED_CHARACTERS = 500
# Each closing quote is optional, so that a string without one is scanned only once.
_STRING_OR_COMMENT = re.compile(
    r"""
    "{3} (?: [^"\\] | \\. | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?
    | \# [^\n]*+
    """,
    re.VERBOSE | re.DOTALL,
)
_LONG_DOTTED_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_DEPTH}}}")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, and put its keys and the values of its choice keys in lower case."""
    try:
        return _lower_case(_parse_within_limits(text))
    except tomllib.TOMLDecodeError as error:
        line_number = re.search(r"at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(line_number[1]) - 1] if line_number else text.rstrip().rpartition("\n")[2]
        line = line[:_MAX_HINTED_CHARACTERS]
        hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}{hint}") from error


def parse_value(text: str) -> Any:
    """Return the TOML value that a text spells, or else the text itself."""
    try:
        return _parse_within_limits(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _parse_within_limits(text: str) -> dict[str, Any]:
    """Parse TOML. Raise `TOMLDecodeError` for bad syntax, and `InputError` for a document beyond the limits."""
    # tomllib's memory grows with the square of the number of a key's parts, so they are counted first.
    if _LONG_DOTTED_KEY.search(_STRING_OR_COMMENT.sub("", text)):
        raise InputError(f"a dotted key is {TOO_DEEP}")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError as error:
        raise InputError(f"not valid TOML: {TOO_DEEP}") from error
    except ValueError as error:  # Python's own limit on the length of an integer
        raise InputError(TOO_MANY_DIGITS) from error
    check_limits(tables)
    return tables


def _lower_case(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {}
    for original_key, value in table.items():
        key = original_key.lower()
        if key in lowered:
            raise InputError(f"{original_key}: given twice, with different capitalisation")
        if isinstance(value, dict) and key not in _FREE_FORM_TABLES:
            value = _lower_case(value)
        elif isinstance(value, list):
            value = [_lower_case(item) if isinstance(item, dict) else item for item in value]
        elif isinstance(value, str) and key in _CHOICE_KEYS and ":" not in value:  # "module:function" keeps its case
            value = value.lower()
        lowered[key] = value
    return lowered


def explain(error: ValidationError, root: type[BaseModel]) -> str:
    """Return a message about one of pydantic's errors, which names the key as the file spells it.

    `root` is the specification that the whole file was validated against.
    """
    # An unknown key is reported first, because a misspelt key is often also the cause of a missing one.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    path, table = _key_path(problem["loc"], root)
    key = ".".join(path)
    context = problem.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return str(cause)
    match problem["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key{_unknown_key_hint(path[-1], table, root)}"
        case "too_short" | "too_long":
            bound = f"at least {context['min_length']}" if "min_length" in context else f"{context['max_length']}"
            return f"{key}: should be a list of {bound} values, not {problem['input']!r}"
        case "bool_type" if path[-2:-1] == ["options"]:
            return f"{key}: should be a number, text, true or false, not {problem['input']!r}"
        case "tuple_type":
            return f"{key}: should be a list, as in [1, 2, 3], not {problem['input']!r}"
        case "missing" if path[-1].isdecimal():
            return f"{'.'.join(path[:-1])}: has too few values"
        case "missing" if path[0] == "source" and path[-1].endswith(("_mm", "permittivity")):
            return f"{key}: required, as the standard has no value for this frequency"
        case "missing":
            choices = [arg for arg in get_args(table.model_fields[path[-1]].annotation) if isinstance(arg, str)]
            return f"{key}: required; the choices are {', '.join(choices)}" if choices else f"{key}: required"
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            return f"{key}.kind: {context['tag']!r} is unknown{suggestion(context['tag'], kinds)}"
        case "model_type" | "model_attributes_type" | "dict_type":
            return f"{key}: should be a table, not {problem['input']!r}"
    cause = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if problem["type"] == "value_error" and isinstance(problem["input"], dict):  # the cause names the table's keys
        return f"{key}: {cause}"
    return f"{key}: {cause}, not {problem['input']!r}"


def _key_path(location: tuple[int | str, ...], root: type[BaseModel]) -> tuple[list[str], type[BaseModel]]:
    """Return the keys along an error's location, and the table that holds the last of them.

    pydantic's location also names the member of each union that it tried. The file has no such keys, so they are
    left out.
    """
    path: list[str] = []
    table = root
    candidates = [root]  # the tables that the path so far may lead to
    for part in location:
        if isinstance(part, int) and candidates:  # an index into an array of tables, which users count from 1
            path[-1] += f"[{part + 1}]"
            continue
        if len(candidates) > 1:  # a union of tables, whose member is named by its `kind`
            candidates = [candidate for candidate in candidates if candidate.model_fields["kind"].default == part]
            continue
        is_member_of_conv_f = path[-1:] == ["conv_f"] and isinstance(part, str) and not part.isidentifier()
        is_member_of_option = path[-2:-1] == ["options"]
        if is_member_of_conv_f or is_member_of_option:  # a union of value types
            break
        path.append(str(part))
        if candidates:
            table = candidates[0]
            candidates = tables_of(table, str(part))
    return path, table


def tables_of(table: type[BaseModel], key: str) -> list[type[BaseModel]]:
    """Return the specifications that a key of a table may hold. There are none for a plain value or an unknown key."""
    annotation = table.model_fields[key].annotation if key in table.model_fields else None
    members = get_args(annotation) or [annotation]
    return [member for member in members if isinstance(member, type) and issubclass(member, BaseModel)]


def _unknown_key_hint(key: str, table: type[BaseModel], root: type[BaseModel]) -> str:
    """Return the end of a message about an unknown key: where the key belongs, or the nearest known key."""
    if key.lower() in table.model_fields:
        return suggestion(key, table.model_fields)
    for name in root.model_fields:
        other_tables = tables_of(root, name)
        if table not in other_tables and any(key in other.model_fields for other in other_tables):
            return f"; did you mean {name}.{key}?"
    if key in root.model_fields:
        return "; it belongs at the top, before any table"
    return suggestion(key, table.model_fields)
