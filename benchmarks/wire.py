"""Time the served twin: a query against a bare echo server, system checks over sockets, and moves in real time."""

import io
import json
import os
import runpy
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

from sartwin.twin import Control, load_scenario, run

EXAMPLE = Path(__file__).parents[1] / "examples" / "pyvisa_system_check.py"
ECHO = """
import socket
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
connection, _ = listener.accept()
connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
while data := connection.recv(4096):
    connection.sendall(data)
"""


@contextmanager
def python_process(*arguments: str) -> Iterator[str]:
    """Run Python in a child process, and yield the first line that it prints."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, *arguments], cwd=folder, **streams) as child,
    ):
        try:
            yield child.stdout.readline()
        finally:
            child.terminate()


@contextmanager
def served(mode: str) -> Iterator[dict[str, str]]:
    """Run `sartwin serve` with this `--time`, and yield its address line."""
    command = "from sartwin.twin.cli.app import main; main()"
    with python_process("-c", command, "serve", "system-check-2450", "--port", "0", "--time", mode) as line:
        yield json.loads(line)


def connect(port: str) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", int(port)))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def seconds_to_answer(connection: socket.socket, query: bytes) -> float:
    start_s = time.perf_counter()
    connection.sendall(query)
    connection.recv(4096)
    return time.perf_counter() - start_s


def median_round_trip(connection: socket.socket) -> float:
    return statistics.median(seconds_to_answer(connection, b":POW?\n") for _ in range(1000))


def time_query() -> None:
    # Waking another core costs more than the query, so both servers share a core: first the client's, then another.
    cores = sorted(os.sched_getaffinity(0))
    for place, core in (("on the client's core", cores[0]), ("on another core", cores[-1])):
        os.sched_setaffinity(0, {core})
        with served("virtual") as lab, python_process("-c", ECHO) as port:
            os.sched_setaffinity(0, {cores[0]})
            with connect(port) as echo, connect(lab["generator"].split("::")[2]) as generator:
                rounds = [[median_round_trip(peer) for peer in (echo, generator)] for _ in range(15)]
        echo_us, query_us = (1e6 * statistics.median(times) for times in zip(*rounds, strict=True))
        ratio = query_us / echo_us
        print(f"Served {place}, a query takes {query_us:.0f} µs and an echo {echo_us:.0f} µs: {ratio:.1f} times.")
    os.sched_setaffinity(0, cores)


def time_system_check() -> None:
    with served("virtual") as lab:
        completed = run(load_scenario("system-check-2450", {"instruments": lab}))
        speed = completed.bench_time_s / completed.wall_time_s
        print(f"A system check over sockets runs {speed:,.0f} times as fast as bench time.")


def time_pyvisa_example() -> None:
    speeds = []
    with served("virtual") as lab, Control(lab["control"]) as control:
        for _ in range(6):
            control.reset()
            start_s = time.perf_counter()
            address_line = io.StringIO(json.dumps(lab))
            with mock.patch("sys.stdin", address_line), redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
                runpy.run_path(str(EXAMPLE))
            speeds.append(control.now_s() / (time.perf_counter() - start_s))
            if "passed" not in output.getvalue():
                sys.exit(f"{EXAMPLE.name} did not pass: {output.getvalue()}")
    speed = statistics.median(speeds[1:])  # the first run also imports SciPy
    print(f"{EXAMPLE.name} runs {speed:,.0f} times as fast as bench time, or {speeds[0]:,.0f} times on its first run.")


def time_moves() -> None:
    # At the default 25 mm/s and 50 mm/s², with 0.5 s to settle: the short move never reaches full speed.
    expected_s = {2: 2 * (2 / 50) ** 0.5 + 0.5, 50: 50 / 25 + 25 / 50 + 0.5}
    with served("real") as lab, connect(lab["robot"].split("::")[2]) as robot:
        for distance_mm, model_s in expected_s.items():
            late_s = seconds_to_answer(robot, f"1PR{distance_mm};1WS;1MD?\r".encode()) - model_s
            print(f"In real time, a move of {model_s:.1f} s ends {1e3 * late_s:+.1f} ms from the model's.")


if __name__ == "__main__":
    time_query()
    time_system_check()
    time_pyvisa_example()
    time_moves()
