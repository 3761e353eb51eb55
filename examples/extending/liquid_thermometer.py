"""A complete new served instrument: a thermometer in the phantom's liquid. See docs/how-to/add-an-instrument.md.

To make it part of sartwin, put the class in instruments/wire/thermometer_commands.py, and put the entry at the end of
the table in twin/config/instruments/table.py.
"""

from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.twin.config.instruments.entry import ServedInstrument


class ThermometerCommands(ScpiInstrument):
    """The command interpreter of an ideal thermometer, which takes half a second for a reading."""

    def __init__(self, env: BenchEnvironment, temperature_c: float) -> None:
        super().__init__(env, "thermometer")
        self._temperature_c = temperature_c
        self.add({"MEASure:TEMPerature?": self._measure})
        self.add_setting("unit", "UNIT:TEMPerature", lambda text: scpi.choice(text, "C", "K"), "C")

    def _measure(self) -> Process[float]:
        yield self.env.timeout(0.5)
        return self._temperature_c + 273.15 if self.settings["unit"] == "K" else self._temperature_c


THERMOMETER = ServedInstrument(
    name="thermometer",
    description="the thermometer in the phantom's liquid",
    commands=lambda lab: ThermometerCommands(lab.env, lab.scenario.bath.temperature_c),
    external=None,
)
