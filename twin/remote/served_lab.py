"""A lab behind its interpreters, with the control channel that only a twin has."""

import json
from collections.abc import Callable
from dataclasses import asdict, astuple
from typing import Literal

from pydantic import ValidationError

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.sim.core.environment import Fault
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.gantry import Gantry
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.arm_commands import ArmCommands
from sartwin.instruments.wire.esp300_commands import Esp300Commands
from sartwin.instruments.wire.pacing import Pacer
from sartwin.instruments.wire.protocol import Interpreter, ScpiInstrument
from sartwin.instruments.wire.readout_commands import ReadoutCommands
from sartwin.instruments.wire.rf_commands import BaseStationCommands, GeneratorCommands, MeterCommands
from sartwin.twin.config.loader import parse_override
from sartwin.twin.lab.lab import Lab

_LONGEST_WAIT_S = 86_400.0
_RESET = scpi.header_pattern("RESet")


class ServedLab:
    """`speed` is bench seconds to a second of the wall's, or None for virtual time."""

    def __init__(self, build: Callable[[], Lab], speed: float | None) -> None:
        self._build = build
        self.lab = build()
        self.pacer = Pacer(self.lab.env, speed)
        self._connect()

    def reset(self) -> None:
        """Start again from time zero, as the same lab."""
        self.lab = self._build()
        self.pacer.follow(self.lab.env)
        self.pacer.set_paused(False)
        self._connect()

    def _connect(self) -> None:
        lab, env, mhz = self.lab, self.lab.env, self.lab.bench.device.frequency_mhz
        robot = lab.robot
        lab.start_trace()
        self.interpreters: dict[str, Interpreter] = {
            "generator": GeneratorCommands(env, lab.chain, mhz),
            "power_meter": MeterCommands(env, lab.chain, "forward", mhz),
            "robot": Esp300Commands(env, robot) if isinstance(robot, Gantry) else ArmCommands(env, robot),
            "readout": ReadoutCommands(env, lab.readout),
            "control": _ControlCommands(self),
            "connector_meter": MeterCommands(env, lab.chain, "connector", mhz),
            "reflected_meter": MeterCommands(env, lab.chain, "reflected", mhz),
            "base_station": BaseStationCommands(env, lab.handset, mhz),
        }


class _ControlCommands(ScpiInstrument):
    def __init__(self, served: ServedLab) -> None:
        lab, pacer = served.lab, served.pacer
        super().__init__(lab.env, "control")
        self._lab, self._pacer = lab, pacer
        self._part: int | None = None
        self.add(
            {
                "TIME?": lambda: float(lab.env.now),
                "TIME:WAIT": self._wait,
                "TIME:WAIT?": self._wait,
                "TIME:ADVance": self._advance,
                "TIME:PAUSe": lambda text="ON": pacer.set_paused(scpi.boolean(text)),
                "TIME:PAUSe?": lambda: pacer.paused,
                "RESet": served.reset,
                "TRUTh?": lambda: json.dumps(asdict(lab.truth())),
                "TRUTh:POSE?": lambda: tuple(map(float, astuple(lab.robot.true_pose(lab.env.now)))),
                "TRUTh:COLLisions?": lambda: len(lab.collisions),
                "FAULt[:INJect]": self._inject,
                "FAULt:CLEar": lab.env.faults.clear,
                "FAULt?": lambda: ",".join(scpi.quoted(fault.kind) for fault in lab.env.faults.active) or '""',
                "AUDit?": self._audit,
                "AUDit:PART": self._set_part,
                "AUDit:CLEar": lambda: lab.trace_recorder.clear(),
                "CABLe": self._move_cable,
            }
        )

    def _execute(self, line: str, replies: list[str]) -> Process[None]:
        # Whatever followed a reset on its line would act on the lab that has just been thrown away.
        if any(_RESET.fullmatch(command.header.lstrip(":")) for command in list(scpi.parse(line))[:-1]):
            raise scpi.ScpiError(-221, "RESet must end its line")
        yield from super()._execute(line, replies)

    def _wait(self, text: str) -> Process[float]:
        yield self._env.timeout(scpi.number(text, 0, _LONGEST_WAIT_S, scpi.SECONDS))
        return float(self._env.now)

    def _advance(self, text: str) -> None:
        self._pacer.advance_to(self._env.now + scpi.number(text, 0, _LONGEST_WAIT_S, scpi.SECONDS))
        self._pacer.follow(self._env)

    def _set_part(self, text: str) -> None:
        self._part = round(scpi.number(text, 0, 2)) or None

    def _audit(self, sar_1g: str = "", sar_10g: str = "") -> str:
        if bool(sar_1g) != bool(sar_10g):
            raise scpi.ScpiError(-109, "give both the 1 g and the 10 g result, or neither")
        claimed = (scpi.number(sar_1g, -1e9, 1e9), scpi.number(sar_10g, -1e9, 1e9)) if sar_1g else None
        try:
            return json.dumps([asdict(finding) for finding in self._lab.auditor()(claimed, self._part)])
        except InputError as error:
            return json.dumps({"failure": str(error)})

    def _move_cable(self, text: str) -> Process[None]:
        load: Literal["source", "meter"] = "meter" if scpi.choice(text, "SOURce", "METer") == "MET" else "source"
        return self._lab.chain.connect(load)

    def _inject(self, kind: str, keys: str = '""') -> None:
        try:
            given = dict(map(parse_override, scpi.string(keys).split()))
            self._env.faults.inject(Fault.model_validate({"kind": scpi.string(kind)} | given))
        except ValidationError as error:
            problem = error.errors()[0]
            raise scpi.ScpiError(-224, " ".join([*map(str, problem["loc"]), problem["msg"]])) from error
