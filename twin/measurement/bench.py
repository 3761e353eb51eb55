"""`Bench`: the instruments and the documents that a procedure works with, as in a real lab."""

from dataclasses import dataclass
from functools import cached_property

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
from sartwin.twin.measurement.rules.rule_sets import RuleChoice, resolve_rules
from sartwin.twin.measurement.rules.tables import Rules


@dataclass(frozen=True)
class RfFeed:
    """The instruments that set the power of a passive source, such as a dipole (IEC 62209-2, B.2.4).

    The generator drives an amplifier and a directional coupler. The cable from the coupler ends either on the source
    or on a power meter behind an attenuator pad. `set_power` carries out the standard's levelling with them.

    Attributes:
        generator: The signal generator. Its level is the one ahead of the amplifier.
        connector: The end of the cable, which can be moved between the source and the padded meter.
        power_meter: PM1, the padded meter. `connector_meter` is the same meter under a clearer name.
        forward_meter: PM2, which reads the forward power at the coupler.
        reflected_meter: PM3, which reads the reflected power at the coupler.
        pad_db: The nominal attenuation of the pad in dB. Add it to PM1's reading to get the power at the connector.
        modulator: The control of the generator's modulation, or None if the feed has none.
    """

    generator: Generator
    connector: Connector
    power_meter: PowerMeter
    forward_meter: PowerMeter
    reflected_meter: PowerMeter
    pad_db: float
    modulator: Modulator | None = None

    @property
    def connector_meter(self) -> PowerMeter:
        """PM1, the padded meter that takes the source's place on the cable's end. It is the same as `power_meter`.

        Prefer this name. On the wire, `power_meter` is the address of the forward meter, PM2.
        """
        return self.power_meter


@dataclass(frozen=True)
class PublishedSar:
    """The SAR that the standard publishes for a reference source in its reference set-up.

    Attributes:
        table: The table that publishes it, such as "IEC 62209-2 Table B.1".
        sar_w_per_kg: The peak 1 g and 10 g SAR in W/kg, for 1 W.
        surface_w_per_kg: The local SAR at the shell's inner surface in W/kg, for 1 W. The first value is over the feed
            point. A dipole has a second, 20 mm from there along y.
        names_net_power: True for the waveguide, for which the standard names two powers: forward in the note to
            Table B.2, and net in the procedure of B.3.3. A dipole's values are for forward power.
    """

    table: str
    sar_w_per_kg: tuple[float, float]
    surface_w_per_kg: tuple[float, ...]
    names_net_power: bool


@dataclass(frozen=True)
class DutInfo:
    """What the operator knows about the device under test (DUT) or the reference source under the phantom.

    Attributes:
        frequency_mhz: The test frequency in MHz.
        power_w: The nominal power in W, averaged over time. Pass it to `set_power` if the bench has a feed.
        signal: The modulation. The compensation of the probe's diodes needs its `crest_factor`.
        centre_mm: The (x, y) of the source's centre in mm, in the phantom's frame, as the operator believes it to be.
        outline_mm: The source's size along x and along y in mm, seen from above. An area scan must cover it.
        targets_w_per_kg: The 1 g and 10 g target SAR of a reference source in W/kg, for 1 W of forward power.
            None if the standard has no target for this source, shell and frequency.
        surface_targets_w_per_kg: A reference source's target local SAR at the shell's inner surface in W/kg, for 1 W.
            The first value is over the feed point. A dipole has a second, 20 mm from there along y.
            Empty if `targets_w_per_kg` is None.
        target_origin: Where those targets come from, in words: a published table, or a simulation of this source.
        published: The standard's SAR for this source, which above 3 GHz is not its target. None if the standard has
            none for this source, shell and frequency, or if the source is not built to the standard's dimensions.
        reflected_share: The share of the forward power that a dipole or a waveguide reflects in this set-up, as a
            network analyser would show it. None if it is unknown.
        untuned_return_loss_db: A dipole's return loss in dB on a 50 Ω line, without the lossless tuning that
            `reflected_share` includes. None for a source that is not tuned, such as a waveguide.
    """

    frequency_mhz: float
    power_w: float
    signal: Signal
    centre_mm: tuple[float, float]
    outline_mm: tuple[float, float]
    targets_w_per_kg: tuple[float, float] | None = None
    surface_targets_w_per_kg: tuple[float, ...] = ()
    target_origin: str = "the target recorded for this source"
    published: PublishedSar | None = None
    reflected_share: float | None = None
    untuned_return_loss_db: float | None = None

    @property
    def net_share(self) -> float:
        """The net power over the forward power. It raises `ValueError` if `reflected_share` is unknown."""
        if self.reflected_share is None:
            raise ValueError("the net power is unknown, as the source's reflection is unknown")
        return 1 - self.reflected_share


@dataclass(frozen=True)
class Bench:
    """The instruments and documents of a SAR lab: the first argument of every procedure.

    A procedure is a function `(bench: Bench, settings: Settings) -> Result`. Pass it to `run` as `procedure=`, or name
    it in a scenario as `procedure.kind = "module:function"`. Its usual steps are:

    1. `zero` the readout, `detect_surface`, and make a `Scanner` from that surface.
    2. Inside `switched_off_after`, call `set_power` if `feed` is not None, and switch the `transmitter` on.
    3. Take a reference reading, an area scan, a zoom scan on its peak, and the reference reading again.
    4. `evaluate` the zoom scan, and return the two cubes' SAR in a `Result`.

    A call to an instrument blocks, and runs the simulated clock until the instrument is done. Every reading is logged
    for you. The bench holds nothing of the true field or of the instruments' true parameters.

    Coordinates are in mm in the phantom's frame, where z points up into the liquid. On a flat phantom the origin is
    the centre of the shell's inner surface, and x runs along the long axis.

    Attributes:
        clock: The bench's clock. Wait with `clock.wait(seconds)`, as `time.sleep` does not advance simulated time.
        robot: The robot that moves the probe and detects the shell. Its poses are those of the probe's tip.
        readout: The voltmeter for the probe's three sensors. `point_sar` converts its raw voltages to SAR.
        transmitter: The RF switch of whatever feeds the source: the generator, or a battery-fed device.
        feed: The generator and the power meters, or None if the source runs on its own battery.
        certificate: The probe's calibration constants and dimensions.
        liquid: The liquid's permittivity and conductivity, as the lab measured them.
        phantom: The phantom's nominal geometry: a flat tank, or a curved shell. The real shell may sit slightly
            elsewhere, which `detect_surface` finds out.
        device: What the operator knows about the source: its frequency, power, signal, position and targets.
        robot_leans: True if the robot is an arm, which can tilt the probe. A gantry keeps the probe upright.
        rule_set: The scenario's `rules` key. Read its limits from `rules`.
    """

    clock: Clock
    robot: Robot
    readout: Readout
    transmitter: Transmitter
    feed: RfFeed | None
    certificate: Certificate
    liquid: Liquid
    phantom: FlatPhantom | Shell
    device: DutInfo
    robot_leans: bool = False
    rule_set: RuleChoice = None

    @cached_property
    def rules(self) -> Rules:
        """The limits that apply at this frequency and phantom, such as `rules.zoom_scan.max_step_mm`."""
        return resolve_rules(self.rule_set, self.device.frequency_mhz, at_head=isinstance(self.phantom, Shell))
