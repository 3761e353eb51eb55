"""`Bench`: all that a procedure is given. It is what a real lab has, and holds nothing of the truth."""

from dataclasses import dataclass

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.certificate import Certificate
from sartwin.instruments.api.interfaces import (
    Clock,
    Connector,
    Generator,
    Modulator,
    PowerMeter,
    Readout,
    Robot,
    Transmitter,
)
from sartwin.instruments.api.signals import Signal


@dataclass(frozen=True)
class RfFeed:
    """The instruments that set a passive source's power (IEC 62209-2, B.2.4)."""

    generator: Generator
    connector: Connector
    power_meter: PowerMeter  # PM1, behind the pad, where the connector can be moved to it
    forward_meter: PowerMeter  # PM2, on the coupler
    reflected_meter: PowerMeter  # PM3, on the coupler
    pad_db: float
    modulator: Modulator | None = None

    @property
    def connector_meter(self) -> PowerMeter:
        """PM1, the padded meter that takes the source's place on the cable's end. It is the same as `power_meter`.

        Prefer this name. On the wire, `power_meter` is the address of the forward meter, PM2.
        """
        return self.power_meter


@dataclass(frozen=True)
class DutInfo:
    """What the operator knows about the source under the phantom."""

    frequency_mhz: float
    power_w: float  # nominal, averaged over time
    signal: Signal
    centre_mm: tuple[float, float]
    outline_mm: tuple[float, float]
    targets_w_per_kg: tuple[float, float] | None = None  # of a reference source: 1 g and 10 g, for one watt
    surface_targets_w_per_kg: tuple[float, ...] = ()  # the same, over the feed and for a dipole at y = 20 mm


@dataclass(frozen=True)
class Bench:
    clock: Clock
    robot: Robot
    readout: Readout
    transmitter: Transmitter
    feed: RfFeed | None  # None where the source runs on its own battery
    certificate: Certificate
    liquid: Liquid  # as measured
    phantom: FlatPhantom | Shell  # as drawn
    device: DutInfo
    robot_leans: bool = False  # an arm can tilt the probe, and a gantry cannot
