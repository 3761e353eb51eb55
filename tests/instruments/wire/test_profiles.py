import re
from pathlib import Path

import pytest

from sartwin.fdtd import InputError
from sartwin.instruments.wire.profile import built_in_profiles
from sartwin.twin import load_scenario
from sartwin.twin.config.loader import parse_scenario
from sartwin.twin.formats.profile_files import read_profile
from sartwin.twin.storage.run_folder import scenario_text

OWN = """
format = 1
idn = "Acme,SG 1,SIMULATED,2"
options = ["A1", "B2"]
reset = ["LEV -40"]
commands = [
    { header = "[SOURce:]LEVel", same_as = "[SOURce:]POWer" },
    { header = "SYSTem:TEMPerature?", reply = "23.5" },
    { header = "MEMory:DATA", no_effect = true },
    { header = "ROSCillator", no_effect = true, choices = ["INTernal", "EXTernal"], value = "INTernal" },
    { header = "DISPlay:BRIGhtness", no_effect = true, value = 5 },
]
"""


@pytest.fixture
def lab_with(new_lab, tmp_path):
    def start(text, name="generator"):
        (tmp_path / "own.toml").write_text(text)
        return new_lab(**{f"serve.{name}.profile": str(tmp_path / "own.toml")})

    return start


@pytest.mark.parametrize("profile", built_in_profiles())
def test_a_built_in_profile_fits_its_instruments_and_says_it_is_simulated(new_lab, profile, tmp_path):
    names = read_profile(profile, tmp_path)["instruments"]
    lab = new_lab(**{f"serve.{name}.profile": profile for name in names})
    for name in names:
        assert lab(name, "*RST;*IDN?").split(",")[2] == "SIMULATED"
        assert lab(name, "SYST:ERR?") == '0,"No error"'


def test_a_profile_gives_the_state_at_power_on_and_after_reset(new_lab):
    lab = new_lab(**{"serve.generator.profile": "analogue-generator", "serve.readout.profile": "bench-voltmeter"})
    for line in ("", "FREQ 2.45e9;POW 0;*RST;", "POW 0;POW DEF;"):
        assert [*map(float, lab("generator", line + "FREQ?;POW?").split(";"))] == [20e9, -130]
    for line in ("*RST", "CONF"):
        reply = lab("readout", f"VOLT:NPLC 1;:INP:IMP:AUTO ON;{':' * (line == 'CONF')}{line};:VOLT:NPLC?;IMP:AUTO?")
        assert [*map(float, reply.split(";"))] == [10, 0]


@pytest.mark.parametrize(
    ("line", "code"), [("OUTP:STAT ON;SOUR:POW 0", "-113"), ("OUTP? ON", "-108"), ("POW? 3", "-108")]
)
def test_only_a_strict_grammar_refuses_what_scpi_does_not_allow(new_lab, line, code):
    for keys, expected in (({}, "0"), ({"serve.generator.profile": "vector-generator"}, code)):
        lab = new_lab(**keys)
        lab("generator", line)
        assert lab("generator", "SYST:ERR?").split(",")[0] == expected
        assert float(lab("generator", "OUTP:STAT OFF;:SOUR:POW 0;POW? MAX")) == 25


def test_a_users_profile_adds_commands(lab_with):
    lab = lab_with(OWN)
    assert lab("generator", "*IDN?;*OPT?;SYST:TEMP?") == "Acme,SG 1,SIMULATED,2;A1,B2;23.5"
    assert float(lab("generator", "SOUR:LEVEL -7;:POW?")) == -7
    assert lab("generator", "MEM:DATA 'a',#18;OUTP ON;:ROSC external;DISP:BRIG 3;:ROSC?;OUTP?") == "EXT;0"
    assert lab("generator", "*RST;ROSC?;DISP:BRIG?;:LEV?") == "INT;5;-4.00000000000E+01"


@pytest.mark.parametrize(("reset", "limit_dbm"), [("POW MIN", -7), ("POW:LIM MAX", 25)])
def test_the_level_limit_outlasts_a_reset_unless_the_profile_resets_it(lab_with, reset, limit_dbm):
    lab = lab_with(f'format = 1\nreset = ["{reset}"]')
    assert float(lab("generator", "POW:LIM -7;*RST;:POW:LIM?")) == limit_dbm


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("generator", "POW:LIM"),
        ("power_meter", "AVER:COUN"),
        ("readout", "TRAC:POIN"),
        *(("analyser", f"FREQ:{node}") for node in ("STAR", "STOP", "CENT", "SPAN")),
    ],
)
def test_def_stands_for_the_value_at_power_on(new_lab, name, header):
    lab = new_lab()
    at_power_on = lab(name, f"{header}?")
    assert lab(name, f"{header} MIN;:{header}?") != at_power_on
    assert lab(name, f"{header} DEF;:{header}?") == at_power_on


def test_the_profile_in_the_manual_works(lab_with):
    page = (Path(__file__).parents[3] / "docs/how-to/describe-an-instrument.md").read_text()
    lab = lab_with(re.search(r'title="my-generator.toml"\n(.*?)```', page, re.S)[1])
    assert [*map(float, lab("generator", "AMPL?;FREQ?;SYST:TEMP?").split(";"))] == [-130, 100e6, 31.5]


def test_a_saved_scenario_needs_no_profile_file_and_another_profile_replaces_the_first(tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    (tmp_path / "s.toml").write_text('frequency_mhz = 2450\nserve.generator.profile = "own.toml"')
    scenario = load_scenario(tmp_path / "s.toml")
    replaced = load_scenario(tmp_path / "s.toml", {"serve.generator.profile": "vector-generator"})
    (tmp_path / "own.toml").unlink()
    assert parse_scenario("saved", scenario_text(scenario), None, None).serve == scenario.serve
    assert replaced.serve.generator.profile.options == ()
    assert "serve" not in scenario_text(load_scenario("system-check-2450"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("stricct = true", "own.toml: stricct: unknown key; did you mean strict?"),
        ("reset = 'POW 0'", "reset: should be a list in square brackets"),
        ("idn = 'Müller'", "idn: should be 1 to 200 printable ASCII"),
        ("instruments = ['readout']", "this profile is for readout, not for generator"),
        ("instruments = ['generater']", "did you mean generator?"),
        ("reset = ['POW 99']", "reset command 'POW 99' is refused: -222"),
        ("reset = ['POW?']", "it should be a setting with its value"),
        ("reset = ['*ESE 1']", "it is not a setting that *RST restores"),
        ("commands = [{ header = 'disp on', no_effect = true }]", "commands[1].header: should be a header as manuals"),
        ("commands = [{ header = 'DISPlay', value = true }]", "declare it with no_effect = true"),
        ("commands = [{ header = 'DISPlay' }]", "needs exactly one of"),
        ("commands = [{ header = 'LEVel', same_as = 'POWR' }]", "'POWR', which this instrument does not have"),
    ],
)
def test_a_wrong_profile_gets_a_message_that_names_the_cause(lab_with, keys, message):
    with pytest.raises(InputError, match=r"serve\.generator") as error:
        lab_with(f"format = 1\n{keys}")
    assert message in str(error.value)


def test_a_profile_of_another_format_or_name_or_protocol_is_refused(lab_with, new_lab):
    with pytest.raises(InputError, match=r"own\.toml: this sartwin reads profile format 1, not 2"):
        lab_with("format = 2\nnew_key = 1")
    with pytest.raises(InputError, match="did you mean bench-voltmeter"):
        new_lab(**{"serve.readout.profile": "bench-voltmetre"})
    with pytest.raises(InputError, match="does not speak SCPI"):
        lab_with("format = 1\nstrict = true", "robot")
