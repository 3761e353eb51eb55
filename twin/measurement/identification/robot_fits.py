"""Estimate the robot's keys: its speed profile, its search for the shell, and its position errors."""

import math

import numpy as np

from sartwin.fdtd.base.constants import Reals
from sartwin.twin.measurement.identification.fitting import (
    Comparison,
    Curve,
    Estimate,
    Estimates,
    NotIdentifiableError,
    fit,
    fit_line,
    spread,
)
from sartwin.twin.measurement.identification.observations import Observations
from sartwin.twin.measurement.identification.probe_fits import CLOCK_RESOLUTION_S, log_field

_TIMING_TOLERANCE_S = 0.02
_MIN_MOVE_LENGTHS = 5
_MAX_POSITION_U_MM = 0.01


def move_time_s(length_mm: Reals, speed: Reals | float, acceleration: Reals | float) -> Reals:
    """Return the time of a move with a trapezoidal speed profile, without settling."""
    reaches_speed = length_mm * acceleration > speed**2
    return np.where(reaches_speed, length_mm / speed + speed / acceleration, 2 * np.sqrt(length_mm / acceleration))


def fit_moves(seen: Observations, found: Estimates) -> None:
    """Fit the speed, the acceleration and the settling time to the times of moves of different lengths."""
    moves = np.array(sorted(seen.moves))
    # Moves of one length share most of their error, so each length counts once.
    _, group = np.unique(np.round(np.log(moves[:, 0]) / 0.02), return_inverse=True)
    groups = [moves[group == n] for n in range(group.max() + 1)]
    if seen.moves_include_readings:  # whatever else happened between two readings can only have added time
        points = np.array([members[members[:, 1].argmin()] for members in groups])
    else:
        points = np.array([np.median(members, axis=0) for members in groups])
    lengths, times = points.T
    if len(lengths) < _MIN_MOVE_LENGTHS:
        raise NotIdentifiableError(f"the moves have {len(lengths)} lengths, and {_MIN_MOVE_LENGTHS} are needed")
    start, misses_s = _rough_profile(lengths, times, ignore_late=seen.moves_include_readings)
    if seen.moves_include_readings:
        plain = misses_s < 0.1 * times.min()
        lengths, times = lengths[plain], times[plain]
    profile = fit(
        lambda p: p[2] + move_time_s(lengths, p[0], p[1]),
        times,
        start,
        resolution=CLOCK_RESOLUTION_S,
        tolerance=_TIMING_TOLERANCE_S,
        lower=[1e-3, 1e-3, -np.inf],
    )
    speed, acceleration, settle_s = profile.values
    shown = np.column_stack([lengths, times]) if seen.moves_include_readings else moves
    curve = Curve("", shown[:, 0], shown[:, 1], settle_s + move_time_s(shown[:, 0], speed, acceleration))
    # Axes with different rates, or a profile of another shape, leave misses that no timing jitter explains.
    typical_miss_s = float(np.quantile(np.abs(curve.measured - curve.model), 0.8))
    is_poor = profile.is_poor or typical_miss_s > max(_TIMING_TOLERANCE_S, 0.02 * float(np.median(times)))
    u = profile.u
    if is_poor and not profile.is_poor:
        u = u * math.sqrt(len(times)) * max(typical_miss_s / max(profile.rms, CLOCK_RESOLUTION_S), 1)
    found.compare(
        Comparison("Timed moves", "Length, mm", "Time, s", [curve], is_poor),
        f"one trapezoidal speed profile misses a fifth of the moves by {typical_miss_s:.2g} s or more; the axes may "
        "have different rates, or the robot may limit its jerk",
    )
    ramp_mm = speed**2 / acceleration
    poor = "the model fits the moves poorly" if is_poor else ""
    u_speed = u[0] if np.sum(lengths > ramp_mm) >= 2 else math.inf
    u_acceleration = u[1] if np.sum(lengths < ramp_mm) >= 1 else math.inf
    found.offer("robot.speed_mm_per_s", speed, u_speed, poor or "too few moves were long enough to reach top speed")
    too_long = poor or "too few moves were short enough to tell the acceleration from the settling time"
    found.offer("robot.acceleration_mm_per_s2", acceleration, u_acceleration, too_long)
    if seen.moves_include_readings:
        found.not_identified["robot.settle_s"] = "a run shows only the sum of settling, dwelling and reading"
        if "robot.acceleration_mm_per_s2" in found.parameters:
            found.figures["settle_dwell_and_read_s"] = settle_s
    else:
        u_settle = u[2] if math.isfinite(u_acceleration) else math.inf
        found.offer("robot.settle_s", max(settle_s, 0), u_settle, too_long, enough_u=_TIMING_TOLERANCE_S)


def _rough_profile(lengths: Reals, times: Reals, *, ignore_late: bool) -> tuple[list[float], Reals]:
    """Return the best speed, acceleration and settling time on a grid, and how far that misses each move."""
    speeds, accelerations = np.meshgrid(np.geomspace(0.5, 2000, 280), np.geomspace(1, 20_000, 140))
    rest = times - move_time_s(lengths, speeds.reshape(-1, 1), accelerations.reshape(-1, 1))
    settle_s = np.median(rest, axis=1, keepdims=True)
    misses = rest - settle_s
    costs = np.abs(np.minimum(misses, 0.1 * times.min()) if ignore_late else misses)
    best = int(costs.sum(axis=1).argmin())
    return [speeds.flat[best], accelerations.flat[best], float(settle_s[best, 0])], misses[best]


def fit_searches(seen: Observations, found: Estimates) -> None:
    """Fit the search speed to the times that the robot takes to find the shell from different heights."""
    gaps, times = np.array(sorted(seen.searches, key=lambda search: search.size)).T
    line = fit_line(gaps, times, resolution=CLOCK_RESOLUTION_S, tolerance=5 * _TIMING_TOLERANCE_S)
    found.compare(
        Comparison("Approach", "Starting gap, mm", "Time, s", [Curve("", gaps, times, line.model)], line.is_poor),
        "the time does not grow in proportion to the gap; the search may have a fast and a slow part",
    )
    slope = max(line.values[1], 1e-9)
    speed = 1 / slope
    acceleration = found.parameters.get("robot.acceleration_mm_per_s2")
    if acceleration and speed**2 / (2 * np.min(acceleration.value)) > gaps.min():
        raise NotIdentifiableError("the robot is still accelerating when it reaches the shell")
    found.offer("robot.search_speed_mm_per_s", speed, line.u[1] / slope**2, "the times of the searches scatter")


def fit_returns(seen: Observations, found: Estimates) -> None:
    """Find the repeatability and the backlash, with the field's decay as the gauge of the probe's position."""
    offsets = np.array([sample.at for sample in seen.slope])
    levels = log_field([sample.volts for sample in seen.slope], seen)
    directions = np.array([visit.direction for visit in seen.returns])
    first = log_field([visit.first for visit in seen.returns], seen)
    second = log_field([visit.second for visit in seen.returns], seen)
    if not np.isfinite([*levels, *first, *second]).all():
        raise NotIdentifiableError("the field was too weak, or overloaded the readout")
    decay = fit(lambda p: np.polyval(p, offsets), levels, [1e-3, -0.1, levels.mean()], resolution=1e-5, tolerance=1)
    per_mm = decay.values[1]
    relative_u = math.hypot(decay.u[1] / abs(per_mm), seen.leverage.relative_u)
    if not relative_u < 0.2:
        raise NotIdentifiableError("the field's decay is too faint to gauge the position by")
    heights = (first + second) / 2 / per_mm
    heights -= heights.mean()
    order = np.linspace(-1, 1, len(heights))
    path = fit(  # the polynomial takes up the source's drift
        lambda p: p[0] * directions / 2 + np.polyval(p[1:], order), heights, [1e-3] * 5, resolution=1e-5, tolerance=3e-3
    )
    count = np.arange(1.0, len(heights) + 1)
    curves = [
        Curve(label, count[directions == sign], heights[directions == sign], path.model[directions == sign])
        for label, sign in (("from above", 1), ("from below", -1))
    ]
    found.compare(
        Comparison("Returns to one point", "Return", "Height by the field, mm", curves, path.is_poor),
        "the position wanders from return to return; the robot may creep, or the source may be unsteady",
    )
    if path.is_poor:
        raise NotIdentifiableError("the model fits the returns poorly")
    reading_variance = float(np.var((first - second) / per_mm, ddof=1)) / 4
    reading_u = reading_variance * math.sqrt(2 / len(heights))
    scatter, u = spread(path.rms**2, len(heights) - 5, reading_variance, reading_u)
    found.figures["tip_scatter_mm"] = scatter
    found.figures["tip_scatter_u_mm"] = u
    noisy = "the readings scatter too much to gauge it"
    for key, value, value_u, leverage in (
        ("robot.repeatability_mm", scatter, u, seen.leverage.repeatability),
        ("robot.backlash_mm", max(path.values[0], 0), path.u[0], seen.leverage.backlash),
    ):
        total_u = math.hypot(value_u, value * relative_u) / leverage
        found.offer(key, value / leverage, total_u, noisy, enough_u=_MAX_POSITION_U_MM)


def fit_touches(seen: Observations, found: Estimates) -> None:
    """Find the scatter of the surface detector, from that of the touches less that of the robot itself."""
    touches = np.array(seen.touches_mm)
    if len(touches) < 10:
        raise NotIdentifiableError(f"one place was touched only {len(touches)} times")
    # Each search but the first starts after a retreat from the shell, so the first may differ by the whole backlash.
    touches = touches[1:]
    variance = float(np.var(touches, ddof=1))
    found.figures["touch_scatter_mm"] = math.sqrt(variance)
    if "robot.repeatability_mm" not in found.parameters:
        raise NotIdentifiableError("the touches' scatter includes the robot's repeatability, which is not identified")
    robot_mm, robot_u_mm = found.figures["tip_scatter_mm"], found.figures["tip_scatter_u_mm"]
    value, u = spread(variance, len(touches) - 1, robot_mm**2, 2 * robot_mm * robot_u_mm)
    found.parameters["robot.detection_mm"] = Estimate(value, u)
