"""The `[instruments]` table of a scenario."""

import re
from typing import Self, get_args

from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.instruments.sim.core.environment import InstrumentName

_ADDRESS = re.compile(r"TCPIP\d*::[^ ]+::\d{1,5}::SOCKET|(TCPIP|GPIB|USB|ASRL)[^ ]*::INSTR", re.IGNORECASE)


class Addresses(Spec):
    """VISA addresses of outside instruments, each of which takes a simulated one's place in `run`."""

    generator: str = ""
    power_meter: str = ""  # on the coupler, forward
    connector_meter: str = ""
    reflected_meter: str = ""
    robot: str = ""
    readout: str = ""
    base_station: str = ""
    control: str = ""  # of a served twin, whose clock and truth are then used
    certificate: str = ""  # the file of an outside probe
    timeout_s: float = Field(default=120.0, gt=0, le=86_400)
    visa_library: str = "@py"

    @model_validator(mode="after")
    def _are_addresses(self) -> Self:
        for name in (*get_args(InstrumentName), "control"):
            address = getattr(self, name)
            # Another VISA library may have aliases of its own.
            if address and self.visa_library == "@py" and not _ADDRESS.fullmatch(address):
                raise InputError(
                    f"instruments.{name}: {address!r} is not a VISA address such as TCPIP0::127.0.0.1::5025::SOCKET"
                )
        return self

    @model_validator(mode="after")
    def _simulated_sensors_need_their_world(self) -> Self:
        for name, needed in (
            ("readout", self.robot and (self.generator or self.base_station)),
            *((meter, self.generator) for meter in ("power_meter", "connector_meter", "reflected_meter")),
        ):
            if getattr(self, name) and not needed:
                others = "the robot and the generator or base station" if name == "readout" else "the generator"
                raise InputError(
                    f"instruments.{name}: it cannot sense simulated instruments; give the address of {others} too"
                )
        return self
