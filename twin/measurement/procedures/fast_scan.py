"""A fast scan (IEC 62209-2, Annex C): few points, each chosen from those before it, and a fitted model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.phantom.shell import Shell
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.evaluation.cube import Cube, evaluate
from sartwin.twin.measurement.evaluation.gaussian_process import FieldModel
from sartwin.twin.measurement.evaluation.peaks import find_peaks
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.grids import plan_grids, within_reach
from sartwin.twin.measurement.procedures.scan import conclude
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Curve, Surface, detect_surface
from sartwin.twin.measurement.procedures.zoom_scan import located, needs_rescan
from sartwin.twin.measurement.results import Check, Result

_WINDOW_S = 0.12  # one GSM multiframe
_NOISE_W_PER_KG = 0.001  # for each S/m
_COARSE_MM, _SEARCHES = 30.0, 11
_MOST_PEAKS, _APART_MM = 2, 8.0
_HALF_SIDE_MM, _NEAR_PEAK = 20.0, 30
_METHOD_PERCENT = 1.5  # what the model cannot know of itself: a peak that was missed, or sharper than it allows


def fast_scan(bench: Bench, settings: Settings) -> Result:
    """`details` has the method's own standard uncertainties, which add to those of the bench."""
    with steps.switched_off_after(bench):
        return _fast_scan(bench, settings)


def needs_full_scan(sar_w_per_kg: float, u_percent: float, limit_w_per_kg: float) -> bool:
    """Return whether a fast result is within its expanded uncertainty of the limit (IEC 62209-2, 6.2)."""
    return sar_w_per_kg > limit_w_per_kg * (1 - 2 * u_percent / 100)


def _fast_scan(bench: Bench, settings: Settings) -> Result:
    grids = plan_grids(settings, bench.device, bench.phantom, bench.liquid, bench.certificate)
    x, y, first = grids.area_x_mm, grids.area_y_mm, float(grids.zoom_z_mm[0])
    if isinstance(bench.phantom, Shell):
        x, y = within_reach(grids, Curve(bench, bench.phantom, settings))
    centre = float(x[len(x) // 2]), float(y[len(y) // 2])
    steps.zero(bench)
    scanner = steps.Scanner(bench, settings, detect_surface(bench, [centre], settings))
    if bench.device.signal.window_error_percent(_WINDOW_S) < 0.5:
        bench.readout.set_integration_time(_WINDOW_S)
    power_w = steps.set_power(bench.feed, bench.device.power_w) if bench.feed else bench.device.power_w
    bench.transmitter.set_output(True)
    before = scanner.point(*centre, first)

    area = _search(_Log(scanner, scanner.surface, bench), bench, x, y, first)
    found: list[_Closeup] = []
    for _, *peak in find_peaks(area)[:_MOST_PEAKS]:
        # The full scan touches the shell all round. This one does so where it matters.
        if math.dist(peak, centre) > 2 * _HALF_SIDE_MM:
            scanner.surface = detect_surface(bench, [centre, (peak[0], peak[1])], settings)
        found.append(_close_in(scanner, bench, np.array(peak), first, np.array(grids.reach_mm)))
        if stray := next((cube for cube in found[-1].cubes if needs_rescan(cube)), None):
            found.append(_close_in(scanner, bench, np.array([stray.x_mm, stray.y_mm]), first, np.array(grids.reach_mm)))
    after = scanner.point(*centre, first)

    best = [max(found, key=lambda closeup: closeup.cubes[n].sar_w_per_kg) for n in range(2)]
    cubes, spreads = [best[n].cubes[n] for n in range(2)], [best[n].spreads_percent[n] for n in range(2)]
    # On a plateau the highest cube may lie at one model's edge, and hardly higher than it does inside another.
    enclosed = all(
        any(not needs_rescan(c.cubes[n]) and c.cubes[n].sar_w_per_kg > 0.99 * cubes[n].sar_w_per_kg for c in found)
        for n in range(2)
    )
    result = conclude(bench, settings, cubes, (before, after), power_w, scanner.checks())
    details, warnings = dict(result.details), list(result.warnings)
    for mass, spread, limit in zip(
        (1, 10), spreads, (settings.limit_1g_w_per_kg, settings.limit_10g_w_per_kg), strict=True
    ):
        u = details[f"u_{mass}g_percent"] = math.hypot(spread, _METHOD_PERCENT)
        if limit and needs_full_scan(details[f"corrected_{mass}g_w_per_kg"], u, limit):
            warnings.append(f"the {mass} g result is not {2 * u:.1f} % under its limit; repeat it with the full scan")
    check = Check("cube", enclosed, f"the highest cubes lie {'inside' if enclosed else 'at the edge of'} the model")
    scans = {"area": area, "zoom-model": best[0].zoom}
    return replace(result, checks=(*result.checks, check), warnings=tuple(warnings), details=details, scans=scans)


class _Closeup(NamedTuple):
    """The model about one peak."""

    zoom: Volume
    cubes: list[Cube]  # in the phantom's frame
    spreads_percent: list[float]


class _Log:
    """The readings on one map, and the model of them."""

    def __init__(self, scanner: steps.Scanner, surface: Surface, bench: Bench) -> None:
        self._scanner, self.surface = scanner, surface
        self._noise = _NOISE_W_PER_KG * bench.liquid.conductivity_s_per_m
        self.points: list[Reals] = []
        self._sar: list[float] = []

    def read(self, point: Reals) -> None:
        self.points.append(point)
        x, y, z = point[:, None]
        self._sar.append(self._scanner.grid(x, y, z, self.surface).sar_w_per_kg.item())

    def model(self, like: FieldModel | None = None) -> FieldModel:
        return FieldModel(np.array(self.points), np.array(self._sar), self._noise, like)

    def reachable(self, points: Reals, first_mm: float) -> Reals:
        return points[[self.surface.reaches(x, y, first_mm) for x, y, _ in points.tolist()]]


def _search(log: _Log, bench: Bench, x: Reals, y: Reals, first: float) -> Volume:
    """Return a model of the area scan: from a coarse grid over the source, and then wherever the peak might be."""
    lines = []
    for nodes, centre, outline in zip((x, y), bench.device.centre_mm, bench.device.outline_mm, strict=True):
        half = max(outline / 2 - 5, 12)
        low, high = np.clip([centre - half, centre + half], nodes[0], nodes[-1])
        lines.append(np.linspace(low, high, min(2 * math.ceil((high - low) / _COARSE_MM / 2) + 1, 7)))
    coarse = np.array([(a, b, first) for n, a in enumerate(lines[0]) for b in lines[1][:: -1 if n % 2 else 1]])
    for point in log.reachable(coarse, first):
        log.read(point)
    fine_x, fine_y = (np.linspace(nodes[0], nodes[-1], min(round(np.ptp(nodes) / 2.5), 120) + 1) for nodes in (x, y))
    candidates = _lattice(fine_x, fine_y, np.array([first]))
    for n in range(_SEARCHES):
        model = log.model()
        hope = model.log_sar(candidates) + (3.0 if n < _SEARCHES - 2 else 0.5) * model.spread(candidates)
        hope[np.linalg.norm(candidates[:, None] - log.points, axis=2).min(axis=1) < _APART_MM] = -np.inf
        ranked = candidates[np.argsort(-hope)]
        log.read(next(point for point in ranked if log.surface.reaches(*point.tolist())))
    area = _sampled(log.model(), fine_x, fine_y, np.array([first]))
    highest, *others = (np.array([*place, first]) for _, *place in find_peaks(area)[:_MOST_PEAKS])
    for other in others:  # may be only a shoulder that was not read, which two points tell more cheaply than thirty
        for point in log.reachable(other + np.outer((0.2, 0.5), highest - other), first):
            log.read(point)
    return _sampled(log.model(), fine_x, fine_y, np.array([first])) if others else area


def _close_in(scanner: steps.Scanner, bench: Bench, peak: Reals, first: float, reach: Reals) -> _Closeup:
    """Read about a peak wherever that most narrows the two cubes."""
    log = _Log(scanner, scanner.surface.patch(*peak.tolist()), bench)
    delta = bench.liquid.penetration_depth_mm(bench.device.frequency_mhz)
    depths = first + min(delta, 16) * np.array([0, 0.2, 0.5, 0.85, 1.2])
    across = np.linspace(-_HALF_SIDE_MM, _HALF_SIDE_MM, 11)
    columns = log.reachable(_lattice(peak[0] + across, peak[1] + across, depths[:1]), first)
    columns = columns[(np.abs(columns[:, :2]) <= reach).all(axis=1)]
    if len(columns) < 30:
        raise InstrumentError(f"the probe cannot reach enough of the shell near ({peak[0]:.0f}, {peak[1]:.0f}) mm")
    candidates = np.vstack([columns + (0, 0, z - first) for z in depths])  # noqa: RUF005
    for dx, dy, layer in (*((0, 0, n) for n in (4, 2, 1, 0)), (8, 0, 0), (0, 8, 0), (-8, 0, 0), (0, -8, 0)):
        log.read(candidates[np.linalg.norm(candidates - (*(peak + (dx, dy)), depths[layer]), axis=1).argmin()])  # noqa: RUF005
    grid = (
        *(np.linspace(columns[:, n].min(), columns[:, n].max(), 17) for n in range(2)),
        np.array([0.0, 1.5, 3.5, 6, 9, 13, 17, 22]),
    )
    model, turn = log.model(), isinstance(bench.phantom, Shell)
    for n in range(len(log.points), _NEAR_PEAK + 1):
        model = log.model(model if n % 4 != 2 else None)
        if n % 4 in (0, 2):
            zoom = _sampled(model, *grid)
            cubes = evaluate(zoom, turn=turn and n == _NEAR_PEAK)
        shares = [_shares(model, cube, mass) for cube, mass in zip(cubes, (1, 10), strict=True)]
        if n < _NEAR_PEAK:
            gains = sum((weights @ model.covariance(nodes, candidates)) ** 2 for nodes, weights in shares)
            travel = 1 + np.linalg.norm(candidates - log.points[-1], axis=1) / 60  # about its share of a point's time
            log.read(candidates[np.argmax(gains / (model.spread(candidates) ** 2 + 1e-4) / travel)])
    variances = [weights @ model.covariance(nodes, nodes) @ weights for nodes, weights in shares]
    spreads = [100 * math.sqrt(max(float(variance), 0)) for variance in variances]
    return _Closeup(zoom, located(cubes, log.surface), spreads)


def _shares(model: FieldModel, cube: Cube, mass_g: int) -> tuple[Reals, Reals]:
    """Return Gauss's points in a cube, and each one's share of its SAR."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = cube_side_mm(mass_g) / 2
    points = _lattice(cube.x_mm + half * nodes, cube.y_mm + half * nodes, half * (nodes + 1))
    shares = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() * np.exp(model.log_sar(points))
    return points, shares / shares.sum()


def _sampled(model: FieldModel, x: Reals, y: Reals, z: Reals) -> Volume:
    return Volume(x, y, z, np.exp(model.log_sar(_lattice(x, y, z))).reshape(len(x), len(y), len(z)))


def _lattice(x: Reals, y: Reals, z: Reals) -> Reals:
    return np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1).reshape(-1, 3)
