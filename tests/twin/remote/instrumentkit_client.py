"""Drive a served gantry with InstrumentKit, and print what it saw as JSON. The arguments are the host and the port.

This is a script of its own, because InstrumentKit's package has the name of this repository's `instruments` folder.
"""

import json
import socket
import sys

from instruments.abstract_instruments.comm import SocketCommunicator
from instruments.newport import NewportError, NewportESP301
from instruments.units import ureg

seen = {}
# In InstrumentKit 1.0.0b2, `NewportESP301.open_tcpip` raises TypeError, whatever is at the address.
with socket.create_connection((sys.argv[1], int(sys.argv[2]))) as connection:
    controller = NewportESP301(SocketCommunicator(connection))
    axis = controller.axis[0]
    axis.enable()
    axis.units = ureg.um
    axis.velocity = 20 * ureg.mm / ureg.s
    axis.deceleration = 40 * ureg.mm / ureg.s**2
    axis.move(12.5 * ureg.mm, wait=True, block=True)
    seen["moved_um"] = axis.get_status()["position"].magnitude

    axis.units = ureg.mm
    axis.move(200)
    seen["target_mm"] = axis.desired_position.magnitude
    seen["done"] = int(axis.is_motion_done)
    axis.wait_for_position(50)
    axis.stop_motion()
    axis.wait_for_stop()
    seen["stopped_mm"] = axis.position.magnitude

    axis.search_for_home()
    axis.wait_for_motion(poll_interval=0)
    seen["home_mm"] = axis.position.magnitude

    axis.abort_motion()
    try:
        axis.move(1)
    except NewportError as error:
        seen["after_abort"] = str(error)
print(json.dumps(seen))
