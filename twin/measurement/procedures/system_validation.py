"""System validation, with a verdict for each step of IEC 62209-2, B.3.5."""

import math
from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.cube import evaluate
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import detect_surface
from sartwin.twin.measurement.procedures.system_check import reference_targets, target_checks
from sartwin.twin.measurement.results import Check, Result

# A level in W/kg is the 1 g SAR that the power is set to give.
_CW = Signal()
_REFERENCE_LEVEL_W_PER_KG = 2.0

_SURFACE_OFFSETS_MM = (0, 20)  # step b, along y from the feed point
_SURFACE_LEVEL_W_PER_KG = 8.0

_LINEARITY_LEVELS_W_PER_KG = (10.0, 2.0, 0.4, 0.08, 0.01)  # step c

_PULSES = Signal(kind="pulsed", duty=0.1, rate_hz=10.0)  # step d
_PULSED_LEVEL_W_PER_KG = 8.0
_PULSED_INTEGRATION_S = 0.4  # a whole number of periods

_ISOTROPY_DEPTH_MM = 7.5  # step e
_ISOTROPY_ROLLS_DEG = range(0, 181, 15)


def system_validation(bench: Bench, settings: Settings) -> Result:
    """Validate the system with a reference source, against the limits in `settings.validation`.

    The steps are a) a whole scan, b) the SAR extrapolated to the surface, c) linearity, d) a pulsed signal and
    e) axial isotropy. The result is that of step a at the scenario's power, with the checks and details of all steps.
    The later steps set their own power.
    """
    check_validation_setup(bench.device.signal, isinstance(bench.phantom, FlatPhantom), bench.feed is not None)
    limits = settings.validation
    targets = reference_targets(bench.device, settings)

    result = scan(bench, settings)
    checks, details = target_checks(result.details, targets, limits.expanded_percent)
    checks = [replace(check, name=f"a) {check.name}") for check in checks]
    validation = _ValidationMeasurements(bench, settings, result)

    liquid_factor = result.details["corrected_1g_w_per_kg"] / result.sar_1g_w_per_kg
    for y_mm, target in zip(_SURFACE_OFFSETS_MM, bench.device.surface_targets_w_per_kg, strict=False):
        deviation = 100 * (validation.surface_sar_per_watt(y_mm) * liquid_factor / target - 1)
        details[f"surface_{y_mm}_mm_percent"] = deviation
        name = f"b) surface at y = {y_mm} mm"
        checks.append(_deviation_check(name, deviation, f"{target:.4g} W/kg", limits.expanded_percent))

    sar_per_watt = {level: validation.sar_1g_per_watt(level, _CW) for level in _LINEARITY_LEVELS_W_PER_KG}
    reference = sar_per_watt.pop(_REFERENCE_LEVEL_W_PER_KG)
    for level, sar in sar_per_watt.items():
        deviation = 100 * (sar / reference - 1)
        details[f"linearity_{level:g}_percent"] = deviation
        allowed = math.hypot(limits.linearity_percent, 100 * limits.detection_w_per_kg / level)
        name = f"c) linearity at {level:g} W/kg"
        checks.append(_deviation_check(name, deviation, f"{_REFERENCE_LEVEL_W_PER_KG:g} W/kg", allowed))

    # Step e is measured before step d, which changes the readout's integration time.
    sar_by_roll = validation.sar_by_roll()
    details["isotropy_percent"] = float(max(100 * (sar_by_roll / sar_by_roll.mean() - 1), key=abs))

    bench.readout.set_integration_time(_PULSED_INTEGRATION_S)
    details["pulsed_percent"] = 100 * (validation.sar_1g_per_watt(_PULSED_LEVEL_W_PER_KG, _PULSES) / reference - 1)
    validation.switch_off_and_restore_cw()

    checks += [
        _deviation_check("d) pulses", details["pulsed_percent"], "CW", limits.linearity_percent),
        _deviation_check("e) axial isotropy", details["isotropy_percent"], "the mean", limits.isotropy_percent),
    ]
    return replace(result, checks=(*result.checks, *checks), details=result.details | details)


def check_validation_setup(signal: Signal, flat: bool, has_generator: bool) -> None:
    """Raise `InputError` unless a system validation can be made with this signal, phantom and feed."""
    if signal.kind != "cw" or not flat or not has_generator:
        raise InputError("procedure.kind: a system validation needs a flat phantom, and a CW source on the generator")


def _deviation_check(name: str, deviation_percent: float, reference: str, allowed_percent: float) -> Check:
    detail = f"{deviation_percent:+.1f} % from {reference}; allowed ±{allowed_percent:.3g} %"
    return Check(name, abs(deviation_percent) <= allowed_percent, detail)


class _ValidationMeasurements:
    """The measurements of steps b to e, which use the peak and the SAR per watt that step a found."""

    def __init__(self, bench: Bench, settings: Settings, step_a: Result) -> None:
        assert bench.feed
        self._bench = bench
        self._feed = bench.feed
        self._settings = settings
        self._grids = plan_grids(settings, bench.device, bench.phantom, bench.rules, bench.certificate)
        self._sar_per_watt = step_a.sar_1g_w_per_kg / step_a.details["power_w"]
        self._x_mm, self._y_mm = self._grids.zoom_axes(step_a.details["cube_1g_x_mm"], step_a.details["cube_1g_y_mm"])
        corners = [(float(self._x_mm[i]), float(self._y_mm[j])) for i in (0, -1) for j in (0, -1)]
        self._surface = detect_surface(bench, corners)

    def surface_sar_per_watt(self, offset_y_mm: float) -> float:
        """Return the local SAR for 1 W, extrapolated to the surface, at a distance along y from the feed point."""
        scanner, power_w = self._set_level(_SURFACE_LEVEL_W_PER_KG, _CW)
        x_mm, y_mm = self._bench.device.centre_mm
        around_mm = np.array([-1.0, 0, 1])  # the extrapolation estimates the noise from several columns
        columns = scanner.grid(x_mm + around_mm, y_mm + offset_y_mm + around_mm, self._grids.zoom_z_mm)
        return float(DepthModel(columns).at(np.zeros(1))[1, 1, 0]) / power_w

    def sar_1g_per_watt(self, level_w_per_kg: float, signal: Signal) -> float:
        """Make a zoom scan at a level and with a signal, and return its 1 g SAR for 1 W."""
        scanner, power_w = self._set_level(level_w_per_kg, signal)
        cube_1g, _ = evaluate(scanner.grid(self._x_mm, self._y_mm, self._grids.zoom_z_mm))
        return cube_1g.sar_w_per_kg / power_w

    def sar_by_roll(self) -> Reals:
        """Return the point SAR over the feed point, as the probe rolls about its axis."""
        scanner, _ = self._set_level(_REFERENCE_LEVEL_W_PER_KG, _CW)
        self._surface.visit(*self._bench.device.centre_mm, _ISOTROPY_DEPTH_MM)
        pose = self._bench.robot.pose()
        sar = []
        for roll_deg in _ISOTROPY_ROLLS_DEG:
            self._bench.robot.move_to(replace(pose, roll_deg=float(roll_deg)))
            sar.append(scanner.here(_ISOTROPY_DEPTH_MM))
        return np.array(sar)

    def switch_off_and_restore_cw(self) -> None:
        self._bench.transmitter.set_output(False)
        self._set_signal(_CW)

    def _set_level(self, level_w_per_kg: float, signal: Signal) -> tuple[steps.Scanner, float]:
        """Zero the readout, and set a signal and a level. Return a scanner for that signal, and the power in W."""
        steps.zero(self._bench)
        self._set_signal(signal)
        power_w = steps.set_power(self._feed, level_w_per_kg / self._sar_per_watt)
        bench = replace(self._bench, device=replace(self._bench.device, signal=signal))
        return steps.Scanner(bench, self._settings, self._surface), power_w

    def _set_signal(self, signal: Signal) -> None:
        assert self._feed.modulator
        self._feed.modulator.set_signal(signal)
