"""Checkpoints, from which a long job resumes: `KIND-progress.jsonl` has a header and a line for each result."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.solver.solve import SOLVER_VERSION
from sartwin.twin.storage.run_folder import check_writable

FORMAT = 1


class Checkpoint:
    """The results that an earlier attempt at a job saved, and the file to which new results are appended.

    Attributes:
        done: The earlier attempt's results, by key.
    """

    def __init__(self, done: dict[str, Any], file: IO[str] | None = None) -> None:
        self.done = done
        self._file = file

    def save(self, key: str, value: Any) -> None:
        """Append a result to the file at once, if there is a file. This does not add it to `done`."""
        if self._file:
            self._file.write(json.dumps([key, value]) + "\n")
            self._file.flush()


@contextmanager
def open_checkpoint(folder: Path | None, kind: str, subject: str, overwrite: bool) -> Iterator[Checkpoint]:
    """Open the checkpoint of a job, and resume from it if the same job wrote it.

    Args:
        folder: The job's output folder. With `None`, nothing is read or saved.
        kind: The kind of job, which names the checkpoint and the result file.
        subject: Any text that changes whenever the job's results would.
        overwrite: Whether to discard any earlier checkpoint and result, and start again.

    Raises:
        InputError: The folder is not writable, or holds another job of this kind and `overwrite` is false.
    """
    if folder is None:
        yield Checkpoint({})
        return
    check_writable(folder)
    path = folder / f"{kind}-progress.jsonl"
    result_path = folder / f"{kind}.json"
    identity = f"{metadata.version('sartwin')}/{SOLVER_VERSION}/{subject}"
    header = {"kind": kind, "format": FORMAT, "subject": hashlib.sha256(identity.encode()).hexdigest()}

    is_resuming = not overwrite and (path.exists() or result_path.exists())
    entries = _read_entries(path, header) if is_resuming else {}
    if entries is None:
        raise InputError(
            f"--out {folder}: it holds the {kind} of another scenario, other settings, another procedure or another "
            "sartwin version; choose another folder, or add --overwrite"
        )
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("a" if is_resuming else "w") as file:
        if not is_resuming:
            result_path.unlink(missing_ok=True)
            print(json.dumps(header), file=file, flush=True)
        size_at_start = file.tell()
        try:
            yield Checkpoint(entries, file)
        except BaseException as error:
            if not is_resuming and file.tell() == size_at_start:  # there is nothing to resume from
                path.unlink()
            else:
                error.add_note(f"The work so far is saved; the same command with --out {folder} resumes it")
            raise


def _read_entries(path: Path, header: dict[str, Any]) -> dict[str, Any] | None:
    """Return a checkpoint's entries, or `None` if the file is missing or has another header.

    A line that an interruption left unfinished is cut off the file, so that new entries can be appended.
    """
    if not path.exists():
        return None
    entries = {}
    with path.open("rb+") as file:
        if file.readline().strip() != json.dumps(header).encode():
            return None
        valid_size = file.tell()
        for line in file:
            if not line.endswith(b"\n"):
                break
            try:
                key, value = json.loads(line)
            except (ValueError, TypeError):
                break
            entries[key] = value
            valid_size += len(line)
        file.truncate(valid_size)
    return entries
