"""ConvF from the rate at which the liquid warms: in the guide, and in the coaxial calorimeter."""

import math

import numpy as np

from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.twin.measurement.calibration.air import InAir
from sartwin.twin.measurement.calibration.rigs import ConvF, Rigs, ThermalRig
from sartwin.twin.measurement.calibration.steps import Operator, e_squared_for
from sartwin.twin.measurement.calibration.waveguide import penetration_depth_mm, surface_v2m2_per_w
from sartwin.twin.measurement.evaluation.gum import Term

_RISE_K, _RUNS = 1.0, 3
_PROBE_W_PER_KG = 2.0
_LONGEST_S, _SPREAD = 20.0, 0.02  # of heating by default, and the most of κt/ℓ² for a field that bends over ℓ
_ALONG_THE_AXIS_PERCENT = 3.0  # assumed: how a probe calibrated across its axis may read a field along it


def by_temperature(rigs: Rigs, air: InAir, heating_s: float | None) -> ConvF:
    rig, mhz = rigs.guide(), rigs.frequency_mhz
    guide = rig.bench.phantom
    assert isinstance(guide, FlatPhantom)
    delta = penetration_depth_mm(guide, rigs.liquid, mhz)
    z_mm = max(min(delta / 2, 10.0), 2 * air.probe.tip_diameter_mm)
    v2m2_per_w = surface_v2m2_per_w(guide, rigs.liquid, mhz) * math.exp(-2 * z_mm / delta)
    found = _compare(rigs, rig, air, z_mm, v2m2_per_w, (2 / delta) ** 2, heating_s)
    for name, error_mm in (("thermometer", rigs.sheets.thermometer_position_mm), ("probe", rigs.sheets.touch_mm)):
        found.terms.append(Term(f"{name} position", 100 * error_mm, sensitivity=2 / delta))
    return found


def by_calorimeter(rigs: Rigs, air: InAir, heating_s: float | None) -> ConvF:
    """The column's field is nearly even, so neither position matters."""
    rig, z_mm = rigs.calorimeter(), 20.0
    operator = Operator(rig.bench, air.dwell_s)
    watts = operator.apply(0.01)
    rough_v2m2_per_w = float(operator.rolled(z_mm, air.probe, [0])[0]) / watts / 10
    curvature = 2 * abs((rigs.liquid.propagation_per_mm(rigs.frequency_mhz) ** 2).real)
    found = _compare(rigs, rig, air, z_mm, rough_v2m2_per_w, curvature, heating_s)
    found.terms.append(Term("isotropy", _ALONG_THE_AXIS_PERCENT))
    return found


def _compare(
    rigs: Rigs, rig: ThermalRig, air: InAir, z_mm: float, v2m2_per_w: float, curvature: float, heating_s: float | None
) -> ConvF:
    """Heat at a high power, read the probe at a low one, and compare them. `v2m2_per_w` only sets those powers."""
    operator, sheets, bending = Operator(rig.bench, air.dwell_s), rigs.sheets, rig.diffusivity_mm2_per_s * curvature
    seconds = heating_s or min(_LONGEST_S, max(_SPREAD / (bending or 1e-9), 1.0))
    operator.set_level(e_squared_for(rig.specific_heat_j_per_kg_k * _RISE_K / seconds, rigs.liquid) / v2m2_per_w)
    rates, watts = zip(*(_heat(operator, rig, z_mm, seconds) for _ in range(_RUNS)), strict=True)
    per_watt = np.divide(rates, watts)
    true_v2m2_per_w = e_squared_for(rig.specific_heat_j_per_kg_k * float(per_watt.mean()), rigs.liquid)

    operator.zero()
    operator.find_floor()
    low_w = operator.apply(e_squared_for(_PROBE_W_PER_KG, rigs.liquid) / v2m2_per_w)
    read_v2m2_per_w = float(operator.rolled(z_mm, air.probe).mean()) / low_w
    rate = float(np.mean(rates))
    terms = [
        Term("specific heat", sheets.specific_heat_percent),
        Term("density", sheets.density_percent),
        Term("conductivity", sheets.conductivity_percent),
        Term("thermometer accuracy", sheets.thermometer_gain_percent),
        Term("thermometer drift", 100 * sheets.thermometer_drift_k * math.sqrt(2.4 / seconds / _RUNS) / rate),
        Term("repeatability", float(100 * per_watt.std(ddof=1) / per_watt.mean()) / math.sqrt(_RUNS), dof=_RUNS - 1),
        Term("heat conduction", 100 * bending * (seconds / 2 + 3 * rig.lag_s), "rectangular"),
    ]
    return ConvF(
        read_v2m2_per_w / true_v2m2_per_w, terms, {"heating_s": seconds, "rise_k": rate * seconds, "z_mm": z_mm}
    )


def _heat(operator: Operator, rig: ThermalRig, z_mm: float, seconds: float) -> tuple[float, float]:
    """Return the rate of warming in K/s, less the drift that came before it, and the forward power."""
    bench = rig.bench

    def slope() -> float:
        start, times, readings = bench.clock.now_s(), [], []
        while bench.clock.now_s() < start + seconds - 1e-6:
            readings.append(rig.thermometer.read_c())
            times.append(bench.clock.now_s() - start)
        return float(np.polyfit(times, readings, 1)[0])

    bench.transmitter.set_output(False)
    rig.thermometer.place(z_mm)
    drift = slope()
    bench.transmitter.set_output(True)
    bench.clock.wait(4 * rig.lag_s)
    return slope() - drift, operator.watts()
