"""ConvF from the liquid's rate of warming, SAR = c·dT/dt, in the waveguide or the coaxial calorimeter."""

import math

import numpy as np

from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.calibration.air import AirCalibration
from sartwin.twin.measurement.calibration.controller import RigController, e_squared_from_sar
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs, ThermalRig
from sartwin.twin.measurement.calibration.waveguide import penetration_depth_mm, surface_v2m2_per_w
from sartwin.twin.measurement.evaluation.gum import Term

_TARGET_RISE_K = 1.0
_HEATING_RUNS = 3
_PROBE_SAR_W_PER_KG = 2.0

# The default heating time t keeps κt/ℓ² below `_MAX_CONDUCTION`, where κ is the thermal diffusivity, and ℓ is the
# length over which SAR varies.
_MAX_CONDUCTION = 0.02
_MIN_HEATING_S = 1.0
_MAX_HEATING_S = 20.0

# A line fitted to a unit random walk of duration t has a slope of variance 1.2/t. Each run subtracts two such slopes.
_DRIFT_VARIANCE = 2.4

_CALORIMETER_HEIGHT_MM = 20.0
_TYPICAL_CONV_F = 10  # only used to set the calorimeter's powers
_AXIAL_FIELD_PERCENT = 3.0  # assumed error of a probe that is calibrated across its axis, in a field along its axis


def conv_f_by_temperature(rigs: Rigs, air: AirCalibration, heating_s: float | None) -> ConvF:
    """Measure ConvF by the temperature rise in the calibration waveguide."""
    rig = rigs.waveguide()
    guide = rig.bench.phantom
    assert isinstance(guide, FlatPhantom)
    penetration_mm = penetration_depth_mm(guide, rigs.liquid, rigs.frequency_mhz)
    z_mm = max(min(penetration_mm / 2, 10.0), 2 * air.certificate.tip_diameter_mm)  # clear of the boundary effect
    v2m2_per_w = surface_v2m2_per_w(guide, rigs.liquid, rigs.frequency_mhz) * math.exp(-2 * z_mm / penetration_mm)
    decay_per_mm = 2 / penetration_mm
    conv_f = _compare_with_heating(rigs, rig, air, z_mm, v2m2_per_w, decay_per_mm**2, heating_s)
    position_terms = [
        Term("thermometer position", 100 * rigs.data_sheets.thermometer_position_mm, sensitivity=decay_per_mm),
        Term("probe position", 100 * rigs.data_sheets.surface_detection_mm, sensitivity=decay_per_mm),
    ]
    return conv_f._replace(terms=conv_f.terms + position_terms)


def conv_f_by_calorimeter(rigs: Rigs, air: AirCalibration, heating_s: float | None) -> ConvF:
    """Measure ConvF in the coaxial calorimeter. Its field is nearly uniform, so the budget has no position terms."""
    rig = rigs.calorimeter()
    controller = RigController(rig.bench, air.dwell_s)
    trial_w = controller.switch_on(0.01)
    trial_v2m2 = float(controller.read_e_squared(_CALORIMETER_HEIGHT_MM, air.certificate, [0])[0])
    v2m2_per_w = trial_v2m2 / trial_w / _TYPICAL_CONV_F
    curvature = 2 * abs((rigs.liquid.propagation_per_mm(rigs.frequency_mhz) ** 2).real)
    conv_f = _compare_with_heating(rigs, rig, air, _CALORIMETER_HEIGHT_MM, v2m2_per_w, curvature, heating_s)
    return conv_f._replace(terms=[*conv_f.terms, Term("isotropy", _AXIAL_FIELD_PERCENT)])


def _compare_with_heating(
    rigs: Rigs,
    rig: ThermalRig,
    air: AirCalibration,
    z_mm: float,
    rough_v2m2_per_w: float,
    curvature_per_mm2: float,
    heating_s: float | None,
) -> ConvF:
    """Heat the liquid at a high power, read the probe at a low power, and compare the two at the height `z_mm`.

    `rough_v2m2_per_w` only sets the two powers. `curvature_per_mm2` is |∇²SAR|/SAR, which drives heat conduction.
    """
    controller = RigController(rig.bench, air.dwell_s)
    conduction_per_s = rig.diffusivity_mm2_per_s * curvature_per_mm2
    if heating_s is None:
        heating_s = min(_MAX_HEATING_S, max(_MAX_CONDUCTION / (conduction_per_s or 1e-9), _MIN_HEATING_S))
    heating_sar = rig.specific_heat_j_per_kg_k * _TARGET_RISE_K / heating_s
    controller.set_level(e_squared_from_sar(heating_sar, rigs.liquid) / rough_v2m2_per_w)
    runs = [_measure_warming(controller, rig, z_mm, heating_s) for _ in range(_HEATING_RUNS)]
    rates_k_per_s, watts = zip(*runs, strict=True)
    rates_per_w = np.divide(rates_k_per_s, watts)
    thermal_v2m2_per_w = e_squared_from_sar(rig.specific_heat_j_per_kg_k * float(rates_per_w.mean()), rigs.liquid)

    controller.zero()
    controller.detect_floor()
    probe_w = controller.switch_on(e_squared_from_sar(_PROBE_SAR_W_PER_KG, rigs.liquid) / rough_v2m2_per_w)
    probe_v2m2_per_w = float(controller.read_e_squared(z_mm, air.certificate).mean()) / probe_w

    data_sheets = rigs.data_sheets
    rate_k_per_s = float(np.mean(rates_k_per_s))
    drift_factor = math.sqrt(_DRIFT_VARIANCE / heating_s / _HEATING_RUNS)
    scatter_percent = float(100 * rates_per_w.std(ddof=1) / rates_per_w.mean())
    # The fit starts four lags after switching on, and the thermometer trails the liquid by one.
    middle_of_fit_s = heating_s / 2 + 3 * rig.thermometer_lag_s
    terms = [
        Term("specific heat", data_sheets.specific_heat_percent),
        Term("density", data_sheets.density_percent),
        Term("conductivity", data_sheets.conductivity_percent),
        Term("thermometer accuracy", data_sheets.thermometer_gain_percent),
        Term("thermometer drift", 100 * data_sheets.thermometer_drift_k * drift_factor / rate_k_per_s),
        Term("repeatability", scatter_percent / math.sqrt(_HEATING_RUNS), dof=_HEATING_RUNS - 1),
        Term("heat conduction", 100 * conduction_per_s * middle_of_fit_s, "rectangular"),
    ]
    details = {"heating_s": heating_s, "rise_k": rate_k_per_s * heating_s, "z_mm": z_mm}
    return ConvF(probe_v2m2_per_w / thermal_v2m2_per_w, terms, details)


def _measure_warming(controller: RigController, rig: ThermalRig, z_mm: float, heating_s: float) -> tuple[float, float]:
    """Return one run's rate of warming in K/s, less the drift measured just before, and the forward power in watts."""
    bench = rig.bench

    def measure_slope() -> float:
        start_s = bench.clock.now_s()
        times_s, temperatures_c = [], []
        while bench.clock.now_s() < start_s + heating_s - 1e-6:
            temperatures_c.append(rig.thermometer.read_c())
            times_s.append(bench.clock.now_s() - start_s)
        return float(np.polyfit(times_s, temperatures_c, 1)[0])

    bench.transmitter.set_output(False)
    rig.thermometer.place(z_mm)
    drift_k_per_s = measure_slope()
    bench.transmitter.set_output(True)
    bench.clock.wait(4 * rig.thermometer_lag_s)  # until the thermometer follows the ramp
    return measure_slope() - drift_k_per_s, controller.read_forward_w()
