"""Audit a transcript from `sartwin record` by the replies that the bench gave."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, replace
from typing import Any

from pydantic import ValidationError

from sartwin.fdtd.base.progress import Progress, silent
from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.transcript import RecordedCommand, Transcript
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.formats.certificates import CertificateV1
from sartwin.twin.formats.toml import explain
from sartwin.twin.lab.lab import lab_builder
from sartwin.twin.measurement.audit.auditor import Claimed
from sartwin.twin.measurement.audit.findings import AuditLimits, Finding
from sartwin.twin.remote.outside.exchanges import NotFollowedError
from sartwin.twin.remote.outside.follower import BenchFollower
from sartwin.twin.remote.served_lab import ServedLab

_MAX_LISTED = 20
_RESET = scpi.header_pattern("RESet")


@dataclass(frozen=True)
class OutsideAudit:
    """The audit of a bench's recorded traffic.

    Attributes:
        findings: The rules that were broken.
        rules: The name of the rule set.
        not_followed: The traffic whose effect on the bench is unknown. The audit does not pass if there is any.
        not_seen: What no recording from outside shows, and what was taken in its place.
        warnings: A warning if the transcript was cut short.
    """

    findings: list[Finding]
    rules: str
    not_followed: list[str]
    not_seen: list[str]
    warnings: list[str]

    @property
    def passed(self) -> bool:
        """Whether all the traffic was followed, and broke no rule."""
        return not (self.findings or self.not_followed)

    def summary(self) -> dict[str, Any]:
        """Return what `sartwin audit --json` prints."""
        return {"passed": self.passed, "recorded": "outside", "complete": not self.warnings} | asdict(self)


def cut_warnings(transcript: Transcript) -> list[str]:
    """Return a warning if a recording was cut short."""
    if not transcript.is_cut:
        return []
    return [
        f"the transcript is cut short after command {len(transcript.commands)}, so nothing later was judged; its "
        "recorder was killed or is still running, or the file was truncated"
    ]


def audit_transcript(
    transcript: Transcript,
    scenario: Scenario,
    claimed: Claimed = None,
    part: int | None = None,
    progress: Progress = silent,
) -> OutsideAudit:
    """Audit a transcript that was recorded from outside. `claimed` and `part` are as for `Auditor`."""
    assert transcript.outside
    try:
        certificate = CertificateV1.model_validate(transcript.outside.certificate)
    except ValidationError as error:
        raise InputError(f"the transcript's certificate: {explain(error, CertificateV1)}") from error
    twin = ServedLab(lab_builder(scenario, progress=progress), None)
    bench = replace(twin.lab.bench, certificate=certificate.probe, liquid=certificate.liquid)
    follower = BenchFollower(twin)
    failures: dict[tuple[str, str], list[RecordedCommand]] = defaultdict(list)
    for command in _since_last_reset(transcript.commands):
        try:
            follower.follow(command)
        except NotFollowedError as error:
            failures[command.instrument, str(error)].append(command)

    auditor = replace(twin.lab.auditor(bench), trace=follower.trace())
    findings = auditor(claimed, part)
    if count := follower.zeroings_in_field:
        detail = "the readout was zeroed with the RF on"
        cause = "The RF was not switched off for the zeroing, so any field there is subtracted from every reading."
        findings.append(AuditLimits.for_part(part, bench).finding("zeroing", 0, count, "zeroings", detail, cause))

    needed = ("robot", "readout", "base_station" if twin.lab.handset else "generator")
    not_followed = [
        *(f"the {name} was not recorded" for name in needed if name not in transcript.outside.addresses),
        *follower.doubts(),
        *(_describe(reason, commands) for (_, reason), commands in failures.items()),
        *(
            text if count == 1 else f"{text} ({count} times)"
            for text, count in Counter(transcript.outside.oddities).items()
        ),
    ]
    if len(not_followed) > _MAX_LISTED:
        not_followed[_MAX_LISTED:] = [f"{len(not_followed) - _MAX_LISTED} more"]
    not_seen = _not_seen(follower, has_feed=not twin.lab.handset)
    return OutsideAudit(findings, auditor.rules_name(part), not_followed, not_seen, cut_warnings(transcript))


def _since_last_reset(commands: list[RecordedCommand]) -> list[RecordedCommand]:
    """Return the commands since a served twin was last started again, which is where its own audit begins."""
    for index in reversed(range(len(commands))):
        last_header = (commands[index].line or "").rpartition(";")[2].strip(" :").upper()
        if commands[index].instrument == "control" and _RESET.fullmatch(last_header):
            return commands[index + 1 :]
    return commands


def _describe(reason: str, commands: list[RecordedCommand]) -> str:
    first = commands[0]
    others = f", and {len(commands) - 1} more" if len(commands) > 1 else ""
    return f"command {first.number} to the {first.instrument}, {(first.line or '')[:60]!r}{others}: {reason}"


def _not_seen(follower: BenchFollower, has_feed: bool) -> list[str]:
    limits = [
        "Anything done by hand or before the recording. The phantom, the source and any setting that was neither sent "
        "nor read are taken to be as the scenario states.",
        "When the robot stopped. A dwell counts from the first reply that shows it to have stopped.",
        "A collision or a refused command, unless the software read the instrument's error queue.",
    ]
    if follower.has_commanded_positions:
        limits.append("Where the robot really went. Where the software did not ask, the commanded position is used.")
    if has_feed:
        limits.append("A cable that is moved by hand. It is taken to be on the source whenever the probe is read.")
    if has_feed and not follower.feed.has_connector_reading:
        limits.append("The power at the connector, where no meter read it. It is worked out from [rf_chain].")
    return limits
