"""The `[instruments]` table of a scenario. Its address keys are made from the table of served instruments."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.instruments.api.serial_port import SerialPort
from sartwin.twin.config.instruments.entry import ADDRESS_LINE_EXTRAS, Endpoint, ServedInstrument
from sartwin.twin.config.instruments.table import INSTRUMENTS

_ADDRESS = re.compile(r"TCPIP\d*::[^ ]+::\d{1,5}::SOCKET|(TCPIP|GPIB|USB|ASRL)[^ ]*::INSTR", re.IGNORECASE)
_UR_ADDRESS = re.compile(r"ur://([A-Za-z0-9][A-Za-z0-9.-]*)")
_Vector = Annotated[tuple[float, float, float], Field(strict=False)]


def _list_needs(needs: tuple[tuple[str, ...], ...]) -> str:
    return ", and of ".join(" or ".join(f"`{name}`" for name in alternatives) for alternatives in needs)


def _describe_key(entry: Endpoint) -> str:
    """Return the description of an entry's address key, for the scenario reference."""
    sentences = [f"The VISA address of {entry.description}."]
    if not isinstance(entry, ServedInstrument):
        sentences.append("If empty, the external instruments are taken to be real ones.")
    elif entry.external is None:
        sentences.append(
            "The bench has no place for this instrument, so a run never opens it. The key is accepted only beside "
            "`control`, so that all of a served twin's addresses can be given at once."
        )
    else:
        sentences.append(entry.external.description)
        if entry.external.needs:
            sentences.append(f"It also needs the address of {_list_needs(entry.external.needs)}.")
        if entry.external.feed:
            sentences.append(f'It is opened only where `source.feed` is "{entry.external.feed}".')
        sentences.append("If empty, the instrument is simulated.")
    return " ".join(sentences)


if TYPE_CHECKING:

    class _AddressKeys(Spec):
        def __getattr__(self, name: str) -> str: ...

else:
    _AddressKeys = create_model(
        "_AddressKeys",
        __base__=Spec,
        **{name: (str, Field(default="", description=_describe_key(entry))) for name, entry in INSTRUMENTS.items()},
    )


class Addresses(_AddressKeys):
    """The VISA addresses of external instruments, each of which takes the place of a simulated one in `run`.

    The procedure stays as it is. Only these addresses are opened, and nothing is searched for. However a run ends,
    the RF is switched off and the robot is stopped, over a fresh connection too, and a failure to do so is reported.
    The drivers are tested against a second served twin; no physical instrument has been tried.

    The whole line that `sartwin serve` prints may be given as this table. The run then uses the sockets, and passes
    over the line's other keys, such as `hislip` and `serial`.
    """

    certificate: str = Field(
        default="",
        description="The path of the external probe's certificate file, which must be valid for the scenario's "
        "frequency and liquid. With an external readout and no certificate, a run warns.",
    )
    timeout_s: float = Field(
        default=120.0,
        gt=0,
        le=86_400,
        description="How long to wait for a connection or a reply, in seconds of wall-clock time. It must be longer "
        "than the slowest move. The default is assumed.",
    )
    visa_library: str = Field(
        default="@py",
        description="The VISA library, as PyVISA's `ResourceManager` takes it; `@py` is PyVISA-py. Another library "
        "may have aliases of its own, so the form of the addresses is then not checked.",
    )
    serial_ports: dict[str, SerialPort] = Field(
        default={},
        description="The settings of each serial port, by the name of an instrument that has an `ASRL` address. "
        "Without an entry, the gantry's port has an ESP300's 19200 baud and RTS/CTS, and any other has VISA's 9600 "
        "baud and no flow control.",
    )
    ur_phantom_origin_m: _Vector | None = Field(
        default=None,
        description="The phantom's origin as [x, y, z] in the base frame of a `ur://` robot, in m. Such a robot needs "
        "it. For a served twin it is −`robot.base_mm`/1000, which is [0.0, 0.9, 0.6] by default.",
    )
    ur_phantom_rotation_rad: _Vector | None = Field(
        default=None,
        description="The rotation vector that turns the base frame of a `ur://` robot into the phantom's, in rad. "
        "Such a robot needs it. For a served twin it is [0.0, 0.0, 0.0].",
    )

    @property
    def ur_host(self) -> str | None:
        """The host of the robot, if its address is that of a Universal Robots controller."""
        return match[1] if (match := _UR_ADDRESS.fullmatch(self.robot)) else None

    def by_name(self) -> dict[str, str]:
        """Return the addresses that are given, by the instrument's name."""
        return {name: address for name in INSTRUMENTS if (address := getattr(self, name))}

    @model_validator(mode="before")
    @classmethod
    def _accept_a_whole_address_line(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("control"):
            return {key: value for key, value in table.items() if key not in ADDRESS_LINE_EXTRAS}
        return table

    @model_validator(mode="after")
    def _check_address_syntax(self) -> Self:
        for name, address in self.by_name().items():
            if address.lower().startswith("ur:"):
                if name != "robot" or not self.ur_host:
                    raise InputError(
                        f"instruments.{name}: only the robot can have an address such as ur://127.0.0.1, which is a "
                        f"host without a port, not {address!r}"
                    )
            elif self.visa_library == "@py" and not _ADDRESS.fullmatch(address):
                raise InputError(
                    f"instruments.{name}: {address!r} is not a VISA address such as TCPIP::127.0.0.1::5025::SOCKET"
                )
        return self

    @model_validator(mode="after")
    def _check_serial_ports(self) -> Self:
        for name in self.serial_ports:
            address = self.by_name().get(name, "")
            may_be_alias = self.visa_library != "@py" and address and "::" not in address
            if name == "control" or not (address.upper().startswith("ASRL") or may_be_alias):
                raise InputError(
                    f"instruments.serial_ports.{name}: it has no effect unless {name} is an instrument with a serial "
                    "address, such as ASRL1::INSTR"
                )
        return self

    @model_validator(mode="after")
    def _check_ur_frame(self) -> Self:
        for key in ("ur_phantom_origin_m", "ur_phantom_rotation_rad"):
            if self.ur_host and getattr(self, key) is None:
                raise InputError(f"instruments.{key}: a ur:// robot needs it, to know where the phantom is")
            if not self.ur_host and getattr(self, key) is not None:
                raise InputError(f"instruments.{key}: it has no effect unless instruments.robot is a ur:// address")
        return self

    @model_validator(mode="after")
    def _check_each_can_be_used(self) -> Self:
        addresses = self.by_name()
        for name in addresses:
            entry = INSTRUMENTS[name]
            if not isinstance(entry, ServedInstrument):
                continue
            if entry.external is None:
                if not self.control:
                    raise InputError(f"instruments.{name}: a run cannot use an external {name}; remove this key")
            elif not all(addresses.keys() & alternatives for alternatives in entry.external.needs):
                raise InputError(
                    f"instruments.{name}: it cannot sense simulated instruments; "
                    f"also give the address of {_list_needs(entry.external.needs)}"
                )
        return self
