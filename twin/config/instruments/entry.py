"""What an entry in the table of served instruments holds, and the checks on a whole table."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, Literal, Protocol, TypeVar

from sartwin.fdtd.base.spec import Spec

if TYPE_CHECKING:
    from sartwin.instruments.api.interfaces import Clock, Connector
    from sartwin.instruments.drivers.followers import Follower
    from sartwin.instruments.drivers.link import Link
    from sartwin.instruments.sim.core.environment import BenchEnvironment
    from sartwin.instruments.sim.probe.readout import SimReadout
    from sartwin.instruments.sim.rf.battery import BatteryTransmitter
    from sartwin.instruments.sim.rf.call import Call
    from sartwin.instruments.sim.rf.chain import RfChain
    from sartwin.instruments.sim.rigs.analyser import SweptAnalyser
    from sartwin.instruments.sim.robot.positioner import Positioner
    from sartwin.instruments.wire.protocol import Interpreter
    from sartwin.twin.measurement.bench import Bench

Driver = TypeVar("Driver")

# The keys of the address line that a run has no use for.
ADDRESS_LINE_EXTRAS = ("transcript", "hislip", "serial", "ur")
# The keys of `[instruments]` and of the address line that are not instruments.
_RESERVED_NAMES = {
    "certificate",
    "timeout_s",
    "visa_library",
    "ur_phantom_origin_m",
    "ur_phantom_rotation_rad",
    *ADDRESS_LINE_EXTRAS,
}


class SimulatedLab(Protocol):
    """The parts of a `Lab` that a command interpreter is built from. `Lab` itself is in a higher layer."""

    @property
    def scenario(self) -> Any:
        """The `Scenario`. Its type cannot be named here, as its keys are made from this table."""

    @property
    def env(self) -> BenchEnvironment: ...
    @property
    def chain(self) -> RfChain: ...
    @property
    def handset(self) -> BatteryTransmitter | None: ...
    @property
    def call(self) -> Call | None: ...
    @property
    def analyser(self) -> SweptAnalyser: ...
    @property
    def robot(self) -> Positioner: ...
    @property
    def readout(self) -> SimReadout: ...

    def tune(self, frequency_mhz: float) -> None: ...
    def source_reflection(self, frequency_mhz: float) -> complex: ...


@dataclass(frozen=True)
class ExternalSetup:
    """What an entry's `install` function can use while the external instruments of a run are being connected.

    Attributes:
        simulated: The bench with only simulated instruments on it.
        addresses: The VISA addresses that the scenario gives, by instrument.
        clock: The clock of the external instruments: a served twin's, or else the wall clock.
        connector: Moves the external feed cable: a served twin, or else the operator.
        followers: Functions that copy an external instrument's state to the simulation before each simulated
            reading. An instrument that affects the field appends its own.
    """

    simulated: Bench
    addresses: Mapping[str, str]
    clock: Clock
    connector: Connector
    followers: list[Follower] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class External(Generic[Driver]):
    """How an external instrument takes the place of a simulated one in a run.

    Attributes:
        description: What giving its address does, in whole sentences, for the scenario reference.
        driver: Builds the driver on an open link, given the simulated bench. If the driver has a `make_safe`
            method, that is called however the run ends.
        install: Returns the bench with the driver in its place.
        needs: The instruments that must be external too, because this one cannot sense simulated ones. Of each
            inner tuple, at least one is needed.
        feed: If set, the instrument is opened only where `source.feed` has this value.
        open_order: Lower numbers are opened first, and stopped last. Entries without one follow in table order.
    """

    description: str
    driver: Callable[[Link, Bench], Driver]
    install: Callable[[Driver, Bench, ExternalSetup], Bench]
    needs: tuple[tuple[str, ...], ...] = ()
    feed: Literal["generator", "battery"] | None = None
    open_order: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    """Something that the server listens for: an instrument, or the control channel.

    Attributes:
        name: Its key in the address line, in `[instruments]` and in transcripts.
        description: What it is, as a noun phrase that can follow "The VISA address of".
        port_offset: How many ports after `--port` it listens. None means its position in the table, which suits a
            new entry at the end. Clients rely on the ports, so they must never change.
    """

    name: str
    description: str
    port_offset: int | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", self.name):
            raise ValueError(f"instrument {self.name!r}: the name must be in lower case with underscores, like a key")
        if self.name in _RESERVED_NAMES or hasattr(Spec, self.name):
            raise ValueError(f"instrument {self.name!r}: the name already has another meaning; choose another")
        if not self.description.strip():
            raise ValueError(f"instrument {self.name!r}: it needs a description, for the scenario reference")


@dataclass(frozen=True, kw_only=True)
class ControlChannel(Endpoint):
    """The endpoint that controls the twin itself. It has no real counterpart, and no fault can affect its link."""


@dataclass(frozen=True, kw_only=True)
class ServedInstrument(Endpoint):
    """An instrument that `sartwin serve` puts on a port.

    Attributes:
        commands: Builds its command interpreter from the simulated lab, at the start and after each reset.
        external: How an external instrument replaces it in a run, or None if the bench has no place for it.
    """

    commands: Callable[[SimulatedLab], Interpreter]
    external: External[Any] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.commands):
            raise TypeError(f"instrument {self.name!r}: `commands` must be a function that builds its interpreter")
        if self.external and not self.external.description.strip():
            raise ValueError(f"instrument {self.name!r}: `external` needs a description, for the scenario reference")


def make_table(*entries: Endpoint) -> Mapping[str, Endpoint]:
    """Return the entries by name, in the order given, each with its port offset.

    Raises:
        ValueError: A name is repeated, the ports are not consecutive, or `needs` names no external instrument.
    """
    table: dict[str, Endpoint] = {}
    for position, entry in enumerate(entries):
        if entry.name in table:
            raise ValueError(f"instrument {entry.name!r}: the table has two entries of that name")
        table[entry.name] = replace(entry, port_offset=position) if entry.port_offset is None else entry
    for offset, entry in enumerate(in_port_order(table)):
        if entry.port_offset != offset:
            raise ValueError(
                f"instrument {entry.name!r}: port_offset {entry.port_offset} is taken or leaves a gap; "
                f"the {len(table)} entries must have the offsets 0 to {len(table) - 1}"
            )
    externals = externals_of(table)
    for name, external in externals.items():
        for alternatives in external.needs:
            if not alternatives or not set(alternatives) <= externals.keys():
                raise ValueError(
                    f"instrument {name!r}: each item of `needs` must be a tuple of names from "
                    f"{', '.join(externals)}, not {alternatives!r}"
                )
    return table


def in_port_order(table: Mapping[str, Endpoint]) -> list[Endpoint]:
    """Return the entries in the order of their ports, which is also the order of the address line."""
    return sorted(table.values(), key=lambda entry: entry.port_offset or 0)


def externals_of(table: Mapping[str, Endpoint]) -> dict[str, External[Any]]:
    """Return, by name and in the order of opening, the instruments that an external one can replace."""
    externals = {
        name: entry.external for name, entry in table.items() if isinstance(entry, ServedInstrument) and entry.external
    }
    return dict(sorted(externals.items(), key=lambda item: item[1].open_order))
