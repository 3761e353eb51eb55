"""The folder of an identification: `bench.toml`, `identification.json` and `identification.png`."""

from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from sartwin.fdtd.base.atomic_write import draft_folder
from sartwin.fdtd.base.spec import InputError, merge_tables
from sartwin.twin.config import bench_file
from sartwin.twin.config.includes import nested
from sartwin.twin.storage.json_files import write_json
from sartwin.twin.storage.run_folder import check_writable

FORMAT = 1
BENCH = "bench.toml"
PLOT = "identification.png"
_RECORD = "identification.json"


def check_free(folder: Path, overwrite: bool) -> None:
    """Raise `InputError` if the folder is not writable, or holds one of the files and `overwrite` is false."""
    check_writable(folder)
    for name in (BENCH, PLOT, _RECORD):
        if (folder / name).exists() and not overwrite:
            raise InputError(f"--out {folder}: it holds an earlier {name}; choose another folder, or add --overwrite")


def save(folder: Path, summary: dict[str, Any], plot: Callable[[Path], None]) -> None:
    """Write an identification's files from its summary. `plot` draws the plot at the path that it is given."""
    with draft_folder(folder) as draft:
        (draft / BENCH).write_text(_bench_text(summary), encoding="utf-8", errors="replace")
        plot(draft / PLOT)
        header = {"kind": "identification", "format": FORMAT, "sartwin": metadata.version("sartwin")}
        write_json(draft / _RECORD, header | summary)
        for path in draft.iterdir():
            path.replace(folder / path.name)


def _bench_text(summary: dict[str, Any]) -> str:
    tables = {"format": bench_file.FORMAT, "description": summary["description"]}
    for key, estimate in summary["parameters"].items():
        tables = merge_tables(tables, nested(key, estimate["value"]))
    tables["u"] = {key: estimate["u"] for key, estimate in summary["parameters"].items()}
    remarks = [f"Warning: {warning}" for warning in summary["warnings"]]
    remarks += [f"{key}: {item['note']}" for key, item in summary["parameters"].items() if "note" in item]
    remarks.append("Not identified, so a scenario takes its own value or the default:")
    remarks += [f"  {key}: {cause}" for key, cause in summary["not_identified"].items()]
    printable = ("".join(char if char.isprintable() else " " for char in remark) for remark in remarks)
    return tomli_w.dumps(tables) + "\n" + "".join(f"# {remark}\n" for remark in printable)
