"""System validation, with a verdict for each step of IEC 62209-2 B.3.5."""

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
from sartwin.twin.measurement.procedures.checks import liquid_check, reference_targets, target_checks
from sartwin.twin.measurement.procedures.grids import plan_grids
from sartwin.twin.measurement.procedures.scan import scan
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import detect_surface
from sartwin.twin.measurement.results import Check, Result

_LEVELS_W_PER_KG = (10.0, 2.0, 0.4, 0.08, 0.01)
_PULSES, _PULSED_W_PER_KG, _PULSED_WINDOW_S = Signal(kind="pulsed", duty=0.1, rate_hz=10.0), 8.0, 0.4
_REFERENCE_W_PER_KG = 2.0
_ISOTROPY_MM = 7.5


def system_validation(bench: Bench, settings: Settings) -> Result:
    """The result is step a's, at the scenario's power. The later steps set their own."""
    check_validation_setup(bench.device.signal, isinstance(bench.phantom, FlatPhantom), bench.feed is not None)
    limits, targets = settings.validation, reference_targets(bench.device, settings)
    first = scan(bench, settings)
    checks, details = target_checks(first.details, targets, limits.expanded_percent)
    checks = [replace(check, name=f"a) {check.name}") for check in checks]

    rig = _Rig(bench, settings, first)
    to_target = first.details["corrected_1g_w_per_kg"] / first.sar_1g_w_per_kg
    for y_mm, target in zip((0, 20), bench.device.surface_targets_w_per_kg, strict=False):
        deviation = details[f"surface_{y_mm}_mm_percent"] = 100 * (rig.surface(y_mm) * to_target / target - 1)
        checks.append(_within(f"b) surface at y = {y_mm} mm", deviation, f"{target:.4g} W/kg", limits.expanded_percent))

    per_watt = {level: rig.zoom(level, Signal()) for level in _LEVELS_W_PER_KG}
    reference = per_watt[_REFERENCE_W_PER_KG]
    for level, value in per_watt.items():
        if level != _REFERENCE_W_PER_KG:
            deviation = details[f"linearity_{level:g}_percent"] = 100 * (value / reference - 1)
            allowed = math.hypot(limits.linearity_percent, 100 * limits.detection_w_per_kg / level)
            checks.append(_within(f"c) linearity at {level:g} W/kg", deviation, "2 W/kg", allowed))

    turn = rig.roll()
    deviation = details["isotropy_percent"] = float(max(100 * (turn / turn.mean() - 1), key=abs))
    isotropy = _within("e) axial isotropy", deviation, "the mean", limits.isotropy_percent)

    bench.readout.set_integration_time(_PULSED_WINDOW_S)
    deviation = details["pulsed_percent"] = 100 * (rig.zoom(_PULSED_W_PER_KG, _PULSES) / reference - 1)
    checks += [_within("d) pulses", deviation, "CW", limits.linearity_percent), isotropy]
    rig.finish()
    return replace(
        first,
        checks=(*first.checks, liquid_check(bench.liquid, bench.device.frequency_mhz), *checks),
        details=first.details | details,
    )


def check_validation_setup(signal: Signal, flat: bool, has_generator: bool) -> None:
    if signal.kind != "cw" or not flat or not has_generator:
        raise InputError("procedure.kind: a system validation needs a flat phantom, and a CW source on the generator")


def _within(name: str, percent: float, against: str, allowed: float) -> Check:
    return Check(name, abs(percent) <= allowed, f"{percent:+.1f} % from {against}; allowed ±{allowed:.3g} %")


class _Rig:
    """Measures about the peak that step a found. Results are for one watt."""

    def __init__(self, bench: Bench, settings: Settings, first: Result) -> None:
        assert bench.feed
        self._bench, self._feed, self._settings = bench, bench.feed, settings
        self._grids = plan_grids(settings, bench.device, bench.phantom, bench.liquid, bench.certificate)
        self._sar_per_watt = first.sar_1g_w_per_kg / first.details["power_w"]
        self._x, self._y = self._grids.zoom_axes(first.details["cube_1g_x_mm"], first.details["cube_1g_y_mm"])
        corners = [(float(self._x[i]), float(self._y[j])) for i in (0, -1) for j in (0, -1)]
        self._surface = detect_surface(bench, corners)

    def surface(self, y_mm: float) -> float:
        scanner, watts = self._at(_REFERENCE_W_PER_KG * 4, Signal())
        (x, y), around = self._bench.device.centre_mm, np.array([-1.0, 0, 1])
        columns = scanner.grid(x + around, y + y_mm + around, self._grids.zoom_z_mm)
        return float(DepthModel(columns).at(np.zeros(1))[1, 1, 0]) / watts

    def zoom(self, sar_w_per_kg: float, signal: Signal) -> float:
        scanner, watts = self._at(sar_w_per_kg, signal)
        return evaluate(scanner.grid(self._x, self._y, self._grids.zoom_z_mm))[0].sar_w_per_kg / watts

    def roll(self) -> Reals:
        scanner, _ = self._at(_REFERENCE_W_PER_KG, Signal())
        self._surface.visit(*self._bench.device.centre_mm, _ISOTROPY_MM)
        pose, turn = self._bench.robot.pose(), []
        for roll_deg in range(0, 181, 15):
            self._bench.robot.move_to(replace(pose, roll_deg=float(roll_deg)))
            turn.append(scanner.here(_ISOTROPY_MM))
        return np.array(turn)

    def finish(self) -> None:
        self._bench.transmitter.set_output(False)
        self._modulate(Signal())

    def _at(self, sar_w_per_kg: float, signal: Signal) -> tuple[steps.Scanner, float]:
        steps.zero(self._bench)
        self._modulate(signal)
        watts = steps.set_power(self._feed, sar_w_per_kg / self._sar_per_watt)
        bench = replace(self._bench, device=replace(self._bench.device, signal=signal))
        return steps.Scanner(bench, self._settings, self._surface), watts

    def _modulate(self, signal: Signal) -> None:
        assert self._feed.modulator
        self._feed.modulator.set_signal(signal)
