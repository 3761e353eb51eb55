"""`ServedLab`: a simulated lab behind one command interpreter for each entry in the table of served instruments."""

from collections.abc import Callable
from contextlib import suppress

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.robot.arm import Arm
from sartwin.instruments.wire.pacing import Pacer
from sartwin.instruments.wire.profile_commands import apply_profile, set_identity
from sartwin.instruments.wire.protocol import Interpreter
from sartwin.twin.config.instruments.entry import ControlChannel, Endpoint, ServedInstrument, in_port_order
from sartwin.twin.config.instruments.table import INSTRUMENTS
from sartwin.twin.lab.lab import Lab
from sartwin.twin.remote.control_commands import ControlCommands
from sartwin.twin.remote.format_1_commands import restrict_to_format_1


class ServedLab:
    """The `InstrumentSet` that a server or a replay drives.

    Args:
        build_lab: Builds the lab at time zero. It is called again at each reset.
        speed: Bench seconds per wall-clock second, or None for virtual time.
        format_1_commands: Whether the instruments know only the commands of a transcript of format 1.
    """

    def __init__(self, build_lab: Callable[[], Lab], speed: float | None, format_1_commands: bool = False) -> None:
        self._format_1_commands = format_1_commands
        self._build_lab = build_lab
        self.lab = build_lab()
        self.pacer = Pacer(self.lab.env, speed)
        self._attach_interpreters()

    def reset(self) -> None:
        """Start again from time zero, with the same seed."""
        self.lab = self._build_lab()
        self.pacer.follow(self.lab.env)
        self.pacer.set_paused(False)
        self._attach_interpreters()

    def warm_up(self) -> None:
        """Move and read a spare lab, so that no client has to wait while the models' code is loaded or compiled."""
        bench = self._build_lab().bench
        with suppress(InstrumentError):  # the scenario may have faults from the start
            bench.transmitter.set_output(True)
            bench.robot.move_to(bench.robot.pose().advanced(-1.0))
            bench.readout.read()

    def present_arm(self) -> tuple[BenchEnvironment, Arm]:
        """Return the clock and the robot of the lab since its last reset. That robot must be an arm."""
        assert isinstance(self.lab.robot, Arm)
        return self.lab.env, self.lab.robot

    def _attach_interpreters(self) -> None:
        self.lab.start_trace()
        self.interpreters = {entry.name: self._make_interpreter(entry) for entry in in_port_order(INSTRUMENTS)}
        if self._format_1_commands:
            for name, interpreter in self.interpreters.items():
                restrict_to_format_1(name, interpreter)

    def _make_interpreter(self, entry: Endpoint) -> Interpreter:
        if isinstance(entry, ControlChannel):
            return ControlCommands(self.lab, self.pacer, self.reset)
        assert isinstance(entry, ServedInstrument)
        interpreter = entry.commands(self.lab)
        if not isinstance(interpreter, Interpreter):
            raise TypeError(
                f"instrument {entry.name!r}: `commands` must return an `Interpreter`, such as a `ScpiInstrument`, "
                f"not {interpreter!r}"
            )
        settings = getattr(self.lab.scenario.serve, entry.name)
        try:
            if settings.profile:
                apply_profile(settings.profile, interpreter)
            if settings.idn:
                set_identity(settings.idn, interpreter)
        except InputError as error:
            raise InputError(f"serve.{entry.name}: {error}") from error
        return interpreter
