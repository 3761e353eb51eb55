"""Run a parsed URScript program, or act as the control script of `ur_rtde` would."""

import logging
import math
from collections.abc import Callable

import numpy as np

from sartwin.instruments.api.probe_clearance import PROBE_LENGTH_MM
from sartwin.instruments.wire.ur.controller import Controller
from sartwin.instruments.wire.ur.motion import CYCLE_S, PROGRAM_STOP_M_PER_S2, Steps
from sartwin.instruments.wire.ur.refusal import Refusal
from sartwin.instruments.wire.ur.urscript import ControlScript, MoveL, Sleep, Statement, StopL, WriteRegister

_KNOWN_DIGEST = "78cd94b335880ba8"  # of the script that ur_rtde 1.6.5 sends to this controller's version
_TCP_OFFSET = (0.0, 0.0, PROBE_LENGTH_MM / 1e3, 0.0, 0.0, 0.0)
_TCP_TOLERANCE = 1e-6  # in m or rad
_CONTACT_SEARCH_M = 0.2
_log = logging.getLogger(__name__)

# The handshake of `ur_rtde`: its command in input register 0, and the script's state in output register 0.
_NO_COMMAND = 0
_STOP_SCRIPT = 255
_READY = 1
_DONE = 2


def run_program(controller: Controller, program: list[Statement] | ControlScript) -> Steps[None]:
    """Return the steps of a program, which first brakes a move that an earlier program left under way."""
    motion = controller.motion
    if isinstance(program, ControlScript):
        yield from _ControlLoop(controller, program).run()
        return
    if not (program and isinstance(program[0], StopL)):
        motion.abandon()
    for statement in program:
        match statement:
            case MoveL(tool_pose, acceleration, speed):
                yield from motion.start(tool_pose, speed, acceleration)
                yield from motion.finish()
            case StopL(deceleration):
                yield from motion.stop(deceleration)
            case Sleep(seconds):
                end_s = controller.env.now + seconds
                while controller.env.now < end_s:
                    yield CYCLE_S
            case WriteRegister(number, value):
                controller.registers[f"output_int_register_{number}"] = value


class _ControlLoop:
    """Takes the commands of `ur_rtde` from the input registers, and answers in the output registers."""

    def __init__(self, controller: Controller, script: ControlScript) -> None:
        self._controller = controller
        self._motion = controller.motion
        self._script = script
        self._background: Steps[None] | None = None  # an asynchronous move or stop
        self._operation_count = 0
        self._change_count = 0
        # By the numbers of `RTDE::RobotCommand::Type`. A command that takes time returns its steps.
        self._commands: dict[int, tuple[str, Callable[[], Steps[None] | None]]] = {
            3: ("moveL to one pose", self._move),
            29: ("setTcp", self._set_tcp),
            31: ("triggerProtectiveStop", self._trigger_protective_stop),
            33: ("stopL", self._stop),
            40: ("getTCPOffset", self._report_tcp),
            47: ("isSteady", lambda: self._write_integer(1, not controller.arm.moving)),
            51: ("moveUntilContact", self._move_until_contact),
            62: ("startContactDetection", self._start_contact_detection),
            63: ("stopContactDetection", self._stop_contact_detection),
            64: ("readContactDetection", self._report_contact),
        }

    def run(self) -> Steps[None]:
        if self._script.digest != _KNOWN_DIGEST:
            _log.warning("UR controller: the control script differs from that of ur_rtde 1.6.5, and is run as that one")
        self._motion.abandon()
        self._set_background(None)
        is_done = False
        while (command := self._integer(0)) != _STOP_SCRIPT:
            if command == _NO_COMMAND:
                is_done = False
            elif not is_done:
                yield from self._execute(command) or ()
                is_done = True
            self._write_integer(0, _DONE if is_done else _READY)
            yield self._step_background()

    def _execute(self, command: int) -> Steps[None] | None:
        if command not in self._commands:
            names = ", ".join(name for name, _ in self._commands.values())
            raise Refusal(f"command {command} of ur_rtde is not simulated; only {names} and stopScript are")
        return self._commands[command][1]()

    def _step_background(self) -> float:
        if self._background is None:
            return math.inf
        wait_s = next(self._background, None)
        if wait_s is None:
            self._set_background(None)
        return wait_s or 0.0

    def _set_background(self, steps: Steps[None] | None) -> None:
        """Replace the asynchronous operation, and report that in the bit fields of `AsyncOperationStatus`."""
        self._background = steps
        is_running = steps is not None
        self._operation_count = (self._operation_count + is_running) % 128
        self._change_count = (self._change_count + 1) % 128
        self._write_integer(2, self._operation_count << 24 | self._change_count << 16 | is_running << 15)

    def _cancel_background(self) -> None:
        if self._background:
            self._set_background(None)

    def _finish_or_detach(self, steps: Steps[None]) -> Steps[None]:
        """Wait for some steps, or leave them to the background if the command is asynchronous."""
        if self._integer(1) == 1:
            self._set_background(steps)
        else:
            yield from steps

    def _move(self) -> Steps[None]:
        *tool_pose, speed, acceleration = self._doubles(8)
        self._cancel_background()
        yield from self._motion.start(tool_pose, speed, acceleration)
        yield from self._finish_or_detach(self._motion.finish())

    def _stop(self) -> Steps[None]:
        self._cancel_background()
        return self._finish_or_detach(self._motion.stop(*self._doubles(1)))

    def _move_until_contact(self) -> Steps[None]:
        values = self._doubles(13)
        velocity, direction, acceleration = np.array(values[:3]), values[6:12], values[12]
        speed = math.hypot(*velocity)
        if any(values[3:6]) or any(direction) or not 0 < speed < math.inf:
            raise Refusal("moveUntilContact is simulated only for a speed without rotation, and the default direction")
        self._cancel_background()
        yield from self._motion.stop(PROGRAM_STOP_M_PER_S2)
        start = self._motion.frame.tool_pose(self._controller.arm.pose())
        end = start[:3] + _CONTACT_SEARCH_M * velocity / speed
        self._motion.set_contact_detection(True)
        yield from self._motion.start([*end.tolist(), *start[3:]], speed, acceleration)
        yield from self._motion.finish()
        if not self._motion.contact:
            raise Refusal(f"moveUntilContact touched nothing within {_CONTACT_SEARCH_M:g} m")

    def _start_contact_detection(self) -> None:
        if any(self._doubles(6)):
            raise Refusal("startContactDetection is simulated only for the default direction, which is the move's")
        self._motion.set_contact_detection(True)

    def _stop_contact_detection(self) -> None:
        self._motion.set_contact_detection(False)
        self._report_contact()

    def _report_contact(self) -> None:
        self._write_integer(1, self._motion.contact is not None)

    def _trigger_protective_stop(self) -> None:
        self._controller.stop_protectively("a client asked for it", self._controller.env.now)

    def _set_tcp(self) -> None:
        if not math.dist(self._doubles(6), _TCP_OFFSET) <= _TCP_TOLERANCE:
            raise Refusal(f"setTcp: the tool centre point is fixed at the probe's tip, {list(_TCP_OFFSET)}")

    def _report_tcp(self) -> None:
        for number, value in enumerate(_TCP_OFFSET, self._script.register_offset):
            self._controller.registers[f"output_double_register_{number}"] = value

    def _integer(self, number: int) -> int:
        return int(self._controller.registers[f"input_int_register_{self._script.register_offset + number}"])

    def _doubles(self, count: int) -> list[float]:
        first = self._script.register_offset
        return [self._controller.registers[f"input_double_register_{n}"] for n in range(first, first + count)]

    def _write_integer(self, number: int, value: int) -> None:
        self._controller.registers[f"output_int_register_{self._script.register_offset + number}"] = int(value)
