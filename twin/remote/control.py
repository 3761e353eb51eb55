"""The Python client of a served twin's control channel."""

import json
from typing import Literal, Self

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.drivers.visa import Link
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.findings import Finding


class Control:
    """It is also a `Clock` and a `Connector`, for a procedure that runs against the served instruments."""

    def __init__(self, address: str, timeout_s: float = 120.0) -> None:
        self.link = Link("control", address, timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.link.close()

    def now_s(self) -> float:
        return self.link.numbers("TIME?", 1)[0]

    def wait(self, seconds: float) -> None:
        """Dwell for bench time, at whatever pace the clock runs."""
        self.link.write(f"TIME:WAIT {float(seconds)!r}")
        self.link.check()

    def pause(self, paused: bool = True) -> None:
        self.link.set(f"TIME:PAUS {int(paused)}")

    def advance(self, seconds: float) -> None:
        """Move the clock on at once, even when it is paused."""
        self.link.set(f"TIME:ADV {float(seconds)!r}")

    def reset(self) -> None:
        """Go back to time zero, as the same lab. Connections stay open."""
        self.link.set("RES")

    def connect(self, load: Literal["source", "meter"]) -> None:
        self.link.set(f"CABL {load}")

    def truth(self) -> Truth:
        return Truth(**json.loads(self.link.ask("TRUT?")))

    def true_pose(self) -> Pose:
        return Pose(*self.link.numbers("TRUT:POSE?", 6))

    def collisions(self) -> int:
        return int(self.link.numbers("TRUT:COLL?", 1)[0])

    def audit(self, claimed: tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        """Return the rules that have been broken, by what the instruments saw and by the 1 g and 10 g SAR claimed."""
        self.link.set(f"AUD:PART {part or 0}")
        found = json.loads(self.link.ask("AUD? " + ",".join(repr(float(sar)) for sar in claimed or ())))
        if isinstance(found, dict):
            raise InputError(found["failure"])
        return [Finding(**finding) for finding in found]

    def clear_audit(self) -> None:
        """Start on a new measurement."""
        self.link.set("AUD:CLE")

    def inject(self, kind: str, **keys: float | str) -> None:
        """Inject a fault, with the keys of a scenario's `[[faults]]`."""
        self.link.set(f'FAUL "{kind}","{" ".join(f"{key}={value}" for key, value in keys.items())}"')

    def clear_faults(self) -> None:
        self.link.set("FAUL:CLE")
