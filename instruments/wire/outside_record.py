"""What a transcript from `sartwin record` holds besides its commands, and how its replies find their queries."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RECORDED_OUTSIDE = {"recorded": "outside"}  # in the first line of such a transcript


class Reply(NamedTuple):
    """A line that an instrument sent."""

    time_s: float
    instrument: str
    text: str


@dataclass
class OutsideRecord:
    """The part of a transcript that only a recording from outside has.

    Attributes:
        addresses: The VISA address of each instrument that was recorded, by name.
        certificate: The probe's certificate and the measured liquid, as the keys of a certificate of format 1.
        oddities: In words, the traffic that is neither a whole command nor the reply to one.
    """

    addresses: dict[str, str]
    certificate: dict[str, Any]
    oddities: list[str] = field(default_factory=list)
    _traffic: dict[int, list[int | Reply]] = field(default_factory=lambda: defaultdict(list))

    def add(self, connection: int, item: int | Reply) -> None:
        """Note the next query on a connection, by its number, or the next reply."""
        self._traffic[connection].append(item)

    def pair(self) -> dict[int, Reply]:
        """Return the reply to each query that got one, by the query's number. Any other reply becomes an oddity.

        Replies come in the order of their queries, but an instrument gives none to a query that it refuses. So where
        more queries are waiting than the later replies can account for, the oldest are taken to be unanswered.
        """
        paired = {}
        for traffic in self._traffic.values():
            waiting: deque[int] = deque()
            for item, still_owed in zip(traffic, _replies_still_owed(traffic), strict=True):
                if not isinstance(item, Reply):
                    waiting.append(item)
                elif waiting:
                    while len(waiting) > 1 + still_owed:
                        waiting.popleft()
                    paired[waiting.popleft()] = item
                else:
                    self.oddities.append(f"the {item.instrument} sent a line that answers no query: {item.text[:60]!r}")
        return paired


def _replies_still_owed(traffic: list[int | Reply]) -> list[int]:
    """Return, for each item, how many of the later replies cannot belong to later queries."""
    owed = [0]
    for item in reversed(traffic[1:]):
        owed.append(owed[-1] + 1 if isinstance(item, Reply) else max(owed[-1] - 1, 0))
    return owed[::-1]
