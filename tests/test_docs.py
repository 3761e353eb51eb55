"""The manual's examples run, and it names every key."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

from sartwin.instruments.sim.imperfections import ERROR_SOURCES
from sartwin.twin import Scenario
from sartwin.twin.files.keys import tables_of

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
        for name in table.model_fields:
            yield name
            for inner in tables_of(table, name):
                yield from keys(inner)

    assert not {key for key in (*keys(Scenario), *ERROR_SOURCES) if not re.search(rf"\b{key}\b", MANUAL)}
