"""Small clients, with mistakes and without, get the same verdict in virtual and in paced time.

Each client returns what it measured. A client with a mistake takes an argument that mends it, and its verdict is
whether it measures what the mended client does.

In paced time, 100 ms of the wall clock are 2 s on the bench. Every wait that a client omits is of 9 s or more, so a
pause of that length in the test cannot make up for it.
"""

import pytest

SPEED = 20
TOLERANCE = 0.02
SETTINGS = {"errors": {"all": False, "response_time": True}}
GENERATOR_FED = {"name": "system-check-2450"}
HANDSET = {"name": "battery-drift", "call.setup_s": 30}
CLOSED_FORM = {"name": "system-check-2450", "source": {"kind": "plane-wave"}}  # another frequency needs no solve


def switch_on(lab, dbm=-10):
    lab.generator.ask(f"POW {dbm};:OUTP ON;*OPC?")


def settled_volts(lab):
    lab.control.wait(0.1)
    return lab.readout.number("READ?")


def start_slow_move(lab):
    """Start to move x for 10 s and z for 15 s."""
    switch_on(lab)
    lab.robot.write("1VA1;3VA1;1PA10;3PA5")


def does_not_await_the_wait_for_stop(lab, mended):
    start_slow_move(lab)
    lab.robot.write("1WS;3WS")
    if mended:
        lab.robot.ask("TB?")
    return settled_volts(lab)


def waits_for_one_axis_only(lab, mended):
    switch_on(lab)
    lab.robot.ask("3VA1;1PA1;3PA5;1WS;3WS;TB?" if mended else "3VA1;1PA1;3PA5;1WS;TB?")
    return settled_volts(lab)


def asks_once_whether_the_move_is_done(lab, mended):
    start_slow_move(lab)
    while lab.robot.ask("3MD?") != "1" and mended:
        pass
    return settled_volts(lab)


def does_not_await_its_dwell(lab, mended):
    start_slow_move(lab)
    if mended:
        lab.control.link.ask("TIME:WAIT? 20")
    else:
        lab.control.link.write("TIME:WAIT 20")
    return lab.readout.number("READ?")


def does_not_wait_for_the_arm(lab, mended):
    switch_on(lab)
    lab.robot.write("SPE 1;:MOVE 0,0,5;*WAI")
    if mended:
        lab.robot.ask("*OPC?")
    return settled_volts(lab)


def switches_on_during_the_zeroing(lab, mended):
    lab.readout.write("ROUT:CLOS (@3);:CAL:ZERO")
    if mended:
        lab.readout.ask("*OPC?")
    switch_on(lab)
    lab.readout.ask("*OPC?")
    return settled_volts(lab)


def does_not_wait_for_the_cable(lab, mended):
    switch_on(lab)
    lab.control.link.write("CABL MET")
    if mended:
        lab.control.link.ask("*OPC?")
    return lab.connector_meter.number("READ?")


def does_not_wait_for_the_call(lab, mended):
    lab.base_station.write("CALL ON;*WAI")
    if mended:
        lab.base_station.ask("*OPC?")
    return lab.readout.number("READ?")


def switches_off_during_an_acquisition(lab, mended):
    switch_on(lab)
    lab.readout.write("TRIG:DEL 9;:INIT;*WAI")
    if mended:
        lab.readout.ask("*OPC?")
    lab.generator.ask("OUTP OFF;*OPC?")
    return lab.readout.number("FETC?")


def moves_on_during_an_acquisition(lab, mended):
    switch_on(lab)
    lab.readout.write("TRIG:DEL 9;:INIT;*OPC")
    while not int(lab.readout.ask("*ESR?")) & 1 and mended:
        pass
    lab.robot.ask("3PA5;3WS;TB?")
    return lab.readout.number("FETC?")


def sets_the_wrong_generator_frequency(lab, mended):
    lab.generator.write(f"FREQ {2450 if mended else 1900} MHZ")
    switch_on(lab)
    return settled_volts(lab)


def sets_the_wrong_meter_frequency(lab, mended):
    switch_on(lab)
    return lab.power_meter.number(f"FREQ {2450 if mended else 5800} MHZ;:READ?")


def guards_the_wrong_axis(lab, mended):
    """Return 1 if the guard, which should stop x at 10 mm, has stopped it short of 35 mm."""
    lab.robot.write("1VA2;1PA40")
    while lab.robot.ask("1MD?") != "1":
        if lab.robot.number("1TP" if mended else "2TP") > 10:
            lab.robot.write("ST")
    return float(lab.robot.number("1TP") < 35)


MISTAKES = [
    (does_not_await_the_wait_for_stop, GENERATOR_FED),
    (waits_for_one_axis_only, GENERATOR_FED),
    (asks_once_whether_the_move_is_done, GENERATOR_FED),
    (does_not_await_its_dwell, GENERATOR_FED),
    (does_not_wait_for_the_arm, GENERATOR_FED | {"robot.kind": "arm"}),
    (switches_on_during_the_zeroing, GENERATOR_FED),
    (does_not_wait_for_the_cable, GENERATOR_FED),
    (does_not_wait_for_the_call, HANDSET),
    (switches_off_during_an_acquisition, GENERATOR_FED),
    (moves_on_during_an_acquisition, GENERATOR_FED),
    (sets_the_wrong_generator_frequency, CLOSED_FORM),
    (sets_the_wrong_meter_frequency, GENERATOR_FED),
    (guards_the_wrong_axis, GENERATOR_FED),
]


@pytest.mark.slow
@pytest.mark.parametrize(("client", "scenario"), MISTAKES, ids=[client.__name__ for client, _ in MISTAKES])
def test_mistake_spoils_the_measurement_in_both_kinds_of_time(served, client, scenario):
    virtual = served(**scenario, **SETTINGS)
    expected = client(virtual, mended=True)
    assert expected > 0
    virtual.control.reset()
    for lab in (virtual, served(speed=SPEED, **scenario, **SETTINGS)):
        assert abs(client(lab, mended=False) / expected - 1) > TOLERANCE


def polls_two_positions_in_turn(lab):
    lab.robot.write("1PA20;2PA10")
    while (lab.robot.number("1TP"), lab.robot.number("2TP")) != (20, 10):
        pass
    return settled_volts(lab)


def polls_whether_the_move_is_done(lab):
    lab.robot.write("1PA20;2PA10")
    while lab.robot.ask("1MD?;2MD?") != "1,1":
        pass
    return settled_volts(lab)


def polls_the_status_byte(lab):
    lab.robot.ask("1PA20;2PA10;1WS;2WS;TB?")
    lab.readout.write("*ESE 1;TRIG:DEL 5;:INIT;*OPC")
    while not int(lab.readout.ask("*STB?")) & 32:
        pass
    lab.generator.ask("OUTP OFF;*OPC?")
    return lab.readout.number("FETC?")


@pytest.mark.slow
@pytest.mark.parametrize("client", [polls_two_positions_in_turn, polls_whether_the_move_is_done, polls_the_status_byte])
def test_correct_client_measures_the_same_in_both_kinds_of_time(served, client):
    virtual = served(**SETTINGS)
    switch_on(virtual)
    virtual.robot.ask("1PA20;2PA10;1WS;2WS;TB?")
    expected = settled_volts(virtual)
    virtual.control.reset()
    for lab in (virtual, served(speed=SPEED, **SETTINGS)):
        switch_on(lab)
        assert client(lab) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("speed", "furthest_mm"), [(None, 10.1), (SPEED, 50)])
def test_guard_that_polls_stops_the_axis_in_both_kinds_of_time(served, speed, furthest_mm):
    lab = served(speed=speed)
    lab.robot.write("1VA2;1PA200;1WS")
    guard = lab.connect("robot")
    while guard.number("1TP") < 10:
        pass
    guard.write("ST")
    assert 10 <= lab.robot.number("1WS;1TP") < furthest_mm
