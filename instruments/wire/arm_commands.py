"""SCPI for the arm, which takes poses: x, y and z in mm, then roll, tilt and azimuth in degrees."""

from dataclasses import astuple

from sartwin.instruments.api.interfaces import InstrumentError, Pose
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.robot.positioner import Positioner
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument


class ArmCommands(ScpiInstrument):
    def __init__(self, env: BenchEnvironment, robot: Positioner) -> None:
        super().__init__(env, "arm")
        self._robot, top = robot, robot.speed_mm_per_s
        self.add(
            {
                "MOVE": self._move,
                "MOVE:DONE?": self._done,
                "POSE?": lambda: tuple(map(float, astuple(robot.pose()))),
                "SURFace?": self._find_surface,
                "SPEed": lambda text: robot.set_speed(scpi.number(text, 1e-3, top, default=top)),
                "SPEed?": lambda: float(robot.speed_mm_per_s),
                "ABORt": robot.stop,
            }
        )

    def _move(self, x: str, y: str, z: str, roll: str = "0", tilt: str = "0", azimuth: str = "0") -> Process[None]:
        pose = Pose(*(scpi.number(text, -1e4, 1e4) for text in (x, y, z, roll, tilt, azimuth)))
        yield from self.finish()
        yield from self._robot.start_move(pose)
        self.begin(self._robot.finish_move())

    def _done(self) -> Process[bool]:
        yield from self.poll()
        return not self.busy

    def _find_surface(self) -> Process[tuple[float, ...]]:
        yield from self.finish()
        try:
            return tuple(map(float, astuple((yield from self._robot.find_surface()))))
        except InstrumentError as error:  # answered all the same, so that the client goes on to read the error
            self._report(scpi.ScpiError(-200, str(error)))
            return (9.91e37,) * 6
