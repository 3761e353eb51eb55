"""The steps that every calibration procedure shares: set a power, position the probe and take a reading."""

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

MAX_POWER_W = 200.0  # of the rigs' amplifier, during a burst
_REFERENCE_POWER_W = 1.0  # at which the two power meters are compared
_SURFACE_DETECTIONS = 6
_APPROACH_FROM_MM = 2
_DWELLS_BEFORE_ZERO = 4  # for the detectors to discharge
_SENSITIVITY_STEP = 1.01  # the factor by which a liquid's property is raised to find a sensitivity coefficient

# With σ numerically equal to ρ, SAR is numerically equal to E².
_UNIT_LIQUID = Liquid.model_construct(permittivity=1.0, conductivity_s_per_m=DENSITY_KG_PER_M3)


class RigController:
    """Controls the RF power, the robot and the readout of one rig.

    On creation it calibrates the coupler's forward meter against the meter on the connector, and zeroes the readout.
    All later powers come from the forward meter.

    Attributes:
        bench: The rig's instruments.
        reflected_fraction: Reflected power over forward power.
    """

    def __init__(self, bench: Bench, dwell_s: float) -> None:
        assert bench.feed
        self.bench = bench
        self._feed = bench.feed
        self._dwell_s = dwell_s
        self._floor_mm = 0.0
        self._signal = Signal()
        watts = steps.set_power(self._feed, _REFERENCE_POWER_W)
        forward_dbm = self._feed.forward_meter.read_dbm()
        self._watts_at_0_dbm = watts / 10 ** (forward_dbm / 10)
        self._level_at_1_w_dbm = self._feed.generator.level_dbm() - 10 * math.log10(watts)
        self.reflected_fraction = 10 ** ((self._feed.reflected_meter.read_dbm() - forward_dbm) / 10)
        self.zero()

    def zero(self) -> None:
        """Switch the RF off, let the detectors discharge, and zero the readout."""
        self.bench.transmitter.set_output(False)
        self.bench.clock.wait(_DWELLS_BEFORE_ZERO * self._dwell_s)
        steps.zero(self.bench)

    def set_signal(self, signal: Signal) -> None:
        """Set the generator's modulation."""
        assert self._feed.modulator
        self._feed.modulator.set_signal(signal)
        self._signal = signal

    def set_level(self, watts: float) -> None:
        """Set the generator for about this mean forward power, up to the amplifier's limit, without switching on."""
        burst_w = min(watts / self._signal.on_fraction, MAX_POWER_W)
        self._feed.generator.set_level(self._level_at_1_w_dbm + 10 * math.log10(burst_w))

    def switch_on(self, watts: float) -> float:
        """Switch the RF on at about this mean forward power, and return the measured power in watts."""
        self.set_level(watts)
        self.bench.transmitter.set_output(True)
        return self.read_forward_w()

    def read_forward_w(self) -> float:
        """Return the measured forward power."""
        return float(self._watts_at_0_dbm * 10 ** (self._feed.forward_meter.read_dbm() / 10))

    def detect_floor(self) -> None:
        """Detect the rig's floor several times, and measure all later heights from the mean."""
        heights_mm = []
        for _ in range(_SURFACE_DETECTIONS):
            self.bench.robot.move_to(Pose(0, 0, _APPROACH_FROM_MM))
            heights_mm.append(self.bench.robot.find_surface().z_mm)
        self._floor_mm = float(np.mean(heights_mm))

    def read_volts(self, tip_mm: float, roll_deg: float = 0.0) -> Reals:
        """Return the three sensors' voltages, with the probe's tip at a height on the rig's axis."""
        self.bench.robot.move_to(Pose(0, 0, self._floor_mm + tip_mm, roll_deg))
        self.bench.clock.wait(self._dwell_s)
        reading = self.bench.readout.read()
        if reading.overloaded:
            raise InstrumentError("readout: a sensor's voltage exceeded the input range during the calibration")
        return np.array(reading.volts)

    def read_e_squared(
        self, z_mm: float, certificate: Certificate, rolls_deg: Iterable[float] = range(0, 360, 30)
    ) -> Reals:
        """Return |E|² in (V/m)² at each roll angle, with the sensors at the height `z_mm`."""
        tip_mm = z_mm - certificate.sensor_offset_mm
        return e_squared_from_volts([self.read_volts(tip_mm, roll) for roll in rolls_deg], certificate)


def e_squared_from_volts(volts: Iterable[Reals], certificate: Certificate, crest_factor: float = 1.0) -> Reals:
    """Return |E|² in (V/m)² for each reading, by the constants of a certificate."""
    return point_sar(np.array(volts), certificate, _UNIT_LIQUID, crest_factor)


def e_squared_from_sar(sar_w_per_kg: float, liquid: Liquid) -> float:
    """Return the |E|² in (V/m)² that gives a SAR in a liquid."""
    return sar_w_per_kg * DENSITY_KG_PER_M3 / liquid.conductivity_s_per_m


def liquid_terms(conv_f: Callable[[Liquid], float], rigs: Rigs) -> list[Term]:
    """Return the budget rows for permittivity and conductivity.

    Their sensitivity coefficients come from differentiating `conv_f`, a route's formula for ConvF in a given liquid.
    """

    def sensitivity(key: str) -> float:
        raised = rigs.liquid.model_copy(update={key: _SENSITIVITY_STEP * getattr(rigs.liquid, key)})
        return math.log(conv_f(raised) / conv_f(rigs.liquid)) / math.log(_SENSITIVITY_STEP)

    return [
        Term("permittivity", rigs.data_sheets.permittivity_percent, sensitivity=sensitivity("permittivity")),
        Term("conductivity", rigs.data_sheets.conductivity_percent, sensitivity=sensitivity("conductivity_s_per_m")),
    ]
