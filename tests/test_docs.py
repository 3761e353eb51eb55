"""The manual's examples run, its links resolve, and its generated reference is up to date."""

import math
import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

from sartwin.twin import Scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]
GENERATOR = runpy.run_path(str(ROOT / "docs" / "generate.py"))
NUMBER = r"[+-]?\d+(?:\.\d+)?"


def examples(language):
    """Return the blocks that stand by themselves. A tutorial's blocks build on each other."""
    text = "\n".join(page.read_text() for page in PAGES if page not in TUTORIALS)
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def first_line(block):
    return block.split("\n")[0]


def user_environment():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.slow
@pytest.mark.parametrize("code", examples("python"), ids=first_line)
def test_python_example(code, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("text", examples("toml"), ids=first_line)
def test_scenario_example(text):
    assert Scenario.model_validate({"frequency_mhz": 1900} | tomllib.loads(text)).frequency_mhz


@pytest.mark.slow
def test_error_sources_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "error_sources.py"))
    deviations = [float(value) for value in re.findall(r"standard deviation (\S+)", capsys.readouterr().out)]
    assert deviations[0] == max(deviations) > 1


@pytest.mark.manual
@pytest.mark.parametrize("block", [block for block in examples("sh") if block.startswith("sartwin ")], ids=first_line)
def test_shell_example(block, tmp_path):
    serves = block.startswith("sartwin serve")
    command = ["bash", "-ec", f"exec {block}" if serves else block]
    with subprocess.Popen(command, cwd=tmp_path, env=user_environment(), stdout=subprocess.PIPE) as shell:
        assert shell.stdout.readline()
        if serves:
            shell.terminate()
        shell.communicate()
    assert shell.returncode == 0


def same_line(shown, printed):
    """Words must be equal, and numbers close: the last digit of a solved field depends on the processor."""
    if re.sub(NUMBER, "#", shown).split() != re.sub(NUMBER, "#", printed).split():
        return False
    pairs = zip(re.findall(NUMBER, shown), re.findall(NUMBER, printed), strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=0.005, abs_tol=0.11) for a, b in pairs)


@pytest.mark.manual
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_tutorial(page, tmp_path):
    """Save each block that names a file, run each shell block, and require the output that the page shows."""
    printed, commands = [], 0
    for language, words, block in re.findall(r"```(\w+)(.*?)\n(.*?)```", page.read_text(), re.S):
        if file := re.search(r'title="(.*)"', words):
            (tmp_path / file[1]).write_text(block)
        elif language == "sh":
            shell = ["bash", "-ec", block]
            done = subprocess.run(shell, cwd=tmp_path, env=user_environment(), capture_output=True, text=True)
            assert done.returncode == (1 if "fails" in words else 0), done.stdout + done.stderr
            printed, commands = done.stdout.splitlines(), commands + 1
        else:
            assert language == "text"
            for shown in block.splitlines():
                assert shown == "..." or any(same_line(shown, line) for line in printed), "\n".join([shown, *printed])
    assert commands


@pytest.mark.parametrize("page", GENERATOR["PAGES"])
def test_generated_page_is_up_to_date(page):
    stored = (GENERATOR["REFERENCE"] / page).read_text(encoding="utf-8")
    assert stored == GENERATOR["render"](page), "run `python docs/generate.py`"


def test_the_reference_refuses_what_has_no_description():
    class Table(BaseModel):
        step_mm: float = 1.0

    def measure(step_mm):
        """Measure something."""

    with pytest.raises(GENERATOR["UndocumentedError"], match="step_mm"):
        list(GENERATOR["key_table"](Table, "", {}))
    with pytest.raises(GENERATOR["UndocumentedError"], match="step_mm"):
        list(GENERATOR["describe_function"](measure, "measure"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in map(GENERATOR["anchor"], re.findall(r"^#+ (.*)", linked.read_text(), re.M)), target


def test_the_index_lists_every_page():
    index = (ROOT / "docs" / "README.md").read_text()
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES if page.name != "README.md"]
    assert not [page for page in pages if f"({page}" not in index]
