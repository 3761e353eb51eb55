"""The steps that the built-in procedures are made of, and that your own can use."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from statistics import fmean
from typing import Literal

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.interfaces import InstrumentError, PowerMeter
from sartwin.twin.measurement.bench import Bench, RfFeed
from sartwin.twin.measurement.evaluation.compensation import boundary_factor, point_sar
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG, readout_checks
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Surface
from sartwin.twin.measurement.results import Check

_DISCHARGE_S = 2.0  # for the probe's resistive lines, after the RF goes off
_LEVELLING_TOLERANCE_DB = 0.005  # half of a power meter's last digit
_MAX_LEVELLING_STEPS = 20
_MAX_LEVELLING_ERROR_DB = 0.5
_STRONG_REFERENCE_W_PER_KG = 0.06  # above it, a noise of 0.001 W/kg moves a drift by under 0.1 dB
_MAX_REFERENCE_READINGS = 16


def zero(bench: Bench) -> None:
    """Switch the RF off, wait 2 s for the probe's lines to discharge, and zero the readout.

    Call it before the first reading. The RF is left off.

    Args:
        bench: The bench whose readout is zeroed.
    """
    bench.transmitter.set_output(False)
    bench.clock.wait(_DISCHARGE_S)
    bench.readout.zero()


@contextmanager
def switched_off_after(bench: Bench) -> Iterator[None]:
    """Return a context manager that switches the RF off when its block ends, even by an exception.

    It does not switch the RF on. If the block raises and the transmitter then fails too, the block's error is raised.

    Args:
        bench: The bench whose transmitter is switched off.

    Returns:
        The context manager, for `with switched_off_after(bench):`.
    """
    try:
        yield
    except BaseException:
        with suppress(InstrumentError):
            bench.transmitter.set_output(False)
        raise
    bench.transmitter.set_output(False)


def set_power(feed: RfFeed, power_w: float) -> float:
    """Set the forward power at the source's connector, as in IEC 62209-2, B.2.4. The RF is left on.

    The power is first set with the cable on the padded meter, and the coupler's forward reading is noted. The cable
    then goes to the source, and the generator is adjusted until the forward reading is the same again.

    Args:
        feed: The generator and the power meters, usually `bench.feed`. That is None for a source that runs on its own
            battery, whose power cannot be set.
        power_w: The power to set in W, averaged over time, usually `bench.device.power_w`.

    Returns:
        The power that was set in W, according to the meters. Divide SAR by it to normalise to 1 W.

    Raises:
        InstrumentError: If the generator refuses the level, or a meter cannot be brought within 0.5 dB of it.
    """
    connector_dbm = 30 + 10 * math.log10(power_w) - feed.pad_db
    _move_cable(feed, "meter")
    error_db = _level_generator(feed, feed.connector_meter, connector_dbm)
    forward_dbm = feed.forward_meter.read_dbm()
    _move_cable(feed, "source")
    error_db += _level_generator(feed, feed.forward_meter, forward_dbm)
    return float(power_w * 10 ** (error_db / 10))


def _move_cable(feed: RfFeed, load: Literal["source", "meter"]) -> None:
    feed.generator.set_output(False)
    feed.connector.connect(load)
    feed.generator.set_output(True)


def _level_generator(feed: RfFeed, meter: PowerMeter, target_dbm: float) -> float:
    """Adjust the generator until a meter reads the target. Return by how many dB the meter still reads high."""
    for _ in range(_MAX_LEVELLING_STEPS):
        error_db = meter.read_dbm() - target_dbm
        if abs(error_db) <= _LEVELLING_TOLERANCE_DB + 1e-9:
            return error_db
        feed.generator.set_level(feed.generator.level_dbm() - error_db)
    if abs(error_db) > _MAX_LEVELLING_ERROR_DB:
        raise InstrumentError(f"the power cannot be set: the meter stays {error_db:+.1f} dB from the requested level")
    return error_db


class Scanner:
    """Measures point SAR at given distances from a detected surface.

    For each point it moves the probe, waits for `settings.dwell_s`, reads the three sensors, and converts their
    voltages with `point_sar` and `boundary_factor`. It does not switch the RF on. Throughout, x and y are positions on
    the `Surface`, and z is the distance of the probe's sensors, not of its tip, from the shell's inner surface. Keep z
    above `bench.certificate.sensor_offset_mm`, or the tip hits the shell.

    Args:
        bench: The bench to measure with.
        settings: The `[procedure]` table. The scanner uses `dwell_s`, `compensate_diode`, `compensate_boundary` and
            `crest_factor`.
        surface: The shell's surface, as `detect_surface` returns it.

    Attributes:
        surface: The surface that the scanner follows. It may be replaced after a new detection.
        overloads: How many readings have overloaded the readout so far.
    """

    def __init__(self, bench: Bench, settings: Settings, surface: Surface) -> None:
        self._bench = bench
        self._settings = settings
        self.surface = surface
        self.overloads = 0
        self._volts_read: list[tuple[float, float, float]] = []

    def checks(self) -> list[Check]:
        """Judge the readings taken so far. Put the checks in the procedure's `Result`.

        Returns:
            The check "range", which fails if a reading overloaded the readout. It is followed by a failed check
            "sensors" if one sensor has read only noise while another read a clear signal.
        """
        mean_volts = np.mean(self._volts_read or [(0, 0, 0)], axis=0)
        return list(readout_checks(self.overloads, mean_volts))

    def point(self, x_mm: float, y_mm: float, z_mm: float) -> float:
        """Move to one point and measure it.

        Args:
            x_mm: The position along x, in mm.
            y_mm: The position along y, in mm.
            z_mm: The sensors' distance from the shell's inner surface, in mm.

        Returns:
            The point SAR in W/kg.

        Raises:
            InstrumentError: If the probe cannot reach the point, or hits the phantom.
        """
        self.surface.visit(x_mm, y_mm, z_mm)
        return self.here(z_mm)

    def reference(self, x_mm: float, y_mm: float, z_mm: float) -> float:
        """Take a reference reading for the drift: measure one point, and repeat the reading if the field is weak.

        Under 0.06 W/kg, up to 16 readings are averaged, so that the readout's noise is not taken for a drift.

        Args:
            x_mm: The position along x, in mm.
            y_mm: The position along y, in mm.
            z_mm: The sensors' distance from the shell's inner surface, in mm.

        Returns:
            The mean point SAR in W/kg.

        Raises:
            InstrumentError: If the probe cannot reach the point, or hits the phantom.
        """
        first = self.point(x_mm, y_mm, z_mm)
        if first < DETECTION_LIMIT_W_PER_KG / 2:
            return first  # too weak for a drift to be judged, however many readings are taken
        count = min(math.ceil((_STRONG_REFERENCE_W_PER_KG / first) ** 2), _MAX_REFERENCE_READINGS)
        return fmean([first, *(self.here(z_mm) for _ in range(count - 1))])

    def here(self, z_mm: float) -> float:
        """Measure without moving the probe.

        Args:
            z_mm: The sensors' present distance from the shell's inner surface in mm, for the boundary compensation.

        Returns:
            The point SAR in W/kg.
        """
        return float(self._to_sar(self._read_volts(), z_mm))

    def grid(self, x_mm: Reals, y_mm: Reals, z_mm: Reals, patch: Surface | None = None) -> Volume:
        """Measure every combination of the coordinates, column by column along a serpentine path.

        Args:
            x_mm: The positions along x in mm, rising.
            y_mm: The positions along y in mm, rising.
            z_mm: The sensors' distances from the shell's inner surface in mm, rising. An area scan has only one.
            patch: The surface to follow in place of `surface`. A zoom scan on a curved shell needs
                `scanner.surface.patch(x, y)` about its centre. On a flat phantom that makes no difference.

        Returns:
            The point SAR on the grid. Pass a zoom scan to `evaluate`.

        Raises:
            InstrumentError: If the probe cannot reach a point, or hits the phantom.
            InputError: If the coordinates do not rise.
        """
        surface = patch or self.surface
        x, y, z = (np.asarray(axis, dtype=float).tolist() for axis in (x_mm, y_mm, z_mm))
        volts = np.empty((len(x), len(y), len(z), 3))
        for i, j, k in _serpentine(len(x), len(y), len(z)):
            surface.visit(x[i], y[j], z[k])
            volts[i, j, k] = self._read_volts()
        return Volume(x_mm, y_mm, z_mm, self._to_sar(volts, z_mm))

    def _read_volts(self) -> tuple[float, float, float]:
        self._bench.clock.wait(self._settings.dwell_s)
        reading = self._bench.readout.read()
        if reading.overloaded:
            self.overloads += 1
        self._volts_read.append(reading.volts)
        return reading.volts

    def _to_sar(self, volts: Reals | tuple[float, ...], z_mm: Reals | float) -> Reals:
        bench, settings = self._bench, self._settings
        crest_factor = settings.crest_factor or bench.device.signal.crest_factor
        if not settings.compensate_diode:
            crest_factor = 0.0  # which removes the compression term
        sar = point_sar(volts, bench.certificate, bench.liquid, crest_factor)
        return sar / boundary_factor(z_mm, bench.certificate) if settings.compensate_boundary else sar


def _serpentine(nx: int, ny: int, nz: int) -> Iterator[tuple[int, int, int]]:
    """Yield the indices of a grid, reversing y in every other row and z in every other column."""
    for column in range(nx * ny):
        i, j = divmod(column, ny)
        for k in range(nz):
            yield i, (ny - 1 - j if i % 2 else j), (nz - 1 - k if column % 2 else k)
