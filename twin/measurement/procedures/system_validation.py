"""System validation, with a verdict for each step of IEC 62209-2, B.3.5, or of IEC 62209-1, D.3.5."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.phantom.specs import FlatPhantom
from sartwin.instruments.api.signals import Signal
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.evaluation.cube import evaluate
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import detect_surface
from sartwin.twin.measurement.procedures.system_check import (
    Targets,
    reference_targets,
    target_checks,
    with_return_loss,
)
from sartwin.twin.measurement.results import Check, Result
from sartwin.twin.measurement.rules.tables import Rules, ValidationRules

# A level in W/kg is the 1 g SAR that the power is set to give.
_CW = Signal()
_STEP_A_LEVELS_W_PER_KG = (0.4, 10.0)

_SURFACE_OFFSETS_MM = (0, 20)  # along y from the feed point
_SURFACE_LEVEL_W_PER_KG = 8.0

_PULSES = Signal(kind="pulsed", duty=0.1, rate_hz=10.0)
_PULSED_INTEGRATION_S = 0.4  # a whole number of periods

_ISOTROPY_LEVEL_W_PER_KG = 2.0
_ISOTROPY_ROLLS_DEG = range(0, 181, 15)


def system_validation(bench: Bench, settings: Settings) -> Result:
    """Validate the system with a reference source, by the levels and limits of `bench.rules.validation`.

    The steps are a) a whole scan, b) the SAR extrapolated to the surface, c) linearity, d) a pulsed signal and
    e) axial isotropy. Under a rule set that has a step for system offset, that is e, and isotropy is f.
    The result is that of step a at the scenario's power, with the checks and details of all steps. The later steps
    set their own power. A limit that is given in `settings.validation` replaces the rule set's.
    """
    check_validation_setup(bench.device.signal, isinstance(bench.phantom, FlatPhantom), bench.feed is not None)
    rules = settings.validation.under(bench.rules)
    if rules.isotropy_depth_mm <= bench.certificate.sensor_offset_mm:
        raise InputError(
            f"rules.validation.isotropy_depth_mm: the probe's tip would touch the shell at {rules.isotropy_depth_mm:g} "
            f"mm, as its sensors are {bench.certificate.sensor_offset_mm:g} mm behind the tip"
        )
    cube_targets, surface_targets = _validation_targets(bench.device, settings)

    step_a = with_return_loss(scan(bench, settings), bench)
    checks, details = target_checks(step_a.details, cube_targets, rules.expanded_percent)
    checks = [replace(check, name=f"a) {check.name}") for check in checks]

    later = _LaterSteps(bench, settings, step_a)
    with steps.switched_off_after(bench):
        checks += later.surface(surface_targets)
        for level in rules.linearity_w_per_kg:
            checks.append(later.cw_level(f"c) linearity at {level:g} W/kg", f"linearity_{level:g}_percent", level))
        last_checks = []
        if rules.offset_w_per_kg is not None:
            last_checks.append(later.cw_level("e) system offset", "offset_percent", rules.offset_w_per_kg))
        last_checks.append(later.isotropy("f) axial isotropy" if last_checks else "e) axial isotropy"))
        checks += [later.pulses(), *last_checks]  # measured last, as it changes the readout's integration time
    later.set_signal(_CW)

    return replace(
        step_a,
        checks=(*step_a.checks, *checks),
        warnings=(
            *step_a.warnings,
            *_validation_warnings(step_a, surface_targets),
            *_widened_limits(rules, bench.rules),
        ),
        details=step_a.details | details | later.details,
    )


def check_validation_setup(signal: Signal, flat: bool, has_generator: bool) -> None:
    """Raise `InputError` unless a system validation can be made with this signal, phantom and feed."""
    if signal.kind != "cw" or not flat or not has_generator:
        raise InputError("procedure.kind: a system validation needs a flat phantom, and a CW source on the generator")


def _validation_targets(device: DutInfo, settings: Settings) -> tuple[Targets, Targets]:
    """Return the targets of steps a and b.

    The standard's own waveguide has to give Table B.2 (IEC 62209-2, D.4), per net watt as in the procedure of B.3.3.
    Any other source has the targets of its system check. A user's targets replace those of step a.
    """
    cubes = reference_targets(device, settings)
    published = device.published
    if published is None or not published.names_net_power:
        return cubes, Targets(device.surface_targets_w_per_kg, device.target_origin)
    origin = f"the published value of {published.table}"
    if settings.target_1g_w_per_kg is None:
        cubes = Targets(published.sar_w_per_kg, origin, device.net_share)
    return cubes, Targets(published.surface_w_per_kg, origin, device.net_share)


def _validation_warnings(step_a: Result, surface_targets: Targets) -> Iterator[str]:
    lowest, highest = _STEP_A_LEVELS_W_PER_KG
    if not lowest <= step_a.sar_1g_w_per_kg <= highest:
        yield (
            f"step a measured {step_a.sar_1g_w_per_kg:.3g} W/kg, and the standard asks for {lowest:g} to {highest:g} "
            "W/kg; change source.power_w"
        )
    if not surface_targets.sar_w_per_kg:
        yield "step b was not assessed, as the standard has no surface SAR for this source, shell and frequency"


def _widened_limits(used: ValidationRules, rules: Rules) -> Iterator[str]:
    """Yield a warning for each of the lab's own limits that is wider than that of the rules which the verdict names."""
    for key, limit in used:
        usual = getattr(rules.validation, key)
        if limit != usual and limit > usual:
            yield (
                f"procedure.validation.{key} = {limit:g} is wider than the {usual:g} of the rules {rules.name}; "
                "the verdict holds only if the lab's uncertainty budget states it"
            )


class _LaterSteps:
    """The steps that follow step a, and use the peak and the SAR per watt that it found. Each returns its checks.

    Attributes:
        details: The figure that each step has judged, in per cent.
    """

    def __init__(self, bench: Bench, settings: Settings, step_a: Result) -> None:
        assert bench.feed
        self.details: dict[str, float] = {}
        self._bench = bench
        self._feed = bench.feed
        self._settings = settings
        self._limits = settings.validation.under(bench.rules)
        self._grids = plan_grids(settings, bench.device, bench.phantom, bench.rules, bench.certificate)
        self._sar_per_watt = step_a.sar_1g_w_per_kg / step_a.details["power_w"]
        self._liquid_factor = step_a.details["corrected_1g_w_per_kg"] / step_a.sar_1g_w_per_kg
        self._x_mm, self._y_mm = self._grids.zoom_axes(step_a.details["cube_1g_x_mm"], step_a.details["cube_1g_y_mm"])
        corners = [(float(self._x_mm[i]), float(self._y_mm[j])) for i in (0, -1) for j in (0, -1)]
        self._surface = detect_surface(bench, corners)

    def surface(self, targets: Targets) -> Iterator[Check]:
        """Extrapolate SAR to the surface over the feed point and beside it, wherever there is a target."""
        x_mm, y_mm = self._bench.device.centre_mm
        around_mm = np.array([-1.0, 0, 1])  # the extrapolation estimates the noise from several columns
        for index, offset_mm in enumerate(_SURFACE_OFFSETS_MM[: len(targets.sar_w_per_kg)]):
            scanner, power_w = self._set_level(_SURFACE_LEVEL_W_PER_KG, _CW)
            columns = scanner.grid(x_mm + around_mm, y_mm + offset_mm + around_mm, self._grids.zoom_z_mm)
            sar = float(DepthModel(columns).at(np.zeros(1))[1, 1, 0]) / power_w * self._liquid_factor
            name = f"b) surface at y = {offset_mm} mm"
            check, deviation = targets.judge(name, index, sar, self._limits.expanded_percent)
            self.details[f"surface_{offset_mm}_mm_percent"] = deviation
            yield check

    def cw_level(self, name: str, key: str, level_w_per_kg: float) -> Check:
        """Compare a zoom scan at another level with step a. The detection limit widens the limit at low SAR."""
        detection_percent = 100 * self._limits.detection_w_per_kg / level_w_per_kg
        allowed_percent = math.hypot(self._limits.linearity_percent, detection_percent)
        return self._against_step_a(name, key, level_w_per_kg, _CW, allowed_percent)

    def pulses(self) -> Check:
        """Compare a zoom scan of a pulsed signal with step a."""
        self._bench.readout.set_integration_time(_PULSED_INTEGRATION_S)
        level = self._limits.pulsed_w_per_kg
        return self._against_step_a("d) pulses", "pulsed_percent", level, _PULSES, self._limits.linearity_percent)

    def isotropy(self, name: str) -> Check:
        """Roll the probe about its axis over the feed point, and judge its highest reading less its lowest."""
        depth_mm = self._limits.isotropy_depth_mm
        scanner, _ = self._set_level(_ISOTROPY_LEVEL_W_PER_KG, _CW)
        self._surface.visit(*self._bench.device.centre_mm, depth_mm)
        pose = self._bench.robot.pose()
        sar = []
        for roll_deg in _ISOTROPY_ROLLS_DEG:
            self._bench.robot.move_to(replace(pose, roll_deg=float(roll_deg)))
            sar.append(scanner.here(depth_mm))
        spread_percent = float(100 * np.ptp(sar) / abs(np.mean(sar)))
        self.details["isotropy_percent"] = spread_percent
        allowed_percent = self._limits.isotropy_percent
        detail = (
            f"the maximum less the minimum is {spread_percent:.1f} % of the mean, {depth_mm:g} mm from the shell; "
            f"allowed {allowed_percent:g} %"
        )
        return Check(name, spread_percent <= allowed_percent, detail)

    def set_signal(self, signal: Signal) -> None:
        assert self._feed.modulator
        self._feed.modulator.set_signal(signal)

    def _against_step_a(
        self, name: str, key: str, level_w_per_kg: float, signal: Signal, allowed_percent: float
    ) -> Check:
        """Make a zoom scan at a level and with a signal, and compare its 1 g SAR for 1 W with that of step a."""
        scanner, power_w = self._set_level(level_w_per_kg, signal)
        zoom = scanner.grid(self._x_mm, self._y_mm, self._grids.zoom_z_mm)
        try:
            cube_1g, _ = evaluate(zoom, bad_readings="refuse")
        except InputError as error:  # an offset can swamp a low level, which is a fault of the system under test
            return Check(name, False, f"the zoom scan cannot be evaluated ({error})")
        deviation = 100 * (cube_1g.sar_w_per_kg / power_w / self._sar_per_watt - 1)
        self.details[key] = deviation
        reference = f"step a's {self._sar_per_watt:.4g} W/kg for 1 W"
        detail = f"{deviation:+.1f} % from {reference}; allowed ±{allowed_percent:.3g} %"
        return Check(name, abs(deviation) <= allowed_percent, detail)

    def _set_level(self, level_w_per_kg: float, signal: Signal) -> tuple[steps.Scanner, float]:
        """Zero the readout, and set a signal and a level. Return a scanner for that signal, and the power in W."""
        steps.zero(self._bench)
        self.set_signal(signal)
        power_w = steps.set_power(self._feed, level_w_per_kg / self._sar_per_watt)
        bench = replace(self._bench, device=replace(self._bench.device, signal=signal))
        return steps.Scanner(bench, self._settings, self._surface), power_w
