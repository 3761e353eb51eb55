"""The scenario format as a JSON Schema, for editors.

The schema starts from the pydantic model, and is then loosened to take all that the loader takes from a file.
"""

from typing import Any

from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.sources.base import Source, optional_tables
from sartwin.fdtd.sources.registry import DEFAULT_KIND
from sartwin.fdtd.sources.standard_tables import DIPOLES
from sartwin.twin.config.includes import INCLUDED_FILES
from sartwin.twin.config.scenario import FORMATS, Scenario
from sartwin.twin.config.source_drive import DRIVEN_SOURCES
from sartwin.twin.config.table_files import TABLE_FILES, TableFile

_Schema = dict[str, Any]


def scenario_schema() -> _Schema:
    """Return the JSON Schema of a scenario file."""
    schema = Scenario.model_json_schema()
    tables = schema["$defs"] | {"Scenario": schema}
    schema["required"] = ["frequency_mhz"]
    tables["Liquid"].pop("required", None)
    for source in DRIVEN_SOURCES.values():
        _loosen_source(tables, source)
    _require_kind(schema["properties"]["phantom"], tables, unless=FlatPhantom.__name__)
    _require_kind(schema["properties"]["source"], tables, unless=DRIVEN_SOURCES[DEFAULT_KIND].__name__)
    _allow_paths(tables)
    _allow_also(schema, "bench", {"type": "string", "description": "A preset's name, or the path of a file"})
    user_values = tables["UncertaintySettings"]["properties"]["given"]
    user_values["additionalProperties"] = {"anyOf": [user_values["additionalProperties"], {"type": "number"}]}
    schema["properties"]["format"] = {
        "enum": list(FORMATS),
        "description": schema["properties"]["format"]["description"],
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema | {"title": "sartwin scenario"}


def _loosen_source(tables: dict[str, _Schema], source: type[Source]) -> None:
    """Let a file leave out the keys that the standard fills in, and give `false` for an optional table."""
    table = tables[source.__name__]
    standard_keys = {key for row in DIPOLES for key in source.standard_values(row.frequency_mhz, row.shell_mm)}
    if required := [key for key in table.pop("required", []) if key not in standard_keys]:
        table["required"] = required
    for key, inner in optional_tables(source).items():
        _allow_also(table, key, {"const": False})
        if key in standard_keys:
            tables[inner.__name__].pop("required", None)


def _require_kind(union: _Schema, tables: dict[str, _Schema], *, unless: str) -> None:
    """Make `kind` required in each member of a union but the default one, which a file may leave unnamed."""
    for member in union["oneOf"]:
        name = member["$ref"].rpartition("/")[2]
        if name != unless:
            tables[name]["required"] = ["kind", *tables[name].get("required", [])]
    del union["discriminator"]


def _allow_paths(tables: dict[str, _Schema]) -> None:
    """Let a file give a path for each key whose content the loader reads from another file."""
    for name, table in tables.items():
        for path in INCLUDED_FILES:
            key = path.rpartition(".")[2]
            if key in table.get("properties", ()) and name != "Addresses":  # there `certificate` is a path already
                _allow_also(table, key, {"type": "string", "description": "The path of a file"})
        if name == "InstrumentSettings":
            _allow_also(table, "profile", {"type": "string", "description": "A built-in name, or the path of a file"})
        for path in TABLE_FILES:
            if (key := path.rpartition(".")[2]) in table.get("properties", ()):
                _allow_also(table, key, {"anyOf": [{"type": "string"}, TableFile.model_json_schema()]})


def _allow_also(table: _Schema, key: str, alternative: _Schema) -> None:
    original = table["properties"][key]
    table["properties"][key] = {"anyOf": [original, alternative]}
    if "description" in original:
        table["properties"][key]["description"] = original["description"]
