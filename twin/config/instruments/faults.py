"""The `[[faults]]` tables of a scenario, whose link faults can name any served instrument."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from sartwin.instruments.sim.core import environment
from sartwin.twin.config.instruments.entry import ServedInstrument
from sartwin.twin.config.instruments.table import INSTRUMENTS

_TARGETS = tuple(name for name, entry in INSTRUMENTS.items() if isinstance(entry, ServedInstrument))

if TYPE_CHECKING:
    InstrumentName = str
else:
    InstrumentName = Literal[_TARGETS]


class Fault(environment.Fault):
    # The simulator is in a lower layer than the table, so its own `Fault` cannot check the instrument's name.
    __doc__ = environment.Fault.__doc__

    instrument: InstrumentName | None = Field(
        default=None, description=environment.Fault.model_fields["instrument"].description
    )
