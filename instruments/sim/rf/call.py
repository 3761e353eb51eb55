"""A call between the base-station simulator and the handset, which transmits only while the call is connected."""

import math
from enum import Enum, auto
from typing import NamedTuple

import simpy
from pydantic import Field

from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.battery import BatteryTransmitter


class CallSpec(Spec):
    """The times that the base-station simulator takes to reach a source with `source.feed = "battery"`.

    In a scenario of format 1, a call is connected at once, and these keys cannot be set.
    """

    setup_s: float = Field(
        default=3.0,
        ge=0,
        le=60,
        description="The time from dialling until the call is connected and the handset transmits, in seconds. The "
        "default is assumed.",
    )
    cell_start_s: float = Field(
        default=1.0,
        ge=0,
        le=60,
        description="The time that a served base station takes to switch a GSM or LTE cell on, in seconds. The "
        "default is assumed.",
    )
    registration_s: float = Field(
        default=3.0,
        ge=0,
        le=600,
        description="The time that the handset then takes to find that cell, and to synchronise or attach, in seconds. "
        "The default is assumed.",
    )


class Uplink(NamedTuple):
    """What the base station orders the handset to transmit. `power_w` is the mean over time."""

    frequency_mhz: float
    signal: Signal
    power_w: float


class CallState(Enum):
    """The states of a call. It is `DROPPED` if the battery was flat when it was dialled, or has run flat since."""

    IDLE = auto()
    CONNECTING = auto()
    CONNECTED = auto()
    DROPPED = auto()


class Call:
    """The handset's one call, whichever commands control it.

    Args:
        env: The bench's clock.
        spec: The times of the call's set-up.
        handset: The transmitter that the call switches on.
    """

    def __init__(self, env: BenchEnvironment, spec: CallSpec, handset: BatteryTransmitter) -> None:
        self.handset = handset
        self._env = env
        self._setup_s = 0.0 if env.format_1 else spec.setup_s
        self._uplink = Uplink(handset.frequency_mhz, handset.signal, handset.power_w)
        self._state = CallState.IDLE
        self._setup_ended: simpy.Event | None = None

    @property
    def state(self) -> CallState:
        if self._state is CallState.CONNECTED and not self.handset.is_transmitting:
            return CallState.DROPPED
        return self._state

    @property
    def in_progress(self) -> bool:
        """Whether the call is connected, or is being set up."""
        return self.state in (CallState.CONNECTING, CallState.CONNECTED)

    def set_uplink(self, uplink: Uplink) -> None:
        """Order the handset's frequency, signal and power. A call in progress is handed over without a break."""
        self._uplink = uplink
        if self.state is CallState.CONNECTED:
            self._order_uplink()

    def dial(self) -> None:
        """Start to set the call up, unless it is in progress."""
        if self.in_progress:
            return
        self.hang_up()
        if self._setup_s:
            self._state = CallState.CONNECTING
            self._setup_ended = self._env.event()
            self._env.process(self._set_up(self._setup_ended))
        else:
            self._connect()

    def wait_for_answer(self) -> Process[None]:
        """Wait until the set-up has ended or been cancelled. Raise `InstrumentError` if the handset did not answer."""
        if self._setup_ended:
            yield self._setup_ended
        if self.state is CallState.DROPPED:
            raise InstrumentError("base station: the handset does not answer the call, as its battery is flat")

    def hang_up(self) -> None:
        """End the call, or cancel its set-up."""
        self._end_setup()
        self._state = CallState.IDLE
        if self.handset.output:
            self.handset.set_output(False)

    def _set_up(self, ended: simpy.Event) -> Process[None]:
        yield self._env.timeout(self._setup_s)
        if ended is self._setup_ended:
            self._connect()
            self._end_setup()

    def _end_setup(self) -> None:
        if self._setup_ended:
            self._setup_ended.succeed()
            self._setup_ended = None

    def _connect(self) -> None:
        self._order_uplink()
        self.handset.set_output(not self.handset.is_flat)
        self._state = CallState.CONNECTED

    def _order_uplink(self) -> None:
        self.handset.tune(self._uplink.frequency_mhz)
        self.handset.set_signal(self._uplink.signal)
        if not math.isclose(self._uplink.power_w, self.handset.power_w):
            self.handset.set_power(self._uplink.power_w)
