"""Audit the figures that a procedure reports beside its 1 g and 10 g SAR.

A figure that is derived from others is judged against those as they were reported, so one mistake gives one finding.
"""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from sartwin.fdtd.base.constants import cube_side_mm
from sartwin.fdtd.base.spec import InputError, suggestion
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.measurement.audit.preparation import feed_at_start, power_tolerance_db
from sartwin.twin.measurement.audit.readings import ScanEvaluation, ZoomCubes
from sartwin.twin.measurement.evaluation.corrections import liquid_factor
from sartwin.twin.measurement.evaluation.interpolation import interpolate
from sartwin.twin.measurement.evaluation.resolution import Resolution, zoom_resolution
from sartwin.twin.measurement.procedures.checks import DETECTION_LIMIT_W_PER_KG
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.results import Result

_MASSES_G = (1, 10)
_FIGURES_OF_A_MASS = (
    *("corrected_{}g_w_per_kg", "normalised_{}g_w_per_kg", "target_{}g_w_per_kg", "deviation_{}g_percent"),
    *("cube_{}g_x_mm", "cube_{}g_y_mm"),
)
_FIGURES = (
    *("drift_db", "drift_factor", "power_w", "m2_over_m1_percent", "distance_3db_mm"),
    *(name.format(mass) for name in _FIGURES_OF_A_MASS for mass in _MASSES_G),
)
_RESOLUTION_FIGURE = re.compile(r"(?P<of_one_scan>zoom_\d{1,3}_)?(?P<figure>m2_over_m1_percent|distance_3db_mm)")

_ARITHMETIC_PERCENT = 1.0  # leaves room for figures that were rounded to three digits
_MIN_SHARE_OF_PEAK = 0.95  # a cube that holds this much of the highest SAR may be reported as the highest
_FACE_POINTS = 9  # along each side of a cube's face
_M2_OVER_M1_POINTS = 3.0
_DISTANCE_TOLERANCE_MM = 0.5


def judged_figures(result: Result) -> dict[str, float]:
    """Return by name those figures of a result that the auditor judges, apart from its two SAR values."""
    figures = {name: value for name, value in result.details.items() if _is_judged(name)}
    return figures if result.drift_db is None else figures | {"drift_db": result.drift_db}


def check_figure_name(name: str) -> None:
    """Raise `InputError` unless the auditor judges a figure of this name."""
    if not _is_judged(name):
        raise InputError(f"the auditor judges no figure called {name!r}{suggestion(name, _FIGURES)}")


def parse_figure(text: str) -> tuple[str, float]:
    """Return the name and the value in `NAME=VALUE`, or raise `InputError` if that is no figure to judge."""
    name, _, value = text.partition("=")
    check_figure_name(name)
    try:
        return name, float(value)
    except ValueError:
        raise InputError(f"the claimed {name} should be a number, not {value!r}") from None


def result_with_figures(sar_w_per_kg: tuple[float, float], figures: Mapping[str, float]) -> Result:
    """Return the result that some reported figures stand for. This is the inverse of `judged_figures`."""
    details = dict(figures)
    return Result(*sar_w_per_kg, drift_db=details.pop("drift_db", None), details=details)


def _is_judged(name: str) -> bool:
    return name in _FIGURES or bool(_RESOLUTION_FIGURE.fullmatch(name))


def _agree(reported: float, expected: float, percent: float = _ARITHMETIC_PERCENT) -> bool:
    return math.isclose(reported, expected, rel_tol=percent / 100)


def _error_percent(reported: float, expected: float) -> float:
    return 100 * (reported / expected - 1) if expected else 100.0


class FigureAudit:
    """Judges the figures of one result against the auditor's evaluation of the readings."""

    def __init__(self, result: Result, evaluation: ScanEvaluation, limits: AuditLimits, settings: Settings) -> None:
        self._result = result
        self._details = result.details
        self._evaluation = evaluation
        self._bench = evaluation.bench
        self._limits = limits
        self._settings = settings
        self._sar = {1: result.sar_1g_w_per_kg, 10: result.sar_10g_w_per_kg}
        self._feed = feed_at_start(evaluation.scan)
        self._power_w = self._feed.power_w if self._feed else self._bench.device.power_w

    def check_derived_figures(self) -> Iterator[Finding]:
        """Yield findings on the power, and on the SAR as it was corrected, normalised and compared with a target."""
        yield from self._check_power()
        for mass in _MASSES_G:
            yield from self._check_corrected(mass)
            yield from self._check_normalised(mass)
            yield from self._check_target(mass)

    def check_measured_figures(self) -> Iterator[Finding]:
        """Yield findings on the figures that come from point SAR: the drift, the cubes' places and the resolution."""
        if self._evaluation.references_w_per_kg:
            yield from self._check_drift()
            yield from self._check_drift_factor()
        if self._evaluation.peak_sar.min() >= DETECTION_LIMIT_W_PER_KG:
            for mass in _MASSES_G:
                yield from self._check_place(mass)
            yield from self._check_resolution()

    def _check_power(self) -> Iterator[Finding]:
        reported_w = self._details.get("power_w")
        if reported_w is None:
            return
        error_db = 10 * math.log10(max(reported_w / self._power_w, 1e-9))
        if abs(error_db) > (tolerance_db := power_tolerance_db(self._feed)):
            detail = f"power_w is reported as {reported_w:.3g}, and the power was {self._power_w:.3g} W"
            cause = "The reported power is in another unit than W, or is not the mean power at the source's connector."
            if _agree(reported_w, self._bench.device.power_w):
                cause = "The power that was asked for was reported, and not the power that was set."
            yield self._limits.finding("normalised-sar", tolerance_db, error_db, "dB", detail, cause)

    def _liquid_factor(self, mass: int) -> float:
        return liquid_factor(self._bench.liquid, self._bench.device.frequency_mhz, mass, "both-ways")

    def _allowed_corrections(self, mass: int) -> list[float]:
        """Return the ratios of corrected to reported SAR that are allowed, beginning with the one that is set."""
        bench = self._bench
        rule = self._settings.liquid_correction_under(bench.rules)
        factors = [liquid_factor(bench.liquid, bench.device.frequency_mhz, mass, rule)]
        if bench.rules.liquid.sar_correction:
            both_ways = self._liquid_factor(mass)
            # IEC 62209-2, 6.1.1 can be read either way, and Annex F's change may be divided out or subtracted.
            factors += [both_ways, max(both_ways, 1.0), 2 - 1 / both_ways]
        return factors

    def _check_corrected(self, mass: int) -> Iterator[Finding]:
        name = f"corrected_{mass}g_w_per_kg"
        if name not in self._details:
            return
        reported, sar = self._details[name], self._sar[mass]
        allowed = self._allowed_corrections(mass)
        required_drift, *other_drifts = self._evaluation.drift_factors()
        drifts = [1.0] if required_drift > 1 else [1.0, *other_drifts]  # a small drop may be corrected here alone
        if any(_agree(reported, sar * factor * drift) for factor in allowed for drift in drifts):
            return
        liquid = self._liquid_factor(mass)
        mistakes = {
            "The liquid correction was left out.": 1.0,
            "The liquid correction has the wrong sign.": 1 / liquid,
            f"The liquid correction was made, but the rules {self._bench.rules.name} allow none.": liquid,
            "The liquid correction was made twice.": liquid**2,
            "The liquid correction is that of the other mass.": self._liquid_factor(10 if mass == 1 else 1),
            "The drift correction was left out of the corrected SAR.": allowed[0] / required_drift,
            "The drift correction was made twice.": allowed[0] * required_drift,
            "The corrected SAR was normalised to 1 W.": allowed[0] / self._power_w,
        }
        if _agree(reported, sar) and liquid > 1:
            cause = "The liquid correction was left out, or has the wrong sign and is made only upwards."
        else:
            cause = min(mistakes, key=lambda mistake: abs(sar * mistakes[mistake] - reported))
            if not _agree(reported, sar * mistakes[cause]):
                ratio = 1 + _error_percent(reported, sar * allowed[0]) / 100
                cause = f"The corrected SAR was scaled by {ratio:.3g}, which is no liquid or drift correction."
        yield self._mismatch("corrected-sar", name, sar * allowed[0], "the reported SAR and the liquid give", cause)

    def _check_normalised(self, mass: int) -> Iterator[Finding]:
        name = f"normalised_{mass}g_w_per_kg"
        if name not in self._details:
            return
        reported = self._details[name]
        corrected = [self._sar[mass] * factor for factor in self._allowed_corrections(mass)]
        if (stated := self._details.get(f"corrected_{mass}g_w_per_kg")) is not None:
            corrected = [stated]
        power_w, percent = self._details.get("power_w"), _ARITHMETIC_PERCENT
        if not power_w:
            power_w, percent = self._power_w, 100 * (10 ** (power_tolerance_db(self._feed) / 10) - 1)
        if any(_agree(reported, sar / power_w, percent) for sar in corrected):
            return
        cause = None
        for mistaken, mistake in (
            (corrected[0], "The SAR was not divided by the power."),
            (corrected[0] * power_w, "The SAR was multiplied by the power, and not divided by it."),
            (corrected[0] / self._bench.device.power_w, "The SAR was divided by the power that was asked for."),
            (self._sar[mass] / power_w, "The SAR was normalised without its liquid correction."),
        ):
            if _agree(reported, mistaken):
                cause = mistake
        source = f"the corrected SAR and {power_w:.3g} W give"
        yield self._mismatch("normalised-sar", name, corrected[0] / power_w, source, cause, percent)

    def _check_target(self, mass: int) -> Iterator[Finding]:
        name = f"target_{mass}g_w_per_kg"
        targets = self._bench.device.targets_w_per_kg
        target = getattr(self._settings, name) or (targets and targets[_MASSES_G.index(mass)])
        if target and name in self._details and not _agree(self._details[name], target):
            cause = "The target is that of another frequency, mass or liquid."
            yield self._mismatch("normalised-sar", name, target, "the source's target is", cause)
        target = self._details.get(name, target)
        deviation = self._details.get(f"deviation_{mass}g_percent")
        normalised = self._details.get(f"normalised_{mass}g_w_per_kg")
        if not target or deviation is None or normalised is None:
            return
        expected = _error_percent(normalised, target)
        if abs(deviation - expected) > _ARITHMETIC_PERCENT:
            detail = f"deviation_{mass}g_percent is {deviation:+.1f}, and the normalised SAR gives {expected:+.1f}"
            cause = "The deviation has the wrong sign, or is not that of the normalised SAR from its target."
            error = deviation - expected
            yield self._limits.finding("normalised-sar", _ARITHMETIC_PERCENT, error, "points", detail, cause)

    def _check_drift(self) -> Iterator[Finding]:
        assert self._evaluation.references_w_per_kg
        first, last = self._evaluation.references_w_per_kg
        reported = self._result.drift_db
        if reported is None or min(first, last) <= DETECTION_LIMIT_W_PER_KG:
            return
        expected, tolerance_db = self._evaluation.drift_db, self._evaluation.drift_tolerance_db
        if abs(reported - expected) <= tolerance_db:
            return
        cause = None
        for mistaken, mistake in (
            (-expected, "The drift has the wrong sign: it is the first reading over the last."),
            (2 * expected, "The drift was taken as 20·log10 of a ratio of SAR, which is a power."),
            (expected / 2, "The drift was taken as 10·log10 of a ratio of field strength."),
            (100 * (last / first - 1), "The drift is in per cent, and not in dB."),
            (last / first, "The drift is a ratio, and not in dB."),
        ):
            if math.isclose(reported, mistaken, rel_tol=0.05):
                cause = mistake
        detail = f"drift_db is {reported:+.2f}, and the reference readings give {expected:+.2f}"
        yield self._limits.finding("reported-drift", tolerance_db, reported - expected, "dB", detail, cause)

    def _check_drift_factor(self) -> Iterator[Finding]:
        reported, allowed = self._details.get("drift_factor"), self._evaluation.drift_factors()
        percent = _ARITHMETIC_PERCENT + 100 * (10 ** (self._evaluation.drift_tolerance_db / 10) - 1)
        if reported is not None and not any(_agree(reported, factor, percent) for factor in allowed):
            cause = "The drift factor is not the first reference reading over the last, or corrects a rise."
            source = "the reference readings give"
            yield self._mismatch("reported-drift", "drift_factor", allowed[0], source, cause, percent)

    def _check_place(self, mass: int) -> Iterator[Finding]:
        evaluation, n = self._evaluation, _MASSES_G.index(mass)
        names = f"cube_{mass}g_x_mm", f"cube_{mass}g_y_mm"
        if not any(name in self._details for name in names):
            return
        zoom, cubes = max(evaluation.final_cubes, key=lambda evaluated: evaluated.cubes[n].sar_w_per_kg)
        x_mm, y_mm, _ = evaluation.foot_mm(zoom, cubes[n]).tolist()
        reported = self._details.get(names[0], x_mm), self._details.get(names[1], y_mm)

        peak_sar = float(evaluation.peak_sar_range[0][n])

        def share_of_peak(x: float, y: float) -> float:
            return max(self._cube_sar_at(each, mass, x, y) for each in evaluation.zoom_cubes) / peak_sar

        share = share_of_peak(*reported)
        if share >= _MIN_SHARE_OF_PEAK:
            return
        cause = None
        if share_of_peak(*reported[::-1]) >= _MIN_SHARE_OF_PEAK:
            cause = "The cube's x and y have changed places."
        detail = (
            f"the {mass} g cube is reported at ({reported[0]:z.1f}, {reported[1]:z.1f}) mm, "
            f"and the readings put it at ({x_mm:z.1f}, {y_mm:z.1f}) mm"
        )
        yield self._limits.finding("peak-location", 100 * _MIN_SHARE_OF_PEAK, 100 * share, "%", detail, cause)

    def _cube_sar_at(self, evaluated: ZoomCubes, mass: int, x_mm: float, y_mm: float) -> float:
        """Estimate a cube's SAR at a place from the measured layers, or return 0 if it is outside the zoom scan."""
        zoom, highest = evaluated.zoom, evaluated.cubes[_MASSES_G.index(mass)]
        foot_mm = self._evaluation.foot_above_mm(x_mm, y_mm)
        if not np.isfinite(foot_mm).all() or zoom.distance_outside_mm(foot_mm) > 0:
            return 0.0
        side_mm = cube_side_mm(mass)
        layers = self._evaluation.volume(zoom).sar_w_per_kg[:, :, zoom.z_mm <= max(side_mm, zoom.z_mm[0])].mean(axis=2)
        offsets_mm = side_mm * ((np.arange(_FACE_POINTS) + 0.5) / _FACE_POINTS - 0.5)

        def face_mean(u_mm: float, v_mm: float) -> float:
            u = np.clip(u_mm + offsets_mm, zoom.x_mm[0], zoom.x_mm[-1])
            v = np.clip(v_mm + offsets_mm, zoom.y_mm[0], zoom.y_mm[-1])
            return max(float(interpolate(zoom.x_mm, zoom.y_mm, layers, u, v).mean()), 1e-12)

        return highest.sar_w_per_kg * face_mean(*zoom.axes[:2] @ foot_mm) / face_mean(highest.x_mm, highest.y_mm)

    def _check_resolution(self) -> Iterator[Finding]:
        evaluation = self._evaluation
        near_peak = _MIN_SHARE_OF_PEAK * evaluation.peak_sar_range[0][0]
        resolutions = [
            (resolution, cubes[0].sar_w_per_kg >= near_peak)
            for zoom, cubes in evaluation.zoom_cubes
            if (resolution := zoom_resolution(evaluation.volume(zoom)))
        ]
        for name, reported in self._details.items():
            if not (match := _RESOLUTION_FIGURE.fullmatch(name)):
                continue
            # A procedure numbers its zoom scans in its own way, so a numbered figure may be that of any scan.
            comparisons = [
                _compare_resolution(match["figure"], reported, resolution)
                for resolution, holds_peak in resolutions
                if holds_peak or match["of_one_scan"]
            ]
            if comparisons and all(abs(reported - expected) > tolerance for expected, tolerance, _ in comparisons):
                expected, tolerance, unit = comparisons[-1]
                detail = f"{name} is {reported:.3g}, and the readings give {expected:.3g}"
                yield self._limits.finding("reported-resolution", tolerance, reported - expected, unit, detail)

    def _mismatch(
        self,
        rule: str,
        name: str,
        expected: float,
        source: str,
        cause: str | None,
        percent: float = _ARITHMETIC_PERCENT,
    ) -> Finding:
        reported = self._details[name]
        detail = f"{name} is {reported:.4g}, and {source} {expected:.4g}"
        return self._limits.finding(rule, percent, _error_percent(reported, expected), "%", detail, cause)


def _compare_resolution(figure: str, reported: float, resolution: Resolution) -> tuple[float, float, str]:
    """Return the value that a reported figure of resolution should have, its tolerance, and that tolerance's unit."""
    if figure == "m2_over_m1_percent":
        return resolution.m2_over_m1_percent, _M2_OVER_M1_POINTS, "points"
    # The distance may be counted from the highest node, and not from the interpolated peak.
    tolerance_mm = _DISTANCE_TOLERANCE_MM + resolution.step_mm / math.sqrt(2)
    expected_mm = resolution.distance_3db_mm if resolution.reaches_3db else max(resolution.distance_3db_mm, reported)
    return expected_mm, tolerance_mm, "mm"
