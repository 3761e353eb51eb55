"""A fast scan (IEC 62209-2, Annex C): a model is fitted to a few points, and each point is chosen by the model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Reals, cube_side_mm
from sartwin.fdtd.phantom.shell import Shell
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.twin.measurement.bench import Bench, DutInfo
from sartwin.twin.measurement.evaluation.cube import Cube, find_cubes
from sartwin.twin.measurement.evaluation.gaussian_process import Hyperparameters, LogSarModel
from sartwin.twin.measurement.evaluation.peaks import find_peaks
from sartwin.twin.measurement.evaluation.volume import Volume
from sartwin.twin.measurement.procedures import steps
from sartwin.twin.measurement.procedures.departures import grid_checks, placement_departures
from sartwin.twin.measurement.procedures.grids import Grids, plan_grids
from sartwin.twin.measurement.procedures.scan import area_axes, build_result
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.surface_detection import Surface, detect_surface
from sartwin.twin.measurement.procedures.zoom_scan import in_phantom_frame, needs_rescan
from sartwin.twin.measurement.results import Check, Result

_INTEGRATION_S = 0.12  # one GSM multiframe
_MAX_WINDOW_ERROR_PERCENT = 0.5  # a signal that this window averages less well keeps the readout's own window
_NOISE_W_PER_KG_PER_S_PER_M = 0.001  # the noise floor grows with the liquid's conductivity
_METHOD_U_PERCENT = 1.5  # assumed, for what the model cannot see: a missed peak, or one sharper than it allows
_PLATEAU_RATIO = 0.99

# The search for the peaks, which takes the place of the area scan.
_COARSE_STEP_MM = 30.0
_COARSE_INSET_MM = 5.0  # from the source's outline
_MIN_COARSE_HALF_SIDE_MM = 12.0
_MAX_COARSE_ROWS = 7
_FINE_STEP_MM = 2.5
_MAX_FINE_STEPS = 120
# Each search point is where log SAR plus this many standard deviations is highest: nine explore, and two refine.
_EXPLORATION_WEIGHTS = (3.0,) * 9 + (0.5,) * 2
_MIN_SEPARATION_MM = 8.0
_MAX_PEAKS = 2
_SHOULDER_FRACTIONS = (0.2, 0.5)  # of the way from a second peak to the highest

# The readings about one peak, which take the place of a zoom scan.
_POINTS_PER_PEAK = 30
_HALF_SIDE_MM = 20.0
_CANDIDATE_ROWS = 11
_MIN_REACHABLE_COLUMNS = 30
_LAYER_FRACTIONS = (0, 0.2, 0.5, 0.85, 1.2)  # of the penetration depth, beyond the first point
_MAX_PENETRATION_DEPTH_MM = 16.0  # keeps the layers within a 10 g cube
# The first points, as x and y from the peak in mm and a layer: down the peak's column, and then around it.
_FIRST_POINTS = ((0, 0, 4), (0, 0, 2), (0, 0, 1), (0, 0, 0), (8, 0, 0), (0, 8, 0), (-8, 0, 0), (0, -8, 0))
_TRAVEL_PER_POINT_MM = 60.0  # the robot moves about this far in the time that a point takes without travel
_READING_VARIANCE = 1e-4  # of log SAR, which limits what one more reading can add
_MODEL_ROWS = 17  # along x and y, in the grid on which the model is evaluated
_MODEL_LAYERS_MM = (0.0, 1.5, 3.5, 6, 9, 13, 17, 22)


def fast_scan(bench: Bench, settings: Settings) -> Result:
    """Estimate the peak spatial-average SAR from about 60 points (IEC 62209-2, Annex C).

    The scan fits a Gaussian process to the logarithm of SAR. After a coarse grid over the source, it reads 11 points
    wherever the peak could still be, and two more to test whether a second peak is real. About each of at most two
    peaks, it then reads 30 points wherever they most reduce the uncertainty of the two cubes. It sets the readout's
    integration time to 0.12 s if that suits the signal, and switches the RF off however it ends.

    It fills no grid, so the auditor reports that it is not the standard's scan.

    Args:
        bench: The bench to measure with.
        settings: The `[procedure]` table. The corrections, the limits, the first point and the area's extent apply as
            in `scan`. The fast scan chooses its own points about a peak.

    Returns:
        A result like that of `scan`, without the check for dropouts. Its scans, "area" and "zoom-model", are samples of
        the model and not readings. Its `details` gain `u_1g_percent` and `u_10g_percent`, the method's own standard
        uncertainties, which add to those of the bench. They combine the model's uncertainty with an assumed 1.5 % for
        what the model cannot see. A result within twice that of a limit gets a warning to repeat it with the full
        scan (IEC 62209-2, 6.2).

    Raises:
        InputError: If the settings give a grid that cannot be scanned.
        InstrumentError: If an instrument fails, or the probe cannot reach enough of the shell near a peak.
    """
    with steps.switched_off_after(bench):
        return _fast_scan(bench, settings)


def needs_full_scan(sar_w_per_kg: float, u_percent: float, limit_w_per_kg: float, coverage_factor: float = 2) -> bool:
    """Return whether a fast result is within its expanded uncertainty of the limit or above it (IEC 62209-2, 6.2)."""
    return sar_w_per_kg > limit_w_per_kg * (1 - coverage_factor * u_percent / 100)


class _PeakModel(NamedTuple):
    """What the model about one peak gives. The lists are for 1 g and 10 g."""

    zoom: Volume  # sampled from the model
    cubes: list[Cube]  # in the phantom's coordinates
    u_percent: list[float]  # each cube's standard uncertainty, by the model


class _Samples:
    """The readings that have been taken on one map of the shell. Points are (x, y, z) in mm."""

    def __init__(self, scanner: steps.Scanner, surface: Surface, bench: Bench) -> None:
        self._scanner = scanner
        self._noise_w_per_kg = _NOISE_W_PER_KG_PER_S_PER_M * bench.liquid.conductivity_s_per_m
        self._sar: list[float] = []
        self.surface = surface
        self.points: list[Reals] = []

    def read(self, point: Reals) -> None:
        self.points.append(point)
        x, y, z = point[:, None]
        self._sar.append(self._scanner.grid(x, y, z, self.surface).sar_w_per_kg.item())

    def fit(self, hyperparameters: Hyperparameters | None = None) -> LogSarModel:
        return LogSarModel(np.array(self.points), np.array(self._sar), self._noise_w_per_kg, hyperparameters)

    def reachable(self, points: Reals) -> Reals:
        return points[[self.surface.reaches(x, y, z) for x, y, z in points.tolist()]]


def _fast_scan(bench: Bench, settings: Settings) -> Result:
    grids = plan_grids(settings, bench.device, bench.phantom, bench.rules, bench.certificate)
    x, y = area_axes(bench, settings, grids)
    first_mm = float(grids.zoom_z_mm[0])
    centre = float(x[len(x) // 2]), float(y[len(y) // 2])
    steps.zero(bench)
    scanner = steps.Scanner(bench, settings, detect_surface(bench, [centre], settings))
    if bench.device.signal.window_error_percent(_INTEGRATION_S) < _MAX_WINDOW_ERROR_PERCENT:
        bench.readout.set_integration_time(_INTEGRATION_S)
    power_w = steps.set_power(bench.feed, bench.device.power_w) if bench.feed else bench.device.power_w
    bench.transmitter.set_output(True)
    before = scanner.reference(*centre, first_mm)

    area = _search_area(_Samples(scanner, scanner.surface, bench), bench.device, x, y, first_mm)
    peak_models: list[_PeakModel] = []
    for peak in find_peaks(area, bench.rules.area_scan.secondary_peak_db)[:_MAX_PEAKS]:
        position = peak.x_mm, peak.y_mm
        # The full scan touches the shell at every corner. This scan adds a touch only at a distant peak.
        if math.dist(position, centre) > 2 * _HALF_SIDE_MM:
            scanner.surface = detect_surface(bench, [centre, position], settings)
        peak_models.append(_measure_peak(scanner, bench, grids, *position))
        if edge_cube := next(filter(needs_rescan, peak_models[-1].cubes), None):
            peak_models.append(_measure_peak(scanner, bench, grids, edge_cube.x_mm, edge_cube.y_mm))
    after = scanner.reference(*centre, first_mm)

    highest = [max(peak_models, key=lambda model: model.cubes[n].sar_w_per_kg) for n in range(2)]
    cubes = [highest[n].cubes[n] for n in range(2)]
    departures = placement_departures(grids, settings, bench.rules)
    checks = [*scanner.checks(), *grid_checks(departures, bench.rules)]
    result = build_result(bench, settings, cubes, (before, after), power_w, checks)
    details = dict(result.details)
    warnings = [*departures, *result.warnings]
    coverage_factor = bench.rules.campaign.fast_coverage_factor
    for n, (mass, limit) in enumerate([(1, settings.limit_1g_w_per_kg), (10, settings.limit_10g_w_per_kg)]):
        u_percent = math.hypot(highest[n].u_percent[n], _METHOD_U_PERCENT)
        details[f"u_{mass}g_percent"] = u_percent
        if limit and needs_full_scan(details[f"corrected_{mass}g_w_per_kg"], u_percent, limit, coverage_factor):
            warnings.append(
                f"the {mass} g result is not at least {coverage_factor * u_percent:.1f} % under its limit; "
                "repeat it with the full scan"
            )
    enclosed = all(_is_enclosed([model.cubes[n] for model in peak_models]) for n in range(2))
    check = Check("cube", enclosed, f"the highest cubes lie {'inside' if enclosed else 'at the edge of'} the model")
    scans = {"area": area, "zoom-model": highest[0].zoom}
    return replace(result, checks=(*result.checks, check), warnings=tuple(warnings), details=details, scans=scans)


def _is_enclosed(cubes: list[Cube]) -> bool:
    """Return whether the highest of some cubes, or one that is nearly as high, lies inside its model.

    On a plateau, the highest cube may lie at one model's edge and be hardly higher than a cube inside another model.
    """
    highest = max(cube.sar_w_per_kg for cube in cubes)
    return any(not needs_rescan(cube) and cube.sar_w_per_kg > _PLATEAU_RATIO * highest for cube in cubes)


def _search_area(samples: _Samples, device: DutInfo, x_mm: Reals, y_mm: Reals, first_mm: float) -> Volume:
    """Read a coarse grid over the source, and then wherever the peak might be. Return the model as an area scan."""
    coarse_x = _coarse_axis(x_mm, device.centre_mm[0], device.outline_mm[0])
    coarse_y = _coarse_axis(y_mm, device.centre_mm[1], device.outline_mm[1])
    serpentine = [(x, y, first_mm) for row, x in enumerate(coarse_x) for y in (coarse_y[::-1] if row % 2 else coarse_y)]
    for point in samples.reachable(np.array(serpentine)):
        samples.read(point)

    fine_grid = _fine_axis(x_mm), _fine_axis(y_mm), np.array([first_mm])
    candidates = _grid_points(*fine_grid)
    for weight in _EXPLORATION_WEIGHTS:
        model = samples.fit()
        upper_bound = model.log_sar(candidates) + weight * model.standard_deviation(candidates)
        to_nearest_reading_mm = np.linalg.norm(candidates[:, None] - samples.points, axis=2).min(axis=1)
        upper_bound[to_nearest_reading_mm < _MIN_SEPARATION_MM] = -np.inf
        ranked = candidates[np.argsort(-upper_bound)]
        samples.read(next(point for point in ranked if samples.surface.reaches(*point.tolist())))

    area = _sample_model(samples.fit(), *fine_grid)
    highest, *others = (np.array([peak.x_mm, peak.y_mm, first_mm]) for peak in find_peaks(area)[:_MAX_PEAKS])
    if not others:
        return area
    # A second peak may be only a shoulder that was not read. Two points show that more cheaply than thirty.
    for other in others:
        for point in samples.reachable(other + np.outer(_SHOULDER_FRACTIONS, highest - other)):
            samples.read(point)
    return _sample_model(samples.fit(), *fine_grid)


def _coarse_axis(area_mm: Reals, centre_mm: float, outline_mm: float) -> Reals:
    """Return an odd number of positions across the source, inside one axis of the planned area."""
    half_side = max(outline_mm / 2 - _COARSE_INSET_MM, _MIN_COARSE_HALF_SIDE_MM)
    low, high = np.clip([centre_mm - half_side, centre_mm + half_side], area_mm[0], area_mm[-1])
    return np.linspace(low, high, min(2 * math.ceil((high - low) / _COARSE_STEP_MM / 2) + 1, _MAX_COARSE_ROWS))


def _fine_axis(area_mm: Reals) -> Reals:
    return np.linspace(area_mm[0], area_mm[-1], min(round(np.ptp(area_mm) / _FINE_STEP_MM), _MAX_FINE_STEPS) + 1)


def _measure_peak(scanner: steps.Scanner, bench: Bench, grids: Grids, x_mm: float, y_mm: float) -> _PeakModel:
    """Read the points about a peak that most reduce the uncertainty of its two cubes."""
    samples = _Samples(scanner, scanner.surface.patch(x_mm, y_mm), bench)
    first_mm = float(grids.zoom_z_mm[0])
    penetration_depth_mm = bench.liquid.penetration_depth_mm(bench.device.frequency_mhz)
    layers_mm = first_mm + min(penetration_depth_mm, _MAX_PENETRATION_DEPTH_MM) * np.array(_LAYER_FRACTIONS)
    offsets_mm = np.linspace(-_HALF_SIDE_MM, _HALF_SIDE_MM, _CANDIDATE_ROWS)
    columns = samples.reachable(_grid_points(x_mm + offsets_mm, y_mm + offsets_mm, layers_mm[:1]))
    columns = columns[(np.abs(columns[:, :2]) <= grids.reach_mm).all(axis=1)]
    if len(columns) < _MIN_REACHABLE_COLUMNS:
        raise InstrumentError(f"the probe cannot reach enough of the shell near ({x_mm:.0f}, {y_mm:.0f}) mm")
    candidates = np.vstack([columns + np.array([0, 0, z - first_mm]) for z in layers_mm])
    for dx, dy, layer in _FIRST_POINTS:
        distances_mm = np.linalg.norm(candidates - (x_mm + dx, y_mm + dy, layers_mm[layer]), axis=1)
        samples.read(candidates[distances_mm.argmin()])

    model_x, model_y = (np.linspace(axis.min(), axis.max(), _MODEL_ROWS) for axis in columns.T[:2])
    model = samples.fit()
    for count in range(len(samples.points), _POINTS_PER_PEAK + 1):
        is_last = count == _POINTS_PER_PEAK
        # To save time, the hyperparameters are searched at every fourth count, and the cubes at every second. Both
        # include the last count.
        model = samples.fit(None if count % 4 == _POINTS_PER_PEAK % 4 else model.hyperparameters)
        if count % 2 == 0:
            zoom = _sample_model(model, model_x, model_y, np.array(_MODEL_LAYERS_MM))
            cubes = find_cubes(zoom, turn=is_last and isinstance(bench.phantom, Shell))
        quadratures = [_cube_quadrature(model, cube, mass) for cube, mass in zip(cubes, (1, 10), strict=True)]
        if not is_last:
            samples.read(_most_informative(model, quadratures, candidates, samples.points[-1]))

    variances = [weights @ model.covariance(points, points) @ weights for points, weights in quadratures]
    u_percent = [100 * math.sqrt(max(float(variance), 0)) for variance in variances]
    return _PeakModel(zoom, in_phantom_frame(cubes, samples.surface), u_percent)


def _most_informative(
    model: LogSarModel, quadratures: list[tuple[Reals, Reals]], candidates: Reals, probe_mm: Reals
) -> Reals:
    """Return the candidate whose reading would reduce the cubes' variance most, for the time that it takes."""
    squared_covariances = sum((weights @ model.covariance(points, candidates)) ** 2 for points, weights in quadratures)
    variance_reductions = squared_covariances / (model.standard_deviation(candidates) ** 2 + _READING_VARIANCE)
    relative_times = 1 + np.linalg.norm(candidates - probe_mm, axis=1) / _TRAVEL_PER_POINT_MM
    return candidates[np.argmax(variance_reductions / relative_times)]


def _cube_quadrature(model: LogSarModel, cube: Cube, mass_g: int) -> tuple[Reals, Reals]:
    """Return the points of a Gauss-Legendre rule in a cube, and each point's share of the cube's SAR."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half_side = cube_side_mm(mass_g) / 2
    points = _grid_points(cube.x_mm + half_side * nodes, cube.y_mm + half_side * nodes, half_side * (nodes + 1))
    shares = np.einsum("i,j,k->ijk", weights, weights, weights).ravel() * np.exp(model.log_sar(points))
    return points, shares / shares.sum()


def _sample_model(model: LogSarModel, x: Reals, y: Reals, z: Reals) -> Volume:
    return Volume(x, y, z, np.exp(model.log_sar(_grid_points(x, y, z))).reshape(len(x), len(y), len(z)))


def _grid_points(x: Reals, y: Reals, z: Reals) -> Reals:
    return np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1).reshape(-1, 3)
