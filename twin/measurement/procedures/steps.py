"""The steps that procedures are made of. Use them in your own."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.bench import Bench, RfFeed
from sartwin.twin.measurement.evaluation.compensation import boundary_factor, point_sar
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures.checks import readout_checks
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Surface
from sartwin.twin.measurement.results import Check

_RF_DECAY_S = 2.0
_LEVELLED_DB = 0.005  # half of a power meter's last digit


def zero(bench: Bench) -> None:
    """Switch the RF off, let the probe's lines discharge, and zero the readout."""
    bench.transmitter.set_output(False)
    bench.clock.wait(_RF_DECAY_S)
    bench.readout.zero()


@contextmanager
def switched_off_after(bench: Bench) -> Iterator[None]:
    """However a block ends, switch the RF off if that can be done."""
    try:
        yield
    except BaseException:
        with suppress(InstrumentError):
            bench.transmitter.set_output(False)
        raise
    bench.transmitter.set_output(False)


def set_power(feed: RfFeed, power_w: float) -> float:
    """Put a mean power on the source (IEC 62209-2, B.2.4), and return it as the meters give it.

    It is set with the padded meter on the cable's end. The cable then goes to the source, and the
    coupler's forward reading is brought back to where it was.
    """
    wanted_dbm = 30 + 10 * math.log10(power_w) - feed.pad_db
    _move_cable(feed, to_meter=True)
    miss_db = _level(feed, wanted_dbm, at_connector=True)
    held_dbm = feed.forward_meter.read_dbm()
    _move_cable(feed, to_meter=False)
    miss_db += _level(feed, held_dbm, at_connector=False)
    return float(power_w * 10 ** (miss_db / 10))


def _move_cable(feed: RfFeed, *, to_meter: bool) -> None:
    feed.generator.set_output(False)
    feed.connector.connect("meter" if to_meter else "source")
    feed.generator.set_output(True)


def _level(feed: RfFeed, wanted_dbm: float, *, at_connector: bool) -> float:
    """Adjust the generator until a meter reads as wanted. Return by how many dB it still reads high."""
    meter = feed.connector_meter if at_connector else feed.forward_meter
    for _ in range(20):
        miss_db = meter.read_dbm() - wanted_dbm
        if abs(miss_db) <= _LEVELLED_DB + 1e-9:
            return miss_db
        feed.generator.set_level(feed.generator.level_dbm() - miss_db)
    if abs(miss_db) > 0.5:
        raise InstrumentError(f"the power cannot be set: it stays {miss_db:+.1f} dB from what is wanted")
    return miss_db


class Scanner:
    """Measures point SAR at distances from a detected surface, and keeps an eye on the readout."""

    def __init__(self, bench: Bench, settings: Settings, surface: Surface) -> None:
        self._bench, self._settings, self.surface = bench, settings, surface
        self.overloads = 0
        self._seen: list[tuple[float, float, float]] = []

    def checks(self) -> list[Check]:
        """Return whether the readout stayed in its range, and a failure if a sensor has read nothing."""
        return list(readout_checks(self.overloads, np.mean(self._seen or [(0, 0, 0)], axis=0)))

    def point(self, x_mm: float, y_mm: float, z_mm: float) -> float:
        """Return SAR in W/kg with the sensors z from the surface."""
        return float(self._to_sar(self._volts(self.surface, x_mm, y_mm, z_mm), z_mm))

    def here(self, z_mm: float) -> float:
        """Return SAR without moving, given that the sensors are z from the surface."""
        return float(self._to_sar(self._read(), z_mm))

    def grid(self, x_mm: Reals, y_mm: Reals, z_mm: Reals, patch: Surface | None = None) -> Volume:
        """Return SAR at every combination of the coordinates, visited in a serpentine, column by column.

        A zoom scan on a curved shell needs `patch=scanner.surface.patch(x, y)`, about its centre.
        """
        x, y, z = (np.asarray(axis, dtype=float).tolist() for axis in (x_mm, y_mm, z_mm))
        volts = np.empty((len(x), len(y), len(z), 3))
        for i, j, k in _serpentine(len(x), len(y), len(z)):
            volts[i, j, k] = self._volts(patch or self.surface, x[i], y[j], z[k])
        return Volume(x_mm, y_mm, z_mm, self._to_sar(volts, z_mm))

    def _volts(self, surface: Surface, x: float, y: float, z: float) -> tuple[float, float, float]:
        surface.visit(x, y, z)
        return self._read()

    def _read(self) -> tuple[float, float, float]:
        self._bench.clock.wait(self._settings.dwell_s)
        reading = self._bench.readout.read()
        self.overloads += reading.overloaded
        self._seen.append(reading.volts)
        return reading.volts

    def _to_sar(self, volts: Reals | tuple[float, ...], z_mm: Reals | float) -> Reals:
        bench, settings = self._bench, self._settings
        crest = (settings.crest_factor or bench.device.signal.crest_factor) * settings.compensate_diode
        sar = point_sar(volts, bench.certificate, bench.liquid, crest)
        return sar / boundary_factor(z_mm, bench.certificate) if settings.compensate_boundary else sar


def _serpentine(nx: int, ny: int, nz: int) -> Iterator[tuple[int, int, int]]:
    for column in range(nx * ny):
        i, j = divmod(column, ny)
        for k in range(nz):
            yield i, (ny - 1 - j if i % 2 else j), (nz - 1 - k if column % 2 else k)
