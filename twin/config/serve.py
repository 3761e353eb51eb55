"""The `[serve]` table of a scenario. It has one sub-table for each entry in the table of served instruments."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, create_model, field_validator, model_validator

from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.instruments.wire.profile import Identity, Profile
from sartwin.twin.config.instruments.entry import ServedInstrument
from sartwin.twin.config.instruments.table import INSTRUMENTS
from sartwin.twin.formats.profile_files import read_profile

SERVED_NAMES = tuple(name for name, entry in INSTRUMENTS.items() if isinstance(entry, ServedInstrument))


class InstrumentSettings(Spec):
    """How one served instrument presents itself to its clients."""

    idn: Identity | None = Field(
        default=None,
        description="The reply to `*IDN?`: the maker, model, serial number and firmware version, with commas between "
        "them. Many drivers read it on opening. Left unset, it is the profile's, or else sartwin's own.",
    )
    profile: Profile | None = Field(
        default=None,
        description="The instrument's [profile](../how-to/describe-an-instrument.md): the name of a built-in one, the "
        "path of a file, or a table with the same keys as such a file. It is read into the scenario, so a transcript "
        "does not need the file. Left unset, the grammar is lenient and `*RST` restores the scenario's settings.",
    )

    @field_validator("profile", mode="before")
    @classmethod
    def _read_named_profile(cls, profile: Any) -> Any:
        """Read a profile for a scenario that is built in Python. The loader has already read those of a file."""
        return read_profile(profile, Path.cwd()) if isinstance(profile, str) else profile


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
        "controller. That makes the robot an arm, and needs real or scaled time.",
    )

    @model_validator(mode="after")
    def _check_profiles_suit(self) -> Self:
        for name in SERVED_NAMES:
            profile = getattr(self, name).profile
            suited = profile.instruments if profile else ()
            for other in suited:
                if other not in SERVED_NAMES:
                    hint = suggestion(other, SERVED_NAMES)
                    raise InputError(f"serve.{name}.profile.instruments: {other!r} is unknown{hint}")
            if suited and name not in suited:
                raise InputError(f"serve.{name}.profile: this profile is for {' or '.join(suited)}, not for {name}")
        return self
