"""`CalibrationLab`: the simulated rigs in which one probe is calibrated."""

import math
from dataclasses import replace

from sartwin.fdtd.base.constants import DENSITY_KG_PER_M3
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.phantom.reference_liquids import nearest_recipe
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.fdtd.scene.scene import Scene
from sartwin.fdtd.sources import standard_tables
from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.instruments.api.certificate import NO_COMPRESSION_DCP_MV, Certificate
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.exposure import IncidentField
from sartwin.instruments.sim.rigs import cells, heat
from sartwin.instruments.sim.rigs.antennas import ImmersedDipole
from sartwin.instruments.sim.rigs.vna import SimVna
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.lab.dielectric_lab import measured_liquid
from sartwin.twin.lab.station import Station, true_probe
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.calibration.rigs import AirCellRig, AntennaRig, DataSheets, Rigs, ThermalRig
from sartwin.twin.measurement.evaluation.gum import PERCENT_PER_DB, combine

_AMPLIFIER = {"gain_db": 40.0, "saturation_w": 1000.0}
_ANTENNA_TANK_DEPTH_MM = 400.0
_UNSCALED_GUIDE_ABOVE_MHZ = 800


def guide_scene(scenario: Scenario) -> Scene:
    """Return the scene of the waveguide in which a scenario's probe is calibrated.

    That is the scenario's own source if it is a calibration guide. Otherwise it is the standard's nearest guide, which
    is scaled to the frequency unless it is near enough and the frequency is above 800 MHz.
    """
    if isinstance(scenario.source, CalibrationGuide):
        return scenario.scene
    mhz = scenario.frequency_mhz
    row = min(standard_tables.GUIDES, key=lambda row: abs(math.log(row.frequency_mhz / mhz)))
    fits_unscaled = standard_tables.is_near(row.frequency_mhz, mhz) and mhz > _UNSCALED_GUIDE_ABOVE_MHZ
    scale = 1.0 if fits_unscaled else row.frequency_mhz / mhz
    source = CalibrationGuide(
        width_mm=row.width_mm * scale,
        height_mm=row.width_mm / 2 * scale,
        slab_mm=row.slab_mm * scale,
        slab_permittivity=row.slab_permittivity,
    )
    return Scene(frequency_mhz=mhz, liquid=scenario.liquid, source=source, solver=scenario.solver)


def _rig_scenario(scenario: Scenario) -> Scenario:
    """Return the scenario as the rigs use it: a CW generator, a larger amplifier, a gantry and fresh liquid."""
    return scenario.model_copy(
        update={
            "source": scenario.source.model_copy(update={"feed": "generator", "power_w": 1.0}),
            "signal": Signal(),
            "rf_chain": scenario.rf_chain.model_copy(update=_AMPLIFIER),
            "robot": scenario.robot.model_copy(update={"kind": "gantry", "probe_tilt_deg": 0.0}),
            "bath": scenario.bath.model_copy(update={"age_h": 0.0, "measured_at_c": None}),
        }
    )


class CalibrationLab:
    """A simulated calibration laboratory. Its rigs are screened from the room.

    Give a calibration procedure only `rigs`. The other attributes reveal the truth.

    Attributes:
        rigs: The rigs, the measured liquid and the data sheets.
        true_probe: The probe's true constants, with its true sensor offset.
    """

    def __init__(self, scenario: Scenario, guide_field: Field) -> None:
        self._scenario = _rig_scenario(scenario)
        self._guide_field = guide_field
        self._mhz = scenario.frequency_mhz
        self._spec = scenario.rigs
        errors = scenario.seeded_errors
        self._errors = replace(errors, enabled=errors.enabled - {"ambient_noise", "ambient_reflections"})
        self._environments: list[BenchEnvironment] = []
        self._probe = true_probe(scenario, IncidentField.of(guide_field), errors)
        self._measured = measured_liquid(self._scenario, scenario.liquid, replace(errors, rig="calibration"))
        self.rigs = Rigs(
            frequency_mhz=self._mhz,
            liquid=self._measured.liquid,
            data_sheets=self._data_sheets(),
            air_cell=self._air_cell_rig,
            waveguide=self._waveguide_rig,
            calorimeter=self._calorimeter_rig,
            antennas=self._antenna_rig,
        )
        # The error in the sensor offset is drawn when the probe is built, and is the same in every rig.
        station, _ = self._build_station("air", IncidentField.of(guide_field))
        self.true_probe = self._probe.model_copy(update={"sensor_offset_mm": station.tip.offset_mm})

    @property
    def bench_time_s(self) -> float:
        """The simulated time spent in all the rigs."""
        return sum(float(env.now) for env in self._environments)

    def _build_station(self, rig: str, field: IncidentField, reflection: complex = 0j) -> tuple[Station, Bench]:
        """Return a rig's instruments, and their bench with a blank certificate. The name `rig` seeds their errors."""
        station = Station(self._scenario, field, self._probe, replace(self._errors, rig=rig), reflection)
        self._environments.append(station.env)
        for fault in self._scenario.faults:
            station.env.faults.inject(fault)
        blank_certificate = Certificate(
            frequency_mhz=self._mhz,
            norm_uv_per_v2m2=(1, 1, 1),
            dcp_mv=NO_COMPRESSION_DCP_MV,
            conv_f=1,
            tip_diameter_mm=self._probe.tip_diameter_mm,
            sensor_offset_mm=self._probe.sensor_offset_mm,
        )
        device = DutInfo(self._mhz, power_w=1.0, signal=self._scenario.signal, centre_mm=(0, 0), outline_mm=(0, 0))
        return station, station.make_bench(blank_certificate, self._measured.liquid, device)

    def _air_cell_rig(self) -> AirCellRig:
        def bench(*, shorted: bool) -> Bench:
            field = cells.air_cell_field(self._spec, self._mhz, self._errors, shorted=shorted)
            return self._build_station("air", field)[1]

        nominal = cells.AirCell(self._mhz)
        return AirCellRig(bench(shorted=False), bench(shorted=True), nominal.v2m2_per_w, nominal.beta_per_mm)

    def _waveguide_rig(self) -> ThermalRig:
        field = IncidentField.of(self._guide_field)
        modes = heat.waveguide_modes(self._guide_field)
        rig = self._thermal_rig("guide", field, modes, self._guide_field.port.reflection or 0j)
        # The solved guide is the true one, so the dimension errors go into the lab's measurement of its sides.
        stream = self._errors.stream("rig_geometry", "guide")
        guide = field.vessel
        assert isinstance(guide, FlatPhantom)
        measured_sides = {
            "length_mm": guide.length_mm * stream.factor(self._spec.dimension_percent),
            "width_mm": guide.width_mm * stream.factor(self._spec.dimension_percent),
        }
        return rig._replace(bench=replace(rig.bench, phantom=guide.model_copy(update=measured_sides)))

    def _calorimeter_rig(self) -> ThermalRig:
        field = cells.calorimeter_field(self._scenario.liquid, self._mhz)
        return self._thermal_rig("calorimeter", field, heat.calorimeter_modes(field))

    def _thermal_rig(
        self, rig: str, field: IncidentField, modes: heat.ThermalModes, reflection: complex = 0j
    ) -> ThermalRig:
        station, bench = self._build_station(rig, field, reflection)
        bath = self._scenario.bath
        errors = replace(self._errors, rig=rig)
        thermometer = heat.SimThermometer(station.env, self._spec, bath, modes, station.supply, errors)
        diffusivity = 1e6 * bath.thermal_conductivity_w_per_m_k / (DENSITY_KG_PER_M3 * bath.specific_heat_j_per_kg_k)
        return ThermalRig(bench, thermometer, self._spec.thermometer_lag_s, bath.specific_heat_j_per_kg_k, diffusivity)

    def _antenna_rig(self) -> AntennaRig:
        liquid = self._scenario.liquid
        length_mm = self._spec.antenna_wavelengths * 2 * math.pi / liquid.propagation_per_mm(self._mhz).imag
        stream = self._errors.stream("rig_geometry", "antennas")
        height_error_mm, spacing_error_mm = stream.normals(self._spec.antenna_position_mm, 2).tolist()
        dipole = ImmersedDipole(liquid, self._mhz, length_mm, height_error_mm)
        field = IncidentField(dipole.e_at, self._mhz, FlatPhantom(depth_mm=_ANTENNA_TANK_DEPTH_MM), liquid)
        station, bench = self._build_station("antennas", field, dipole.reflection)
        dipole.observers.append(station.probe.invalidate_field_cache)

        def antenna_pair(sample: complex | None, spacing_mm: float) -> tuple[complex, complex]:
            return dipole.pair_s_parameters(spacing_mm + spacing_error_mm)

        analyser = SimVna(station.env, self._spec, antenna_pair, liquid, self._mhz, self._errors)
        return AntennaRig(bench, analyser, dipole, length_mm)

    def _data_sheets(self) -> DataSheets:
        spec = self._spec
        chain = self._scenario.rf_chain
        robot = self._scenario.robot
        # The liquid's uncertainty includes an unnoticed change of temperature. The recipes give the change over 2 K.
        permittivity_warming, conductivity_warming = (
            abs(percent) / 2 * self._scenario.bath.temperature_error_k
            for percent in nearest_recipe(self._mhz).warming_percent
        )
        budgets = self._measured.budgets
        return DataSheets(
            power_percent=PERCENT_PER_DB * chain.meter_error_db,
            mismatch_percent=200 * 10 ** (-chain.return_loss_db / 10),  # two U-shaped terms
            dimension_percent=spec.dimension_percent,
            standing_wave_percent=spec.standing_wave_percent,
            surface_detection_mm=math.hypot(robot.detection_mm / math.sqrt(3), robot.repeatability_mm),
            antenna_position_mm=spec.antenna_position_mm,
            analyser_percent=PERCENT_PER_DB / 2 * spec.analyser_tracking_db,
            thermometer_gain_percent=spec.thermometer_gain_percent,
            thermometer_drift_k=1e-3 * spec.thermometer_drift_mk,
            thermometer_position_mm=spec.thermometer_position_mm,
            specific_heat_percent=spec.specific_heat_percent,
            density_percent=spec.density_percent,
            permittivity_percent=math.hypot(combine(budgets.permittivity).u_percent, permittivity_warming),
            conductivity_percent=math.hypot(combine(budgets.conductivity_s_per_m).u_percent, conductivity_warming),
        )
