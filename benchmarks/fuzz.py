"""Give mutated input to sartwin's own readers, and list whatever is neither a result nor a clear refusal.

    python benchmarks/fuzz.py [--inputs N] [--seed N] [--keep DIR] [READER ...]

The mutations are seeded, so a run repeats exactly. A warning counts as a fault, and so does an input that takes more
processor time or memory than the caps below. The exit status is 1 if there was a fault.
"""

import argparse
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from sartwin import scenarios
from sartwin.fdtd import InputError
from sartwin.instruments.wire import dispatch, transcript
from sartwin.twin import load_scenario, read_scan
from sartwin.twin.formats.certificates import read_certificate
from sartwin.twin.formats.discharge_table import read_discharge
from sartwin.twin.formats.liquid_table import read_liquid
from sartwin.twin.formats.rule_files import read_rule_file
from sartwin.twin.formats.text import read_text
from sartwin.twin.lab.lab import Lab, lab_builder
from sartwin.twin.remote.served_lab import ServedLab

MAX_INPUT_BYTES = 200_000
MAX_SECONDS = 2.0
MAX_GROWTH_MB = 200
ROOT = Path(__file__).parents[1]

_VALUE = re.compile(rb'"[^"\n]*"|[-+]?\d[\d.]*(?:[eE][-+]?\d+)?|\btrue\b|\bfalse\b|\bnull\b')
_ODD_VALUES = [
    *b"0 -1 -0.0 1 3 0.5 1e-320 1e-30 1e9 1e30 1e308 -1e308 1e999 nan inf -inf NaN Infinity null true 1,5 0x10".split(),
    *(b'""', b'"x"', b'"~x/y.z"', rb'"\u0000"', rb'"\ud800"', b"[]", b"[1]", b"[[1, 2], []]", b"{}", b"[{}]"),
    *(b"{a = 1}", b"1979-05-27", b"9" * 30, b"9" * 400, b"9" * 5000, b"[" * 3000, "²".encode(), "٣".encode()),
]
_ODD_TEXT = [bytes([byte]) for byte in b"\0\t\n\r \"#%'(),-.:;=?[\\]e{|}\x1a\x85\xff"] + [b"a.", b"\xef\xbb\xbf"]
_LINES = {
    "generator": "*RST;:FREQ 2.45 GHz;:POW -3 dBm\nOUTP ON;*OPC?\n*ESE 32;*SRE 16;*STB?\nPOW? MAX\nSYST:ERR?",
    "power_meter": "FREQ 2.45e9\nINIT;*WAI;FETC?\nUNIT:POW W\nREAD?\nSYST:ERR?",
    "readout": 'FUNC "VOLT:DC"\nVOLT:NPLC 1\nVOLT:APER 0.02\nVOLT:RANG 0.1\nSAMP:COUN 2\nROUT:SCAN (@1:3)\nREAD?',
    "control": 'TIME:ADV 1.5\nTIME:WAIT 2\nTIME:PAUS 0\nTRUT:COLL?\nFAUL "silence"\nAUD? 1.2,0.8\nSYST:ERR?',
    "robot": "1MO;2MO;3MO\n1VA20;1AC50\n1PA5.5;1WS10\n2PR-3\n1SN2\n1SL-100\n1DH0\nWT100\n1TP;TB?",
}


class Reader(NamedTuple):
    """A reader under test, and the valid inputs from which its mutants are made."""

    read: Callable[[Path], object]
    originals: list[bytes]


class TimeCapExceeded(BaseException):
    """An input took too long. No reader's `except Exception` can swallow this."""


@dataclass
class Tally:
    """What one reader did with its mutants. `faults` holds the first input that raised each kind of fault."""

    outcomes: Counter[str] = field(default_factory=Counter)
    longest_s: float = 0.0
    growth_mb: float = 0.0
    faults: dict[str, bytes] = field(default_factory=dict)


def mutate(original: bytes, rng: random.Random) -> bytes:
    """Return an input after one to three random edits."""
    data = original
    for _ in range(rng.choice((1, 1, 2, 3))):
        start = rng.randint(0, len(data))
        end = start + rng.randint(1, 12)
        edit = rng.choice(("value", "value", "value", "value", "insert", "repeat", "delete", "cut", "byte", "line"))
        if edit == "value" and (values := list(_VALUE.finditer(data))):
            start, end = rng.choice(values).span()
            data = data[:start] + rng.choice(_ODD_VALUES) + data[end:]
        elif edit == "insert":
            data = data[:start] + rng.choice(_ODD_TEXT) * rng.choice((1, 1, 3, 4000, 40_000)) + data[start:]
        elif edit == "repeat":
            data = data[:start] + data[start:end] * rng.choice((2, 50, 5000)) + data[end:]
        elif edit == "delete":
            data = data[:start] + data[end:]
        elif edit == "cut":
            data = data[:start]
        elif edit == "byte":
            data = data[:start] + rng.randbytes(1) + data[start + 1 :]
        else:
            lines = data.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
            data = b"\n".join(lines)
    return data[:MAX_INPUT_BYTES]


@cache
def _lab_builder() -> Callable[[], Lab]:
    return lab_builder(load_scenario("system-check-2450"))


@contextmanager
def _instruments(speed: float | None) -> Iterator[ServedLab]:
    """Yield instruments without sockets, and raise any error of a command that a server would only log."""
    errors: list[BaseException | None] = []
    with mock.patch.object(dispatch._log, "exception", side_effect=lambda _: errors.append(sys.exception())):
        yield ServedLab(_lab_builder(), speed)
    if errors and errors[0]:
        raise errors[0]


def _replay(path: Path) -> None:
    recorded = transcript.read_transcript(path.name, read_text(path, limit_mb=1))
    with _instruments(recorded.speed) as instruments:
        transcript.replay(instruments, recorded)


def _send(path: Path) -> None:
    """Send each line to the instrument that the first line names. A bad command goes to its error queue."""
    name, *lines = re.split("[\r\n]", path.read_bytes().decode("latin-1"))
    if name not in _LINES:
        raise InputError("no such instrument")
    with _instruments(None) as instruments:
        for line in lines[:20]:
            job = dispatch.Job(instruments, name, line[: dispatch.MAX_LINE_BYTES])
            if job.done and job.reply is not None and (not job.reply.isascii() or "\n" in job.reply):
                raise ValueError("a reply is not one line of ASCII")


def readers() -> dict[str, Reader]:
    """Return the readers by name."""

    def files(*patterns: str) -> list[bytes]:
        return [path.read_bytes() for pattern in patterns for path in sorted(ROOT.glob(pattern))]

    def dialects(tables: list[bytes]) -> list[bytes]:
        semicolons = [table.replace(b",", b";").replace(b".", b",") for table in tables]
        return [*tables, *semicolons, *(b"Probe 1\n# " + table.replace(b",", b" ") + b"End\n" for table in tables)]

    liquid = b"Frequency (GHz),e',e''\n0.9,41.5,19.4\n1.8,40.0,14.0\n2.45,39.2,13.2\n"
    discharge = b"time_s,power_db\n0,0.0\n600,-0.1\n1200,-0.25\n2400,-0.6\n"
    matrix = b"y/x,-8,0,8\n-8,0.5,0.7,0.5\n0,0.7,1.0,0.7\n8,0.5,0.7,0.5\n"
    (recorded,) = files("tests/samples/transcript.jsonl")
    short = re.sub(rb'"scenario": ".*"', b'"scenario": ""', recorded, count=1)
    sessions = {name: f"{name}\n{lines}".encode() for name, lines in _LINES.items()}
    built_in = [text.encode() for text in scenarios.built_in().values()]
    return {
        "scan": Reader(read_scan, dialects([*files("tests/samples/run/scan-*.csv"), matrix])),
        "liquid": Reader(read_liquid, dialects([*files("tests/samples/records/liquid.csv"), liquid])),
        "discharge": Reader(read_discharge, dialects([discharge])),
        "scenario": Reader(load_scenario, built_in + 20 * files("tests/samples/run/scenario.toml")),
        "rules": Reader(read_rule_file, files("tests/samples/rules.toml", "twin/measurement/rules/**/*.toml")),
        "certificate": Reader(read_certificate, files("tests/samples/**/certificate.*")),
        "transcript": Reader(_replay, [short, short.replace(b'"speed": null', b'"speed": 1.0')]),
        "esp300": Reader(_send, [sessions.pop("robot")]),
        "scpi": Reader(_send, list(sessions.values())),
    }


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


@contextmanager
def _within_caps() -> Iterator[None]:
    """Raise if the block warns, takes too long, or raises this process's peak memory by too much."""

    def interrupt(*_: object) -> None:
        raise TimeCapExceeded

    peak_mb = _peak_mb()
    handler = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, MAX_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        if _peak_mb() - peak_mb > MAX_GROWTH_MB:
            raise MemoryError


def fuzz(reader: Reader, count: int, seed: int, path: Path) -> Tally:
    """Give a reader `count` mutants, each in the file at `path`."""
    path.write_bytes(reader.originals[0])
    reader.read(path)  # imports, compiles and solves outside the caps
    rng = random.Random(seed)
    tally = Tally()
    peak_mb = _peak_mb()
    for _ in range(count):
        data = mutate(rng.choice(reader.originals), rng)
        path.write_bytes(data)
        start_s = time.process_time()
        try:
            with _within_caps():
                reader.read(path)
            tally.outcomes["read"] += 1
        except InputError:
            tally.outcomes["refused"] += 1
        except (Exception, TimeCapExceeded) as error:
            tally.outcomes["fault"] += 1
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "sartwin" in frame.filename]
            place = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else "the reader"
            tally.faults.setdefault(f"{type(error).__name__} in {place}: {str(error)[:60]}", data)
        tally.longest_s = max(tally.longest_s, time.process_time() - start_s)
    tally.growth_mb = _peak_mb() - peak_mb
    return tally


def main() -> int:
    by_name = readers()
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("readers", nargs="*", default=list(by_name), metavar="READER", help=", ".join(by_name))
    parser.add_argument("--inputs", type=int, default=2000, help="how many inputs each reader gets")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder for the inputs that raised a fault")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))  # so that a blow-up cannot take the machine's memory
    print("| Reader | Read | Refused | Faults | Longest, s | Growth of peak memory, MB |\n|---|---|---|---|---|---|")
    fault_count = 0
    with tempfile.TemporaryDirectory() as folder:
        for name in options.readers:
            tally = fuzz(by_name[name], options.inputs, options.seed, Path(folder, "input.txt"))
            counts = " | ".join(f"{tally.outcomes[outcome]:,}" for outcome in ("read", "refused", "fault"))
            print(f"| {name} | {counts} | {tally.longest_s:.2f} | {tally.growth_mb:.0f} |", flush=True)
            for number, (fault, data) in enumerate(tally.faults.items()):
                print(f"{name}-{number}: {fault}", file=sys.stderr)
                if options.keep:
                    options.keep.mkdir(exist_ok=True)
                    (options.keep / f"{name}-{number}").write_bytes(data)
            fault_count += len(tally.faults)
    return 1 if fault_count else 0


if __name__ == "__main__":
    sys.exit(main())
