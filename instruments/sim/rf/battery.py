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

_STEP_S = 5.0  # the time step of the cell's model
_COULOMBS_PER_MAH = 3.6


class Discharge(Spec):
    """A measured discharge curve, at even steps from full to empty: of the cell's voltage, or of the output power.

    In a scenario file, give `battery.discharge` the path of a table, and these keys are filled in from it.
    """

    volts: Annotated[tuple[PositiveFloat, ...], Field(strict=False)] = Field(
        default=(),
        description="The cell's terminal voltage at even steps of charge from full to empty, in V. It replaces "
        "`battery.open_circuit_v`. Leave it empty if `power_db` is given.",
    )
    current_a: float = Field(
        default=0.0,
        ge=0,
        description="The current at which `volts` was measured, in A. The voltage drop that it causes in the cell's "
        "resistances is added back to give the open-circuit curve.",
    )
    capacity_mah: PositiveFloat | None = Field(
        default=None,
        description="The charge that was drawn over the whole curve, in mAh. Unset, `battery.capacity_mah` applies.",
    )
    power_db: Annotated[tuple[float, ...], Field(strict=False)] = Field(
        default=(),
        description="The output power at even steps of time, in dB relative to `source.power_w`. The transmitter "
        "follows this curve over the time that it spends transmitting, and stops at its end. It needs "
        "`seconds`. Leave it empty if `volts` is given.",
    )
    seconds: PositiveFloat | None = Field(
        default=None,
        description="The transmitting time that `power_db` spans, in seconds. Leave it unset for a curve of `volts`.",
    )
    notes: Annotated[tuple[str, ...], Field(strict=False)] = Field(
        default=(), description="What was assumed or left out in reading the table. A run repeats each as a warning."
    )

    @model_validator(mode="after")
    def _check_one_curve(self) -> Self:
        if len(self.volts or self.power_db) < 2 or bool(self.volts) == bool(self.power_db and self.seconds):
            raise InputError(
                "battery.discharge: give the path of a table, or one curve of at least two points: "
                "either volts, or power_db with seconds"
            )
        return self


class BatterySpec(Spec):
    """The lithium-ion cell and the power amplifier of a source with `source.feed = "battery"`.

    The amplifier's output follows the cell's voltage and its own temperature. It equals `source.power_w` when the
    amplifier is cold and has the voltage of a full cell. While the output is off, the cell relaxes and the amplifier
    cools. The error source is `battery_sag`; with that off, the output is constant.
    """

    capacity_mah: PositiveFloat = Field(
        default=1000.0,
        description="The cell's nominal capacity, in mAh. The default is assumed.",
    )
    charge: float = Field(
        default=1.0,
        gt=0,
        le=1,
        description="The state of charge at the start, as a fraction of the capacity.",
    )
    open_circuit_v: Annotated[tuple[PositiveFloat, ...], Field(strict=False, min_length=2)] = Field(
        default=(3.0, 3.55, 3.66, 3.72, 3.77, 3.82, 3.87, 3.94, 4.01, 4.09, 4.2),
        description="The open-circuit voltage at even steps of charge from empty to full, in V. It must not fall "
        "from one step to the next. The default is assumed.",
    )
    discharge: Discharge | None = Field(
        default=None,
        description="A measured discharge curve, which in a scenario file may be the path of a table. A curve of "
        "voltage replaces `open_circuit_v`, and also `capacity_mah` if the table gives the charge. A "
        "curve of power replaces the whole model. Unset, the other keys describe the cell.",
    )
    resistance_ohm: float = Field(
        default=0.12,
        ge=0,
        le=2,
        description="The cell's series resistance, in Ω. The default is assumed.",
    )
    relaxation_ohm: float = Field(
        default=0.05,
        ge=0,
        le=2,
        description="The resistance of an RC element in series with the cell, in Ω. Its voltage drop builds up under "
        "load, and decays at rest. The default is assumed.",
    )
    relaxation_s: float = Field(
        default=60.0,
        ge=_STEP_S,
        description="The time constant of the cell's RC element, in seconds. The default is assumed.",
    )
    cutoff_v: PositiveFloat = Field(
        default=3.1,
        description="The terminal voltage below which the transmitter stops, in V. The default is assumed.",
    )
    spread_percent: float = Field(
        default=5.0,
        ge=0,
        le=30,
        description="The standard deviation of the capacity and of the series resistance from cell to cell, in "
        "percent. The default is assumed.",
    )
    idle_a: float = Field(
        default=0.1,
        ge=0,
        le=10,
        description="The current that everything but the amplifier draws while the device transmits, in A. The "
        "default is assumed.",
    )
    efficiency: float = Field(
        default=0.35,
        ge=0.01,
        le=1,
        description="The amplifier's RF output power divided by its DC input power. The default is assumed.",
    )
    voltage_exponent: float = Field(
        default=1.0,
        ge=0,
        le=3,
        description="The output power is proportional to the supply voltage raised to this exponent: 2 for a "
        "saturated amplifier, and 0 for a levelled one. The default is assumed.",
    )
    db_per_k: float = Field(
        default=-0.01,
        ge=-0.2,
        le=0,
        description="The change in output power as the amplifier warms, in dB/K. The default is assumed.",
    )
    heating_k_per_w: float = Field(
        default=10.0,
        ge=0,
        le=200,
        description="The amplifier's final temperature rise for each watt that it dissipates, in K/W. The default is "
        "assumed.",
    )
    heating_s: float = Field(
        default=300.0,
        ge=_STEP_S,
        description="The amplifier's thermal time constant, in seconds. The default is assumed.",
    )

    @property
    def curve(self) -> tuple[Reals, Reals]:
        """States of charge from 0 to 1, and the open-circuit voltage at each, in V."""
        volts = np.array(self.open_circuit_v)
        if self.discharge and self.discharge.volts:
            drop_v = self.discharge.current_a * (self.resistance_ohm + self.relaxation_ohm)
            volts = np.add(self.discharge.volts[::-1], drop_v)
        return np.linspace(0, 1, len(volts)), volts

    @field_validator("open_circuit_v")
    @classmethod
    def _check_rising(cls, volts: tuple[float, ...]) -> tuple[float, ...]:
        if any(later < earlier for earlier, later in pairwise(volts)):
            raise ValueError("the voltages must rise from that of the empty cell to that of the full cell")
        return volts


class _CellState(NamedTuple):
    """The state of the cell and of the amplifier that it feeds."""

    charge: float  # as a fraction of the capacity
    relaxation_v: float  # across the cell's RC element
    warming_k: float  # the amplifier's temperature rise


class _OperatingPoint(NamedTuple):
    """The cell's terminal voltage and current, and the amplifier's mean RF output."""

    volts: float
    amperes: float
    rf_w: float


_NO_LOAD = _OperatingPoint(0, 0, 0)


class BatteryTransmitter(RfSource):
    """A battery-powered transmitter.

    While it transmits, a SimPy process steps the cell's state every few seconds, and the output changes linearly
    between steps.

    Attributes:
        power_w: The nominal mean output power, in W.
        ran_out_s: The bench time at which the cell ran flat, in seconds, or None if it has not.
    """

    def __init__(
        self,
        env: BenchEnvironment,
        spec: BatterySpec,
        power_w: float,
        signal: Signal,
        antenna: FeedMismatch,
        errors: ErrorSources,
    ) -> None:
        super().__init__(env, signal, antenna)
        self._spec = spec
        self.power_w = power_w
        self._update_mismatch()
        self._stream = errors.stream("battery_sag")
        capacity_mah = (spec.discharge and spec.discharge.capacity_mah) or spec.capacity_mah
        self._coulombs = _COULOMBS_PER_MAH * capacity_mah * self._stream.factor(spec.spread_percent)
        self._ohms = spec.resistance_ohm * self._stream.factor(spec.spread_percent)
        self._curve = spec.curve
        self._full_v = float(self._curve[1][-1])
        self._cell = _CellState(spec.charge, 0.0, 0.0)
        self._updated_at_s = 0.0
        self._rf_w = self._rf_w_per_s = 0.0
        self.ran_out_s: float | None = None
        self._discharge_process: simpy.Process | None = None
        env.faults.on_strike.append(self._on_fault)

    def _update_mismatch(self) -> None:
        antenna = self._antenna
        self._field_watts_per_watt = antenna.field_watts(1.0, antenna.reflection) if self._has_field else 0.0

    def burst_watts(self, time_s: float) -> float:
        if self._dropped_out:
            return 0.0
        mean_w = self._rf_w + self._rf_w_per_s * (time_s - self._updated_at_s)
        return mean_w * self._field_watts_per_watt / self.signal.on_fraction

    @property
    def is_flat(self) -> bool:
        """Whether the cell has run out, or the fault `flat-battery` is active."""
        return self.ran_out_s is not None or bool(self._env.faults.find("flat-battery"))

    @property
    def is_transmitting(self) -> bool:
        """Whether the output is on, and the cell still supplies it."""
        return self.output and (self._discharge_process is not None or not self._stream.on)

    @property
    def cell(self) -> tuple[float, ...]:
        """The cell's state at its last update, such as the last switch-off, for `restore_battery_state`."""
        return self._cell

    def restore_battery_state(self, cell: Sequence[float], rested_s: float) -> None:
        """Continue from the `cell` of an earlier test, after it has rested for `rested_s` seconds."""
        self._cell = _CellState(*cell)
        self._cell = self._cell_after(_NO_LOAD, rested_s)

    def set_power(self, power_w: float) -> None:
        """Change the nominal mean output power, in W."""
        was_on = self.output
        self.set_output(False)
        self.power_w = power_w
        self.set_output(was_on)

    def _on_fault(self, fault: Fault) -> None:
        if fault.kind == "flat-battery":
            self.set_output(False)

    def set_output(self, on: bool) -> None:
        on = on and not self._env.faults.find("flat-battery")
        super().set_output(on)
        if not self._stream.on:
            self._rf_w = self.power_w if on else 0.0
        elif on and not self._discharge_process:
            self._update_cell(_NO_LOAD)
            if self._plan_step():
                self._discharge_process = self._env.process(self._run_discharge())
        elif not on and self._discharge_process:
            self._update_cell(self._load)
            self._shut_down()

    def _run_discharge(self) -> Process[None]:
        """Step the cell until it is flat, or until switching the output off retires this process."""
        while self._discharge_process is self._env.active_process:
            yield self._env.timeout(_STEP_S)
            if self._discharge_process is self._env.active_process:
                self._update_cell(self._load)
                if not self._plan_step():
                    self._before_change()
                    self._shut_down()
                    self.ran_out_s = float(self._env.now)

    def _shut_down(self) -> None:
        self._rf_w = self._rf_w_per_s = 0.0
        self._discharge_process = None

    def _plan_step(self) -> bool:
        """Set the load and the output for the next step, by the midpoint rule. Return False if the cell is flat."""
        present = self._operating_point(self._cell)
        if present.volts < self._spec.cutoff_v or self._cell.charge <= 0:
            return False
        self._load = self._operating_point(self._cell_after(present, _STEP_S / 2))
        self._rf_w = present.rf_w
        self._rf_w_per_s = (self._load.rf_w - present.rf_w) / (_STEP_S / 2)
        return True

    def _update_cell(self, load: _OperatingPoint) -> None:
        """Bring the cell's state up to the present time, under the load that it has had since the last update."""
        self._cell = self._cell_after(load, self._env.now - self._updated_at_s)
        self._updated_at_s = self._env.now

    def _cell_after(self, load: _OperatingPoint, seconds: float) -> _CellState:
        """Return the state that the cell would reach after some time under a constant load."""
        spec = self._spec
        cell = self._cell
        final_v = load.amperes * spec.relaxation_ohm
        final_k = spec.heating_k_per_w * load.rf_w * (1 / spec.efficiency - 1)
        return _CellState(
            cell.charge - load.amperes * seconds / self._coulombs,
            final_v + (cell.relaxation_v - final_v) * math.exp(-seconds / spec.relaxation_s),
            final_k + (cell.warming_k - final_k) * math.exp(-seconds / spec.heating_s),
        )

    def _operating_point(self, cell: _CellState) -> _OperatingPoint:
        """Return the operating point at which the cell supplies exactly the current that the device draws."""
        spec = self._spec
        measured = spec.discharge
        if measured and measured.seconds and measured.power_db:
            # With a measured curve of power, the charge stands for the fraction of the curve that is left.
            db = np.interp(1 - cell.charge, np.linspace(0, 1, len(measured.power_db)), measured.power_db)
            return _OperatingPoint(
                self._full_v, self._coulombs / measured.seconds, self.power_w * 10 ** (float(db) / 10)
            )
        source_v = volts = float(np.interp(cell.charge, *self._curve)) - cell.relaxation_v
        full_voltage_w = self.power_w * 10 ** (spec.db_per_k * cell.warming_k / 10)
        for _ in range(8):  # fixed-point iteration
            rf_w = full_voltage_w * (volts / self._full_v) ** spec.voltage_exponent
            amperes = spec.idle_a + rf_w / (spec.efficiency * volts)
            volts = max(source_v - amperes * self._ohms, spec.cutoff_v / 2)
        return _OperatingPoint(volts, amperes, rf_w)
