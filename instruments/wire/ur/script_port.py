"""A connection to the primary, secondary or real-time port, each of which takes URScript."""

from sartwin.instruments.wire.connection import Stream
from sartwin.instruments.wire.ur.client import Client, Host
from sartwin.instruments.wire.ur.programs import run_program
from sartwin.instruments.wire.ur.refusal import Refusal
from sartwin.instruments.wire.ur.urscript import ProgramSplitter, parse_program


class ScriptClient(Client):
    """A connection on which each program that arrives replaces the one that is running."""

    def __init__(self, stream: Stream, host: Host) -> None:
        super().__init__(stream, host)
        self._splitter = ProgramSplitter()

    def handle(self, data: bytes) -> None:
        controller = self.host.controller
        for lines in self._splitter.split(data):
            try:
                controller.play(run_program(controller, parse_program(lines)))
            except Refusal as refusal:
                controller.stop_with_error(str(refusal))

    def receive(self) -> bool:
        arrived = super().receive()
        if not self.connected and self._splitter.unfinished:
            self.host.controller.stop_with_error("a client left before its program's last `end` or line feed")
        return arrived

    def report(self, reason: str) -> None:
        self.offer(f"error: {reason}\n".encode())
