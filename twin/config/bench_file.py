"""Bench files: the instrument keys of one lab, which any scenario takes with its key `bench`."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from sartwin import scenarios
from sartwin.fdtd.base.spec import InputError, merge_tables, suggestion
from sartwin.twin.config.bench_origin import BenchOrigin, BenchValue
from sartwin.twin.config.includes import nested, value_at
from sartwin.twin.config.scenario import CERTIFIED_PROBE_KEYS, Scenario
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml, tables_of

FORMAT = 1
# The tables of a scenario that describe the lab, and not the device, the liquid or the procedure.
BENCH_TABLES = (
    "robot",
    "probe",
    "readout",
    "rf_chain",
    "battery",
    "holder",
    "liquid_meter",
    "bath",
    "room",
    "rigs",
    "analyser",
)


class BenchFile(NamedTuple):
    """The checked content of a bench file or a preset."""

    name: str
    description: str
    values: list[BenchValue]


def with_bench_path(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return a scenario's keys with the full path of its bench file. A preset's name is left as it is."""
    name = keys.get("bench")
    if not isinstance(name, str) or not name or name in scenarios.bench_presets():
        return keys
    path = folder / os.path.expanduser(name)  # noqa: PTH111  # Path's raises for ~nobody
    if not (path.suffix or len(Path(name).parts) > 1 or os.path.lexists(path)):
        raise InputError(f"bench: {name!r} is neither a file nor a preset{suggestion(name, scenarios.bench_presets())}")
    return keys | {"bench": str(path)}


def validate_with_bench(keys: dict[str, Any]) -> Scenario:
    """Return the scenario of some keys, laid over those of the bench that they name, if they name one."""
    name = keys.get("bench")
    if not isinstance(name, str):
        return Scenario.model_validate(keys)
    keys = keys | {"bench": None}
    if not name:
        return Scenario.model_validate(keys)
    try:
        bench = read_bench(name)
    except InputError as error:
        raise InputError(f"bench: {error}") from error
    offered = [item for item in bench.values if value_at(keys, item.key) is None]
    if bench.values and not offered:
        raise InputError(
            f"bench: {bench.name} has no effect, because the scenario itself sets each of its keys, as a saved "
            "scenario does; use the bench with the scenario that the saved one came from"
        )
    # Only the source's feed and the like decide which keys apply, so the lab's own tables are left out here.
    set_up = Scenario.model_validate({key: value for key, value in keys.items() if key not in BENCH_TABLES})
    matches_certificate = value_at(merge_tables(_as_tables(offered), keys), "probe.match_certificate") is not False
    used = [item for item in offered if _applies(item.key, set_up, matches_certificate)]
    origin = BenchOrigin(
        name=bench.name,
        description=bench.description,
        values=tuple(used),
        not_applicable=tuple(item.key for item in offered if item not in used),
    )
    return Scenario.model_validate(merge_tables(_as_tables(used), keys | {"bench": origin}))


def _as_tables(values: list[BenchValue]) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for item in values:
        tables = merge_tables(tables, nested(item.key, item.value))
    return tables


def _applies(key: str, scenario: Scenario, matches_certificate: bool) -> bool:
    """Return whether a scenario has a use for a bench's key. It would refuse the key if it stated it itself."""
    table, _, name = key.partition(".")
    if table == "probe":
        return not (scenario.certificate and matches_certificate and name in CERTIFIED_PROBE_KEYS)
    has_use = {
        "rf_chain": scenario.source.feed == "generator" or scenario.campaign is not None,
        "battery": scenario.source.feed == "battery",
        "holder": scenario.source.has_holder,
    }
    return has_use.get(table, True)


def read_bench(name_or_path: str) -> BenchFile:
    """Read a preset or a bench file, and raise `InputError` for anything that is not a bench's."""
    presets = scenarios.bench_presets()
    is_preset = name_or_path in presets
    text = presets[name_or_path] if is_preset else read_text(Path(name_or_path), limit_mb=1)
    try:
        return _parse_bench(Path(name_or_path).name, text, is_preset)
    except InputError as error:
        raise InputError(f"{name_or_path}: {error}") from error


def _parse_bench(name: str, text: str, is_preset: bool) -> BenchFile:
    tables = parse_toml(text)
    version = tables.pop("format", None)
    if version is None:
        raise InputError(f"format: required; a bench file starts with `format = {FORMAT}`")
    if type(version) is not int or version != FORMAT:
        raise InputError(f"format: this sartwin reads bench files of format {FORMAT}, not {version!r}")
    description = tables.pop("description", "")
    if not isinstance(description, str):
        raise InputError(f"description: should be text, not {description!r}")
    stated_u = tables.pop("u", {})
    if not isinstance(stated_u, dict):
        raise InputError(f"u: should be a table, not {stated_u!r}")
    uncertainties = dict(_dotted(stated_u))
    for table, keys in tables.items():
        _check_table(table, keys)
    values = [_bench_value(key, value, uncertainties.pop(key, None), is_preset) for key, value in _dotted(tables)]
    for key in uncertainties:
        raise InputError(f"u.{key}: the file gives no value for {key}")
    return BenchFile(name, description, values)


def _check_table(table: str, keys: Any) -> None:
    if table not in BENCH_TABLES:
        raise InputError(f"{table}: not a key of a bench, whose tables are {', '.join(BENCH_TABLES)} and u")
    (spec,) = tables_of(Scenario, table)
    if not isinstance(keys, dict):
        raise InputError(f"{table}: should be a table, not {keys!r}")
    for key in ("liquid_meter.measured", "battery.discharge"):
        if value_at({table: keys}, key) is not None:
            raise InputError(f"{key}: not a key of a bench; a table of measurements belongs in the scenario")
    try:
        spec.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{table}.{explain(error, spec).removeprefix(f'{table}.')}") from error


def _bench_value(key: str, value: Any, u: Any, is_preset: bool) -> BenchValue:
    if u is not None:
        numbers = value if isinstance(value, list) else [value]
        spreads = u if isinstance(u, list) else [u]
        are_numbers = all(type(number) in (int, float) for number in numbers + spreads)
        if not (are_numbers and len(numbers) == len(spreads) and all(0 <= spread < math.inf for spread in spreads)):
            raise InputError(f"u.{key}: should be a standard uncertainty for each number in {value!r}, not {u!r}")
    origin = "preset" if is_preset else "given" if u is None else "identified"
    try:
        return BenchValue.model_validate({"key": key, "value": value, "origin": origin, "u": u})
    except ValidationError as error:
        raise InputError(f"{key}: a bench holds numbers, text and lists of numbers, not {value!r}") from error


def _dotted(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables with its dotted key."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
