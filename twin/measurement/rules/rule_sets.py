"""From a rule set's name, or the tables of a user's rule file, to the `Rules` of one measurement."""

import json
import tomllib
from functools import cache, lru_cache
from importlib import resources
from typing import Any

from sartwin.fdtd.base.spec import InputError, merge_tables, suggestion
from sartwin.twin.measurement.rules.limits import formula_variables
from sartwin.twin.measurement.rules.tables import Rules

FORMAT = 1
RULES_OF_PART = {1: "iec-62209-1", 2: "iec-62209-2"}

RuleChoice = str | dict[str, Any] | None
"""A built-in rule set's name, or the tables of a rule file. With None, the phantom chooses the part of IEC 62209."""


@cache
def built_in_rule_files() -> dict[str, str]:
    """Return the text of each built-in rule file, by the rule set's name."""
    files = [file for file in resources.files(__package__).iterdir() if file.name.endswith(".toml")]
    return dict(sorted((file.name.removesuffix(".toml"), file.read_text(encoding="utf-8")) for file in files))


def resolve_rules(choice: RuleChoice, frequency_mhz: float, *, at_head: bool) -> Rules:
    """Return a rule set's limits at a frequency, for a curved phantom (`at_head`) or a flat one.

    A fault in a user's tables raises `InputError` or pydantic's `ValidationError`.
    """
    if choice is None:
        choice = RULES_OF_PART[1 if at_head else 2]
    return _resolve(json.dumps(choice, default=str), frequency_mhz, at_head)


def as_tables(choice: RuleChoice) -> dict[str, Any]:
    """Return tables that stand for a choice of rules, so that single limits can be laid over them."""
    if choice is None:
        return {"head": {"based_on": RULES_OF_PART[1]}, "body": {"based_on": RULES_OF_PART[2]}}
    return choice if isinstance(choice, dict) else {"based_on": choice}


@lru_cache(maxsize=256)  # every trial of a study asks again
def _resolve(choice_json: str, frequency_mhz: float, at_head: bool) -> Rules:
    choice = json.loads(choice_json)
    if isinstance(choice, str):
        tables = _flatten(_built_in_tables(choice, "rules"), at_head) | {"name": choice}
    else:
        name = _user_name(choice)
        tables = _flatten(choice, at_head, user_name=name) | {"name": name}
        if "title" not in choice and "title" in tables:
            tables["title"] = f"{tables['title']}, with changes"
    return Rules.model_validate(tables, context=formula_variables(frequency_mhz))


def _built_in_tables(name: object, key: str) -> dict[str, Any]:
    files = built_in_rule_files()
    if not isinstance(name, str) or name not in files:
        raise InputError(f"{key}: {name!r} is not a built-in rule set{suggestion(str(name), files)}")
    return tomllib.loads(files[name])


def _user_name(tables: dict[str, Any]) -> object:
    """Return the name of a user's rule set. A verdict under changed rules must not cite a built-in name."""
    name = tables.get("name", "custom")
    if str(name).lower() in built_in_rule_files():
        raise InputError(f"rules.name: {name!r} is a built-in rule set; give your own another name")
    return name


def _flatten(file: dict[str, Any], at_head: bool, user_name: object = None) -> dict[str, Any]:
    """Return a file's tables for one kind of phantom: its base's, then its own, then those of [head] or [body]."""
    if file.get("format", FORMAT) != FORMAT:
        raise InputError(f"rules.format: this sartwin reads rule format {FORMAT}, not {file['format']!r}")
    section = "head" if at_head else "body"
    if not isinstance(specific := file.get(section, {}), dict):
        raise InputError(f"rules.{section}: should be a table, not {specific!r}")
    common = {key: value for key, value in file.items() if key not in ("format", "head", "body")}
    tables = merge_tables(common, specific)
    if "based_on" not in tables:
        return tables
    base = _flatten(_built_in_tables(tables.pop("based_on"), "rules.based_on"), at_head)
    return merge_tables(base, _citing_changes(tables, base, user_name) if user_name else tables)


def _citing_changes(table: dict[str, Any], base: dict[str, Any], user_name: object) -> dict[str, Any]:
    """Return a user's table in which each inherited clause says that it was changed, as no standard has that limit."""
    cited = dict(table)
    for key, value in table.items():
        inherited = base.get(key)
        if isinstance(value, dict) and isinstance(inherited, dict) and "clause" in inherited:
            cited[key] = _citing_changes(value, inherited, user_name)
        elif value != inherited and "clause" in base:
            cited.setdefault("clause", f"{base['clause']} as changed by the rules {user_name}")
    return cited
