"""The settings of a serial port to an external instrument."""

from typing import Literal

from pydantic import Field

from sartwin.fdtd.base.spec import Spec


class SerialPort(Spec):
    """The settings of one serial port, as the instrument's manual or its front panel gives them.

    The keys go under the instrument's name, as in `serial_ports.robot.baud_rate`. The first two are required.
    """

    baud_rate: int = Field(ge=50, le=4_000_000, description="The speed of the line, in baud.")
    flow_control: Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"] = Field(description="The handshake.")
    data_bits: Literal[7, 8] = Field(default=8, description="The number of data bits in a character.")
    parity: Literal["none", "odd", "even"] = Field(default="none", description="The parity bit.")
    stop_bits: Literal[1, 2] = Field(default=1, description="The number of stop bits.")


ESP300_PORT = SerialPort(baud_rate=19200, flow_control="rts-cts")
