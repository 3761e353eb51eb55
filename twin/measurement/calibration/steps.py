"""What every rig's procedure does: set a power, put the sensors somewhere, and read."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3, Reals
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.calibration.rigs import Rigs
from sartwin.twin.measurement.evaluation.compensation import point_sar
from sartwin.twin.measurement.evaluation.gum import Term
from sartwin.twin.measurement.procedures import steps

MOST_W = 200.0  # in a burst
_SETTING_W = 1.0
_TOUCHES = 6
_UNIT = Liquid.model_construct(permittivity=1.0, conductivity_s_per_m=DENSITY_KG_PER_M3)  # whose SAR is E²


class Operator:
    """Works one rig. It first compares the coupler's meter with the one on the connector, and then relies on it."""

    def __init__(self, bench: Bench, dwell_s: float) -> None:
        assert bench.feed
        self.bench, self._feed, self._dwell_s, self._floor_mm = bench, bench.feed, dwell_s, 0.0
        self._signal = Signal()
        watts = steps.set_power(self._feed, _SETTING_W)
        forward_dbm = self._feed.forward_meter.read_dbm()
        self._watts_at_0_dbm = watts / 10 ** (forward_dbm / 10)
        self._level_at_1_w = self._feed.generator.level_dbm() - 10 * math.log10(watts)
        self.reflected = 10 ** ((self._feed.reflected_meter.read_dbm() - forward_dbm) / 10)  # share of the power
        self.zero()

    def zero(self) -> None:
        self.bench.transmitter.set_output(False)
        self.bench.clock.wait(4 * self._dwell_s)
        steps.zero(self.bench)

    def set_signal(self, signal: Signal) -> None:
        assert self._feed.modulator
        self._feed.modulator.set_signal(signal)
        self._signal = signal

    def set_level(self, watts: float) -> None:
        """Set about this mean forward power, as far as the amplifier goes, without switching on."""
        burst_w = min(watts / self._signal.on_fraction, MOST_W)
        self._feed.generator.set_level(self._level_at_1_w + 10 * math.log10(burst_w))

    def apply(self, watts: float) -> float:
        """Switch on at about this mean forward power, and return it as it is measured."""
        self.set_level(watts)
        self.bench.transmitter.set_output(True)
        return self.watts()

    def watts(self) -> float:
        return float(self._watts_at_0_dbm * 10 ** (self._feed.forward_meter.read_dbm() / 10))

    def find_floor(self) -> None:
        """Touch the rig's floor a few times. Heights count from it from then on."""
        touches = []
        for _ in range(_TOUCHES):
            self.bench.robot.move_to(Pose(0, 0, 2))
            touches.append(self.bench.robot.find_surface().z_mm)
        self._floor_mm = float(np.mean(touches))

    def volts(self, tip_mm: float, roll_deg: float = 0.0) -> Reals:
        """Return a reading with the tip at a height on the axis."""
        self.bench.robot.move_to(Pose(0, 0, self._floor_mm + tip_mm, roll_deg))
        self.bench.clock.wait(self._dwell_s)
        reading = self.bench.readout.read()
        if reading.overloaded:
            raise InstrumentError("readout: a reading overloaded it during the calibration")
        return np.array(reading.volts)

    def rolled(self, z_mm: float, probe: Certificate, rolls_deg: Iterable[float] = range(0, 360, 30)) -> Reals:
        """Return |E|² by a certificate at each roll, with the sensors at a height."""
        return e_squared([self.volts(z_mm - probe.sensor_offset_mm, roll) for roll in rolls_deg], probe)


def e_squared(volts: Iterable[Reals], probe: Certificate, crest_factor: float = 1.0) -> Reals:
    return point_sar(np.array(volts), probe, _UNIT, crest_factor)


def e_squared_for(sar_w_per_kg: float, liquid: Liquid) -> float:
    return sar_w_per_kg * DENSITY_KG_PER_M3 / liquid.conductivity_s_per_m


def liquid_terms(conv_f: Callable[[Liquid], float], rigs: Rigs) -> list[Term]:
    """Return the rows for permittivity and conductivity, with sensitivities from a route's own formula."""

    def sensitivity(key: str) -> float:
        raised = rigs.liquid.model_copy(update={key: 1.01 * getattr(rigs.liquid, key)})
        return math.log(conv_f(raised) / conv_f(rigs.liquid)) / math.log(1.01)

    return [
        Term("permittivity", rigs.sheets.permittivity_percent, sensitivity=sensitivity("permittivity")),
        Term("conductivity", rigs.sheets.conductivity_percent, sensitivity=sensitivity("conductivity_s_per_m")),
    ]
