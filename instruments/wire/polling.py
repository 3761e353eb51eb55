"""The bench time that polls cost in virtual time, where a loop of polls would otherwise never see the clock move."""

from collections import Counter

_SHORTEST_POLL_S = 0.005  # about one round trip to a real instrument
_LONGEST_POLL_S = 0.1
_MAX_FREE_QUERIES = 100
_MAX_COMMAND_REPEATS = 3


class PollCost:
    """Recognises polls, and says how long each takes.

    A poll is a query that is asked again, although the clock has not moved and no command has been sent since. A
    program that never polls therefore takes the same bench time as the same steps take without sockets. A command
    that is sent over and over, as by a guard that stops an axis at each turn of its loop, does not count. To end any
    other loop of queries too, every 100th query at one instant is a poll.

    A poll takes 5 ms. While the replies stay the same, each poll takes twice as long as the last, up to 0.1 s, so that
    waiting for the end of a long move needs few round trips. A client that watches a position sees every 5 ms of it.
    """

    def __init__(self) -> None:
        self._instant_s = 0.0
        self._asked: set[tuple[str, str]] = set()  # at that instant, since the last command
        self._query_count = 0  # at that instant
        self._replies: dict[tuple[str, str], str | None] = {}  # the latest to each query since the last command
        self._commands: Counter[tuple[str, str | None]] = Counter()  # since anything but a poll moved the clock
        self._has_just_charged = False
        self._next_cost_s = _SHORTEST_POLL_S

    def charge(self, now_s: float, instrument: str, query: str) -> float:
        """Return the seconds that must pass before a query is answered, which is 0 unless it is a poll."""
        if now_s != self._instant_s:
            self._start_instant(now_s)
            if not self._has_just_charged:
                self._commands.clear()
        self._has_just_charged = False
        if (instrument, query) in self._asked or self._query_count >= _MAX_FREE_QUERIES:
            cost_s = self._next_cost_s
            self._next_cost_s = min(2 * cost_s, _LONGEST_POLL_S)
            self._start_instant(now_s)
            self._has_just_charged = True
            return cost_s
        self._asked.add((instrument, query))
        self._query_count += 1
        return 0.0

    def note_reply(self, instrument: str, query: str, reply: str | None) -> None:
        """Record a query's reply. One that is news to the client makes the next poll short again."""
        if self._replies.get((instrument, query)) != reply:
            self._next_cost_s = _SHORTEST_POLL_S
            if len(self._replies) >= _MAX_FREE_QUERIES:
                self._replies.clear()
            self._replies[instrument, query] = reply

    def note_command(self, instrument: str, line: str | None) -> None:
        """Record that a line without a query was sent, after which any query may have a new answer."""
        if len(self._commands) >= _MAX_FREE_QUERIES:
            self._commands.clear()
        self._commands[instrument, line] += 1
        if self._commands[instrument, line] <= _MAX_COMMAND_REPEATS:
            self._asked.clear()
            self._replies.clear()

    def _start_instant(self, now_s: float) -> None:
        self._instant_s = now_s
        self._asked.clear()
        self._query_count = 0
