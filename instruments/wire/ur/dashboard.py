"""The dashboard server, which answers each line of text with one line."""

import logging
from collections.abc import Callable

from sartwin.instruments.wire.connection import Stream
from sartwin.instruments.wire.ur.client import Client, Host
from sartwin.instruments.wire.ur.controller import VERSION, Controller, RobotMode, SafetyMode
from sartwin.instruments.wire.ur.refusal import Refusal

_GREETING = "Connected: Universal Robots Dashboard Server"  # clients check for these words
_MAX_LINE_BYTES = 4096
_log = logging.getLogger(__name__)


def _stop(controller: Controller) -> str:
    controller.stop()
    return "Stopped"


def _unlock(controller: Controller) -> str:
    if controller.unlock_protective_stop():
        return "Protective stop releasing"
    return (
        "Cannot unlock protective stop until 5s after occurrence. "
        "Always inspect cause of protective stop before unlocking"
    )


def _power_off(controller: Controller) -> str:
    controller.stop()
    controller.robot_mode = RobotMode.POWER_OFF
    return "Powering off"


def _power_up(controller: Controller, mode: RobotMode, reply: str) -> str:
    if controller.safety_mode == SafetyMode.ROBOT_EMERGENCY_STOP:
        return "Failed to execute: the emergency stop is pressed"
    controller.robot_mode = max(controller.robot_mode, mode)
    return reply


_COMMANDS: dict[str, Callable[[Controller], str]] = {
    "polyscopeversion": lambda _: f"URSoftware {'.'.join(map(str, VERSION))} (SIMULATED)",
    "get serial number": lambda _: "00000000000",  # `ur_rtde` takes only digits
    "get robot model": lambda _: "SIMULATED",
    "is in remote control": lambda _: "true",
    "robotmode": lambda controller: f"Robotmode: {controller.robot_mode.name}",
    "safetymode": lambda controller: f"Safetymode: {controller.safety_mode.name}",
    "safetystatus": lambda controller: f"Safetystatus: {controller.safety_mode.name}",
    "running": lambda controller: f"Program running: {str(controller.is_playing).lower()}",
    "programstate": lambda controller: f"{'PLAYING' if controller.is_playing else 'STOPPED'} <unnamed>",
    "stop": _stop,
    "unlock protective stop": _unlock,
    "close safety popup": lambda _: "closing safety popup",
    "power off": _power_off,
    "power on": lambda controller: _power_up(controller, RobotMode.IDLE, "Powering on"),
    "brake release": lambda controller: _power_up(controller, RobotMode.RUNNING, "Brake releasing"),
    "quit": lambda _: "Disconnected",
}


class DashboardClient(Client):
    """A connection to the dashboard server."""

    def __init__(self, stream: Stream, host: Host) -> None:
        super().__init__(stream, host)
        self._partial_line = b""
        self.offer(f"{_GREETING}\n".encode())

    def handle(self, data: bytes) -> None:
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        for line in lines:
            text = line.decode("latin-1").strip()
            if command := _COMMANDS.get(text.lower()):
                reply = command(self.host.controller)
            else:
                reply = f"could not understand: '{text}'"
                _log.warning("UR controller: the dashboard command %r is not simulated", text[:60])
            self.send_reply(f"{reply}\n".encode("latin-1"))
            if text.lower() == "quit":
                self.close_soon()
                return
        if len(self._partial_line) > _MAX_LINE_BYTES:
            raise Refusal(f"a dashboard command is longer than {_MAX_LINE_BYTES} bytes")

    def report(self, reason: str) -> None:
        """Send nothing, as the dashboard speaks only when it is asked."""
