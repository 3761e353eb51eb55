"""`CalibrationLab`: the rigs in which one probe is calibrated."""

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


def guide_scene(scenario: Scenario) -> Scene:
    """Return the scenario's own calibration guide, or else the nearest tabulated one, scaled if none is near."""
    if isinstance(scenario.source, CalibrationGuide):
        return scenario.scene
    mhz = scenario.frequency_mhz
    row = min(standard_tables.GUIDES, key=lambda row: abs(math.log(row.frequency_mhz / mhz)))
    scale = 1.0 if standard_tables.is_near(row.frequency_mhz, mhz) and mhz > 800 else row.frequency_mhz / mhz
    sizes = {"width_mm": row.width_mm, "height_mm": row.width_mm / 2, "slab_mm": row.slab_mm}
    source = CalibrationGuide.model_validate(
        {k: v * scale for k, v in sizes.items()} | {"slab_permittivity": row.slab_permittivity}
    )
    return Scene(frequency_mhz=mhz, liquid=scenario.liquid, source=source, solver=scenario.solver)


class CalibrationLab:
    """Hand `rigs` to a calibration, and keep `probe` from it. The rigs are screened, and have a larger amplifier."""

    def __init__(self, scenario: Scenario, guide: Field) -> None:
        self._guide, self._mhz, self._spec = guide, scenario.frequency_mhz, scenario.rigs
        errors = scenario.seeded_errors
        self._errors = replace(errors, enabled=errors.enabled - {"ambient_noise", "ambient_reflections"})
        fresh = {"age_h": 0.0, "measured_at_c": None}
        self._scenario = scenario.model_copy(
            update={
                "source": scenario.source.model_copy(update={"feed": "generator", "power_w": 1.0}),
                "signal": type(scenario.signal)(),
                "rf_chain": scenario.rf_chain.model_copy(update=_AMPLIFIER),
                "robot": scenario.robot.model_copy(update={"kind": "gantry", "probe_tilt_deg": 0.0}),
                "bath": scenario.bath.model_copy(update=fresh),
            }
        )
        self.probe = true_probe(scenario, IncidentField.of(guide), errors)
        self.measured = measured_liquid(self._scenario, scenario.liquid, replace(errors, rig="calibration"))
        self._worlds: list[BenchEnvironment] = []
        self.rigs = Rigs(
            self._mhz, self.measured.liquid, self._sheets(), self._cell, self._in_guide, self._column, self._antennas
        )
        self.sensor_offset_mm = self._station("air", IncidentField.of(guide))[0].tip.offset_mm

    @property
    def bench_time_s(self) -> float:
        return sum(float(env.now) for env in self._worlds)

    def _station(self, rig: str, exposure: IncidentField, reflection: complex = 0j) -> tuple[Station, Bench]:
        station = Station(self._scenario, exposure, self.probe, replace(self._errors, rig=rig), reflection)
        self._worlds.append(station.env)
        for fault in self._scenario.faults:
            station.env.faults.inject(fault)
        drawn = self.probe.model_dump(include={"tip_diameter_mm", "sensor_offset_mm"})
        blank = Certificate(
            frequency_mhz=self._mhz, norm_uv_per_v2m2=(1, 1, 1), dcp_mv=NO_COMPRESSION_DCP_MV, conv_f=1, **drawn
        )
        device = DutInfo(self._mhz, 1.0, self._scenario.signal, (0, 0), (0, 0))
        return station, station.make_bench(blank, self.measured.liquid, device)

    def _cell(self) -> AirCellRig:
        loaded, shorted = (
            self._station("air", cells.air_cell(self._spec, self._mhz, self._errors, shorted=shorted))[1]
            for shorted in (False, True)
        )
        drawn = cells.AirCell(self._mhz)
        return AirCellRig(loaded, shorted, drawn.v2m2_per_w, drawn.beta_per_mm)

    def _in_guide(self) -> ThermalRig:
        exposure = IncidentField.of(self._guide)
        rig = self._heated("guide", exposure, heat.guide_modes(self._guide), self._guide.port.reflection or 0j)
        # The solved guide is the true one, so it is the lab's measurement of its sides that errs.
        stream, sides = self._errors.stream("rig_geometry", "guide"), exposure.vessel
        assert isinstance(sides, FlatPhantom)
        keys = {
            key: getattr(sides, key) * stream.factor(self._spec.dimension_percent) for key in ("length_mm", "width_mm")
        }
        return rig._replace(bench=replace(rig.bench, phantom=sides.model_copy(update=keys)))

    def _column(self) -> ThermalRig:
        column = cells.calorimeter(self._scenario.liquid, self._mhz)
        return self._heated("calorimeter", column, heat.column_modes(column))

    def _heated(self, rig: str, exposure: IncidentField, modes: heat.Modes, reflection: complex = 0j) -> ThermalRig:
        (station, bench), bath = self._station(rig, exposure, reflection), self._scenario.bath
        liquid = heat.HeatedLiquid(station.env, self._spec, bath, modes, station.supply, replace(self._errors, rig=rig))
        diffusivity = 1e6 * bath.thermal_conductivity_w_per_m_k / (DENSITY_KG_PER_M3 * bath.specific_heat_j_per_kg_k)
        return ThermalRig(bench, liquid, self._spec.thermometer_lag_s, bath.specific_heat_j_per_kg_k, diffusivity)

    def _antennas(self) -> AntennaRig:
        liquid, spec, stream = self._scenario.liquid, self._spec, self._errors.stream("rig_geometry", "antennas")
        length_mm = spec.antenna_wavelengths * 2 * math.pi / liquid.propagation_per_mm(self._mhz).imag
        height_mm, gap_mm = stream.normals(spec.antenna_position_mm, 2).tolist()
        dipole = ImmersedDipole(liquid, self._mhz, length_mm, height_mm)
        exposure = IncidentField(dipole.e_at, self._mhz, FlatPhantom(depth_mm=400.0), liquid)
        station, bench = self._station("antennas", exposure, (dipole.impedance_ohm - 50) / (dipole.impedance_ohm + 50))
        dipole.observers.append(station.probe.invalidate_field_cache)
        pair = SimVna(
            station.env, spec, lambda _, place: dipole.scattering(place + gap_mm), liquid, self._mhz, self._errors
        )
        return AntennaRig(bench, pair, dipole, length_mm)

    def _sheets(self) -> DataSheets:
        scenario, spec, chain = self._scenario, self._spec, self._scenario.rf_chain
        warming = (abs(p) / 2 * scenario.bath.temperature_error_k for p in nearest_recipe(self._mhz).warming_percent)
        permittivity, conductivity = (
            math.hypot(combine(terms).u_percent, more)
            for terms, more in zip(self.measured.budgets, warming, strict=True)
        )
        return DataSheets(
            power_percent=PERCENT_PER_DB * chain.meter_error_db,
            mismatch_percent=200 * 10 ** (-chain.return_loss_db / 10),  # two U-shaped terms
            dimension_percent=spec.dimension_percent,
            standing_wave_percent=spec.standing_wave_percent,
            touch_mm=math.hypot(scenario.robot.detection_mm / math.sqrt(3), scenario.robot.repeatability_mm),
            antenna_position_mm=spec.antenna_position_mm,
            analyser_percent=PERCENT_PER_DB / 2 * spec.analyser_tracking_db,
            thermometer_gain_percent=spec.thermometer_gain_percent,
            thermometer_drift_k=1e-3 * spec.thermometer_drift_mk,
            thermometer_position_mm=spec.thermometer_position_mm,
            specific_heat_percent=spec.specific_heat_percent,
            density_percent=spec.density_percent,
            permittivity_percent=permittivity,
            conductivity_percent=conductivity,
        )
