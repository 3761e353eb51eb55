"""`Scenario`: a scene, the bench that measures it, and the procedure that is run there."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.scene.placement import footprint
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources.tolerances import Tolerance
from sartwin.instruments.api.characterisation import Characterisation
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.ambient.liquid_drift import BathSpec
from sartwin.instruments.sim.ambient.room import RoomSpec
from sartwin.instruments.sim.core.error_declarations import BudgetTable
from sartwin.instruments.sim.core.error_sources import ERROR_SOURCES, PROBE_ERROR_SOURCES, ErrorSource, ErrorSources
from sartwin.instruments.sim.probe.readout import ReadoutSpec
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.instruments.sim.rf.battery import BatterySpec
from sartwin.instruments.sim.rf.call import CallSpec
from sartwin.instruments.sim.rf.chain import LEVELS_DBM, ChainSpec, nominal_level_dbm
from sartwin.instruments.sim.rigs.analyser import AnalyserSpec
from sartwin.instruments.sim.rigs.settings import RigSpec
from sartwin.instruments.sim.robot.positioner import RobotSpec
from sartwin.twin.config.bench_origin import BenchOrigin, BenchValue
from sartwin.twin.config.campaign import CampaignSettings, with_campaign_rules
from sartwin.twin.config.instruments.faults import Fault
from sartwin.twin.config.regression import RegressionSettings
from sartwin.twin.config.report import ReportSettings
from sartwin.twin.config.serve import ServeSettings
from sartwin.twin.config.source_drive import DrivenSource, SourceDrive
from sartwin.twin.config.uncertainty import UncertaintySettings
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.formats.certificates import ProbeCertificate, read_characterisation
from sartwin.twin.formats.rule_files import check_rules
from sartwin.twin.measurement.bench import DutInfo
from sartwin.twin.measurement.calibration.settings import CalibrationSettings, LiquidMeterSpec
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.rules.rule_sets import RuleChoice, resolve_rules
from sartwin.twin.measurement.rules.tables import Rules

FORMAT = 2
FORMATS = (1, 2)
_GENERATOR_HEADROOM_DB = 3  # at each end of the generator's range, for a procedure to level the power
_MAX_SHARE_OF_SATURATION = 0.8
CERTIFIED_PROBE_KEYS = ("norm_uv_per_v2m2", "dcp_mv", "conv_f", "tip_diameter_mm", "sensor_offset_mm")


class HolderSpec(Spec):
    """The random scatter with which a holder positions a handset, under the switch `errors.holder`.

    It is added to `source.holder`. There is none by default, because each seed then needs a field of its own.
    """

    shift_mm: float = Field(
        default=0.0, ge=0, le=4, description="The standard deviation of the shift along x and along y, in mm."
    )
    angle_deg: float = Field(
        default=0.0, ge=0, le=4, description="The standard deviation of the pitch, the roll and the yaw, in degrees."
    )


class Scenario(Scene):
    """A scene, the bench that measures it, and the procedure that is run there.

    Build one with `load_scenario`, or from the same keys as a scenario's TOML file has. Only `frequency_mhz` is
    required: whatever is left out takes the standard's value for that frequency, or its default. An unknown key is an
    error, and so is a table that cannot apply.
    """

    format: int = Field(
        default=FORMAT,
        description="The version of the scenario format. A scenario that states 1 keeps the behaviour of sartwin 0.1, "
        "whose instruments and virtual clock are more forgiving than hardware.",
    )
    description: str = Field(default="", description="One line about the scenario, which `sartwin list` shows.")
    seed: int = Field(
        default=0, ge=0, lt=2**63, description="The seed that fixes every random error, and so one simulated lab."
    )
    rules: RuleChoice = Field(
        default=None,
        description='The rule set that the measurement is planned and judged by: `"iec-62209-1"`, `"iec-62209-2"`, '
        '`"iec-62209-1528"`, `"fcc"`, `"korea"`, the path of a rule file of your own, or a table with the same keys as '
        "such a file. The file is read into the scenario. Left unset, it is `iec-62209-1` at a curved phantom and "
        "`iec-62209-2` at a flat one.",
    )
    source: DrivenSource = Field(
        discriminator="kind",
        description="What radiates into the phantom, and how it is driven. Left unset, it is the standard's reference "
        "dipole.",
    )
    signal: Signal = Field(default=Signal(), description="The modulation of the source's signal.")
    procedure: Settings = Field(default=Settings(), description="The measurement procedure and its settings.")
    errors: dict[str, bool] = Field(
        default_factory=dict,
        description="A switch for each error source, by name. `all` sets every switch that is not named, and is true "
        "if left unset. Each error source has a random stream of its own, so switching one leaves the others' draws "
        "as they were. With all off, only the evaluation's error is left; moves still take time, and a range still "
        "overloads.",
    )
    bench: BenchOrigin | None = Field(
        default=None,
        description="The path of a bench file, such as `sartwin identify` writes, or the name of a preset. It gives "
        "the instruments' keys, and the scenario's own keys override it. The file is read into the scenario, which "
        "then holds this table as a record of the keys that came from it.",
    )
    robot: RobotSpec = Field(default=RobotSpec(), description="The robot that positions the probe.")
    probe: ProbeSpec = Field(default=ProbeSpec(), description="The E-field probe, as it really is.")
    readout: ReadoutSpec = Field(default=ReadoutSpec(), description="The electronics that read the probe's sensors.")
    rf_chain: ChainSpec = Field(
        default=ChainSpec(),
        description='The generator, amplifier and power meters. It applies where `source.feed` is "generator", '
        "and to a campaign's system checks.",
    )
    battery: BatterySpec = Field(
        default=BatterySpec(),
        description='The source\'s battery and transmitter. It applies where `source.feed` is "battery".',
    )
    call: CallSpec = Field(
        default=CallSpec(),
        description='The set-up of the base station\'s call. It applies where `source.feed` is "battery".',
    )
    faults: Annotated[tuple[Fault, ...], Field(strict=False, max_length=100)] = Field(
        default=(), description="The failures to inject, each as a `[[faults]]` table."
    )
    instruments: Addresses = Field(
        default=Addresses(), description="The VISA addresses of external instruments, in place of simulated ones."
    )
    holder: HolderSpec = Field(
        default=HolderSpec(), description="The scatter of the device holder. It applies where the source is a handset."
    )
    liquid_meter: LiquidMeterSpec = Field(
        default=LiquidMeterSpec(), description="How the lab measures the liquid's permittivity and conductivity."
    )
    bath: BathSpec = Field(default=BathSpec(), description="How the liquid changes with temperature and evaporation.")
    room: RoomSpec = Field(default=RoomSpec(), description="The ambient conditions in the lab.")
    certificate: ProbeCertificate | None = Field(
        default=None,
        description="The probe's calibration certificate, as a table or as the path of a file. The file is read into "
        "the scenario, so a saved run does not need it. Left unset, the lab has the simulated manufacturer's.",
    )
    calibration: CalibrationSettings = Field(
        default=CalibrationSettings(), description="How `sartwin calibrate` calibrates the probe."
    )
    rigs: RigSpec = Field(default=RigSpec(), description="The calibration rigs, and their imperfections.")
    analyser: AnalyserSpec = Field(default=AnalyserSpec(), description="The network analyser of `sartwin serve`.")
    uncertainty: UncertaintySettings = Field(
        default=UncertaintySettings(), description="The table and the tolerances of `sartwin uncertainty`."
    )
    regression: RegressionSettings = Field(
        default=RegressionSettings(), description="How `sartwin regress` compares this scenario with its baseline."
    )
    campaign: CampaignSettings | None = Field(
        default=None,
        description="The bands, modes and positions that `sartwin campaign` tests. Left unset, there is no campaign.",
    )
    report: ReportSettings = Field(default=ReportSettings(), description="What `sartwin report` states of the test.")
    serve: ServeSettings = Field(default=ServeSettings(), description="How `sartwin serve` presents the instruments.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("format", FORMAT) not in FORMATS:
            raise InputError(f"format: this sartwin reads scenario formats 1 to {FORMAT}, not {keys['format']!r}")
        return keys

    @model_validator(mode="before")
    @classmethod
    def _apply_campaign_rules(cls, keys: Any) -> Any:
        return with_campaign_rules(keys) if isinstance(keys, dict) else keys

    @field_validator("rules", mode="before")
    @classmethod
    def _check_rules_type(cls, rules: Any) -> Any:
        if not isinstance(rules, str | dict | None):
            raise InputError(f"rules: should be a rule set's name, the path of a rule file or a table, not {rules!r}")
        return rules.lower() if isinstance(rules, str) else rules

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        check_rules(self.rules, self.frequency_mhz)
        return self

    @model_validator(mode="after")
    def _check_robot_kind(self) -> Self:
        if self._ur_key and self.robot.kind == "gantry":
            raise InputError(f'{self._ur_key}: a Universal Robots controller drives an arm, but robot.kind is "gantry"')
        return self

    @model_validator(mode="after")
    def _check_characterisation(self) -> Self:
        if self.certificate and self.format != 1:
            read_characterisation(self.certificate.characterisation)
        return self

    @field_validator("errors")
    @classmethod
    def _check_error_names(cls, switches: dict[str, bool]) -> dict[str, bool]:
        known = ("all", *ERROR_SOURCES)
        for name in switches:
            if name not in known:
                raise InputError(f"errors.{name}: unknown key{suggestion(name, known)}")
        return switches

    @model_validator(mode="after")
    def _refuse_keys_without_effect(self) -> Self:
        external = self.instruments
        if self.source.feed == "battery":
            needs_generator = {
                "rf_chain": self.rf_chain != ChainSpec() and not self.campaign,  # which has system checks
                "instruments.generator": external.generator and not external.base_station,
            }
            _refuse_if_set(needs_generator, 'source.feed is "generator"')
        else:
            needs_battery = {
                "battery": self.battery != BatterySpec(),
                "call": self.call != CallSpec(),
                "instruments.base_station": external.base_station and not external.generator,
                "faults": any(fault.kind == "flat-battery" for fault in self.faults),
            }
            _refuse_if_set(needs_battery, 'source.feed is "battery"')
        if self.format == 1:
            _refuse_if_set({"call": self.call != CallSpec()}, "format is 2")
        if self.certificate and self.probe_model.match_certificate:
            probe_keys = self.probe.model_dump(exclude_defaults=True)
            certified = {f"probe.{key}": key in probe_keys for key in CERTIFIED_PROBE_KEYS}
            _refuse_if_set(certified, "the probe is not built to match a certificate")
        if not self.source.has_holder:
            _refuse_if_set({"holder": self.holder != HolderSpec()}, "the source is a handset")
        if self.procedure.kind in ("scan", "fast-scan"):
            target = {"procedure.target_1g_w_per_kg": self.procedure.target_1g_w_per_kg}
            _refuse_if_set(target, 'procedure.kind is "system-check"')
        return self

    def from_bench(self, key: str) -> BenchValue | None:
        """Return how a key's value was obtained, if it came from the scenario's `bench`.

        Args:
            key: A dotted scenario key, such as "readout.noise_uv".

        Returns:
            The value with its origin and uncertainty. None if the bench did not give it, or it has been changed since.
        """
        for item in self.bench.values if self.bench else ():
            if item.key == key:
                value: Any = self
                for name in key.split("."):
                    value = getattr(value, name, None)
                return item if value == item.value else None
        return None

    def check_the_bench(self) -> None:
        """Check that the bench could measure this source. A scenario that fails this can still have its field solved.

        Raises:
            InputError: If the RF chain cannot deliver `source.power_w`, the battery starts flat, or the measured
                liquid's table does not cover the frequency.
        """
        self.liquid_meter.on_file(self.frequency_mhz)
        if self.source.feed == "generator":
            self._check_rf_chain()
        elif np.interp(self.battery.charge, *self.battery.curve) <= self.battery.cutoff_v:
            raise InputError(
                f"battery.charge: the cell starts at or under battery.cutoff_v ({self.battery.cutoff_v:g} V)"
            )

    def _check_rf_chain(self) -> None:
        level_dbm = nominal_level_dbm(self.rf_chain, self.source.power_w, self.signal)
        burst_w = self.source.power_w / self.signal.on_fraction * 10 ** (self.rf_chain.cable_loss_db / 10)
        level_in_range = LEVELS_DBM[0] + _GENERATOR_HEADROOM_DB <= level_dbm <= LEVELS_DBM[1] - _GENERATOR_HEADROOM_DB
        if not level_in_range or burst_w > _MAX_SHARE_OF_SATURATION * self.rf_chain.saturation_w:
            raise InputError(
                f"source.power_w: {self.source.power_w:g} W needs {burst_w:.3g} W from the amplifier and "
                f"{level_dbm:.1f} dBm from the generator; change rf_chain.gain_db or rf_chain.saturation_w"
            )

    @property
    def scene(self) -> Scene:
        """The part of the scenario that decides the field, with this seed's scatter of the device holder."""
        source = self.source.model_dump(exclude=set(SourceDrive.model_fields))
        if self.source.has_holder:
            draws = self.seeded_errors.stream("holder")
            for key in source["holder"]:
                deviation = self.holder.shift_mm if key.endswith("mm") else self.holder.angle_deg
                source["holder"][key] += draws.normal(deviation)
        return Scene.model_validate({key: getattr(self, key) for key in Scene.model_fields} | {"source": source})

    @property
    def device(self) -> DutInfo:
        """What the operator is told about the source: its frequency, power, signal, position and outline."""
        (x, y), outline = footprint(self)
        centre = x + self.source.misjudged_x_mm, y + self.source.misjudged_y_mm
        return DutInfo(self.frequency_mhz, self.source.power_w, self.signal, centre, outline)

    @property
    def applied_rules(self) -> Rules:
        """The limits of the scenario's rule set, at its frequency and for its phantom."""
        return resolve_rules(self.rules, self.frequency_mhz, at_head=self.phantom.kind != "flat")

    @property
    def robot_kind(self) -> Literal["gantry", "arm"]:
        """The kind of robot: `robot.kind`, or else an arm at a curved phantom or a UR controller, or a gantry."""
        return self.robot.kind or ("gantry" if self.phantom.kind == "flat" and not self._ur_key else "arm")

    @property
    def _ur_key(self) -> str | None:
        """The key that makes the robot a Universal Robots arm, if any."""
        if self.serve.arm == "ur":
            return "serve.arm"
        return "instruments.robot" if self.instruments.ur_host else None

    @property
    def nominal_phantom(self) -> FlatPhantom | Shell:
        """The phantom's nominal geometry, which is all that the lab knows of its shape."""
        shape = self.shell or self.liquid_container
        assert isinstance(shape, FlatPhantom | Shell)
        return shape

    @property
    def probe_model(self) -> ProbeSpec:
        """The probe to simulate: `[probe]`, laid over the true probe if a simulated calibration certified one."""
        if not (self.certificate and self.certificate.simulated_probe):
            return self.probe
        return self.certificate.simulated_probe.replace(**self.probe.model_dump(exclude_defaults=True))

    @property
    def characterisation(self) -> Characterisation:
        """What the certificate states of the probe's performance. Format 1 leaves out what cannot be read."""
        stated = self.certificate.characterisation if self.certificate else {}
        if self.format != 1:
            return read_characterisation(stated)
        readable: dict[str, float] = {}
        for key, value in stated.items():
            with suppress(InputError):
                read_characterisation(readable | {key: value})
                readable[key] = value
        return read_characterisation(readable)

    @property
    def matched_characterisation(self) -> Characterisation:
        """The performance that the probe is built to. It states nothing unless the probe matches a certificate."""
        return self.characterisation if self.probe_model.match_certificate else Characterisation()

    @property
    def source_tolerances(self) -> tuple[Tolerance, ...]:
        """The source's tolerances in a budget. A device at the ear touches the head, so its separation has none."""
        position = getattr(self.source, "position", "body")
        at_body = position == "body" or (position is None and not (self.shell and self.shell.has_ear))
        return tuple(each for each in self.source.budget().tolerances if at_body or each.width != "separation_mm")

    @property
    def budget_table(self) -> BudgetTable:
        """The table of the standard that the uncertainty budget follows."""
        if self.uncertainty.table:
            return self.uncertainty.table
        if self.phantom.kind != "flat" or not self.applied_rules.liquid.sar_correction:
            return "part-1"
        return "device" if self.source.feed == "battery" or self.source.role == "device" else "validation"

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


def _refuse_if_set(is_set: Mapping[str, object], condition: str) -> None:
    """Raise `InputError` for the first key that is set, as the condition under which it applies does not hold."""
    for key, value in is_set.items():
        if value:
            raise InputError(f"{key}: applies only where {condition}")
