"""A mistake in a new instrument's commands is reported, and does not leave a command that is silently ignored."""

import pytest

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.wire.protocol import ScpiInstrument


@pytest.fixture
def gauge():
    return ScpiInstrument(BenchEnvironment(), "gauge")


def send(instrument, line):
    return instrument.env.run(instrument.env.process(instrument.execute(line)))


@pytest.mark.parametrize(
    ("header", "message"),
    [("measure:level?", "in capitals"), ("MEASure:level?", "in capitals"), ("*IDN?", "already has this command")],
)
def test_a_header_that_no_client_could_reach_is_refused(gauge, header, message):
    with pytest.raises(ValueError, match=message):
        gauge.add({header: lambda: 1})


@pytest.mark.parametrize(("line", "error"), [("FILL deep", ValueError), ("LEV?", TypeError)])
def test_a_faulty_handler_leaves_an_error_in_the_queue(gauge, line, error):
    gauge.add({"FILL": lambda text: float(text), "LEVel?": lambda: None})
    with pytest.raises(error):
        list(gauge.execute(line))
    assert send(gauge, "SYST:ERR?") == f'-300,"Device-specific error;{error.__name__}"'
