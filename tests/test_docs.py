"""The manual's examples run, and it names every key."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES
from sartwin.twin import Scenario
from sartwin.twin.formats.toml import tables_of

ROOT = Path(__file__).parents[1]
MANUAL = "\n".join(page.read_text() for page in sorted(ROOT.glob("docs/*.md")))


@pytest.mark.parametrize("code", re.findall(r"```python\n(.*?)```", MANUAL, re.S), ids=lambda code: code.split("\n")[0])
def test_python_example(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", MANUAL, re.S), ids=lambda text: text.split("\n")[0])
def test_scenario_example(text):
    assert Scenario.model_validate({"frequency_mhz": 1900} | tomllib.loads(text)).format == 1


def test_error_sources_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "error_sources.py"))
    spreads = [float(value) for value in re.findall(r"spread (\S+)", capsys.readouterr().out)]
    assert spreads[0] == max(spreads) > 1


def test_every_key_is_in_the_manual():
    def keys(table):
        for name in table.model_fields if table.__name__ not in ("Discharge", "Scan") else ():  # those come from files
            yield name
            for inner in tables_of(table, name):
                yield from keys(inner)

    assert not {key for key in (*keys(Scenario), *ERROR_SOURCES) if not re.search(rf"\b{key}\b", MANUAL)}


SHELL = [
    block
    for block in re.findall(r"```sh\n(.*?)```", MANUAL + (ROOT / "README.md").read_text(), re.S)
    if block.startswith("sartwin ")
]


@pytest.mark.manual
@pytest.mark.parametrize("block", SHELL, ids=lambda block: block.split("\n")[0])
def test_shell_example(block, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    serves = block.startswith("sartwin serve")
    command = ["bash", "-ec", f"exec {block}" if serves else block]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"PATH": path}, stdout=subprocess.PIPE) as shell:
        assert shell.stdout.readline()
        if serves:
            shell.terminate()
        shell.communicate()
    assert shell.returncode == 0


def test_every_link_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
