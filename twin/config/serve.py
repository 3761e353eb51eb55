"""The `[serve]` table of a scenario. It has one sub-table for each entry in the table of served instruments."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field, create_model

from sartwin.fdtd.base.spec import Spec
from sartwin.instruments.wire.profile import Identity
from sartwin.twin.config.instruments.entry import ServedInstrument
from sartwin.twin.config.instruments.table import INSTRUMENTS

SERVED_NAMES = tuple(name for name, entry in INSTRUMENTS.items() if isinstance(entry, ServedInstrument))


class InstrumentSettings(Spec):
    """How one served instrument presents itself to its clients."""

    idn: Identity | None = Field(
        default=None,
        description="The reply to `*IDN?`: the maker, model, serial number and firmware version, with commas between "
        "them. Many drivers read it on opening. Left unset, it is sartwin's own.",
    )


if TYPE_CHECKING:

    class _InstrumentTables(Spec):
        def __getattr__(self, name: str) -> InstrumentSettings: ...

else:
    _InstrumentTables = create_model(
        "_InstrumentTables",
        __base__=Spec,
        **{
            name: (
                InstrumentSettings,
                Field(default=InstrumentSettings(), description=f"The settings of {INSTRUMENTS[name].description}."),
            )
            for name in SERVED_NAMES
        },
    )


class ServeSettings(_InstrumentTables):
    """How `sartwin serve` presents the instruments. A run without sockets does not use this table."""

    arm: Literal["scpi", "ur"] = Field(
        default="scpi",
        description='The protocol of the arm: its SCPI commands, or with `"ur"` also those of a Universal Robots '
        "controller.",
    )
