"""Identify a bench: run the programme on it or read a recording of it, fit the models, and write `bench.toml`."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.wire import transcript as transcripts
from sartwin.twin.config.loader import as_scenario, load_scenario, parse_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.config.visa_addresses import Addresses
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import tables_of
from sartwin.twin.lab.lab import LabBuilder, lab_builder
from sartwin.twin.measurement.identification import traffic
from sartwin.twin.measurement.identification.estimation import estimate
from sartwin.twin.measurement.identification.fitting import Comparison, Estimate, Estimates
from sartwin.twin.measurement.identification.observations import Leverage, Observations
from sartwin.twin.measurement.identification.programme import RETURN_MM, Options, Programme
from sartwin.twin.storage import run_folder

DRIFT_S = 1800.0
_DRIFT_LIMITS_S = (60.0, 86_400.0)
_ARM_TRIAL_MM = 0.05
_ARM_TRIAL_PAIRS = 100


class PlannedStep(NamedTuple):
    """One step of the programme, with its duration in s on the scenario's own simulated bench."""

    name: str
    description: str
    duration_s: float


@dataclass(frozen=True)
class Identification:
    """What was learnt of a bench.

    Attributes:
        description: Where the observations came from.
        parameters: Each identified value with its standard uncertainty, by scenario key.
        not_identified: Why each other key was not identified.
        figures: Measured properties of the bench that are no scenario key.
        poor_fits: A sentence about each model that does not describe its measurement.
        warnings: What else a reader should know.
        comparisons: Each model against its measurement, for the plot.
        is_complete: False if the programme ended early.
    """

    description: str
    parameters: dict[str, Estimate]
    not_identified: dict[str, str]
    figures: dict[str, float]
    poor_fits: list[str]
    warnings: list[str]
    comparisons: list[Comparison] = field(repr=False)
    is_complete: bool = True

    @property
    def passed(self) -> bool:
        """Whether the programme finished, something was identified, and no model fitted poorly."""
        return self.is_complete and bool(self.parameters) and not self.poor_fits

    def summary(self) -> dict[str, Any]:
        """Return the result as plain data, as `sartwin identify --json` prints it."""
        parameters = {
            key: {"value": _rounded(value, 6), "u": _rounded(u, 3)} | ({"note": note} if note else {})
            for key, (value, u, note) in self.parameters.items()
        }
        return {
            "passed": self.passed,
            "description": self.description,
            "parameters": parameters,
            "not_identified": self.not_identified,
            "figures": {name: _rounded(value, 6) for name, value in self.figures.items()},
            "warnings": [*self.poor_fits, *self.warnings],
        }


def _rounded(value: float | tuple[float, ...], digits: int) -> Any:
    return [_rounded(item, digits) for item in value] if isinstance(value, tuple) else float(f"{value:.{digits}g}")


def plan(scenario: Scenario, drift_s: float = DRIFT_S, progress: Progress = silent) -> list[PlannedStep]:
    """Return the programme's steps, timed by a rehearsal on the simulated bench. No instrument is opened.

    Raises:
        InputError: If the scenario's bench cannot be identified.
        InstrumentError: If the rehearsal fails, as where the probe cannot reach the shell.
    """
    options = _options(scenario, drift_s)
    lab = lab_builder(scenario.replace(faults=()), progress=progress)()
    rehearsal = Programme(lab.bench, scenario.procedure, options)
    rehearsal.run()
    return [PlannedStep(step.name, step.description, rehearsal.durations_s[step.name]) for step in rehearsal.steps]


def identify(
    scenario: Scenario | str | os.PathLike[str],
    *,
    drift_s: float = DRIFT_S,
    progress: Progress = silent,
    on_early_end: Callable[[Identification, BaseException], None] | None = None,
) -> Identification:
    """Run the programme on a scenario's external instruments, or else on its simulated ones, and fit the models.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a built-in scenario.
        drift_s: The length of the drift record, in s.
        progress: A function that is called with the name of the stage, the work done, and the total or None.
        on_early_end: If the programme fails or is interrupted, this is called with what its finished steps show and
            with the error, once the RF is off. The error is then raised.

    Raises:
        InputError: If the scenario's bench cannot be identified.
        InstrumentError: If an instrument fails, or the probe hits the phantom.
    """
    scenario = as_scenario(scenario)
    options = _options(scenario, drift_s)
    builder = lab_builder(scenario, progress=progress)
    bench = builder().bench
    programme = None
    try:
        with ExitStack() as stack:
            if scenario.instruments != Addresses():
                from sartwin.twin.remote.external_instruments import connect_external_instruments

                bench, _ = stack.enter_context(connect_external_instruments(scenario, bench))
            programme = Programme(bench, scenario.procedure, options)
            programme.run(progress)
    except BaseException as error:
        if on_early_end and programme and len(programme.durations_s) > 1:
            on_early_end(_from_programme(programme, builder), error)
        raise
    progress("Fitting", 0, None)
    return _from_programme(programme, builder)


def _options(scenario: Scenario, drift_s: float) -> Options:
    """Return the programme's options, or raise `InputError` if it cannot be run on this scenario."""
    shortest_s, longest_s = _DRIFT_LIMITS_S
    if not shortest_s <= drift_s <= longest_s:
        raise InputError(f"--drift-s: should be {shortest_s:g} to {longest_s:g} s, not {drift_s:g}")
    if scenario.campaign:
        raise InputError("campaign: a bench is identified with one source; use a scenario without that table")
    scenario.check_the_bench()
    external = scenario.instruments.by_name()
    if external and "readout" not in external:
        raise InputError(
            "instruments.readout: required to identify external instruments, with the robot and the generator or the "
            "base station; a simulated readout and its clock would be identified in their place"
        )
    has_meter = {name: name in external or not external for name in ("power_meter", "connector_meter")}
    return Options(drift_s, has_meter["power_meter"], has_meter["connector_meter"])


def _from_programme(programme: Programme, builder: LabBuilder) -> Identification:
    scenario = builder.scenario
    seen = programme.seen
    if "coupling_db" in scenario.rf_chain.model_fields_set:
        seen.coupling_db = scenario.rf_chain.coupling_db
    if scenario.robot_kind == "arm" and seen.measuring_pose and seen.returns:
        seen.leverage = _arm_leverage(builder, seen.measuring_pose)
    is_external = bool(scenario.instruments.readout)
    if not is_external:
        seen.notes.append("The scenario has no [instruments], so its own simulated bench was identified")
    description = f"Identified on {'external' if is_external else 'simulated'} instruments, with a robot of the kind "
    description += f"{scenario.robot_kind}, at {scenario.frequency_mhz:g} MHz"
    found = estimate(seen, absent="the programme ended before this was measured ({})")
    is_complete = len(programme.durations_s) == len(programme.steps)
    if not is_complete:
        seen.notes.append("The programme ended early")
    return _checked(description, found, seen, is_complete)


def _arm_leverage(builder: LabBuilder, pose: Pose) -> Leverage:
    """Return how the model's errors in the joints show at the tip in one pose, by trying them on a simulated arm.

    Only the arm's geometry is taken from the scenario.
    """

    def heights_mm(error_source: str, pairs: int) -> np.ndarray:
        robot = builder.scenario.robot.replace(repeatability_mm=_ARM_TRIAL_MM, backlash_mm=_ARM_TRIAL_MM)
        trial = builder.scenario.replace(robot=robot, errors={"all": False, error_source: True}, faults=(), seed=0)
        lab = replace(builder, scenario=trial)()
        lab.bench.robot.move_to(pose.advanced(-20))
        heights = []
        for direction in (1, -1) * pairs:
            lab.bench.robot.move_to(pose.advanced(-direction * RETURN_MM))
            lab.bench.robot.move_to(pose)
            heights.append(np.dot(lab.robot.true_pose(lab.env.now).point, pose.axis))
        return np.array(heights)

    from_above, from_below = heights_mm("robot_backlash", 1)
    scatter_mm = float(np.std(heights_mm("robot_repeatability", _ARM_TRIAL_PAIRS), ddof=1))
    # The trial's own sampling error, and as much again for the sideways errors that the field also shows.
    relative_u = math.sqrt(2 / (4 * _ARM_TRIAL_PAIRS))
    return Leverage(scatter_mm / _ARM_TRIAL_MM, abs(from_above - from_below) / _ARM_TRIAL_MM, relative_u)


def is_recording(path: Path) -> bool:
    """Return whether a path names a folder or a transcript, and so no scenario."""
    return path.is_dir() or transcripts.is_transcript(path)


def identify_recording(path: Path, overrides: Mapping[str, Any] | None = None) -> Identification:
    """Estimate what a transcript, a folder with one, or a run's folder allows. Nothing is replayed or simulated.

    Of the scenario that is stored there, with `overrides`, only the signal, the feed and the kind of robot are used.

    Raises:
        InputError: If the path holds no such recording, or it is damaged.
    """
    if (path / "transcript.jsonl").is_file():
        path = path / "transcript.jsonl"
    if not path.is_dir():
        transcript = transcripts.read_transcript(str(path), read_text(path, limit_mb=500, may_be_cut=True))
        scenario = parse_scenario(str(path), transcript.scenario, None, overrides)
        seen = Observations(scenario.signal, on_battery=scenario.source.feed == "battery")
        exchanges = (
            traffic.Exchange(sent.time_s, sent.instrument, sent.line, sent.reply, sent.reply_time_s)
            for sent in transcript.commands
            if sent.line and not sent.ignored
        )
        traffic.add_transcript(seen, exchanges)
        if transcript.is_cut:
            seen.notes.append("The transcript is cut short, so only its start was used")
        kind = "transcript"
    elif (path / "result.json").is_file():
        stored = run_folder.open_run(path)
        scenario = load_scenario(path / "scenario.toml", overrides)
        seen = Observations(scenario.signal, on_battery=scenario.source.feed == "battery", notes=stored.warnings)
        traffic.add_run(seen, run_folder.read_readings(path / "readings.csv"), is_arm=scenario.robot_kind == "arm")
        kind = "run"
    else:
        raise InputError(f"{path}: the folder holds neither a run's result.json nor a transcript.jsonl")
    found = estimate(seen, absent=f'the {kind} holds nothing that stands in for the programme\'s step "{{}}"')
    return _checked(f"Identified from the {kind} {path.name}", found, seen, is_complete=True)


def _checked(description: str, found: Estimates, seen: Observations, is_complete: bool) -> Identification:
    """Return the result, without any estimate that the scenario's key would refuse."""
    parameters = {}
    for key, item in found.parameters.items():
        table, _, name = key.partition(".")
        try:
            tables_of(Scenario, table)[0].model_validate({name: item.value})
            parameters[key] = item
        except ValidationError:
            found.not_identified[key] = f"the estimate, {_rounded(item.value, 3)}, is outside what the model allows"
    return Identification(
        description,
        parameters,
        found.not_identified,
        found.figures,
        found.poor_fits,
        seen.notes,
        found.comparisons,
        is_complete,
    )
