"""Work out from a trace what was scanned: the points, and among them the area scan and the zoom scans."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.constants import Indices, Reals
from sartwin.fdtd.phantom.shell import Shell, tangent_axes
from sartwin.instruments.api.trace import ReadoutSample, Trace
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.surface_detection import fit_plane, fit_shell, shell_offset_mm

SAME_MM = 0.4  # points this close are on one line of a grid
_DEEP_MM = 1.2  # past the area scan's layer
_LONGEST_LAYER = 1000


class Points(NamedTuple):
    """The places at which all three sensors were read with the RF on, in order."""

    sensors_mm: Reals  # [point, xyz], moved as the shell was found to be, and so in the drawing's frame
    depths_mm: Reals
    feet_mm: Reals  # the nearest point of the shell
    normals: Reals
    angles_deg: Reals  # of the probe from those
    volts: Reals
    steady_s: Reals
    crest_factors: Reals


class Zoom(NamedTuple):
    """A full rectilinear grid. Its x and y lie along `axes`, from the phantom's origin."""

    members: Indices  # of the points, as [x, y, z]
    x_mm: Reals
    y_mm: Reals
    z_mm: Reals
    axes: Reals

    def outside_mm(self, point_mm: Reals, margin_mm: float = 0.0) -> float:
        """Return how far a point of the shell is from being under the grid, with a margin all round."""
        spans = zip(self.axes[:2] @ point_mm, (self.x_mm, self.y_mm), strict=True)
        return math.hypot(*(max(nodes[0] + margin_mm - at, at + margin_mm - nodes[-1], 0) for at, nodes in spans))


class Survey(NamedTuple):
    points: Points
    area: Indices  # of the points
    zooms: list[Zoom]
    references: tuple[int, int] | None  # the same place, read at the start and after the zoom scans


def survey(trace: Trace, bench: Bench) -> Survey:
    points = _locate(_merged(trace.conversions), trace, bench)
    visits, everything = _visits_to_the_reference(points), np.arange(len(points.depths_mm))
    # A return to the reference may break into a zoom scan. It may also be one of that scan's own points.
    choices = [everything, *([np.delete(everything, visits)] if len(visits) > 2 else [])]
    zooms = max((_zooms_among(points, kept, bench) for kept in choices), key=lambda zs: sum(z.members.size for z in zs))
    end = max((int(zoom.members.max()) for zoom in zooms), default=len(everything) - 4)
    references = (visits[0], visits[-1]) if len(visits) > 1 and visits[-1] > max(end, visits[0] + 1) else None
    loose = everything <= end if zooms else np.ones(len(everything), dtype=bool)
    for zoom in zooms:
        loose[zoom.members.ravel()] = False
    loose[list(references or ())] = False
    if loose.any():
        loose &= np.abs(points.depths_mm - np.median(points.depths_mm[loose])) < 3
    return Survey(points, np.flatnonzero(loose), zooms, references)


def _visits_to_the_reference(points: Points) -> list[int]:
    """Return each reading of whichever of the first three places was read latest."""
    visits = (
        np.flatnonzero(np.linalg.norm(points.sensors_mm - place, axis=1) < 1).tolist()
        for place in points.sensors_mm[:3]
    )
    return max(visits, key=lambda visits: visits[-1], default=[])


def _zooms_among(points: Points, kept: Indices, bench: Bench) -> list[Zoom]:
    zooms = _zooms(Points(*(column[kept] for column in points)), bench)
    return [zoom._replace(members=kept[zoom.members]) for zoom in zooms]


def _merged(conversions: list[ReadoutSample]) -> list[ReadoutSample]:
    """Return one conversion for each stay at a pose, with each sensor's last value there."""
    stays: list[ReadoutSample] = []
    for conversion in conversions:
        if conversion.signal and stays and stays[-1].pose == conversion.pose:
            last = stays.pop()
            again = conversion.volts.keys() >= last.volts.keys()
            stays.append((conversion if again else last)._replace(volts=last.volts | conversion.volts))
        elif conversion.signal:
            stays.append(conversion)
    return [stay for stay in stays if len(stay.volts) == 3]


def _locate(stays: list[ReadoutSample], trace: Trace, bench: Bench) -> Points:
    axes = np.array([stay.pose.axis for stay in stays]).reshape(-1, 3)
    sensors = np.array([stay.pose.point for stay in stays]).reshape(-1, 3) + bench.certificate.sensor_offset_mm * axes
    if isinstance(shell := bench.phantom, Shell) and stays:
        depths, normals = shell.inner.depth(sensors, 100)
        misplacement = fit_shell(shell, bench.certificate.tip_diameter_mm / 2, trace.touches)
        feet = sensors - depths[:, None] * normals
        lifts = np.array(
            [shell_offset_mm(foot, normal, misplacement) for foot, normal in zip(feet, normals, strict=True)]
        )
        sensors, depths = sensors - lifts[:, None] * normals, depths - lifts
    else:
        height, *slope = fit_plane([touch.point for touch in trace.touches]) if trace.touches else (0, 0, 0)
        sensors[:, 2] -= height + sensors[:, :2] @ slope
        depths, normals = sensors[:, 2], np.broadcast_to([0.0, 0, 1], sensors.shape)
    return Points(
        sensors,
        depths,
        sensors - depths[:, None] * normals,
        normals,
        np.degrees(np.arccos(np.clip((axes * normals).sum(axis=1), -1, 1))),
        np.array([[stay.volts[sensor] for sensor in range(3)] for stay in stays]).reshape(-1, 3),
        np.array([stay.steady_s for stay in stays]),
        np.array([stay.signal.crest_factor for stay in stays if stay.signal]),
    )


def _zooms(points: Points, bench: Bench) -> list[Zoom]:
    """Find each run of points that fills a grid. It holds a step in depth, and may have begun a layer before that."""
    zooms: list[Zoom] = []
    free, stepped = 0, np.flatnonzero(np.abs(np.diff(points.depths_mm)) > _DEEP_MM / 2)
    for earlier, step in pairwise([-1, *stepped.tolist()]):
        if step < free or (frame := _frame(points, step, bench)) is None:
            continue
        local = points.sensors_mm @ frame.T
        if isinstance(bench.phantom, Shell):  # depth is along the columns, which need not be along each normal
            local[:, 2] -= bench.phantom.inner.along(points.sensors_mm, frame[2]) @ frame[2]
        rows = local.tolist()
        starts = range(step, max(free, earlier + 1, step - _LONGEST_LAYER) - 1, -1)
        start, stop = max(((start, _fills_until(rows, start)) for start in starts), key=lambda run: run[1] - run[0])
        if stop > step + 1:
            zooms.append(_grid(local[start:stop], start, frame))
            free = stop
    return zooms


def _frame(points: Points, step: int, bench: Bench) -> Reals | None:
    """Return the axes of the grid to which a step in depth may belong."""
    moves = np.diff(points.sensors_mm[step : step + 200], axis=0)
    up = points.normals[step]
    if isinstance(bench.phantom, Shell):
        along = moves[0] / np.linalg.norm(moves[0])
        up = along * np.sign(along @ up) if abs(along @ up) > 0.5 else up
    if not up[2] > 0.1:
        return None
    across = moves @ tangent_axes(up)[:2].T
    sideways = across[np.hypot(*across.T) > 2 * SAME_MM]
    if not len(sideways):
        return None
    turns = np.exp(4j * np.arctan2(sideways[:, 1], sideways[:, 0]))
    commonest = turns[np.argmax((np.abs(turns[:, None] - turns) < 0.2).sum(axis=1))]
    return tangent_axes(up, math.degrees(np.angle(turns[np.abs(turns - commonest) < 0.2].mean())) / 4)


def _fills_until(rows: list[list[float]], start: int) -> int:
    """Return the end of the longest run from `start` that visits each node of a grid of at least 2 × 2 × 2 once."""
    lines: list[list[float]] = [[], [], []]
    seen, stop = set(), start
    for n in range(start, len(rows)):
        node = []
        for known, at in zip(lines, rows[n], strict=True):
            node.append(next((i for i, line in enumerate(known) if abs(line - at) < SAME_MM), len(known)))
            known += [at] * (node[-1] == len(known))
        size = math.prod(map(len, lines))
        if tuple(node) in seen or size > len(rows) - start:
            break
        seen.add(tuple(node))
        if size == len(seen) and min(map(len, lines)) > 1:
            stop = n + 1
    return stop


def grid_lines(values: Reals) -> tuple[Reals, Indices]:
    """Return the distinct values of a coordinate, rising, and which of them each value is."""
    order, index = np.argsort(values), np.empty(len(values), dtype=int)
    index[order] = np.cumsum(np.append(0, np.diff(values[order]) > SAME_MM))
    return np.bincount(index, values) / np.bincount(index), index


def _grid(local: Reals, start: int, axes: Reals) -> Zoom:
    (x, i), (y, j), (z, k) = map(grid_lines, local.T)
    members = np.full((len(x), len(y), len(z)), start)
    members[i, j, k] = start + np.arange(len(local))
    return Zoom(members, x, y, z, axes)
