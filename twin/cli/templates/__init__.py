"""The files that `sartwin init` writes. They end in .txt here, so that pytest and the linters ignore them."""

import json
from importlib import resources
from pathlib import Path

from sartwin.fdtd.base.atomic_write import draft_folder
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.config.json_schema import scenario_schema
from sartwin.twin.storage.run_folder import check_writable


def write_project(folder: Path) -> list[Path]:
    """Write a scenario, a procedure, a test and the schema, and return their paths. No file is overwritten."""
    names = ("my-scan.toml", "my_procedure.py", "test_my_procedure.py")
    texts = {name: resources.files(__name__).joinpath(f"{name}.txt").read_text(encoding="utf-8") for name in names}
    texts["scenario.schema.json"] = json.dumps(scenario_schema(), indent=1) + "\n"
    check_writable(folder)
    for name in texts:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: this file exists, so nothing was written; name another folder")
    with draft_folder(folder) as draft:
        for name, text in texts.items():
            (draft / name).write_text(text, encoding="utf-8")
        for name in texts:
            (draft / name).replace(folder / name)
    return [folder / name for name in texts]
