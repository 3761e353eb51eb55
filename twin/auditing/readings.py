"""What the readings say: whether the peaks were scanned, whether the source held, and what the result should be."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from sartwin.fdtd.constants import Indices, Reals, cube_side_mm
from sartwin.fdtd.shell import Shell
from sartwin.fdtd.spec import InputError
from sartwin.twin.auditing.findings import Finding, Rules
from sartwin.twin.auditing.survey import Survey, Zoom, grid_lines
from sartwin.twin.bench import Bench
from sartwin.twin.evaluation import corrections
from sartwin.twin.evaluation.compensation import boundary_factor, point_sar
from sartwin.twin.evaluation.cube import Cube, evaluate
from sartwin.twin.evaluation.peaks import Peak, at_border, find_peaks
from sartwin.twin.evaluation.volume import Volume
from sartwin.twin.procedures.verdicts import DETECTION_LIMIT_W_PER_KG, MOST_DRIFT_DB, dropouts
from sartwin.twin.procedures.zooms import strays

_AGREEMENT_PERCENT = 3.0  # between two sound evaluations of the same readings
_EXPLAINED_PERCENT = 1.5
_SURELY_WITHIN_DB = 1.9  # of the standard's 2 dB, so that two interpolations need not agree to the last digit


class Working(NamedTuple):
    """How readings are turned into a result. The defaults are right."""

    crest: float | None = None  # by default, the signal's
    boundary: bool = True
    extrapolate: str = (
        ""  # or "held": the first layer's value up to the surface; or "ignored": that layer is the surface
    )


class Evidence:
    def __init__(self, found: Survey, rules: Rules, bench: Bench) -> None:
        self._found, self._rules, self._bench = found, rules, bench
        self._cubes = self._evaluated(Working())
        self._drift_db = None
        if found.references and min(pair := self._sar(np.array(found.references))) > DETECTION_LIMIT_W_PER_KG:
            self._drift_db = 10 * math.log10(pair[1] / pair[0])

    def of_the_source(self) -> Iterator[Finding]:
        found, rules = self._found, self._rules
        if not found.references:
            yield rules.finding("drift-readings", 2, 0, "readings", "no point was read both first and last")
        elif (depth := found.points.depths_mm[found.references[0]]) > rules.reference_depth + 0.15:
            yield rules.finding("drift-readings", rules.reference_depth, depth, "mm", "the reference point is too deep")
        elif (pair := self._sar(np.array(found.references))).max() > 2 * DETECTION_LIMIT_W_PER_KG:
            drift_db = 10 * math.log10(np.divide(*np.maximum(pair, 1e-6)[::-1]))
            if abs(drift_db) > MOST_DRIFT_DB:
                yield rules.finding("drift", MOST_DRIFT_DB, drift_db, "dB", "the reference reading changed too much")
        if lost := sum(dropouts(self._volume(zoom, Working())) for zoom in found.zooms):
            yield rules.finding("dropout", 0, lost, "readings", "the field vanished during a zoom scan")

    def of_the_peaks(self, limits_w_per_kg: tuple[float | None, float | None]) -> Iterator[Finding]:
        rules, (peaks, on_border) = self._rules, self._area_peaks()
        if peaks and peaks[0].sar_w_per_kg > DETECTION_LIMIT_W_PER_KG:
            if on_border:
                yield rules.finding(
                    "area-extent", 0, 0, "mm", f"the area scan is highest on its border, {_at(peaks[0])}"
                )
            if self._found.zooms and (off := self._outside_mm(peaks[0])) > 0:
                yield rules.finding("zoom-place", 0, off, "mm", f"no zoom scan holds the maximum {_at(peaks[0])}")
        if not self._cubes:
            return
        best = [max(self._cubes, key=lambda pair: pair[1][n].sar_w_per_kg) for n in range(2)]
        for (zoom, cubes), n, mass in zip(best, range(2), (1, 10), strict=True):
            cube, half = cubes[n], cube_side_mm(mass) / 2
            centre = np.array([cube.x_mm, cube.y_mm, zoom.z_mm[0]]) @ zoom.axes
            centre += zoom.axes[2] * (
                (self._found.points.feet_mm[zoom.members].mean(axis=(0, 1, 2)) - centre) @ zoom.axes[2]
            )
            moved = any(other is not zoom and other.holds(centre, half) for other in self._found.zooms)
            if strays(cube) and not moved:
                yield rules.finding("zoom-place", 0, 0, "mm", f"the highest {mass} g cube touches its zoom scan's edge")
                break
        near = zip(_highest(self._cubes), limits_w_per_kg, strict=True)
        if any(limit and sar > limit * 10 ** (-_SURELY_WITHIN_DB / 10) for sar, limit in near):
            for peak in peaks[1:]:
                under_db = 10 * math.log10(peaks[0].sar_w_per_kg / peak.sar_w_per_kg)
                if under_db < _SURELY_WITHIN_DB and self._outside_mm(peak) > 0:
                    yield rules.finding("secondary-peak", 2, under_db, "dB", f"the peak {_at(peak)} was not scanned")

    def of_the_result(self, claimed: Reals) -> Iterator[Finding]:
        """Work the result out again. If it differs, look for the one slip that would give the claim."""
        if not self._cubes or (right := _highest(self._cubes)).min() < DETECTION_LIMIT_W_PER_KG:
            return
        needed = corrections.drift_factor(self._drift_db or 0, "beyond-5-percent")
        factors = {needed, corrections.drift_factor(self._drift_db or 0, "always")}

        def miss(result: Reals) -> float:
            return min(float(100 * np.abs(claimed / (result * factor) - 1).max()) for factor in factors)

        if miss(right) <= _AGREEMENT_PERCENT:
            return
        crest = float(np.median(self._found.points.crest_factors))
        slips = [
            ("drift", right / needed, "a fall of over 5 % was not made up"),
            ("compression", self._result(Working(crest=0)), "the diodes' compression was not compensated"),
            (
                "crest-factor",
                self._result(Working(crest=1)),
                f"the signal was taken for CW; its crest factor is {crest:.3g}",
            ),
            ("boundary", self._result(Working(boundary=False)), "the boundary effect was not compensated"),
            *(
                ("extrapolation", self._result(Working(extrapolate=how)), "SAR was not extrapolated to the surface")
                for how in ("held", "ignored")
            ),
        ]
        rule, result, detail = min(slips, key=lambda slip: miss(slip[1]))
        scale = float(np.sqrt(np.prod(claimed / (right * needed))))
        if miss(result) > min(_EXPLAINED_PERCENT, miss(right * scale) + 0.05):  # then the slips that have a free number
            conv_f = self._bench.certificate.conv_f
            free = [
                ("conv-f", right * scale, f"ConvF was {conv_f / scale:.3g}, and not the certificate's {conv_f:.3g}")
            ]
            if (fitted := self._crest_for(claimed[0] / needed)) is not None:
                free.append(
                    (
                        "crest-factor",
                        self._result(Working(fitted)),
                        f"the crest factor was {fitted:.3g}, not {crest:.3g}",
                    )
                )
            rule, result, detail = min([(rule, result, detail), *free], key=lambda slip: miss(slip[1]))
        explained = miss(result) <= _EXPLAINED_PERCENT
        cause = f"as if {detail}" if explained else "for no reason that the auditor knows"
        off = float(max(100 * (claimed / (right * needed) - 1), key=abs))
        detail = f"the readings give {right[0] * needed:.4g} W/kg over 1 g, and {claimed[0]:.4g} was reported, {cause}"
        yield self._rules.finding(rule if explained else "result", _AGREEMENT_PERCENT, off, "%", detail)

    def _crest_for(self, sar_1g: float) -> float | None:
        def excess(crest: float) -> float:
            return float(self._result(Working(crest))[0] - sar_1g)

        return float(optimize.brentq(excess, 0.5, 100, xtol=1e-3)) if excess(0.5) < 0 < excess(100) else None

    def _sar(self, members: Indices, working: Working = Working(), depths_mm: Reals | None = None) -> Reals:  # noqa: B008
        points, probe = self._found.points, self._bench.certificate
        crest = float(np.median(points.crest_factors[members])) if working.crest is None else working.crest
        sar = point_sar(points.volts[members], probe, self._bench.liquid, crest)
        depths = points.depths_mm[members] if depths_mm is None else depths_mm
        return sar / boundary_factor(depths, probe) if working.boundary else sar

    def _volume(self, zoom: Zoom, working: Working) -> Volume:
        z = np.maximum(zoom.z_mm, 0) - zoom.z_mm[0] * (working.extrapolate == "ignored")
        return Volume(zoom.x_mm, zoom.y_mm, z, self._sar(zoom.members, working, zoom.z_mm))

    def _evaluated(self, working: Working) -> list[tuple[Zoom, tuple[Cube, Cube]]]:
        evaluated = []
        for zoom in self._found.zooms:
            try:
                volume = self._volume(zoom, working)
                evaluated.append(
                    (
                        zoom,
                        evaluate(
                            _held(volume) if working.extrapolate == "held" else volume,
                            turn=isinstance(self._bench.phantom, Shell),
                        ),
                    )
                )
            except InputError:  # too small for a cube, which the geometry's findings say
                continue
        return evaluated

    def _result(self, working: Working) -> Reals:
        return _highest(cubes) if (cubes := self._evaluated(working)) else np.full(2, np.inf)

    def _area_peaks(self) -> tuple[list[Peak], bool]:
        """Return the area scan's peaks, and whether the highest is on its border. Scattered points give one."""
        members = self._found.area
        if len(members) < 4:
            return [], False
        feet, sar = self._found.points.feet_mm[members], self._sar(members)
        (x, i), (y, j) = grid_lines(feet[:, 0]), grid_lines(feet[:, 1])
        grid = np.full((len(x), len(y), 1), np.nan) if len(x) * len(y) <= len(members) else np.full((1, 1, 1), np.nan)
        if grid.size > 1:
            grid[i, j, 0] = sar
        if np.isnan(grid).any() or min(len(x), len(y)) < 3:
            return [Peak(float(sar.max()), *feet[sar.argmax(), :2].tolist())], False
        area = Volume(x, y, np.ones(1), grid)
        peaks, tank = find_peaks(area), self._bench.phantom
        sizes = (np.inf, np.inf) if isinstance(tank, Shell) else (tank.length_mm, tank.width_mm)
        at_wall = any(abs(at) > size / 2 - 45 for at, size in zip(peaks[0][1:], sizes, strict=True))
        return peaks, at_border(area, peaks[0]) != (0, 0) and not at_wall

    def _outside_mm(self, peak: Peak) -> float:
        """Return how far a peak is from under the nearest zoom scan."""
        shell, xy = self._bench.phantom, [peak.x_mm, peak.y_mm]
        foot = shell.inner.above(xy)[0] if isinstance(shell, Shell) else np.array([*xy, 0])
        distances = []
        for zoom in self._found.zooms:
            spans = zip(zoom.axes[:2] @ foot, (zoom.x_mm, zoom.y_mm), strict=True)
            distances.append(math.hypot(*(max(nodes[0] - at, at - nodes[-1], 0) for at, nodes in spans)))
        return min(distances, default=math.inf) if min(distances, default=1) > 0.5 else 0.0


def _held(volume: Volume) -> Volume:
    """Return a scan with its first layer's values carried up to the surface."""
    z = np.arange(0, volume.z_mm[-1] + 1e-6, 0.75)
    logs = np.log(np.maximum(volume.sar_w_per_kg, 1e-9))
    return Volume(
        volume.x_mm, volume.y_mm, z, np.exp(np.apply_along_axis(lambda v: np.interp(z, volume.z_mm, v), 2, logs))
    )


def _highest(evaluated: list[tuple[Zoom, tuple[Cube, Cube]]]) -> Reals:
    return np.max([[cube.sar_w_per_kg for cube in cubes] for _, cubes in evaluated], axis=0)


def _at(peak: Peak) -> str:
    return f"at ({peak.x_mm:z.0f}, {peak.y_mm:z.0f}) mm"
