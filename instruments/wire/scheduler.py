"""Decide which client's line runs next, and when the virtual clock moves. Nothing here depends on the transport."""

import math
from collections.abc import Callable
from itertools import islice
from typing import cast

from sartwin.instruments.wire.dispatch import InstrumentSet, Job
from sartwin.instruments.wire.polling import PollCost
from sartwin.instruments.wire.session import Session
from sartwin.instruments.wire.stops import Stop, Stoppable
from sartwin.instruments.wire.transcript import Recorder

_EVENTS_BETWEEN_RECEIVES = 1000

# Alone on a line of the control channel, it gives the bench time and the clock's speed, which is 0 in virtual time.
# It is neither a poll nor a part of the transcript, so asking it changes no other reply.
CLOCK_QUERY = "TIME:STAMP?"


class Scheduler:
    """Executes the lines of every session, applies link faults, and records the transcript.

    A line that waits holds only its own session. In virtual time, the clock moves only while a client awaits a reply,
    which is when a program on a real bench would be standing still. A robot's stop overtakes every queue.

    Args:
        instruments: The instruments and their clock.
        receive: Queues whatever has arrived from the clients, without waiting, and returns whether anything had.

    Attributes:
        sessions: The open sessions. Transports add and remove them.
        recorder: Writes a transcript, if set.
    """

    def __init__(self, instruments: InstrumentSet, receive: Callable[[], bool]) -> None:
        self.instruments = instruments
        self.sessions: list[Session] = []
        self.recorder: Recorder | None = None
        self._receive = receive
        self._stoppable = {name for name, each in instruments.interpreters.items() if isinstance(each, Stoppable)}
        self._poll_cost = PollCost()

    def run(self) -> bool:
        """Execute queued lines until none can be started. Return whether the virtual clock has further to go.

        A program that is waiting for a reply cannot have sent anything since its query, on any connection. Commands
        therefore run before queries, and a query runs only when nothing more has arrived. This keeps the order of
        one program's lines across all of its connections.
        """
        while True:
            self.instruments.pacer.catch_up()
            for session in self.sessions:
                if session.job and session.job.done:
                    self._finish(session, session.job)
            stops = self._find_stops()
            ready = [session for session in self.sessions if session.ready and session not in stops]
            if commands := [session for session in ready if not self._has_query_next(session)]:
                for session in commands:
                    self._poll_cost.note_command(session.instrument, session.lines[0])
                    self._start(session, is_query=False)
            elif stops:
                session = next(iter(stops))
                self._stop(session, *stops[session])
            elif asking := next(filter(_asks_for_time, ready), None):
                self._tell_time(asking)
            elif not (ready or self._is_reply_awaited()):
                return False
            elif self._receive() and self._has_command_ready():
                continue
            elif ready:
                for session in ready:
                    if not self._spend_time_on_poll(session):
                        self._start(session, is_query=True)
            elif not self._advance_until_a_line_ends():
                return self.instruments.pacer.env.peek() < math.inf

    def finish_a_wait(self) -> bool:
        """Move the virtual clock until a line ends, although no client awaits a reply. Return whether one did."""
        return self.instruments.pacer.moves_on_demand and self._advance_until_a_line_ends()

    def _tell_time(self, session: Session) -> None:
        session.take_line(is_ignored=False)
        pacer = self.instruments.pacer
        session.channel.send_reply(f"{float(pacer.env.now)!r},{pacer.speed or 0!r}\n".encode(), 0.0)

    def _has_command_ready(self) -> bool:
        has_command = any(session.ready and not self._has_query_next(session) for session in self.sessions)
        return has_command or bool(self._find_stops())

    def _find_stops(self) -> dict[Session, tuple[int, Stop]]:
        """Return the stops that must act now, by session, each with the index of its line in the queue.

        Those are the stops that are next in their queue, and those that a wait is holding up.
        """
        stops = {}
        for session in self.sessions:
            if session.lines and session.instrument in self._stoppable and not self._is_cut_off(session.instrument):
                find_stop = cast(Stoppable, self.instruments.interpreters[session.instrument]).find_stop
                for index, line in enumerate(islice(session.lines, 1 if session.ready else None)):
                    if line and (stop := find_stop(line)):
                        stops[session] = index, stop
                        break
        return stops

    def _stop(self, session: Session, index: int, stop: Stop) -> None:
        """Execute a stop at once, and cancel the moves that any session has queued before it for that instrument."""
        name = session.instrument
        line = session.lines[index]
        if len(self.sessions) > 1:
            self._receive()  # moves that were sent before the stop may still be on their way
            if index >= len(session.lines) or session.lines[index] is not line:  # a device clear has emptied the queue
                return
        for other in self.sessions:
            if other.instrument == name and other is not session:
                other.cancel_moves(len(other.lines))
        self._poll_cost.note_command(name, line)
        if session.ready and not (index or stop.follows_move):
            self._start(session, is_query=self._has_query_next(session))
            return
        session.take_stop(index, stop)
        urgent = Session(name, session.channel)  # the session itself may be busy with a line that waits
        urgent.lines.append(stop.commands)
        self._start(urgent, is_query=False)

    def _is_cut_off(self, name: str) -> bool:
        """Return whether a link fault keeps lines from an instrument."""
        faults = self.instruments.pacer.env.faults
        return bool(
            faults.active
            and (faults.find("silence", instrument=name) or faults.find("dropped-connection", instrument=name))
        )

    def _has_query_next(self, session: Session) -> bool:
        return self.instruments.interpreters[session.instrument].is_query(session.lines[0] or "")

    def _is_reply_awaited(self) -> bool:
        """Return whether the virtual clock must move: a line waits, and its client cannot go on until it has ended."""
        if not self.instruments.pacer.moves_on_demand:
            return False
        for session in self.sessions:
            if session.job:
                is_query = self.instruments.interpreters[session.instrument].is_query
                if (
                    session.job_is_query
                    or session.full
                    or any(is_query(line or "") for line in reversed(session.lines))
                ):
                    return True
        return False

    def _advance_until_a_line_ends(self) -> bool:
        """Process events until some session's line ends. Return False if none did, so that the sockets get a turn."""
        env = self.instruments.pacer.env
        jobs = [session.job for session in self.sessions if session.job]
        for _ in range(_EVENTS_BETWEEN_RECEIVES):
            if env.peek() == math.inf:
                break
            self.instruments.pacer.advance_to(env.peek())
            if any(job.done for job in jobs):
                return True
        return False

    def _spend_time_on_poll(self, session: Session) -> bool:
        """Move the virtual clock if the session's next query is a poll, and return whether it was.

        The clock stops at the bench's next event, so a poll never hides the end of an operation.
        """
        pacer = self.instruments.pacer
        if not pacer.moves_on_demand:
            return False
        pacer.advance_to(pacer.env.now)
        cost_s = self._poll_cost.charge(pacer.env.now, session.instrument, session.lines[0] or "")
        if cost_s:
            pacer.advance_to(min(pacer.env.now + cost_s, pacer.env.peek()))
        return bool(cost_s)

    def _start(self, session: Session, is_query: bool) -> None:
        """Start a session's next line, unless a link fault keeps it from the instrument."""
        pacer = self.instruments.pacer
        env = pacer.env
        if not env.format_1:
            pacer.advance_to(env.now)  # as a replay does, so that both see the same state
        name = session.instrument
        ignored = self._is_cut_off(name)
        line = session.take_line(ignored)
        if self.recorder:
            session.job_number = self.recorder.command(env.now, name, line, ignored)
        if line is None:
            self.instruments.interpreters[name].report_overrun()
        elif not ignored:
            session.job = job = Job(self.instruments, name, line)
            session.job_is_query = is_query
            if job.done:
                self._finish(session, job)

    def _finish(self, session: Session, job: Job) -> None:
        """End the session's job, and send its reply with any link fault applied."""
        session.job = None
        if (reply := job.reply) is None:
            return
        name = session.instrument
        self._poll_cost.note_reply(name, job.line, reply)
        env = self.instruments.pacer.env
        sent = reply
        delay_s = 0.0
        if env.faults.active:
            if env.faults.find("garbled-reply", instrument=name):
                sent = "".join("#" if n % 3 == 0 else letter for n, letter in enumerate(reply))
            if slow := env.faults.find("slow-reply", instrument=name):
                delay_s = slow.delay_s
        if self.recorder:
            self.recorder.reply(session.job_number, env.now, reply, sent)
        line_end = self.instruments.interpreters[name].line_end
        session.channel.send_reply((sent + line_end).encode("latin-1", "replace"), delay_s)


def _asks_for_time(session: Session) -> bool:
    return session.instrument == "control" and (session.lines[0] or "").strip().upper() == CLOCK_QUERY
