"""The keys of a scenario that name a liquid table or a discharge curve, and how the user may say to read one."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.twin.formats.discharge_table import read_discharge
from sartwin.twin.formats.liquid_table import read_liquid
from sartwin.twin.formats.tables import HeaderError
from sartwin.twin.formats.toml import explain


class TableFile(Spec):
    """The file of a table, with what its own header leaves unsaid."""

    path: str = Field(min_length=1, description="The path of the file.")
    headings: Annotated[tuple[str, ...], Field(strict=False)] = Field(
        default=(),
        description='A heading for each column, such as "frequency (GHz)", or "" for a column to leave out. They '
        "replace the file's own.",
    )
    sheet: str | None = Field(default=None, description="The name of the sheet to read, in a workbook.")


def _liquid_keys(path: Path, file: TableFile) -> dict[str, Any]:
    table = read_liquid(path, file.headings, file.sheet)
    rows = [row.model_dump(exclude_none=True) for row in table.rows]
    return {"liquid_meter": {"measured": rows, "notes": list(table.notes)}}


def _discharge_keys(path: Path, file: TableFile) -> dict[str, Any]:
    return {"battery": {"discharge": read_discharge(path, file.headings, file.sheet).model_dump()}}


# Each key's reader, and the headings that a message gives as an example.
TABLE_FILES: dict[str, tuple[Callable[[Path, TableFile], dict[str, Any]], str]] = {
    "liquid_meter.measured": (_liquid_keys, '["frequency (MHz)", "permittivity", "", "conductivity (S/m)"]'),
    "battery.discharge": (_discharge_keys, '["time (s)", "", "power (dBm)"]'),
}


def keys_from_table(key: str, value: Any, folder: Path) -> dict[str, Any]:
    """Return the scenario's keys that are read from the file that a value names, or none if it names no file."""
    if isinstance(value, str) and value:
        value = {"path": value}
    if not (isinstance(value, dict) and "path" in value):
        return {}
    read, example = TABLE_FILES[key]
    try:
        file = TableFile.model_validate(value)
        return read(folder / Path(file.path).expanduser(), file)
    except ValidationError as error:
        raise InputError(f"{key}: {explain(error, TableFile)}") from error
    except HeaderError as error:
        raise InputError(
            f'{key}: {error}. To say what each column holds, set {key} = {{ path = "...", headings = {example} }}, '
            'where "" leaves a column out, and a key `sheet` chooses a workbook\'s sheet'
        ) from error
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
