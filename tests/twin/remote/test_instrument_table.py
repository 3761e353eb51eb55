"""The table of served instruments: what follows from one new entry, and the errors for a bad one."""

import json
import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from sartwin.fdtd import InputError
from sartwin.instruments import InstrumentError
from sartwin.instruments.wire import server
from sartwin.twin import load_scenario, run
from sartwin.twin.config.instruments.entry import External, ServedInstrument, make_table
from sartwin.twin.config.instruments.table import INSTRUMENTS
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote import served_lab

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "extending" / "liquid_thermometer.py"
RELEASED_PORT_ORDER = [
    *("generator", "power_meter", "robot", "readout", "control"),
    *("connector_meter", "reflected_meter", "base_station"),
]

# The scenario's keys are made from the table on import, so the entries are added in a new process, before anything
# else is imported. That has the same effect as editing the table's file. The spare meter has a place on the bench.
ADD_ENTRIES = f"""
import runpy
from dataclasses import replace
from sartwin.instruments.drivers.visa import ScpiPowerMeter
from sartwin.instruments.wire.rf_commands import MeterCommands
from sartwin.twin.config.instruments import entry, table

spare_meter = entry.ServedInstrument(
    name="spare_meter",
    description="a spare power meter",
    commands=lambda lab: MeterCommands(lab.env, lab.chain, "forward", lab.scenario.frequency_mhz),
    external=entry.External(
        description="It replaces the forward meter.",
        driver=lambda link, bench: ScpiPowerMeter(link, bench.device.frequency_mhz),
        install=lambda driver, bench, setup: replace(bench, feed=replace(bench.feed, forward_meter=driver)),
        needs=(("generator",),),
        feed="generator",
    ),
)
thermometer = runpy.run_path({str(EXAMPLE)!r})["THERMOMETER"]
table.INSTRUMENTS = entry.make_table(*table.INSTRUMENTS.values(), thermometer, spare_meter)
"""
EXTENDED_SARTWIN = [sys.executable, "-c", ADD_ENTRIES + "from sartwin.twin.cli.app import main; main()"]


def extended_sartwin(folder, *arguments):
    return subprocess.run([*EXTENDED_SARTWIN, *arguments], cwd=folder, capture_output=True, text=True)


@contextmanager
def extended_server(folder):
    """Serve a liquid at 23.5 °C with the new entries, record to `folder`, and yield the address line."""
    options = ["--time", "virtual", "--port", "0", "--record", "--out", "served", "--set", "bath.temperature_c=23.5"]
    command = [*EXTENDED_SARTWIN, "serve", "system-check-2450", *options]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()


@pytest.mark.slow
def test_new_instrument_is_served_faulted_recorded_and_replayed(tmp_path, clients_of):
    with extended_server(tmp_path) as addresses:
        assert list(addresses)[len(INSTRUMENTS) :][:3] == ["thermometer", "spare_meter", "certificate"]
        lab = clients_of(addresses)
        assert lab.thermometer.ask("*IDN?") == "sartwin,thermometer,0,1"
        assert lab.thermometer.ask("MEAS:TEMP?") == "+2.35000000000E+01"
        assert lab.control.now_s() == 0.5
        assert lab.thermometer.number("UNIT:TEMP K;:MEAS:TEMP?") == pytest.approx(296.65)
        lab.control.inject("garbled-reply", instrument="thermometer")
        assert lab.thermometer.ask("*IDN?") == "#ar#wi#,t#er#om#te#,0#1"
        assert lab.generator.ask("*IDN?") == "sartwin,generator,0,1"
        lab.control.reset()
        assert lab.thermometer.number("MEAS:TEMP?") == 23.5

    assert extended_sartwin(tmp_path, "replay", "served").returncode == 0
    cooler = extended_sartwin(tmp_path, "replay", "served", "--set", "bath.temperature_c=21", "--json")
    difference = json.loads(cooler.stdout)["difference"]
    assert (cooler.returncode, difference["instrument"], float(difference["replayed"])) == (1, "thermometer", 21)


@pytest.mark.slow
def test_new_external_instrument_takes_its_place_in_a_run(tmp_path):
    with extended_server(tmp_path) as addresses:
        overrides = [f"--set=instruments.{name}={address}" for name, address in addresses.items() if "::" in address]
        completed = extended_sartwin(tmp_path, "run", "system-check-2450", *overrides)
    assert completed.returncode == 0, completed.stderr
    entries = map(json.loads, Path(addresses["transcript"]).read_text().splitlines())
    meters_read = {entry["instrument"] for entry in entries if entry.get("command") == "INIT;FETC?"}
    assert "spare_meter" in meters_read
    assert "power_meter" not in meters_read


@pytest.mark.slow
def test_new_instruments_get_described_and_checked_scenario_keys():
    script = """
from sartwin.twin import load_scenario
from sartwin.twin.config.visa_addresses import Addresses
for name in ("thermometer", "spare_meter"):
    print(Addresses.model_fields[name].description)
    try:
        load_scenario("system-check-2450", {"instruments." + name: "TCPIP0::127.0.0.1::5025::SOCKET"})
    except ValueError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", ADD_ENTRIES + script], text=True).splitlines()
    assert lines[0].startswith("The VISA address of the thermometer in the phantom's liquid.")
    assert "instruments.thermometer: a run cannot use an external thermometer" in lines[1]
    assert "It replaces the forward meter. It also needs the address of `generator`." in lines[2]
    assert "instruments.spare_meter: it cannot sense simulated instruments" in lines[3]


def test_guide_quotes_the_example_and_the_table():
    sources = EXAMPLE.read_text() + (ROOT / "twin" / "config" / "instruments" / "table.py").read_text()
    blocks = re.findall(r"```py\n(.*?)```", (ROOT / "docs" / "how-to" / "add-an-instrument.md").read_text(), re.S)
    assert blocks
    for block in blocks:
        assert " ".join(block.split()) in " ".join(sources.split())


def instrument(**changes):
    return replace(INSTRUMENTS["readout"], **{"name": "new", "port_offset": None, "external": None} | changes)


def external(**changes):
    return replace(INSTRUMENTS["readout"].external, **changes)


@pytest.mark.parametrize(
    ("entry_class", "complete", "required"),
    [
        (ServedInstrument, instrument(), ["name", "description", "commands", "external"]),
        (External, external(), ["description", "driver", "install"]),
    ],
)
def test_entry_without_a_required_piece_is_refused(entry_class, complete, required):
    for missing in required:
        with pytest.raises(TypeError, match=f"missing 1 required .* '{missing}'"):
            entry_class(**{key: getattr(complete, key) for key in required if key != missing})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "robot"}, "'robot': the table has two entries of that name"),
        ({"name": "Liquid Thermometer"}, "must be in lower case"),
        ({"name": "certificate"}, "already has another meaning"),
        ({"name": "replace"}, "already has another meaning"),
        ({"description": " "}, "'new': it needs a description"),
        ({"commands": None}, "'new': `commands` must be a function"),
        ({"port_offset": 2}, "'new': port_offset 2 is taken or leaves a gap"),
        ({"port_offset": 99}, "'new': port_offset 99 is taken or leaves a gap"),
        ({"external": external(description="")}, "'new': `external` needs a description"),
        ({"external": external(needs=(("robbot",),))}, "'new': each item of `needs` .* not \\('robbot',\\)"),
        ({"external": external(needs=("robot",))}, "'new': each item of `needs` must be a tuple"),
    ],
)
def test_bad_entry_is_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_table(*INSTRUMENTS.values(), instrument(**changes))


def test_entry_that_builds_no_interpreter_is_refused(monkeypatch):
    monkeypatch.setattr(served_lab, "INSTRUMENTS", make_table(instrument(commands=lambda lab: lab.readout)))
    with pytest.raises(TypeError, match="'new': `commands` must return an `Interpreter`"):
        served_lab.ServedLab(lab_builder(load_scenario("system-check-2450")), None)


def test_fault_on_an_unknown_instrument_is_refused(served):
    with pytest.raises(InputError, match=r"faults.*\.instrument: .*robbot"):
        run(load_scenario("system-check-2450", {"faults": [{"kind": "silence", "instrument": "robbot"}]}))
    with pytest.raises(InstrumentError, match="instrument Input should be 'generator'"):
        served().control.inject("silence", instrument="control")


@pytest.mark.parametrize(
    ("name", "attribute"),
    [("power_meter", "forward_meter"), ("connector_meter", "connector_meter"), ("reflected_meter", "reflected_meter")],
)
def test_link_fault_reaches_only_the_named_meter_without_sockets(name, attribute):
    scenario = load_scenario("system-check-2450", {"faults": [{"kind": "silence", "instrument": name}]})
    feed = lab_builder(scenario)().bench.feed
    for other in {"forward_meter", "connector_meter", "reflected_meter"} - {attribute}:
        assert getattr(feed, other).read_dbm() < 0
    with pytest.raises(InstrumentError, match=f"^{name} did not answer"):
        getattr(feed, attribute).read_dbm()


def test_ports_keep_their_released_order(monkeypatch):
    requested_ports = []
    create_server = socket.create_server

    def listen_on_a_free_port(address, backlog):
        requested_ports.append(address[1])
        return create_server(("127.0.0.1", 0), backlog=backlog)

    monkeypatch.setattr(socket, "create_server", listen_on_a_free_port)
    lab = served_lab.ServedLab(lab_builder(load_scenario("system-check-2450")), None)
    listening = server.Server(lab, "127.0.0.1", 5025)
    listening.close()
    assert list(listening.addresses)[:8] == RELEASED_PORT_ORDER
    assert requested_ports[:8] == list(range(5025, 5033))


def test_first_port_must_leave_room_for_every_instrument(sartwin):
    highest = 65536 - len(INSTRUMENTS)
    refused = sartwin("serve", "system-check-2450", "--port", highest + 1)
    assert refused.returncode == 2
    assert f"the first must be at most {highest}" in refused.stderr


def test_scenario_keys_keep_their_released_order():
    stored = (ROOT / "tests" / "samples" / "run" / "scenario.toml").read_text()
    released_keys = re.findall(r"^(\w+) =", stored.partition("[instruments]")[2].partition("\n\n")[0], re.M)
    assert len(released_keys) == 11
    assert [key for key in Addresses.model_fields if key in released_keys] == released_keys


@pytest.mark.slow
def test_run_loads_neither_pyvisa_nor_the_server():
    script = "import sys, sartwin.twin.cli.app, sartwin.twin.workflows.run; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "sartwin.twin.config.instruments.table" in modules
    assert not {"pyvisa", "sartwin.instruments.wire.server"} & set(modules)
