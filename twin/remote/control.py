"""`Control`: the Python client of a served twin's control channel."""

import json
from typing import Literal, Self

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import Pose
from sartwin.instruments.drivers.link import Link
from sartwin.twin.lab.truth import Truth
from sartwin.twin.measurement.audit.figures import judged_figures
from sartwin.twin.measurement.audit.findings import Finding
from sartwin.twin.measurement.results import Result


class Control:
    """A connection to a served twin's control channel: its clock, its faults, the truth and the audit.

    Use it in a `with` block, which closes the connection. It is also a `Clock` and a `Connector`, for a procedure
    that runs against the served instruments. Every method raises `InstrumentError` if the twin refuses the command
    or does not answer.

    Args:
        address: The VISA address of the channel, which `serve` gives as `control`.
        timeout_s: How long to wait for the connection and for each reply, in seconds of wall-clock time.

    Attributes:
        link: The connection itself, for commands that have no method here.

    Raises:
        InstrumentError: The address cannot be opened.
    """

    def __init__(self, address: str, timeout_s: float = 120.0) -> None:
        self.link = Link("control", address, timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.link.close()

    def now_s(self) -> float:
        """Read the bench's clock.

        Returns:
            The seconds of bench time since the start or the last reset.
        """
        return self.link.numbers("TIME?", 1)[0]

    def wait(self, seconds: float) -> None:
        """Wait for bench time to pass, at whatever pace the clock runs.

        Args:
            seconds: The bench time to wait, in seconds, up to a day.
        """
        self.link.write(f"TIME:WAIT {float(seconds)!r}")
        self.link.check()

    def pause(self, paused: bool = True) -> None:
        """Stop or restart the bench's clock. While it is stopped, polls are answered and waits go on waiting.

        Args:
            paused: True stops the clock, and False restarts it.
        """
        self.link.set(f"TIME:PAUS {int(paused)}")

    def advance(self, seconds: float) -> None:
        """Move the bench's clock forward at once, even when it is paused.

        Args:
            seconds: The bench time to skip, in seconds, up to a day.
        """
        self.link.set(f"TIME:ADV {float(seconds)!r}")

    def reset(self) -> None:
        """Start the lab again from time zero, with the same seed. Connections stay open."""
        self.link.set("RES")

    def connect(self, load: Literal["source", "meter"]) -> None:
        """Move the feed cable, as an operator would. This takes bench time.

        Args:
            load: `"source"` for the source under the phantom, or `"meter"` for the connector meter.
        """
        self.link.set(f"CABL {load}")

    def truth(self) -> Truth:
        """Read the true result, which a real lab cannot know.

        Returns:
            The true SAR and power at the first reading with the RF on, or at present if there has been none.
        """
        return Truth(**json.loads(self.link.ask("TRUT?")))

    def true_pose(self) -> Pose:
        """Read where the probe really is, which may differ from what the robot reports.

        Returns:
            The true pose of the probe's tip, in mm and degrees.
        """
        return Pose(*self.link.numbers("TRUT:POSE?", 6))

    def collisions(self) -> int:
        """Count the collisions of the probe with the phantom.

        Returns:
            The number since the start or the last reset.
        """
        return int(self.link.numbers("TRUT:COLL?", 1)[0])

    def audit(self, claimed: Result | tuple[float, float] | None = None, part: int | None = None) -> list[Finding]:
        """Judge the measurement by the rule set, from what the instruments have seen since the audit was cleared.

        Args:
            claimed: The 1 g and 10 g SAR that the software reported, in W/kg, to be checked against the readings.
                Give a `Result` to have its drift and the figures in its `details` checked too.
            part: The part of IEC 62209 to judge by, 1 or 2. None stands for the served scenario's rule set.

        Returns:
            The rules that were broken. The list is empty if the measurement conforms.

        Raises:
            InputError: No audit is possible, as when too many readings were taken since it was last cleared.
        """
        self.link.set(f"AUD:PART {part or 0}")
        if isinstance(claimed, Result):
            for name, value in judged_figures(claimed).items():
                self.link.set(f'AUD:FIG "{name}",{float(value)!r}')
            claimed = claimed.sar_1g_w_per_kg, claimed.sar_10g_w_per_kg
        reply = json.loads(self.link.ask("AUD? " + ",".join(repr(float(sar)) for sar in claimed or ())))
        if isinstance(reply, dict):
            raise InputError(reply["failure"])
        return [Finding(**finding) for finding in reply]

    def clear_audit(self) -> None:
        """Discard the readings recorded so far, so that the next audit judges a new measurement."""
        self.link.set("AUD:CLE")

    def inject(self, kind: str, **keys: float | str) -> None:
        """Inject a fault, now or at a later time.

        Args:
            kind: The kind of fault, such as `"stalled-axis"`.
            **keys: The other keys of a scenario's `[[faults]]`, such as `axis=2` or `at_s=30`.
        """
        assignments = " ".join(f"{key}={value}" for key, value in keys.items())
        self.link.set(f'FAUL "{kind}","{assignments}"')

    def clear_faults(self) -> None:
        """End every active fault, and cancel the scheduled ones. Steps that the robot has lost stay lost."""
        self.link.set("FAUL:CLE")
