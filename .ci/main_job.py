"""Do sartwin's main job in the current folder, with whichever versions of its dependencies are installed."""

import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pyvisa
import typer.main
from typer.testing import CliRunner

import sartwin
from sartwin.twin.cli.app import app

COMMAND = str(Path(sys.executable).with_name("sartwin"))
# The Meep worker runs in Meep's own Python, and the pytest plugin in pytest.
NEED_OTHER_PROGRAMS = ("sartwin.fdtd.solver.meep.worker", "sartwin.twin.testing.plugin")


def import_every_module() -> None:
    for module in pkgutil.walk_packages(sartwin.__path__, "sartwin."):
        if module.name not in NEED_OTHER_PROGRAMS and not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    importlib.import_module("distributed")


def print_every_help(command: object, words: list[str]) -> None:
    result = CliRunner().invoke(app, [*words, "--help"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    for name, subcommand in getattr(command, "commands", {}).items():
        print_every_help(subcommand, [*words, name])


def run(arguments: str) -> None:
    subprocess.run([COMMAND, *arguments.split()], check=True)


def query_a_served_lab() -> None:
    with subprocess.Popen([COMMAND, "serve", "system-check-2450", "--json"], stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            address = json.loads(server.stdout.readline())["readout"]
            with pyvisa.ResourceManager("@py").open_resource(address, read_termination="\n") as readout:
                print(readout.query("*IDN?"))
        finally:
            server.terminate()


if __name__ == "__main__":
    import_every_module()
    print_every_help(typer.main.get_command(app), [])
    run("run system-check-2450 --out check")
    run("report check")
    run("uncertainty system-check-2450 --trials 20 --processes 2 --set uncertainty.row_trials=4 --out budget")
    run("report budget")
    query_a_served_lab()
