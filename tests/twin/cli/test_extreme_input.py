"""An ASCII locale, and numbers, keys and nesting of absurd size."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from sartwin.twin.formats.toml import parse_toml

CHECK = "system-check-2450"
HUGE = "1" * 5000
LONG_KEY = ".".join("a" * 40_000)
SETTINGS = {
    "decimal": f"seed = {HUGE}",
    "beyond a float": f"frequency_mhz = {HUGE[:400]}",
    "hexadecimal": f"seed = 0x{HUGE}",
    "dotted key": f"{LONG_KEY} = 1",
    "quoted dotted key": "a = {" + '"=" . ' * 40_000 + "a = 1}",
    "lists": "seed = " + "[" * 5000 + "]" * 5000,
    "tables": "seed = " + "{a.a.a.a = " * 200 + "1" + "}" * 200,
}


def assert_refused_briefly(done):
    assert done.returncode == 2
    assert "too deeply" in done.stderr or "more than 300 digits" in done.stderr
    assert len(done.stderr) < 500


@pytest.mark.parametrize("name", SETTINGS)
def test_an_absurd_setting_is_refused_in_any_file_and_as_an_option(sartwin, name):
    Path("s.toml").write_text(SETTINGS[name])
    assert_refused_briefly(sartwin("run", "s.toml"))
    for setting in ("rules=s.toml", "certificate=s.toml", SETTINGS[name]):
        assert_refused_briefly(sartwin("run", CHECK, "--set", setting))


@pytest.mark.parametrize("value", [HUGE, "[" * 100_000, "[" * 500 + "]" * 500], ids=range(3))
def test_absurd_json_is_refused(sartwin, value):
    Path("result.json").write_text(f'{{"format": {value}}}')
    assert_refused_briefly(sartwin("report", "."))
    assert_refused_briefly(sartwin("run", CHECK, "--set", "certificate=result.json"))


@pytest.mark.parametrize("digits", [400, 5000])
@pytest.mark.parametrize(
    "option",
    [
        ("run", "--seed"),
        ("run", "--ranks"),
        ("run", "--part"),
        ("serve", "--port"),
        ("serve", "--time"),
        ("uncertainty", "--trials"),
        ("uncertainty", "--sobol"),
        ("uncertainty", "--processes"),
    ],
    ids=" ".join,
)
def test_an_absurd_option_is_refused(sartwin, option, digits):
    assert sartwin(option[0], CHECK, option[1], HUGE[:digits]).returncode == 2


@pytest.mark.parametrize("name", ["~no-such-user/c.toml", r'"c\u0000.toml"'])
def test_an_impossible_file_name_is_refused(sartwin, name):
    assert sartwin("run", CHECK, "--set", f"certificate={name}").returncode == 2


def test_dots_in_text_comments_and_numbers_are_not_taken_for_a_key():
    dots = "a." * 50
    text = f'a = \'{dots}\' # {dots}\nb = """\n"{dots}""""\nc = [{"1.5, " * 50}]'
    assert parse_toml(text) == {"a": dots, "b": f'"{dots}"', "c": [1.5] * 50}


@pytest.mark.slow
def test_the_command_works_in_an_ascii_locale(tmp_path):
    (tmp_path / "sartwin").write_text("from sartwin.twin.cli.app import main; main()")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    arguments = ["run", CHECK, "--out", "größe", "--set", "description=50 Ω"]
    done = subprocess.run(
        [sys.executable, "sartwin", *arguments], cwd=tmp_path, env=ascii_only, capture_output=True, check=True
    )
    assert "+/-" in done.stdout.decode("ascii")
    assert "50 Ω" in (tmp_path / "größe" / "scenario.toml").read_text(encoding="utf-8")
