"""Write the manual's generated reference pages from the descriptions in the code.

Run `python docs/generate.py` after changing a key, a public name, a command or one of the tables below. A test fails
while a page is stale. Anything that has no description raises `UndocumentedError`.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import docstring_parser
import typer.main
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sartwin.fdtd.sources.base import Source
from sartwin.instruments.sim.core.error_declarations import NoRow
from sartwin.instruments.sim.core.error_table import ERROR_TABLE
from sartwin.twin.cli.app import app
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.audit.rule_table import AUDIT_RULES
from sartwin.twin.measurement.rules.tables import Rules
from sartwin.twin.studies.budget_rows import BUDGET_ROWS, TABLE_TITLES, absent_sources

REFERENCE = Path(__file__).with_name("reference")
NOTICE = "<!-- Generated from the code by docs/generate.py. Change the code, not this page. -->"
PUBLIC_PACKAGES = ("twin", "twin.testing", "instruments", "fdtd", "scenarios")

# Types that are not exported, but that a user is handed by something that is.
RETURNED_TYPES = (
    "twin.measurement.bench.RfFeed",
    "twin.measurement.bench.DutInfo",
    "twin.measurement.bench.PublishedSar",
    "twin.measurement.procedures.surface_detection.Surface",
    "twin.measurement.evaluation.cube.Cube",
    "twin.measurement.reading_log.LoggedReading",
    "twin.lab.truth.Truth",
    "fdtd.field.field.Port",
)

Row = tuple[str, ...]
KEY_HEADINGS = ("Key", "Values", "Default", "Meaning")
TYPE_NAMES = {"number": "number", "integer": "integer", "string": "text", "boolean": "true or false", "object": "table"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


class UndocumentedError(Exception):
    """Something that the reference lists has no description in the code."""


def required(description: str | None, what: str) -> str:
    if not description:
        raise UndocumentedError(f"{what} has no description")
    return inspect.cleandoc(description)


def markdown_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"

    headings = list(headings)
    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


def code_list(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


# Scenario keys


def scenario_keys() -> Iterator[str]:
    yield "# Scenario keys"
    yield (
        "Every key that a scenario file takes, table by table. [Write a scenario](../how-to/write-a-scenario.md) "
        "explains the file itself. On the command line, `--set table.key=value` changes any key. Where no default is "
        "shown, the meaning says whether the key is required, or what happens without it."
    )
    yield "## Top level"
    yield from key_table(Scenario, "", {})


def key_table(
    model: type[BaseModel], path: str, seen: dict[type[BaseModel], str], without: Collection[Row] = ()
) -> Iterator[str]:
    """Yield a table's own keys, and then a section for each table inside it. `seen` has the tables listed so far."""
    yield markdown_table(KEY_HEADINGS, (row for row in key_rows(model, path) if row not in without))
    for key, field in model.model_fields.items():
        if kinds := nested_models(field.annotation):
            yield f"{'###' if path else '##'} {path}{key}"
            yield from table_of_any_kind(kinds, path + key, seen)


def table_of_any_kind(kinds: list[type[BaseModel]], name: str, seen: dict[type[BaseModel], str]) -> Iterator[str]:
    """Yield the section on a table. If it comes in several kinds, the keys that they share are listed once."""
    shared = []
    if len(kinds) > 1:
        first, *others = (key_rows(kind, f"{name}.") for kind in kinds)
        shared = [row for row in first if all(row in rows for rows in others)]
        yield "Every kind takes these keys, besides its own."
        yield markdown_table(KEY_HEADINGS, shared)
    for kind in kinds:
        if len(kinds) > 1:
            yield f'### {name} of kind "{kind.model_fields["kind"].default}"'
        if kind in seen:
            yield f"It takes the same keys as [`{seen[kind]}`](#{anchor(seen[kind])})."
        else:
            seen[kind] = name
            yield class_summary(kind)
            yield from key_table(kind, f"{name}.", seen, without=shared)


def key_rows(model: type[BaseModel], path: str) -> list[Row]:
    schema = model.model_json_schema()["properties"]
    return [
        (
            f"[`{key}`](#{anchor(path + key)})" if nested_models(field.annotation) else f"`{key}`",
            allowed_values(schema[key]),
            default_value(field),
            required(field.description, f"the key {path}{key}"),
        )
        for key, field in model.model_fields.items()
    ]


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def class_summary(model: type) -> str:
    """Return a class's docstring without its examples. A class that only joins two others has the first one's."""
    text = required(model.__doc__ or model.__mro__[1].__doc__, f"the class {model.__name__}")
    return re.split(r"\n\s*(?:>>>|Attributes:|Examples?:)", text)[0].strip()


def nested_models(annotation: Any) -> list[type[BaseModel]]:
    if inspect.isclass(annotation) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in nested_models(part)]


def allowed_values(schema: dict[str, Any]) -> str:
    """Describe a key's JSON Schema in words."""
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(dict.fromkeys(allowed_values(choice) for choice in choices if choice.get("type") != "null"))
    if "$ref" in schema:
        return "table"
    if "enum" in schema or "const" in schema:
        return code_list(json.dumps(value) for value in schema.get("enum") or [schema["const"]])
    if schema["type"] == "array":
        if items := schema.get("prefixItems"):
            return f"list of {len(items)}: {allowed_values(items[0])}"
        return f"list: {allowed_values(schema['items'])}"
    bounds = [f"{sign} {schema[name]:g}" for name, sign in BOUNDS.items() if name in schema]
    return " ".join([TYPE_NAMES[schema["type"]], ", ".join(bounds)]).strip()


def default_value(field: FieldInfo) -> str:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    if default in (None, "", (), {}) or isinstance(default, BaseModel):
        return ""
    return f"`{json.dumps(default)}`"


# Python API


def python_api() -> Iterator[str]:
    yield "# Python API"
    yield (
        "The public API is what these packages export. Every other module is private, and may change. "
        "Lengths are in mm, SAR is in W/kg, and a name that carries a unit says so."
    )
    packages = {name: importlib.import_module(f"sartwin.{name}") for name in PUBLIC_PACKAGES}
    exported = {
        name: {member: getattr(package, member) for member in sorted(package.__all__, key=str.lower)}
        for name, package in packages.items()
    }
    yield markdown_table(
        ("Import from", "Names"),
        ((f"[`sartwin.{name}`](#{anchor('sartwin.' + name)})", code_list(names)) for name, names in exported.items()),
    )
    for name, members in exported.items():
        yield f"## sartwin.{name}"
        for member, thing in members.items():
            yield f"### {member}"
            yield from describe_class(thing) if inspect.isclass(thing) else describe_function(thing, member)
    yield "## Types that the API returns"
    yield "You receive these from the names above, and need not import them."
    for path in RETURNED_TYPES:
        module, _, name = path.rpartition(".")
        yield f"### {name}"
        yield from describe_class(getattr(importlib.import_module(f"sartwin.{module}"), name))


def parse_docstring(thing: Any, name: str) -> docstring_parser.Docstring:
    return docstring_parser.parse(required(inspect.getdoc(thing), name), docstring_parser.DocstringStyle.GOOGLE)


def prose(docstring: docstring_parser.Docstring) -> str:
    return re.split(r"\n\s*>>>", docstring.description or "")[0].strip()


def type_name(annotation: Any) -> str:
    """Return an annotation as its source would spell it, without module paths."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"ForwardRef\('(.*?)'\)", r"\1", re.sub(r"\b(?:[a-z_]\w*\.)+(?=\w)", "", text))
    if "_SupportsArray" in text:
        return "ArrayLike"
    text = re.sub(r"ndarray\[[^ ]+(?: \.\.\.\],)? dtype\[\w+\[Any(?:, Any)?\]\]\]", "ndarray", text)
    return re.sub(r"^Optional\[(.*)\]$", r"\1 | None", text)


def describe_function(function: Callable[..., Any], name: str) -> Iterator[str]:
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    docstring = parse_docstring(function, name)
    yield f"`{name}({call_signature(parameters)})`"
    yield prose(docstring)
    if parameters:
        yield parameter_table("Argument", name, {p.name: p.annotation for p in parameters}, docstring)
    if returns := docstring.returns:
        # The parser takes whatever stands before a colon for a type.
        text = ": ".join(filter(None, (returns.type_name, returns.description)))
        yield f"{'Yields' if returns.is_generator else 'Returns'}: {text}"
    for error in docstring.raises:
        yield f"Raises `{error.type_name}`: {error.description}"


def call_signature(parameters: list[inspect.Parameter]) -> str:
    plain = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in parameters]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(plain))[1:-1])


def parameter_table(heading: str, owner: str, types: dict[str, Any], docstring: docstring_parser.Docstring) -> str:
    meanings = {parameter.arg_name.lstrip("*"): parameter.description for parameter in docstring.params}
    rows = (
        (f"`{name}`", f"`{type_name(annotation)}`", required(meanings.get(name), f"{name} of {owner}"))
        for name, annotation in types.items()
    )
    return markdown_table((heading, "Type", "Meaning"), rows)


def describe_class(cls: type) -> Iterator[str]:
    name = cls.__name__
    docstring = parse_docstring(cls, name)
    yield prose(docstring)
    if issubclass(cls, BaseModel):
        yield from describe_specification(cls)
    elif dataclasses.is_dataclass(cls) or issubclass(cls, tuple):
        fields = {key: value for key, value in inspect.get_annotations(cls).items() if not key.startswith("_")}
        yield parameter_table("Attribute", name, fields, docstring)
    elif "__init__" in vars(cls) and not getattr(cls, "_is_protocol", False):
        parameters = list(inspect.signature(cls).parameters.values())
        source = cls if docstring.params else cls.__init__
        yield f"`{name}({call_signature(parameters)})`"
        yield parameter_table(
            "Argument", name, {p.name: p.annotation for p in parameters}, parse_docstring(source, name)
        )

    members = own_members(cls)
    properties = [key for key, member in members.items() if isinstance(member, property | cached_property)]
    if properties:
        rows = ((f"`{key}`", prose(parse_docstring(getattr(cls, key), f"{name}.{key}"))) for key in properties)
        yield markdown_table(("Property", "Meaning"), rows)
    for key in members:
        if key not in properties and callable(method := getattr(cls, key)):
            yield f"#### {name}.{key}"
            yield from describe_function(method, key)


def describe_specification(model: type[BaseModel]) -> Iterator[str]:
    """A specification's fields are scenario keys, which have their own page, unless no scenario holds it."""
    if model.__name__ in scenario_table_names():
        yield f"Its fields are the [scenario keys](scenario-keys.md) {code_list(model.model_fields)}."
    else:
        rows = ((f"`{key}`", required(field.description, key)) for key, field in model.model_fields.items())
        yield markdown_table(("Field", "Meaning"), rows)


def scenario_table_names(model: type[BaseModel] = Scenario) -> set[str]:
    inner = (kind for field in model.model_fields.values() for kind in nested_models(field.annotation))
    return {base.__name__ for base in model.__mro__}.union(*map(scenario_table_names, inner))


def own_members(cls: type) -> dict[str, Any]:
    """Return the public methods and properties that sartwin defines for a class.

    A specification's inherited members are left out, and so are a source's, which only serve the solver.
    """
    if issubclass(cls, Source):
        return {}
    bases = [cls] if issubclass(cls, BaseModel) else cls.__mro__[::-1]
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        key: member
        for base in bases
        if base.__module__.startswith("sartwin.")
        for key, member in vars(base).items()
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    }


# Command line


def command_line() -> Iterator[str]:
    yield "# Command line"
    yield (
        "The exit status is 0 when the work is done, 1 when a check or the work failed, and 2 for bad input. "
        "With `--json`, standard output is one JSON object."
    )
    commands = dict(leaf_commands(typer.main.get_command(app), "sartwin"))
    summaries = {name: required(command.help, name) for name, command in commands.items()}
    rows = ((f"[`{name}`](#{anchor(name)})", text.split("\n\n")[0]) for name, text in summaries.items())
    yield markdown_table(("Command", "Purpose"), rows)
    for name, command in commands.items():
        yield f"## {name}"
        yield summaries[name]
        if parameters := [parameter for parameter in command.params if not getattr(parameter, "hidden", False)]:
            yield markdown_table(
                ("Argument or option", "Default", "Meaning"), (option_row(name, p) for p in parameters)
            )


def leaf_commands(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from leaf_commands(inner, f"{name} {word}")


def option_row(command: str, parameter: Any) -> tuple[str, str, str]:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        usage = value
    else:
        usage = parameter.opts[0] if parameter.is_flag else f"{parameter.opts[0]} {value}"
    has_default = parameter.default is not None and parameter.default is not False
    default = "required" if parameter.required else f"`{parameter.default}`" if has_default else ""
    return f"`{usage}`", default, required(parameter.help, f"{usage} of {command}")


# Error sources, budget rows and audit rules


def error_sources() -> Iterator[str]:
    yield "# Error sources"
    yield (
        "Each error source has a switch in a scenario's `[errors]` table, and a random stream of its own, so switching "
        "one leaves the others' draws as they are. All are on by default. `all = false` switches off every source that "
        "is not named. [The bench](../concepts/bench.md) explains the models."
    )
    rows = []
    for name, error in ERROR_TABLE.items():
        keys = dict.fromkeys(row.key for row in BUDGET_ROWS if name in row.sources)
        in_budget = f"None. {error.budget.reason}" if isinstance(error.budget, NoRow) else code_list(keys)
        rows.append((f"`{name}`", error.description, in_budget))
    yield markdown_table(("Switch", "Effect", "[Budget rows](budget-rows.md)"), rows)


def budget_rows() -> Iterator[str]:
    yield "# Budget rows"
    yield (
        "The rows of an uncertainty budget. Use a row's key in `uncertainty.given` and `uncertainty.formula`. A key is "
        "listed twice where the row differs between tables. Clauses are those of IEC 62209-2, and c is the sensitivity "
        "coefficient for 1 g and 10 g. [Uncertainty](../concepts/uncertainty.md) explains how a row is measured."
    )
    yield markdown_table(
        ("`uncertainty.table`", "Table"), ((f'`"{key}"`', title) for key, title in TABLE_TITLES.items())
    )
    rows = (
        (
            f"`{row.key}`",
            row.description,
            row.clause,
            "all" if row.tables == set(TABLE_TITLES) else ", ".join(key for key in TABLE_TITLES if key in row.tables),
            row.distribution,
            "{:g}, {:g}".format(*row.sensitivity),
            code_list(row.sources) or ("the set-up's tolerances" if row.tolerances or row.depends_on_source else ""),
        )
        for row in BUDGET_ROWS
    )
    headings = ("Key", "What it covers", "Clause", "Tables", "Distribution", "c", "[Simulated from](error-sources.md)")
    yield markdown_table(headings, rows)
    yield "## Error sources that a table leaves out"
    left_out: dict[tuple[str, str], list[str]] = {}
    for table in TABLE_TITLES:
        for name, reason in absent_sources(table).items():
            if not isinstance(ERROR_TABLE[name].budget, NoRow):
                left_out.setdefault((table, reason), []).append(name)
    rows = ((table, code_list(names), reason) for (table, reason), names in left_out.items())
    yield markdown_table(("Table", "Error sources", "Reason"), rows)


def audit_rules() -> Iterator[str]:
    yield "# Audit rules"
    yield "A finding of [the auditor](../concepts/audit.md) names one of these rules."
    rows = (
        (
            f"`{rule.name}`",
            rule.description,
            rule.usual_cause,
            f"That of the rule set's `[{rule.table}]`"
            if rule.table
            else f"IEC 62209-1, {rule.part_1_clause}, or IEC 62209-2, {rule.part_2_clause}",
        )
        for rule in AUDIT_RULES.values()
    )
    yield markdown_table(("Rule", "Requirement", "Usual cause", "Clause"), rows)


def rule_keys() -> Iterator[str]:
    yield "# Rule file keys"
    yield (
        "Every key of a rule file. [Rule sets](../concepts/rule-sets.md) explains the file, and `sartwin rules NAME` "
        "prints a built-in one. A procedure reads the same names from `bench.rules`."
    )
    yield "## Top level"
    yield from key_table(Rules, "", {})


PAGES = {
    "rule-keys.md": rule_keys,
    "error-sources.md": error_sources,
    "budget-rows.md": budget_rows,
    "audit-rules.md": audit_rules,
    "scenario-keys.md": scenario_keys,
    "python-api.md": python_api,
    "cli.md": command_line,
}


def render(page: str) -> str:
    return "\n\n".join([NOTICE, *filter(None, PAGES[page]())]) + "\n"


if __name__ == "__main__":
    for page in sys.argv[1:] or PAGES:
        (REFERENCE / page).write_text(render(page), encoding="utf-8")
