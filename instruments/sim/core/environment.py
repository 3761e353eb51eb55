"""The SimPy environment that the instruments share, and the faults that can strike in it."""

from collections.abc import Callable
from typing import Literal, Self, get_args

import simpy
from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.instruments.sim.core.events import Observed, Process

InstrumentName = Literal[
    "generator", "power_meter", "connector_meter", "reflected_meter", "robot", "readout", "base_station"
]
LinkFault = Literal["slow-reply", "garbled-reply", "silence", "dropped-connection"]
BenchFault = Literal[
    "stalled-axis", "lost-steps", "emergency-stop", "dead-sensor", "overload", "rf-dropout", "flat-battery"
]
_MOST_FAULTS = 100


class Fault(Spec):
    """Something that goes wrong from a time on. Without `for_s` it lasts until it is cleared."""

    kind: Literal[BenchFault, LinkFault]
    at_s: float = Field(default=0.0, ge=0)  # on the bench's clock; a time that has passed means now
    for_s: float | None = Field(default=None, gt=0)
    axis: int = Field(default=1, ge=1, le=3)
    sensor: int = Field(default=1, ge=1, le=3)
    lost_mm: float = Field(default=1.0, ge=-100, le=100)
    delay_s: float = Field(default=2.0, gt=0, le=600)
    instrument: InstrumentName | None = None  # whose link fails

    @model_validator(mode="after")
    def _links_have_an_instrument(self) -> Self:
        if (self.instrument is None) == (self.kind in get_args(LinkFault)):
            raise InputError(f"faults.instrument: {self.kind} {'takes none' if self.instrument else 'needs one'}")
        return self


class Faults(Observed):
    def __init__(self, env: simpy.Environment) -> None:
        super().__init__()
        self._env, self._waiting = env, set[object]()
        self.active: list[Fault] = []
        self.on_strike: list[Callable[[Fault], None]] = []

    def find(self, kind: str, **keys: object) -> Fault | None:
        """Return an active fault of a kind whose keys have these values."""
        for fault in self.active:
            if fault.kind == kind and all(getattr(fault, key) == value for key, value in keys.items()):
                return fault
        return None

    def inject(self, fault: Fault) -> None:
        if len(self._waiting) >= _MOST_FAULTS:
            raise InputError(f"faults: at most {_MOST_FAULTS} can be active or scheduled")
        self._waiting.add(ticket := object())
        if fault.at_s <= self._env.now:
            self._strike(fault)
        self._env.process(self._live(fault, ticket, struck=fault.at_s <= self._env.now))

    def clear(self) -> None:
        """End every fault, and call off those to come. Steps that were lost stay lost."""
        self._before_change()
        self.active.clear()
        self._waiting.clear()

    def _strike(self, fault: Fault) -> None:
        self._before_change()
        self.active.append(fault)
        for listener in self.on_strike:
            listener(fault)

    def _live(self, fault: Fault, ticket: object, struck: bool) -> Process[None]:
        if not struck:
            yield self._env.timeout(fault.at_s - self._env.now)
            if ticket in self._waiting:
                self._strike(fault)
        if fault.for_s is not None:
            yield self._env.timeout(fault.for_s)
            if ticket in self._waiting:
                self._before_change()
                self._waiting.remove(ticket)
                self.active.remove(fault)


class BenchEnvironment(simpy.Environment):
    def __init__(self) -> None:
        super().__init__()
        self.faults = Faults(self)
        self.polls_jump = False  # whether asking if something is over takes the clock to its end, as in virtual time
        self.blocking = False  # whether the code now running is a blocking call's, and not a process's

    def skip(self, seconds: float) -> bool:
        """Let time pass for a blocking call at once, if nothing is due meanwhile. If not, it must wait for an event."""
        then = self._now + seconds
        if self.blocking and (not self._queue or then < self._queue[0][0]):
            self._now = then
            return True
        return False
