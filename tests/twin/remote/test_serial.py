"""The gantry's serial port, and the addresses of all the transports."""

import os
import time
from pathlib import Path
from unittest import mock

import pytest
import pyvisa

from sartwin.fdtd import InputError
from sartwin.instruments.wire.scheduler import Scheduler
from sartwin.twin import load_scenario, run
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.remote.external_instruments import connect_external_instruments

needs_terminal = pytest.mark.skipif(not hasattr(os, "openpty"), reason="this system has no pseudo-terminals")


def open_port(lab):
    address = f"ASRL{lab.addresses.serial}::INSTR"
    options = {"baud_rate": 19200, "write_termination": "\r", "read_termination": "\r\n", "timeout": 30_000}
    return pyvisa.ResourceManager("@py").open_resource(address, **options)


@needs_terminal
def test_port_can_be_reopened_and_the_server_rests_meanwhile(served):
    lab = served()
    with open_port(lab) as port:
        assert port.query("1PA12.5;1WS;1TP") == "12.5"
        port.write("2TP")  # its reply is never read
    lab.control.now_s()
    with mock.patch.object(Scheduler, "run", autospec=True, side_effect=Scheduler.run) as turns_of_the_loop:
        time.sleep(0.2)
    assert turns_of_the_loop.call_count < 3
    with open_port(lab) as port:
        assert port.query("1TP;TE?") == "12.5,0"


@needs_terminal
def test_serial_command_runs_before_a_later_query_on_a_socket(served):
    lab = served()
    with open_port(lab) as port:
        for speed in range(1, 26):
            port.write(f"1VA{speed}")
            assert lab.robot.number("1VA?") == speed


@needs_terminal
def test_dropped_connection_silences_the_port_while_it_lasts(served):
    lab = served()
    with open_port(lab) as port:
        lab.control.inject("dropped-connection", instrument="robot")
        port.write("1PA5")
        lab.control.now_s()
        lab.control.clear_faults()
        assert port.query("1WS;1TP") == "0"


@needs_terminal
@pytest.mark.parametrize(
    ("ports", "expected"),
    [
        ({}, ("B19200", True, False)),
        ({"robot": {"baud_rate": 57600, "flow_control": "none", "stop_bits": 2}}, ("B57600", False, True)),
    ],
)
def test_run_gives_the_port_an_esp300s_settings_unless_others_are_stated(served, ports, expected):
    import termios

    device = served().addresses.serial
    table = {"robot": f"ASRL{device}::INSTR", "serial_ports": ports}
    scenario = load_scenario("system-check-2450", {"instruments": table})
    with connect_external_instruments(scenario, lab_builder(scenario)().bench), Path(device).open("rb") as port:
        _, _, flags, _, _, speed, _ = termios.tcgetattr(port)
    baud_rate, has_rts_cts, has_two_stop_bits = expected
    assert speed == getattr(termios, baud_rate)
    assert bool(flags & termios.CRTSCTS) == has_rts_cts
    assert bool(flags & termios.CSTOPB) == has_two_stop_bits


@pytest.mark.parametrize("name", ["robot", "generator", "gantry"])
def test_serial_settings_are_refused_without_a_serial_address(name):
    ports = {name: {"baud_rate": 9600, "flow_control": "none"}}
    table = {"robot": "TCPIP::127.0.0.1::5027::SOCKET", "serial_ports": ports}
    with pytest.raises(InputError, match=rf"serial_ports\.{name}: it has no effect"):
        load_scenario("system-check-2450", {"instruments": table})


def test_lab_is_served_without_a_port_where_the_system_has_none(served, monkeypatch):
    def refuse():
        raise OSError("out of pty devices")

    monkeypatch.setattr(os, "openpty", refuse, raising=False)
    lab = served()
    assert (lab.addresses.serial, lab.robot.ask("1TP")) == (None, "0")


@pytest.mark.slow
@needs_terminal
def test_run_over_hislip_and_serial_gives_the_result_of_a_run_in_process(served):
    lab = served(seed=3)
    addresses = lab.addresses.hislip | {"robot": f"ASRL{lab.addresses.serial}::INSTR"}
    remote = run(load_scenario("system-check-2450", {"instruments": addresses, "seed": 3}))
    local = run("system-check-2450", seed=3)
    assert remote.result.sar_1g_w_per_kg == pytest.approx(local.result.sar_1g_w_per_kg, rel=1e-7)
    assert remote.bench_time_s == pytest.approx(local.bench_time_s, rel=1e-9)


def test_addresses_are_sockets_on_loopback_and_the_whole_line_can_be_given_to_a_run(served):
    addresses = served().addresses
    for address in addresses.values():
        interface, host, port, kind = address.split("::")
        assert (interface, host, port.isdigit(), kind) == ("TCPIP", "127.0.0.1", True, "SOCKET")
    line = addresses | {"transcript": None, "hislip": addresses.hislip, "serial": addresses.serial}
    for table in (addresses, line):
        assert load_scenario("system-check-2450", {"instruments": table}).instruments.by_name() == addresses
    with pytest.raises(InputError, match=r"instruments\.serial"):
        load_scenario("system-check-2450", {"instruments.serial": "COM3"})
