"""A transmitter on one lithium-ion cell, whose output sags as the cell runs down and the amplifier warms."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple, Self

import numpy as np
import simpy
from pydantic import Field, PositiveFloat, field_validator, model_validator

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment, Fault
from sartwin.instruments.sim.core.error_sources import ErrorSources
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.transmitter import FeedMismatch, RfSource

_TICK_S = 5.0


class Discharge(Spec):
    """A measured curve, at even steps from full to empty: of a cell's volts, or else of the transmitter's power."""

    volts: Annotated[tuple[PositiveFloat, ...], Field(strict=False)] = ()
    current_a: float = Field(default=0.0, ge=0)  # at which those were measured
    capacity_mah: PositiveFloat | None = None
    power_db: Annotated[tuple[float, ...], Field(strict=False)] = ()
    seconds: PositiveFloat | None = None  # of transmitting, that it spans

    @model_validator(mode="after")
    def _is_one_curve(self) -> Self:
        if len(self.volts or self.power_db) < 2 or bool(self.volts) == bool(self.power_db and self.seconds):
            raise InputError("battery.discharge: give the path of a table")
        return self


class BatterySpec(Spec):
    """The cell, and the amplifier that it feeds. The output is nominal when cold and at the full cell's volts."""

    capacity_mah: PositiveFloat = 1000.0
    charge: float = Field(default=1.0, gt=0, le=1)
    # Open-circuit volts at even steps of charge, from empty to full.
    open_circuit_v: Annotated[tuple[PositiveFloat, ...], Field(strict=False, min_length=2)] = (
        3.0, 3.55, 3.66, 3.72, 3.77, 3.82, 3.87, 3.94, 4.01, 4.09, 4.2,
    )  # fmt: skip
    discharge: Discharge | None = None  # in place of those; in a file, a table's path will do
    resistance_ohm: float = Field(default=0.12, ge=0, le=2)
    relaxation_ohm: float = Field(default=0.05, ge=0, le=2)
    relaxation_s: float = Field(default=60.0, ge=_TICK_S)
    cutoff_v: PositiveFloat = 3.1
    spread_percent: float = Field(default=5.0, ge=0, le=30)  # of capacity and resistance, from cell to cell
    idle_a: float = Field(default=0.1, ge=0, le=10)  # drawn by everything but the amplifier, while transmitting
    efficiency: float = Field(default=0.35, ge=0.01, le=1)
    voltage_exponent: float = Field(default=1.0, ge=0, le=3)  # 2 for a saturated amplifier, 0 for a levelled one
    db_per_k: float = Field(default=-0.01, ge=-0.2, le=0)
    heating_k_per_w: float = Field(default=10.0, ge=0, le=200)
    heating_s: float = Field(default=300.0, ge=_TICK_S)

    @property
    def curve(self) -> tuple[Reals, Reals]:
        """Charge, and the open-circuit volts there."""
        volts = np.array(self.open_circuit_v)
        if self.discharge and self.discharge.volts:
            volts = np.add(
                self.discharge.volts[::-1], self.discharge.current_a * (self.resistance_ohm + self.relaxation_ohm)
            )
        return np.linspace(0, 1, len(volts)), volts

    @field_validator("open_circuit_v")
    @classmethod
    def _must_rise(cls, volts: tuple[float, ...]) -> tuple[float, ...]:
        if any(later < earlier for earlier, later in pairwise(volts)):
            raise ValueError("must run from the empty cell's volts up to the full cell's")
        return volts


class _Cell(NamedTuple):
    charge: float
    relaxation_v: float
    warming_k: float


class _Load(NamedTuple):
    volts: float
    amperes: float
    rf_w: float


class BatteryTransmitter(RfSource):
    """Its process steps the cell every few seconds, and the output is a straight line between steps."""

    def __init__(
        self,
        env: BenchEnvironment,
        spec: BatterySpec,
        power_w: float,
        signal: Signal,
        antenna: FeedMismatch,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, signal)
        self._spec, self.power_w = spec, power_w
        self._to_field = antenna.field_watts(1.0, antenna.reflection)
        self._stream = errors.stream("battery_sag")
        self._coulombs = (
            3.6
            * ((spec.discharge and spec.discharge.capacity_mah) or spec.capacity_mah)
            * self._stream.factor(spec.spread_percent)
        )
        self._ohms = spec.resistance_ohm * self._stream.factor(spec.spread_percent)
        self._curve = spec.curve
        self._full_v = float(self._curve[1][-1])
        self._cell, self._since_s = _Cell(spec.charge, 0.0, 0.0), 0.0
        self._rf_w = self._rf_w_per_s = 0.0
        self.ran_out_s: float | None = None
        self._discharge: simpy.Process | None = None
        env.faults.on_strike.append(self._suffer)

    def burst_watts(self, time_s: float) -> float:
        mean_w = (self._rf_w + self._rf_w_per_s * (time_s - self._since_s)) * (not self._dropped_out)
        return mean_w * self._to_field / self.signal.on_fraction

    @property
    def cell(self) -> tuple[float, ...]:
        """The cell's state when the output was last switched off."""
        return self._cell

    def restore_battery_state(self, cell: Sequence[float], rested_s: float) -> None:
        """Start with a cell from an earlier test."""
        self._cell = _Cell(*cell)
        self._cell = self._after(_Load(0, 0, 0), rested_s)

    def set_power(self, power_w: float) -> None:
        was_on = self.output
        self.set_output(False)
        self.power_w = power_w
        self.set_output(was_on)

    def _suffer(self, fault: Fault) -> None:
        if fault.kind == "flat-battery":
            self.set_output(False)

    def set_output(self, on: bool) -> None:
        super().set_output(on := on and not self._env.faults.find("flat-battery"))
        if not self._stream.on:
            self._rf_w = self.power_w * on
        elif on and not self._discharge:
            self._age(_Load(0, 0, 0))
            if self._plan():
                self._discharge = self._env.process(self._run_down())
        elif not on and self._discharge:
            self._age(self._load)
            self._shut_down()

    def _run_down(self) -> Process[None]:
        while self._discharge is self._env.active_process:
            yield self._env.timeout(_TICK_S)
            if self._discharge is self._env.active_process:
                self._age(self._load)
                if not self._plan():
                    self._before_change()
                    self._shut_down()
                    self.ran_out_s = float(self._env.now)

    def _shut_down(self) -> None:
        self._rf_w = self._rf_w_per_s = 0.0
        self._discharge = None

    def _plan(self) -> bool:
        """Set the load and the output for the next step, by the midpoint rule. Return False if the cell is flat."""
        now = self._operating_point(self._cell)
        if now.volts < self._spec.cutoff_v or self._cell.charge <= 0:
            return False
        self._load = self._operating_point(self._after(now, _TICK_S / 2))
        self._rf_w, self._rf_w_per_s = now.rf_w, (self._load.rf_w - now.rf_w) / (_TICK_S / 2)
        return True

    def _age(self, load: _Load) -> None:
        self._cell, self._since_s = self._after(load, self._env.now - self._since_s), self._env.now

    def _after(self, load: _Load, seconds: float) -> _Cell:
        spec, cell = self._spec, self._cell
        relaxed = load.amperes * spec.relaxation_ohm
        warm = spec.heating_k_per_w * load.rf_w * (1 / spec.efficiency - 1)
        return _Cell(
            cell.charge - load.amperes * seconds / self._coulombs,
            relaxed + (cell.relaxation_v - relaxed) * math.exp(-seconds / spec.relaxation_s),
            warm + (cell.warming_k - warm) * math.exp(-seconds / spec.heating_s),
        )

    def _operating_point(self, cell: _Cell) -> _Load:
        """Return the volts at which the cell supplies just the current that the amplifier draws."""
        spec = self._spec
        if (
            (logged := spec.discharge) and logged.seconds and logged.power_db
        ):  # then charge is the share of it that is left
            db = np.interp(1 - cell.charge, np.linspace(0, 1, len(logged.power_db)), logged.power_db)
            return _Load(self._full_v, self._coulombs / logged.seconds, self.power_w * 10 ** (float(db) / 10))
        source_v = volts = float(np.interp(cell.charge, *self._curve)) - cell.relaxation_v
        at_full_volts = self.power_w * 10 ** (spec.db_per_k * cell.warming_k / 10)
        for _ in range(8):
            rf_w = at_full_volts * (volts / self._full_v) ** spec.voltage_exponent
            amperes = spec.idle_a + rf_w / (spec.efficiency * volts)
            volts = max(source_v - amperes * self._ohms, spec.cutoff_v / 2)
        return _Load(volts, amperes, rf_w)
