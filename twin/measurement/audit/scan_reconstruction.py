"""Reconstruct from a trace what was scanned: the reference readings, the area scan and the zoom scans.

A trace holds only poses and voltages, from any control software, so the scans are recognised by their geometry.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals, cube_side_mm
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.instruments.api.trace import ReadoutSample, Trace
from sartwin.twin.measurement.audit.samples import SENSORS, merge_by_pose, software_zero_v, source_was_set_anew
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.surface_detection import fit_plane, fit_shell, shell_offset_mm

MIN_AREA_POINTS = 4
TOLERANCE_MM = 0.15  # the robot and the nominal geometry agree on a position to within this

_SAME_LINE_MM = 0.4  # coordinates this close are on one line of a grid
_SAME_PLACE_MM = 1.0  # readings this close are at one reference point
_REFERENCE_WINDOW = 3  # a reference reading is among this many first points, or without a zoom scan, last points
_AREA_DEPTH_RANGE_MM = 3.0  # the area scan's points are within this of their median depth
_MAX_DEPTH_MM = 100.0  # to which a point's distance from a curved shell is searched
_MIN_DEPTH_STEP_MM = 0.6  # a move in depth of more than this may be one between the layers of a zoom scan
_MAX_LAYER_POINTS = 1000  # how far before such a move the zoom scan may have begun
_AXIS_SEARCH_POINTS = 200  # how many points after such a move are used to find the grid's axes


class ScanPoints(NamedTuple):
    """The points at which all three sensors were read with the RF on. Each array has a row per point, in time order.

    Attributes:
        sensors_mm: The sensors' (x, y, z) in the frame of the nominal geometry, corrected by the surface detections.
        depths_mm: The sensors' distance from the shell.
        feet_mm: The (x, y, z) of the nearest point of the shell, which is called the point's foot.
        normals: The shell's unit normal at the foot.
        angles_deg: The angle between the probe and that normal.
        volts: The three sensors' voltages.
        steady_s: How long the robot had stood still with the RF on when the reading began.
        crest_factors: The signal's crest factor during the reading.
        shell_offsets_mm: How far the detected shell is above its nominal geometry, at the foot.
    """

    sensors_mm: Reals
    depths_mm: Reals
    feet_mm: Reals
    normals: Reals
    angles_deg: Reals
    volts: Reals
    steady_s: Reals
    crest_factors: Reals
    shell_offsets_mm: Reals


class ZoomGrid(NamedTuple):
    """A zoom scan: points that fill a rectilinear grid.

    Attributes:
        point_indices: Each node's index in the `ScanPoints`, as [x, y, z].
        x_mm: The grid's coordinates along `axes[0]`, from the phantom's origin.
        y_mm: The grid's coordinates along `axes[1]`, from the phantom's origin.
        z_mm: The layers' distances from the shell, along `axes[2]`.
        axes: The grid's three unit vectors in the phantom's frame, one to a row.
    """

    point_indices: Indices
    x_mm: Reals
    y_mm: Reals
    z_mm: Reals
    axes: Reals

    @property
    def step_mm(self) -> float:
        """The largest step parallel to the shell."""
        return float(max(np.diff(self.x_mm).max(), np.diff(self.y_mm).max()))

    def is_finer_than(self, other: "ZoomGrid") -> bool:
        """Return whether this grid has a smaller step than another, or a smaller gap between its first layers."""
        gap_mm, other_gap_mm = (zoom.z_mm[1] - zoom.z_mm[0] for zoom in (self, other))
        return bool(self.step_mm < other.step_mm - TOLERANCE_MM or gap_mm < other_gap_mm - TOLERANCE_MM)

    def distance_outside_mm(self, point_mm: Reals, margin_mm: float = 0.0) -> float:
        """Return how far a point of the shell is outside the grid's footprint, less a margin on every side."""
        overhangs = (
            max(nodes[0] + margin_mm - position, position + margin_mm - nodes[-1], 0)
            for position, nodes in zip(self.axes[:2] @ point_mm, (self.x_mm, self.y_mm), strict=True)
        )
        return math.hypot(*overhangs)


class ReconstructedScan(NamedTuple):
    """The points of a measurement, sorted into its scans.

    Attributes:
        samples: The merged reading at each point.
        points: Every point of the measurement.
        area_indices: The indices of the area scan's points.
        zooms: The zoom scans, in time order.
        reference_indices: The indices of the readings at one place at the start and after the zoom scans, or None.
        software_zero_v: The offsets that were read with the RF off, if the readout was never zeroed. They have been
            subtracted from the points' voltages.
    """

    samples: list[ReadoutSample]
    points: ScanPoints
    area_indices: Indices
    zooms: list[ZoomGrid]
    reference_indices: tuple[int, int] | None
    software_zero_v: tuple[float, ...] = ()


def reconstruct_scan(trace: Trace, bench: Bench, min_dwell_s: float = 0.0) -> ReconstructedScan:
    """Find the measurement in a trace, and sort its points into scans.

    The measurement ends where a whole scan has been closed by its reference reading, and the source is then set
    anew. What follows, such as the later steps of a system validation, is at another power and is left out.
    """
    samples = merge_by_pose(trace.conversions, min_dwell_s)
    points = _locate_points(samples, trace, bench)
    zero_v = software_zero_v(trace.conversions)
    for end in range(_REFERENCE_WINDOW, len(samples)):
        if not source_was_set_anew(samples[end - 1], samples[end]):
            continue
        from_start_mm = np.linalg.norm(points.sensors_mm[:_REFERENCE_WINDOW] - points.sensors_mm[end - 1], axis=1)
        if from_start_mm.min() < _SAME_PLACE_MM:
            scan = _sort_into_scans(samples[:end], ScanPoints(*(column[:end] for column in points)), bench)
            if scan.zooms and scan.reference_indices:
                return scan._replace(software_zero_v=zero_v)
    return _sort_into_scans(samples, points, bench)._replace(software_zero_v=zero_v)


def _sort_into_scans(samples: list[ReadoutSample], points: ScanPoints, bench: Bench) -> ReconstructedScan:
    """Find the zoom scans and the reference readings. The area scan is the layer of points that is left."""
    all_indices = np.arange(len(points.depths_mm))
    visits = _reference_visits(points)

    # A return to the reference point may interrupt a zoom scan, or may be one of its nodes, so both are tried.
    subsets = [all_indices]
    if len(visits) > 2:
        subsets.append(np.delete(all_indices, visits))
    zooms = max(
        (_find_zoom_scans_among(points, subset, bench) for subset in subsets),
        key=lambda grids: sum(grid.point_indices.size for grid in grids),
    )

    last_scan_index = max(
        (int(zoom.point_indices.max()) for zoom in zooms), default=len(all_indices) - 1 - _REFERENCE_WINDOW
    )
    reference_indices = None
    if len(visits) > 1 and visits[-1] > max(last_scan_index, visits[0] + 1):
        reference_indices = (visits[0], visits[-1])

    in_area = all_indices <= last_scan_index if zooms else np.ones(len(all_indices), dtype=bool)
    for zoom in zooms:
        in_area[zoom.point_indices.ravel()] = False
    if reference_indices:
        in_area[list(reference_indices)] = False
    if in_area.any():
        in_area &= np.abs(points.depths_mm - np.median(points.depths_mm[in_area])) < _AREA_DEPTH_RANGE_MM
    return ReconstructedScan(samples, points, np.flatnonzero(in_area), zooms, reference_indices)


def grid_lines(coordinates_mm: Reals) -> tuple[Reals, Indices]:
    """Group coordinates into grid lines. Return the lines in rising order, and the index of each coordinate's line."""
    order = np.argsort(coordinates_mm)
    line_indices = np.empty(len(coordinates_mm), dtype=int)
    line_indices[order] = np.cumsum(np.append(0, np.diff(coordinates_mm[order]) > _SAME_LINE_MM))
    return np.bincount(line_indices, coordinates_mm) / np.bincount(line_indices), line_indices


def _locate_points(samples: list[ReadoutSample], trace: Trace, bench: Bench) -> ScanPoints:
    """Place each sample's sensors relative to the shell, which is fitted to the trace's surface detections."""
    probe_axes = np.array([sample.pose.axis for sample in samples]).reshape(-1, 3)
    tips = np.array([sample.pose.point for sample in samples]).reshape(-1, 3)
    sensors = tips + bench.certificate.sensor_offset_mm * probe_axes
    if isinstance(shell := bench.phantom, Shell) and samples:
        depths, normals = shell.inner.depth(sensors, _MAX_DEPTH_MM)
        misplacement = fit_shell(shell, bench.certificate.tip_diameter_mm / 2, trace.touches)
        feet = sensors - depths[:, None] * normals
        offsets = np.array(
            [shell_offset_mm(foot, normal, misplacement) for foot, normal in zip(feet, normals, strict=True)]
        )
        sensors = sensors - offsets[:, None] * normals
        depths = depths - offsets
    else:
        offsets = np.zeros(len(sensors))
        if trace.touches:
            height, *slopes = fit_plane([touch.point for touch in trace.touches])
            offsets = height + sensors[:, :2] @ slopes
        sensors[:, 2] -= offsets
        depths = sensors[:, 2]
        normals = np.broadcast_to([0.0, 0, 1], sensors.shape)
    return ScanPoints(
        sensors_mm=sensors,
        depths_mm=depths,
        feet_mm=sensors - depths[:, None] * normals,
        normals=normals,
        angles_deg=np.degrees(np.arccos(np.clip((probe_axes * normals).sum(axis=1), -1, 1))),
        volts=np.array([[sample.volts[n] for n in range(SENSORS)] for sample in samples]).reshape(-1, SENSORS),
        steady_s=np.array([sample.steady_s for sample in samples]),
        crest_factors=np.array([sample.signal.crest_factor for sample in samples if sample.signal]),
        shell_offsets_mm=offsets,
    )


def _reference_visits(points: ScanPoints) -> list[int]:
    """Return the indices of the readings at the reference point: of the first few places, the one read last."""
    visits_by_place = (
        np.flatnonzero(np.linalg.norm(points.sensors_mm - place, axis=1) < _SAME_PLACE_MM).tolist()
        for place in points.sensors_mm[:_REFERENCE_WINDOW]
    )
    return max(visits_by_place, key=lambda visits: visits[-1], default=[])


def _find_zoom_scans_among(points: ScanPoints, subset: Indices, bench: Bench) -> list[ZoomGrid]:
    """Return the zoom scans in a subset of the points, with indices into all the points."""
    zooms = _find_zoom_scans(ScanPoints(*(column[subset] for column in points)), bench)
    return [zoom._replace(point_indices=subset[zoom.point_indices]) for zoom in zooms]


def _find_zoom_scans(points: ScanPoints, bench: Bench) -> list[ZoomGrid]:
    """Return each run of consecutive points that fills a grid.

    Every zoom scan has a move in depth, and begins at most one layer before its first. So each such move that is not
    yet part of a zoom scan is tried with every possible start, and the longest run that fills a grid is kept.
    """
    zooms: list[ZoomGrid] = []
    first_unused = 0
    depth_moves = np.flatnonzero(np.abs(np.diff(points.depths_mm)) > _MIN_DEPTH_STEP_MM)
    for previous_move, move in pairwise([-1, *depth_moves.tolist()]):
        if move < first_unused or (axes := _grid_axes(points, move, bench)) is None:
            continue
        local_mm = points.sensors_mm @ axes.T
        if isinstance(bench.phantom, Shell):  # depth counts along the parallel columns, and not along each normal
            local_mm[:, 2] -= bench.phantom.inner.along(points.sensors_mm, axes[2]) @ axes[2]
        positions = local_mm.round(2).tolist()  # so that equal coordinates can be looked up
        earliest_start = max(first_unused, previous_move + 1, move - _MAX_LAYER_POINTS)
        starts = range(move, earliest_start - 1, -1)
        run = max(
            (range(start, max(_ends_of_full_grids(positions, start), default=start)) for start in starts), key=len
        )
        run = _without_rescan(positions, run)
        if run.stop > move + 1:
            run = run[: _points_in_first_zoom(local_mm[run.start : run.stop])]
            zooms.append(_zoom_grid(local_mm[run.start : run.stop], run.start, axes))
            first_unused = run.stop
    return zooms


def _grid_axes(points: ScanPoints, depth_move: int, bench: Bench) -> Reals | None:
    """Return the axes of the grid that a move in depth may belong to, or None if the next moves suggest no grid."""
    moves = np.diff(points.sensors_mm[depth_move : depth_move + _AXIS_SEARCH_POINTS], axis=0)
    up = points.normals[depth_move]
    if isinstance(bench.phantom, Shell):
        direction = moves[0] / np.linalg.norm(moves[0])
        if abs(direction @ up) > 0.5:  # within 60° of the normal, so the move was along a column
            up = direction * np.sign(direction @ up)
    if not up[2] > 0.1:  # on a wall, or NaN beyond the rim
        return None
    lateral = moves @ tangent_axes(up)[:2].T
    lateral = lateral[np.hypot(*lateral.T) > 2 * _SAME_LINE_MM]
    if not len(lateral):
        return None
    # Multiplied by four, the directions of all moves along ±x and ±y coincide. The commonest is the grid's rotation.
    phasors = np.exp(4j * np.arctan2(lateral[:, 1], lateral[:, 0]))
    alike = np.abs(phasors[:, None] - phasors) < 0.2  # within about 3°
    commonest = alike[np.argmax(alike.sum(axis=1))]
    return tangent_axes(up, math.degrees(np.angle(phasors[commonest].mean())) / 4)


def _without_rescan(positions: list[list[float]], run: range) -> range:
    """Return a run that fills a grid, cut short where the same grid begins again at an overlapping place.

    A zoom scan that was moved along one axis shares its other grid lines with the scan before it. The two, or the
    first and a part of the second, then fill one larger grid.
    """
    for end in _ends_of_full_grids(positions, run.start)[:-1]:
        repeat_end = 2 * end - run.start
        first, second = np.array(positions[run.start : end]), np.array(positions[end:repeat_end])
        if len(second) < len(first):
            break
        shifts_mm = np.sort(second, axis=0) - np.sort(first, axis=0)
        same_grid = np.ptp(shifts_mm, axis=0).max() < _SAME_LINE_MM and abs(shifts_mm[0, 2]) < _SAME_LINE_MM
        overlaps = (np.abs(shifts_mm[0]) < np.ptp(first, axis=0)).all()
        if same_grid and overlaps and repeat_end in _ends_of_full_grids(positions, end):
            return range(run.start, end)
    return run


def _ends_of_full_grids(positions: list[list[float]], start: int) -> list[int]:
    """Return the end of each run from `start` that visits each node of a grid of at least 2 × 2 × 2 once."""
    lines_by_axis: list[list[float]] = [[], [], []]
    known_by_axis: list[dict[float, int]] = [{}, {}, {}]  # the line of each coordinate that has been seen
    visited = set()
    ends = []
    for n in range(start, len(positions)):
        node = []
        for lines, known, coordinate in zip(lines_by_axis, known_by_axis, positions[n], strict=True):
            if coordinate not in known:
                near = (i for i, line in enumerate(lines) if abs(line - coordinate) < _SAME_LINE_MM)
                known[coordinate] = next(near, len(lines))
                if known[coordinate] == len(lines):
                    lines.append(coordinate)
            node.append(known[coordinate])
        grid_size = math.prod(map(len, lines_by_axis))
        if tuple(node) in visited or grid_size > len(positions) - start:
            break
        visited.add(tuple(node))
        if grid_size == len(visited) and min(map(len, lines_by_axis)) > 1:
            ends.append(n + 1)
    return ends


def _points_in_first_zoom(local_mm: Reals) -> int:
    """Return how many points of a full grid belong to its first zoom scan.

    Zoom scans that are shifted along one axis share their other grid lines, and so fill one grid with uneven steps.
    """
    for axis in (0, 1):
        lines, line_indices = grid_lines(local_mm[:, axis])
        in_time_order = list(dict.fromkeys(line_indices.tolist()))
        for count in range(len(lines), 2, -1):
            first, rest = np.sort(lines[in_time_order[:count]]), lines[in_time_order[count:]]
            if np.ptp(np.diff(first)) > _SAME_LINE_MM:
                continue
            in_first = np.isin(line_indices, in_time_order[:count])
            end = int(in_first.sum())
            if len(rest) and min(np.ptp(first), np.ptp(rest)) >= cube_side_mm(10) and in_first[:end].all():
                return _points_in_first_zoom(local_mm[:end])
            break
    return len(local_mm)


def _zoom_grid(local_mm: Reals, start: int, axes: Reals) -> ZoomGrid:
    """Return the grid that some positions along `axes` fill. The first position is that of point `start`."""
    (x, i), (y, j), (z, k) = map(grid_lines, local_mm.T)
    point_indices = np.full((len(x), len(y), len(z)), start)
    point_indices[i, j, k] = start + np.arange(len(local_mm))
    return ZoomGrid(point_indices, x, y, z, axes)
