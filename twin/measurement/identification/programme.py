"""The measurements that identify a bench. They use only the `Bench` interfaces, and so work on real instruments."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.phantom.shell import Shell
from sartwin.instruments.api.interfaces import CollisionError, InstrumentError, Pose
from sartwin.instruments.api.probe_clearance import clearance
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.identification.observations import (
    MeterSample,
    Observations,
    ProbeSample,
    Return,
    StepSample,
    Timed,
    Volts,
)
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.steps import set_power, switched_off_after, zero
from sartwin.twin.measurement.procedures.surface_detection import CurvedSurface, detect_surface

MEASURING_GAP_MM = 4.0  # from the tip to the detected shell
RETURN_MM = 1.5  # the length of the moves that return to the measuring point, from above and from below
_TRAVEL_GAP_MM = 20.0  # from the tip to the shell during timed moves
_WALL_GAP_MM = 10.0
_SEARCH_HEIGHT_MM = 8.0  # of the sensors, while the strongest field of a handset is looked for
_MOVE_LENGTHS_MM = (0.2, 0.5, 1, 2, 3.5, 6, 10, 16, 25, 40, 60, 85, 120, 160, 200)
_MAX_RETRACT_MM = 120.0
_TOUCH_GAPS_MM = (2.0, 3.0, 4.0, 5.0) * 10
_RETURN_PAIRS = 40
_SLOPE_OFFSETS_MM = (1.0, 0.5, 0.0, -0.5, -1.0) * 2
_NOISE_INTEGRATIONS_S = (0.02, 0.1, 0.5)
_NOISE_READINGS = 30
_STEP_INTEGRATION_S = 0.002
_STEP_DELAYS_S = tuple(np.geomspace(5e-4, 10, 56).tolist())
_STEP_PASSES = 2
_STEP_END_FRACTION = 0.01
_SWEEP_DB = tuple(10 * math.log10(share) for share in np.linspace(0.02, 1, 36))
_DRIFT_POINTS = 180
_ROLLS_DEG = tuple(range(-165, 166, 15))
_MIN_DWELL_S = 0.5


@dataclass(frozen=True)
class Options:
    """What the programme may use, and how long it watches the drift.

    Attributes:
        drift_s: The length of the drift record, in s.
        has_forward_meter: Whether `bench.feed.forward_meter` belongs to the bench that is being identified.
        has_connector_meter: Whether `bench.feed.connector_meter` does.
    """

    drift_s: float
    has_forward_meter: bool
    has_connector_meter: bool


class Step(NamedTuple):
    """One step of the programme, with what it does in words."""

    name: str
    description: str
    run: Callable[[], None]


class Programme:
    """Runs the steps on a bench, and adds what it sees to `seen`.

    Attributes:
        seen: The observations of the finished steps, which stay valid if the programme ends early.
        steps: The steps in order.
        durations_s: The bench time of each finished step in s, by its name.
    """

    def __init__(self, bench: Bench, settings: Settings, options: Options) -> None:
        self._bench = bench
        self._settings = settings
        self._options = options
        self._meter = bench.feed.forward_meter if bench.feed and options.has_forward_meter else None
        self._home = Pose(0, 0, 0)  # the measuring pose, once the shell has been found
        self._usual_integration_s = 0.0
        self._dwell_s = _MIN_DWELL_S
        self.seen = Observations(bench.device.signal, bench.certificate, on_battery=bench.feed is None)
        self.durations_s: dict[str, float] = {}
        if self._meter is None:
            cause = "there is no address for the forward power meter" if bench.feed else "the source has a battery"
            self.seen.missing["power sweep"] = cause
        self.steps = self._choose_steps()

    def _choose_steps(self) -> list[Step]:
        """Return the steps that this bench allows. The drift comes first, while the amplifier is still warming up."""
        power = "switch the RF on"
        if self._can_set_power:
            power = f"set {self._bench.device.power_w:g} W, for which the feed cable goes to the meter and back"
        elif self._bench.feed:
            power = "switch the RF on at the scenario's nominal level, with no meter to set it by"
        closest_mm = MEASURING_GAP_MM - RETURN_MM
        steps = [
            Step("set-up", f"Find the shell, zero the readout, and {power}", self._set_up),
            Step("drift record", f"Read the field {MEASURING_GAP_MM:g} mm above the shell", self._record_drift),
            Step("noise", "Time the readings and record their noise, with the RF off", self._record_noise),
            Step("step response", "Switch the RF off and on repeatedly, and follow the decay", self._record_steps),
            Step("power sweep", "Raise the power from 2 % to the level that was set", self._sweep_power),
            Step("returns", f"Return to one point, no closer than {closest_mm:g} mm to the shell", self._return),
            Step("approach", "Find the shell repeatedly with the surface detector, with the RF off", self._approach),
            Step("timed moves", f"Move up to {_MOVE_LENGTHS_MM[-1]} mm, well clear of the shell", self._time_moves),
            Step("roll", f"Roll the probe by ±{_ROLLS_DEG[-1]}° in the field, and retract it", self._roll),
        ]
        return [step for step in steps if step.name not in self.seen.missing]

    @property
    def _can_set_power(self) -> bool:
        return self._meter is not None and self._options.has_connector_meter

    def run(self, progress: Progress = silent) -> None:
        """Run every step. However that ends, the RF is switched off."""
        clock = self._bench.clock
        with switched_off_after(self._bench):
            for step in self.steps:
                progress(step.name.capitalize(), 0, None)
                start_s = clock.now_s()
                earlier = replace(self.seen, **{name: copy.copy(kept) for name, kept in vars(self.seen).items()})
                try:
                    step.run()
                except BaseException:
                    self.seen = earlier
                    raise
                self.durations_s[step.name] = clock.now_s() - start_s

    def _set_up(self) -> None:
        bench = self._bench
        bench.transmitter.set_output(False)
        places = self._reachable_places()
        surface = detect_surface(bench, places[:1], self._settings)
        zero(bench)
        if bench.feed is None:  # a handset's strongest field is seldom over its centre
            bench.transmitter.set_output(True)
            strengths = {}
            for place in sorted(places):
                surface.visit(*place, _SEARCH_HEIGHT_MM)
                strengths[place] = sum(bench.readout.read().volts)
            bench.transmitter.set_output(False)
            places = [max(strengths, key=strengths.__getitem__)]
            surface = detect_surface(bench, places, self._settings)
        surface.visit(*places[0], MEASURING_GAP_MM + bench.certificate.sensor_offset_mm)
        self._home = self.seen.measuring_pose = bench.robot.pose()
        if bench.feed and self._can_set_power:
            power_w = set_power(bench.feed, bench.device.power_w)
            forward_dbm = fmean(bench.feed.forward_meter.read_dbm() for _ in range(2))
            self.seen.levelled = MeterSample(30 + 10 * math.log10(power_w), forward_dbm)

    def _reachable_places(self) -> list[tuple[float, float]]:
        """Return the points of a coarse grid over the source that the probe can reach, the most central first."""
        bench = self._bench
        (x, y), (length, width) = bench.device.centre_mm, bench.device.outline_mm
        shares = itertools.product((-0.4, -0.2, 0.0, 0.2, 0.4), repeat=2)
        places = sorted({(x + a * length, y + b * width) for a, b in shares}, key=lambda p: (math.dist(p, (x, y)), p))
        if isinstance(bench.phantom, Shell):
            surface = CurvedSurface(bench, bench.phantom, self._settings)
            closest_mm = MEASURING_GAP_MM - RETURN_MM
            places = [place for place in places if surface.reaches(*place, closest_mm)]
        else:
            places = [place for place in places if self._is_clear(Pose(*place, _TRAVEL_GAP_MM))]
        if not places:
            raise InstrumentError("the probe cannot reach the shell anywhere over the source")
        return places

    def _is_clear(self, pose: Pose) -> bool:
        radius_mm = self._bench.certificate.tip_diameter_mm / 2
        gaps = clearance(self._bench.phantom, radius_mm, np.array([pose.point]), np.array([pose.axis]))
        return bool(np.min(gaps) > _WALL_GAP_MM)

    def _read(self) -> Volts:
        """Return the sensors' voltages, or NaN for a reading that overloaded."""
        reading = self._bench.readout.read()
        return (math.nan, math.nan, math.nan) if reading.overloaded else reading.volts

    def _read_settled(self) -> Volts:
        self._bench.clock.wait(self._dwell_s)
        return self._read()

    def _timed_read(self) -> tuple[float, Volts]:
        start_s = self._bench.clock.now_s()
        volts = self._read()
        return self._bench.clock.now_s() - start_s, volts

    def _record_drift(self) -> None:
        bench, clock = self._bench, self._bench.clock
        bench.transmitter.set_output(True)
        clock.wait(5.0)  # for the slowest probe to charge
        start_s = clock.now_s()
        for offset_s in np.linspace(0, self._options.drift_s, _DRIFT_POINTS).tolist():
            clock.wait(max(start_s + offset_s - clock.now_s(), 0))
            now_s = clock.now_s()
            if self._meter:
                self.seen.drift_meter.append(MeterSample(now_s, self._meter.read_dbm()))
            self.seen.drift_probe.append(ProbeSample(now_s, self._read()))
            if now_s >= start_s + self._options.drift_s:
                break

    def _record_noise(self) -> None:
        bench, seen = self._bench, self.seen
        bench.transmitter.set_output(False)
        bench.clock.wait(10.0)  # for the slowest probe to discharge
        seen.usual_reading_s += [self._timed_read()[0] for _ in range(10)]
        # The interface cannot read the integration time back, so it is found from how long readings take.
        self._usual_integration_s = fmean(seen.usual_reading_s) / 3
        with self._usual_integration_after():
            for integration_s in _NOISE_INTEGRATIONS_S:
                bench.readout.set_integration_time(integration_s)
                series = []
                for _ in range(_NOISE_READINGS):
                    seconds, volts = self._timed_read()
                    seen.timed_readings.append(Timed(integration_s, seconds))
                    series.append(volts)
                    self._update_usual_integration()
                seen.dark.append((integration_s, series))
        self._check_zero()

    def _update_usual_integration(self) -> None:
        integrations_s, durations_s = np.transpose(self.seen.timed_readings)
        slope = np.polyfit(integrations_s, durations_s, 1)[0] if np.ptp(integrations_s) else 3.0
        usual_s = integrations_s.mean() + (fmean(self.seen.usual_reading_s) - durations_s.mean()) / max(slope, 1)
        self._usual_integration_s = float(f"{max(usual_s, 1e-3):.3g}")

    @contextmanager
    def _usual_integration_after(self) -> Iterator[None]:
        """Put the readout's integration time back when a block ends, unless its link has failed."""
        try:
            yield
        except BaseException:
            with suppress(InstrumentError):
                self._bench.transmitter.set_output(False)  # first, as the readout may be slow to answer
            with suppress(InstrumentError):
                self._bench.readout.set_integration_time(self._usual_integration_s)
            raise
        self._bench.readout.set_integration_time(self._usual_integration_s)

    def _check_zero(self) -> None:
        self.seen.zero_checks.append([ProbeSample(self._bench.clock.now_s(), self._read()) for _ in range(20)])

    def _record_steps(self) -> None:
        """Sample the decay once for each step, at ever longer delays, as a reading takes longer than a fast decay."""
        bench, clock = self._bench, self._bench.clock
        for _ in range(_STEP_PASSES):
            for delay_s in _STEP_DELAYS_S:
                bench.transmitter.set_output(True)
                clock.wait(max(1.0, 4 * delay_s))
                before = self._read()
                with self._usual_integration_after():
                    bench.readout.set_integration_time(_STEP_INTEGRATION_S)
                    bench.transmitter.set_output(False)
                    off_s = clock.now_s()
                    clock.wait(delay_s)
                    sample = StepSample(clock.now_s() - off_s, before, self._read())
                self.seen.steps.append(sample)
                if not sum(sample.after) > _STEP_END_FRACTION * sum(before):
                    break
            self._dwell_s = max(_MIN_DWELL_S, 2 * delay_s)

    def _sweep_power(self) -> None:
        assert self._bench.feed is not None
        assert self._meter is not None
        generator = self._bench.feed.generator
        top_dbm = generator.level_dbm()
        generator.set_output(True)
        for step_db in _SWEEP_DB:
            generator.set_level(top_dbm + step_db)
            volts = self._read_settled()
            forward_dbm = self._meter.read_dbm()
            self.seen.sweep_meter.append(MeterSample(top_dbm + step_db, forward_dbm))
            self.seen.sweep_probe.append(ProbeSample(forward_dbm, volts))

    def _return(self) -> None:
        robot, home = self._bench.robot, self._home
        self._bench.transmitter.set_output(True)
        for offset_mm in _SLOPE_OFFSETS_MM:
            if offset_mm == _SLOPE_OFFSETS_MM[0]:  # so that every point is reached from above, with the same backlash
                robot.move_to(home.advanced(-RETURN_MM))
            robot.move_to(home.advanced(-offset_mm))
            self.seen.slope.append(ProbeSample(offset_mm, self._read_settled()))
        for direction in (1, -1) * _RETURN_PAIRS:
            robot.move_to(home.advanced(-direction * RETURN_MM))
            robot.move_to(home)
            self.seen.returns.append(Return(direction, self._read_settled(), self._read()))

    def _approach(self) -> None:
        robot, clock, home = self._bench.robot, self._bench.clock, self._home
        self._bench.transmitter.set_output(False)
        for gap_mm in _TOUCH_GAPS_MM:
            robot.move_to(home.advanced(MEASURING_GAP_MM - gap_mm))
            start_s = clock.now_s()
            touch = robot.find_surface()
            self.seen.searches.append(Timed(gap_mm, clock.now_s() - start_s))
            self.seen.touches_mm.append(float(np.subtract(touch.point, home.point) @ home.axis))
        robot.move_to(home)

    def _time_moves(self) -> None:
        robot, clock = self._bench.robot, self._bench.clock
        centre = self._home.advanced(MEASURING_GAP_MM - _TRAVEL_GAP_MM)
        robot.move_to(centre)
        for length_mm in _MOVE_LENGTHS_MM:
            for start, end in self._paths(centre, length_mm):
                robot.move_to(start)
                for target in (end, start):
                    start_s = clock.now_s()
                    robot.move_to(target)
                    self.seen.moves.append(Timed(length_mm, clock.now_s() - start_s))
        robot.move_to(centre)
        self._check_zero()

    def _paths(self, centre: Pose, length_mm: float) -> Iterator[tuple[Pose, Pose]]:
        """Yield the ends of safe moves of one length: back along the probe's axis, and in a tank along x and y too."""
        if length_mm <= _MAX_RETRACT_MM:
            yield centre, centre.advanced(-length_mm)
        if isinstance(self._bench.phantom, Shell):
            return
        for dx, dy in ((length_mm / 2, 0), (0, length_mm / 2)):
            start, end = (replace(centre, x_mm=centre.x_mm + s * dx, y_mm=centre.y_mm + s * dy) for s in (-1, 1))
            if self._is_clear(start) and self._is_clear(end):
                yield start, end

    def _roll(self) -> None:
        """Roll the probe. This comes last, because a stage without a roll axis refuses it."""
        robot, home = self._bench.robot, self._home
        robot.move_to(home)
        self._bench.transmitter.set_output(True)
        try:
            for roll_deg in _ROLLS_DEG:
                robot.move_to(replace(home, roll_deg=roll_deg))
                self.seen.roll.append(ProbeSample(roll_deg, self._read_settled()))
        except CollisionError:
            raise
        except InstrumentError as error:
            self.seen.roll.clear()
            self.seen.missing["roll"] = f"the roll failed ({error})"
        self._bench.transmitter.set_output(False)
        try:
            robot.move_to(home.advanced(MEASURING_GAP_MM - _TRAVEL_GAP_MM))
        except InstrumentError as error:
            if isinstance(error, CollisionError) or "roll" not in self.seen.missing:
                raise
            self.seen.notes.append(f"After the failed roll, the probe may not have been retracted ({error})")
