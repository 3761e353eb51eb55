"""`Scenario`: a scene, the bench that measures it, and what is done there. docs/scenarios.md lists the keys."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.scene.placement import footprint
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.measured_scan import MeasuredScan
from sartwin.fdtd.sources.plane_wave import PlaneWave
from sartwin.fdtd.sources.reference_functions import ReferenceFunction
from sartwin.fdtd.sources.waveguide import Waveguide
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.ambient.liquid_drift import BathSpec
from sartwin.instruments.sim.ambient.room import RoomSpec
from sartwin.instruments.sim.core.environment import Fault
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, PROBE_ERROR_SOURCES, ErrorSource, ErrorSources
from sartwin.instruments.sim.probe.readout import ReadoutSpec
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.instruments.sim.rf.battery import BatterySpec
from sartwin.instruments.sim.rf.chain import LEVELS_DBM, ChainSpec, nominal_level_dbm
from sartwin.instruments.sim.rigs.settings import RigSpec
from sartwin.instruments.sim.robot.positioner import RobotSpec
from sartwin.twin.config.campaign import CampaignSettings
from sartwin.twin.config.regression import RegressionSettings
from sartwin.twin.config.report import ReportSettings
from sartwin.twin.config.uncertainty import UncertaintySettings
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.formats.certificates import ProbeCertificate
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.calibration.settings import CalibrationSettings, LiquidMeterSpec
from sartwin.twin.measurement.procedures.settings import Settings

FORMAT = 1


class SourceDrive(Spec):
    """The keys of `[source]` that leave its field per watt as it is."""

    power_w: float = Field(default=0.25, ge=1e-9, le=1000)  # forward, averaged over time
    feed: Literal["generator", "battery"] = "generator"
    misjudged_x_mm: float = Field(default=0.0, ge=-200, le=200)  # how far off the operator takes its centre to be
    misjudged_y_mm: float = Field(default=0.0, ge=-200, le=200)


class _Dipole(Dipole, SourceDrive): ...


class _Handset(Handset, SourceDrive):
    feed: Literal["generator", "battery"] = "battery"


class _Waveguide(Waveguide, SourceDrive): ...


class _CalibrationGuide(CalibrationGuide, SourceDrive): ...


class _PlaneWave(PlaneWave, SourceDrive): ...


class _ReferenceFunction(ReferenceFunction, SourceDrive): ...


class _ImportedField(ImportedField, SourceDrive): ...


class _MeasuredScan(MeasuredScan, SourceDrive): ...


class HolderSpec(Spec):
    """How a handset's holder scatters, as standard deviations. Each seed then needs a field of its own."""

    shift_mm: float = Field(default=0.0, ge=0, le=4)
    angle_deg: float = Field(default=0.0, ge=0, le=4)


class Scenario(Scene):
    """Build one with `load_scenario`, or from the same keys as the file has."""

    format: int = FORMAT
    description: str = ""
    seed: int = Field(default=0, ge=0, lt=2**63)
    source: (
        _Dipole
        | _Handset
        | _Waveguide
        | _CalibrationGuide
        | _PlaneWave
        | _ReferenceFunction
        | _ImportedField
        | _MeasuredScan
    ) = Field(discriminator="kind")
    signal: Signal = Signal()
    procedure: Settings = Settings()
    errors: dict[str, bool] = Field(default_factory=dict)  # by source, and "all" for those not named
    robot: RobotSpec = RobotSpec()
    probe: ProbeSpec = ProbeSpec()
    readout: ReadoutSpec = ReadoutSpec()
    rf_chain: ChainSpec = ChainSpec()
    battery: BatterySpec = BatterySpec()
    faults: Annotated[tuple[Fault, ...], Field(strict=False, max_length=100)] = ()
    instruments: Addresses = Addresses()
    holder: HolderSpec = HolderSpec()
    liquid_meter: LiquidMeterSpec = LiquidMeterSpec()
    bath: BathSpec = BathSpec()
    room: RoomSpec = RoomSpec()
    certificate: ProbeCertificate | None = None  # in place of the maker's; in a file, its path will do
    calibration: CalibrationSettings = CalibrationSettings()
    rigs: RigSpec = RigSpec()
    uncertainty: UncertaintySettings = UncertaintySettings()
    regression: RegressionSettings = RegressionSettings()
    campaign: CampaignSettings | None = None
    report: ReportSettings = ReportSettings()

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

    def check_the_bench(self) -> None:
        """Raise `InputError` for a bench that could not measure this source. Its field can still be solved."""
        self.liquid_meter.on_file(self.frequency_mhz)
        if self.source.feed == "generator":
            level = nominal_level_dbm(self.rf_chain, self.source.power_w, self.signal)
            burst_w = self.source.power_w / self.signal.on_fraction * 10 ** (self.rf_chain.cable_loss_db / 10)
            if not LEVELS_DBM[0] + 3 <= level <= LEVELS_DBM[1] - 3 or burst_w > 0.8 * self.rf_chain.saturation_w:
                raise InputError(
                    f"source.power_w: {self.source.power_w:g} W needs {burst_w:.3g} W from the amplifier and "
                    f"{level:.1f} dBm from the generator; change rf_chain.gain_db or rf_chain.saturation_w"
                )
        elif np.interp(self.battery.charge, *self.battery.curve) <= self.battery.cutoff_v:
            raise InputError(
                f"battery.charge: the cell starts at or under battery.cutoff_v ({self.battery.cutoff_v:g} V)"
            )

    @model_validator(mode="after")
    def _refuse_keys_without_effect(self) -> Self:
        on_battery, settings, outside = self.source.feed == "battery", self.procedure, self.instruments
        own = self.probe.model_dump(exclude_defaults=True)
        for key, changed, applies, where in (
            ("battery", self.battery != BatterySpec(), on_battery, 'source.feed is "battery"'),
            ("rf_chain", self.rf_chain != ChainSpec(), not on_battery, 'source.feed is "generator"'),
            (
                "instruments.generator",
                outside.generator and not outside.base_station,
                not on_battery,
                'source.feed is "generator"',
            ),
            (
                "instruments.base_station",
                outside.base_station and not outside.generator,
                on_battery,
                'source.feed is "battery"',
            ),
            ("faults", any(f.kind == "flat-battery" for f in self.faults), on_battery, 'source.feed is "battery"'),
            *(
                (
                    f"probe.{key}",
                    key in own,
                    not (self.certificate and self.probe_model.match_certificate),
                    "the probe is not built to match a certificate",
                )
                for key in ("norm_uv_per_v2m2", "dcp_mv", "conv_f", "tip_diameter_mm", "sensor_offset_mm")
            ),
            ("holder", self.holder != HolderSpec(), self.source.kind == "handset", "the source is a handset"),
            (
                "procedure.target_1g_w_per_kg",
                settings.target_1g_w_per_kg,
                settings.kind not in ("scan", "fast-scan"),
                'procedure.kind is "system-check"',
            ),
        ):
            if changed and not applies:
                raise InputError(f"{key}: applies only where {where}")
        return self

    @property
    def scene(self) -> Scene:
        """The part that decides the field."""
        source = self.source.model_dump(exclude=set(SourceDrive.model_fields))
        if isinstance(self.source, Handset):
            draws = self.seeded_errors.stream("holder")
            for key in source["holder"]:
                source["holder"][key] += draws.normal(
                    self.holder.shift_mm if key.endswith("mm") else self.holder.angle_deg
                )
        return Scene.model_validate({key: getattr(self, key) for key in Scene.model_fields} | {"source": source})

    @property
    def device(self) -> DutInfo:
        """What the operator is told of the source."""
        (x, y), outline = footprint(self)
        centre = x + self.source.misjudged_x_mm, y + self.source.misjudged_y_mm
        return DutInfo(self.frequency_mhz, self.source.power_w, self.signal, centre, outline)

    @property
    def robot_kind(self) -> Literal["gantry", "arm"]:
        return self.robot.kind or ("gantry" if self.phantom.kind == "flat" else "arm")

    @property
    def nominal_phantom(self) -> FlatPhantom | Shell:
        """The phantom's shape, as the lab knows it."""
        shape = self.shell or self.liquid_container
        assert isinstance(shape, FlatPhantom | Shell)
        return shape

    @property
    def probe_model(self) -> ProbeSpec:
        """`[probe]`, over what a simulated calibration's certificate says of the probe that it was made for."""
        if not (self.certificate and self.certificate.simulated_probe):
            return self.probe
        return self.certificate.simulated_probe.replace(**self.probe.model_dump(exclude_defaults=True))

    @property
    def seeded_errors(self) -> ErrorSources:
        """The error sources that are switched on, with the seeds of their random streams."""
        serial = self.probe_model.serial
        own_seeds = {} if serial is None else dict.fromkeys(PROBE_ERROR_SOURCES, serial)
        return ErrorSources(self.seed, self.error_sources, own_seeds=own_seeds)

    @property
    def error_sources(self) -> frozenset[ErrorSource]:
        """The error sources that are switched on."""
        return frozenset(name for name in ERROR_SOURCES if self.errors.get(name, self.errors.get("all", True)))

    @property
    def drawing(self) -> FlatPhantom | Shell:
        """Another name for `nominal_phantom`."""
        return self.nominal_phantom

    @property
    def imperfections(self) -> ErrorSources:
        """Another name for `seeded_errors`."""
        return self.seeded_errors
