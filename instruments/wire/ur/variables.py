"""The variables of RTDE: their types, and the values of the outputs."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

from scipy.spatial.transform import Rotation

from sartwin.instruments.api.ur_frame import ToolPose
from sartwin.instruments.wire.ur.controller import Controller, RobotMode, SafetyMode
from sartwin.instruments.wire.ur.urscript import REGISTER_COUNT

_SPEED_STEP_S = 1e-4  # speeds are differences over this time
_AT_REST = (0.0,) * 6
_STOPPED = 1
_PLAYING = 2
_JOINT_MODES = {RobotMode.POWER_OFF: 239, RobotMode.IDLE: 255, RobotMode.RUNNING: 253}
# Bit 0 is the normal mode, 2 a protective stop, 6 and 7 an emergency stop, and 10 any stop for safety.
_SAFETY_BITS = {
    SafetyMode.NORMAL: 1,
    SafetyMode.PROTECTIVE_STOP: 1 << 2 | 1 << 10,
    SafetyMode.ROBOT_EMERGENCY_STOP: 1 << 6 | 1 << 7 | 1 << 10,
}


class Sample:
    """The controller's state at one bench time. A costly value is computed once, and only if a client wants it."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self._pose = controller.motion.reported_pose()
        self._later = controller.arm.pose_after(_SPEED_STEP_S) if controller.motion.under_way else None

    def holds_for(self, controller: Controller) -> bool:
        """Return whether the arm rests where it did for this sample, which can then be used again."""
        motion = controller.motion
        is_at_rest = not (self._later or motion.under_way)
        return controller is self.controller and is_at_rest and motion.reported_pose() == self._pose

    def values(self, name: str) -> Sequence[float]:
        """Return the numbers of an output variable."""
        if name in _OUTPUTS:
            return _OUTPUTS[name][1](self)
        return _NOT_SIMULATED_VALUES.get(name) or [self.controller.registers[name]]

    @cached_property
    def tool_pose(self) -> ToolPose:
        return self.controller.motion.frame.tool_pose(self._pose)

    @cached_property
    def joints(self) -> list[float]:
        return self.controller.arm.joints_at(self._pose).tolist()

    @cached_property
    def tool_speed(self) -> Sequence[float]:
        if not self._later:
            return _AT_REST
        now, later = self.tool_pose, self.controller.motion.frame.tool_pose(self._later)
        turn = (Rotation.from_rotvec(later[3:]) * Rotation.from_rotvec(now[3:]).inv()).as_rotvec()
        shift = [end - start for start, end in zip(now[:3], later[:3], strict=True)]
        return [change / _SPEED_STEP_S for change in (*shift, *turn)]

    @cached_property
    def joint_speeds(self) -> Sequence[float]:
        if not self._later:
            return _AT_REST
        return ((self.controller.arm.joints_at(self._later) - self.joints) / _SPEED_STEP_S).tolist()


def _robot_status_bits(sample: Sample) -> list[int]:
    """Return bit 0 for the power and bit 1 for a running program."""
    controller = sample.controller
    return [(controller.robot_mode != RobotMode.POWER_OFF) | controller.is_playing << 1]


def _registers(direction: str) -> dict[str, str]:
    kinds = {"int": "INT32", "double": "DOUBLE"}
    return {f"{direction}_{kind}_register_{n}": kinds[kind] for kind in kinds for n in range(REGISTER_COUNT)}


_OUTPUTS: dict[str, tuple[str, Callable[[Sample], Sequence[float]]]] = {
    "timestamp": ("DOUBLE", lambda sample: [sample.controller.env.now]),
    "actual_TCP_pose": ("VECTOR6D", lambda sample: sample.tool_pose),
    "target_TCP_pose": ("VECTOR6D", lambda sample: sample.tool_pose),
    "actual_TCP_speed": ("VECTOR6D", lambda sample: sample.tool_speed),
    "target_TCP_speed": ("VECTOR6D", lambda sample: sample.tool_speed),
    "actual_q": ("VECTOR6D", lambda sample: sample.joints),
    "target_q": ("VECTOR6D", lambda sample: sample.joints),
    "actual_qd": ("VECTOR6D", lambda sample: sample.joint_speeds),
    "target_qd": ("VECTOR6D", lambda sample: sample.joint_speeds),
    "robot_mode": ("INT32", lambda sample: [sample.controller.robot_mode]),
    "joint_mode": ("VECTOR6INT32", lambda sample: [_JOINT_MODES[sample.controller.robot_mode]] * 6),
    "safety_mode": ("INT32", lambda sample: [sample.controller.safety_mode]),
    "safety_status": ("INT32", lambda sample: [sample.controller.safety_mode]),
    "safety_status_bits": ("UINT32", lambda sample: [_SAFETY_BITS[sample.controller.safety_mode]]),
    "robot_status_bits": ("UINT32", _robot_status_bits),
    "runtime_state": ("UINT32", lambda sample: [_PLAYING if sample.controller.is_playing else _STOPPED]),
    "speed_scaling": ("DOUBLE", lambda sample: [float(sample.controller.is_playing)]),
    "target_speed_fraction": ("DOUBLE", lambda _: [1.0]),
    "actual_digital_input_bits": ("UINT64", lambda _: [0]),  # nothing is wired to the controller
    "actual_digital_output_bits": ("UINT64", lambda _: [0]),
}

# `ur_rtde` cannot connect without these, and the arm's model has no value for them, so each is NaN.
_NOT_SIMULATED = {
    ("VECTOR6D", 6): "target_qdd target_current target_moment actual_current joint_control_output actual_TCP_force "
    "joint_temperatures actual_joint_voltage ft_raw_wrench payload_inertia",
    ("VECTOR3D", 3): "actual_tool_accelerometer payload_cog",
    ("DOUBLE", 1): "actual_execution_time actual_momentum actual_main_voltage actual_robot_voltage payload "
    "actual_robot_current standard_analog_input0 standard_analog_input1 standard_analog_output0 "
    "standard_analog_output1",
}
_NOT_SIMULATED_VALUES = {
    name: [math.nan] * count for (_, count), names in _NOT_SIMULATED.items() for name in names.split()
}

INPUT_TYPES = _registers("input")
OUTPUT_TYPES = (
    {name: kind for name, (kind, _) in _OUTPUTS.items()}
    | {name: kind for (kind, _), names in _NOT_SIMULATED.items() for name in names.split()}
    | _registers("output")
    | INPUT_TYPES
)
