"""SCPI commands of the control channel: the clock, the truth, faults, the audit and the feed cable."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import TypeVar, get_args

from pydantic import ValidationError

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rigs.analyser import Load
from sartwin.instruments.sim.rigs.vna import SAMPLES
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.arm_commands import pose_reply
from sartwin.instruments.wire.pacing import Pacer
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.twin.config.instruments.faults import Fault
from sartwin.twin.config.loader import parse_override
from sartwin.twin.lab.lab import Lab
from sartwin.twin.measurement.audit.figures import check_figure_name, result_with_figures

_Name = TypeVar("_Name", bound=str)

_MAX_WAIT_S = 86_400.0
_MAX_CLAIMED = 1e9
_RESET = scpi.header_pattern("RESet")


class ControlCommands(ScpiInstrument):
    """The command interpreter of the control channel. `reset` replaces the lab, and this interpreter with it."""

    def __init__(self, lab: Lab, pacer: Pacer, reset: Callable[[], None]) -> None:
        super().__init__(lab.env, "control")
        self._lab = lab
        self._pacer = pacer
        self._audit_part: int | None = None  # of IEC 62209; None stands for the scenario's rule set
        self._figures: dict[str, float] = {}  # that the client has reported for the next audit
        self.add(
            {
                "TIME?": lambda: float(lab.env.now),
                "TIME:WAIT": self._wait,
                "TIME:WAIT?": self._wait,
                "TIME:ADVance": self._advance,
                "TIME:PAUSe": lambda text="ON": pacer.set_paused(scpi.boolean(text)),
                "TIME:PAUSe?": lambda: pacer.paused,
                "RESet": reset,
                "TRUTh?": lambda: json.dumps(asdict(lab.truth())),
                "TRUTh:POSE?": lambda: pose_reply(lab.robot.true_pose(lab.env.now)),
                "TRUTh:COLLisions?": lambda: len(lab.collisions),
                "FAULt[:INJect]": self._inject,
                "FAULt:CLEar": lab.env.faults.clear,
                "FAULt?": lambda: ",".join(scpi.quoted(fault.kind) for fault in lab.env.faults.active) or '""',
                "AUDit?": self._audit,
                "AUDit:PART": self._set_audit_part,
                "AUDit:CLEar": self._clear_audit,
                "AUDit:FIGure": self._report_figure,
                "AUDit:RULes?": lambda: scpi.quoted(lab.auditor().rules_name(self._audit_part)),
                "CABLe": self._move_cable,
                "ANALyser:CONNect": lambda text: lab.analyser.connect(_one_of(text, get_args(Load))),
                "ANALyser:CONNect?": lambda: scpi.quoted(lab.analyser.load),
                "ANALyser:FILL": lambda text: lab.analyser.fill(_one_of(text, SAMPLES)),
                "ANALyser:SLIDe": lambda text: lab.analyser.slide_to(scpi.number(text, -1e6, 1e6)),
                "ANALyser:LENGth?": lambda: lab.analyser.line_length_mm,
            }
        )

    def _execute(self, line: str, replies: list[str]) -> Process[None]:
        # A command that followed a reset on its line would act on the lab that has just been discarded.
        commands = list(scpi.parse(line))
        if any(_RESET.fullmatch(command.header.lstrip(":")) for command in commands[:-1]):
            raise scpi.ScpiError(scpi.SETTINGS_CONFLICT, "RESet must end its line")
        yield from super()._execute(line, replies)

    def _wait(self, text: str) -> Process[float]:
        yield self.env.timeout(scpi.number(text, 0, _MAX_WAIT_S, scpi.SECONDS))
        return float(self.env.now)

    def _advance(self, text: str) -> None:
        self._pacer.advance_to(self.env.now + scpi.number(text, 0, _MAX_WAIT_S, scpi.SECONDS))
        self._pacer.follow(self.env)

    def _set_audit_part(self, text: str) -> None:
        self._audit_part = scpi.integer(text, 0, 2) or None

    def _clear_audit(self) -> None:
        self._lab.trace_recorder.clear()
        self._figures = {}

    def _report_figure(self, name: str, value: str) -> None:
        try:
            check_figure_name(scpi.string(name))
        except InputError as error:
            raise scpi.ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, str(error)) from error
        self._figures[scpi.string(name)] = _parse_claimed(value)

    def _audit(self, sar_1g: str = "", sar_10g: str = "") -> str:
        """Return the findings as a JSON list, or a JSON object with the reason why no audit is possible."""
        if bool(sar_1g) != bool(sar_10g):
            raise scpi.ScpiError(scpi.MISSING_PARAMETER, "give both the 1 g and the 10 g result, or neither")
        figures, self._figures = self._figures, {}
        if figures and not sar_1g:
            return json.dumps({"failure": "the reported figures can be judged only with the 1 g and 10 g SAR"})
        claimed = result_with_figures((_parse_claimed(sar_1g), _parse_claimed(sar_10g)), figures) if sar_1g else None
        try:
            return json.dumps([asdict(finding) for finding in self._lab.auditor()(claimed, self._audit_part)])
        except InputError as error:
            return json.dumps({"failure": str(error)})

    def _move_cable(self, text: str) -> Process[None]:
        to_meter = scpi.choice(text, "SOURce", "METer") == "MET"
        return self._lab.chain.connect("meter" if to_meter else "source")

    def _inject(self, kind: str, keys: str = '""') -> None:
        try:
            values = dict(map(parse_override, scpi.string(keys).split()))
            self.env.faults.inject(Fault.model_validate({"kind": scpi.string(kind)} | values))
        except ValidationError as error:
            problem = error.errors()[0]
            detail = " ".join([*map(str, problem["loc"]), problem["msg"]])
            raise scpi.ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, detail) from error


def _one_of(text: str, names: tuple[_Name, ...]) -> _Name:
    """Parse a quoted name."""
    for name in names:
        if name == scpi.string(text).lower():
            return name
    raise scpi.ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, f"{text} is not one of {', '.join(names)}")


def _parse_claimed(text: str) -> float:
    return scpi.number(text, -_MAX_CLAIMED, _MAX_CLAIMED)
