"""The SimPy environment that the instruments share, and the faults that can be injected into it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, Self, get_args

import simpy
from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.instruments.sim.core.events import Observed, Process

LinkFault = Literal["slow-reply", "garbled-reply", "silence", "dropped-connection"]
BenchFault = Literal[
    "stalled-axis", "lost-steps", "emergency-stop", "dead-sensor", "overload", "rf-dropout", "flat-battery"
]
_MAX_FAULTS = 100


class Fault(Spec):
    """A failure that is injected at a set time, in `run` and `serve` alike. Each `[[faults]]` table schedules one.

    A bench fault acts on the hardware, and a link fault on the connection to one instrument. At most 100 faults
    can be active or scheduled.
    """

    kind: Literal[BenchFault, LinkFault] = Field(
        description="What fails. "
        "`stalled-axis`: the robot stops; the gantry gives error n03 for axis n, and turns that motor off. "
        "`lost-steps`: the probe is `lost_mm` short from then on, and the reported positions do not show it. "
        "`emergency-stop`: motion stops and moves are refused; the gantry gives error 4, and turns its motors off. "
        "`dead-sensor`: that sensor's channel falls to its offset and noise. "
        "`overload`: every reading is overloaded, which is 9.9E37 on the wire. "
        "`rf-dropout`: the probe and the meters fall to their noise floors, while the output still reports on. "
        "`flat-battery`: the handset stops, and stays off until it is switched on again after the fault. "
        "The other four are link faults. "
        "`slow-reply`: replies come `delay_s` late. "
        "`garbled-reply`: every third character of a reply is `#`. "
        "`silence`: the connection stays up, and commands are ignored. "
        "`dropped-connection`: connections close, and so do new ones. "
        "Without sockets, the last three raise `InstrumentError`, as a driver would."
    )
    at_s: float = Field(
        default=0.0,
        ge=0,
        description="When the fault begins, in seconds on the bench's clock. A time that has passed means now.",
    )
    for_s: float | None = Field(
        default=None,
        gt=0,
        description="How long the fault lasts, in seconds of bench time. If unset, it lasts until it is cleared.",
    )
    axis: int = Field(
        default=1,
        ge=1,
        le=3,
        description="The robot axis of a `stalled-axis` or `lost-steps` fault: 1 is x, 2 is y and 3 is z.",
    )
    sensor: int = Field(default=1, ge=1, le=3, description="The probe sensor that a `dead-sensor` fault disables.")
    lost_mm: float = Field(
        default=1.0,
        ge=-100,
        le=100,
        description="How far short of its reported position a `lost-steps` fault leaves the probe, in mm. "
        "The default is assumed.",
    )
    delay_s: float = Field(
        default=2.0,
        gt=0,
        le=600,
        description="How late a `slow-reply` fault makes each reply, in seconds: of wall-clock time on a socket, "
        "and of bench time without one. The default is assumed.",
    )
    instrument: str | None = Field(
        default=None,
        description="The instrument whose connection fails, by its name in `[instruments]`. "
        "A link fault needs one, and a bench fault must leave it unset.",
    )

    @model_validator(mode="after")
    def _check_instrument(self) -> Self:
        is_link_fault = self.kind in get_args(LinkFault)
        if is_link_fault and self.instrument is None:
            raise InputError(f"faults.instrument: {self.kind} needs one")
        if not is_link_fault and self.instrument is not None:
            raise InputError(f"faults.instrument: {self.kind} takes none")
        return self


class Faults(Observed):
    """The faults that are active or scheduled in one environment.

    Attributes:
        active: The faults in effect now. Models keep a reference to this list, so it is never replaced.
        on_strike: Functions that are called with each fault as it becomes active.
    """

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__()
        self._env = env
        self._tickets: set[object] = set()  # one for each fault that has neither ended nor been cleared
        self.active: list[Fault] = []
        self.on_strike: list[Callable[[Fault], None]] = []

    def find(self, kind: str, **keys: object) -> Fault | None:
        """Return an active fault of this kind whose keys have these values, or None."""
        for fault in self.active:
            if fault.kind == kind and all(getattr(fault, key) == value for key, value in keys.items()):
                return fault
        return None

    def inject(self, fault: Fault) -> None:
        """Schedule a fault, or activate it at once if its time has come."""
        if len(self._tickets) >= _MAX_FAULTS:
            raise InputError(f"faults: at most {_MAX_FAULTS} can be active or scheduled")
        ticket = object()
        self._tickets.add(ticket)
        is_due = fault.at_s <= self._env.now
        if is_due:
            self._activate(fault)
        self._env.process(self._run_fault(fault, ticket, already_active=is_due))

    def clear(self) -> None:
        """End every active fault, and cancel the scheduled ones. Steps that the robot has lost stay lost."""
        self._before_change()
        self.active.clear()
        self._tickets.clear()

    def _activate(self, fault: Fault) -> None:
        self._before_change()
        self.active.append(fault)
        for listener in self.on_strike:
            listener(fault)

    def _run_fault(self, fault: Fault, ticket: object, already_active: bool) -> Process[None]:
        """Begin and end a fault at its times, unless it has been cleared by then."""
        if not already_active:
            yield self._env.timeout(fault.at_s - self._env.now)
            if ticket in self._tickets:
                self._activate(fault)
        if fault.for_s is not None:
            yield self._env.timeout(fault.for_s)
            if ticket in self._tickets:
                self._before_change()
                self._tickets.remove(ticket)
                self.active.remove(fault)


class BenchEnvironment(simpy.Environment):
    """The bench's clock, in seconds, with its faults.

    Args:
        format_1: Whether the instruments behave as in a scenario of format 1, which is more forgiving than hardware.

    Attributes:
        faults: The faults that are active or scheduled.
        polls_advance_clock: Whether asking if an operation has ended takes the clock to its end, as in the virtual
            time of format 1.
        blocking: Whether the code now running belongs to a blocking call, and not to a SimPy process.
        stood_still_s: The wall-clock seconds spent in `standing_still`, which paced time leaves out.
    """

    def __init__(self, format_1: bool = False) -> None:
        super().__init__()
        self.format_1 = format_1
        self.faults = Faults(self)
        self.polls_advance_clock = False
        self.blocking = False
        self.stood_still_s = 0.0

    @contextmanager
    def standing_still(self) -> Iterator[None]:
        """Do work that takes no time on a real bench, such as a solve, so that a paced clock does not count it."""
        start_s = time.monotonic()
        try:
            yield
        finally:
            self.stood_still_s += time.monotonic() - start_s

    def skip(self, seconds: float) -> bool:
        """Advance the clock without the cost of an event, and return whether that was possible.

        It is possible only in a blocking call, and only if no event is due meanwhile. Otherwise the caller must
        wait for a timeout.
        """
        end_s = self.now + seconds
        if self.blocking and end_s < self.peek():
            self._now = end_s  # SimPy has no public way to set its clock; a test checks that this one still works
            return True
        return False
