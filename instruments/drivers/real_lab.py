"""The clock and the cable connector of a real lab, which has no control channel to stand in for them."""

import sys
import time
from typing import Literal

from sartwin.instruments.api.interfaces import InstrumentError


class WallClock:
    """The `Clock` interface in real time, counted from the clock's creation."""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)


class ManualConnector:
    """The `Connector` interface, which asks the operator at the terminal to move the feed cable."""

    def connect(self, load: Literal["source", "meter"]) -> None:
        print(f"Move the feed cable to the {load}, then press Enter.", file=sys.stderr)
        if not sys.stdin.readline():
            raise InstrumentError("the feed cable has to be moved, and there is no operator at the terminal")
