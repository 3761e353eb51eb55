"""`Scenario`: a scene, the bench that measures it, and what is done there. docs/scenarios.md lists the keys."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sartwin.fdtd import sources
from sartwin.fdtd.scene import Scene
from sartwin.fdtd.spec import InputError, Spec, suggestion
from sartwin.instruments.signals import Signal
from sartwin.instruments.sim.battery import BatterySpec
from sartwin.instruments.sim.gantry import RobotSpec
from sartwin.instruments.sim.imperfections import ERROR_SOURCES, ErrorSource
from sartwin.instruments.sim.readout import ReadoutSpec
from sartwin.instruments.sim.rf_chain import LEVELS_DBM, ChainSpec, nominal_level_dbm
from sartwin.instruments.sim.tip import ProbeSpec
from sartwin.twin.bench import Device
from sartwin.twin.procedures.settings import Settings

FORMAT = 1


class Drive(Spec):
    """The keys of `[source]` that leave its field per watt as it is."""

    power_w: float = Field(default=0.25, ge=1e-9, le=1000)  # forward, averaged over time
    feed: Literal["generator", "battery"] = "generator"


class _Dipole(sources.Dipole, Drive): ...


class _Waveguide(sources.Waveguide, Drive): ...


class _CalibrationGuide(sources.CalibrationGuide, Drive): ...


class _PlaneWave(sources.PlaneWave, Drive): ...


class _ReferenceFunction(sources.ReferenceFunction, Drive): ...


class LiquidMeterSpec(Spec):
    """How well the lab knows its liquid, as standard deviations."""

    permittivity_error_percent: float = Field(default=1.0, ge=0, le=10)
    conductivity_error_percent: float = Field(default=1.0, ge=0, le=10)


class Scenario(Scene):
    """Build one with `load_scenario`, or from the same keys as the file has."""

    format: int = FORMAT
    description: str = ""
    seed: int = Field(default=0, ge=0, lt=2**63)
    source: _Dipole | _Waveguide | _CalibrationGuide | _PlaneWave | _ReferenceFunction = Field(discriminator="kind")
    signal: Signal = Signal()
    procedure: Settings = Settings()
    errors: dict[str, bool] = Field(default_factory=dict)  # by source, and "all" for those not named
    robot: RobotSpec = RobotSpec()
    probe: ProbeSpec = ProbeSpec()
    readout: ReadoutSpec = ReadoutSpec()
    rf_chain: ChainSpec = ChainSpec()
    battery: BatterySpec = BatterySpec()
    liquid_meter: LiquidMeterSpec = LiquidMeterSpec()
    folder: Path | None = Field(default=None, exclude=True)  # of the file, where its procedure is looked for

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("format", FORMAT) != FORMAT:
            raise InputError(f"format: this sartwin reads scenario format {FORMAT}, not {given['format']!r}")
        return given

    @field_validator("errors")
    @classmethod
    def _know_each_source(cls, switches: dict[str, bool]) -> dict[str, bool]:
        for name in switches:
            if name not in (known := ("all", *ERROR_SOURCES)):
                raise InputError(f"errors.{name}: unknown key{suggestion(name, known)}")
        return switches

    @model_validator(mode="after")
    def _check_the_power(self) -> Self:
        if self.source.feed == "generator":
            level = nominal_level_dbm(self.rf_chain, self.source.power_w, self.signal)
            burst_w = self.source.power_w / self.signal.on_fraction * 10 ** (self.rf_chain.cable_loss_db / 10)
            if not LEVELS_DBM[0] + 3 <= level <= LEVELS_DBM[1] - 3 or burst_w > 0.8 * self.rf_chain.saturation_w:
                raise InputError(
                    f"source.power_w: {self.source.power_w:g} W needs {burst_w:.3g} W from the amplifier and "
                    f"{level:.1f} dBm from the generator; change rf_chain.gain_db or rf_chain.saturation_w"
                )
        return self

    @property
    def scene(self) -> Scene:
        """The part that decides the field."""
        source = self.source.model_dump(exclude=set(Drive.model_fields))
        return Scene.model_validate({key: getattr(self, key) for key in Scene.model_fields} | {"source": source})

    @property
    def device(self) -> Device:
        """What the operator is told of the source."""
        source = self.source
        centre = source.offset_x_mm, source.offset_y_mm
        return Device(self.frequency_mhz, source.power_w, self.signal, centre, source.outline_mm)

    @property
    def error_sources(self) -> frozenset[ErrorSource]:
        """The error sources that are switched on."""
        return frozenset(name for name in ERROR_SOURCES if self.errors.get(name, self.errors.get("all", True)))
