"""Checkpoints, from which a long job resumes: `KIND-progress.jsonl` has a header and a line for each result.

The header identifies sartwin and the job's settings. Each file that the user's procedure reads has a line too.
"""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, Any, NamedTuple

from sartwin.fdtd.base.atomic_write import writing_to
from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.procedures.file_watch import OUTPUT, OWN_FOLDERS, Digests, changed_files
from sartwin.twin.storage import records
from sartwin.twin.storage.run_folder import check_writable

FORMAT = 2
_FILE_PREFIX = "file/"
_MAX_NAMED_CHANGES = 4


class Subject(NamedTuple):
    """What decides a job's results.

    Attributes:
        parts: Texts that change whenever the results would, by the names that a message gives them.
        files: The user's files that are known to be inputs before the job starts.
    """

    parts: dict[str, str]
    files: Digests


class Checkpoint:
    """The results that an earlier attempt at a job saved, and the file to which new results are appended.

    Attributes:
        done: The earlier attempt's results, by key.
    """

    def __init__(self, done: dict[str, Any], file: IO[str] | None = None, where: str = "") -> None:
        self.done = {key: value for key, value in done.items() if not key.startswith(_FILE_PREFIX)}
        self.has_results = bool(self.done)
        self._files = _files_in(done)
        self._file = file
        self._where = where

    def note_files(self, files: Digests) -> None:
        """Record the user's files that the next results were made from.

        Raises:
            InputError: Earlier results were made from another version of one of the files.
        """
        for path, digest in files.items():
            known = self._files.get(path)
            if known in (digest, OUTPUT):
                continue
            if known is not None and digest != OUTPUT:
                if Path(path).is_dir():  # the procedure's own output can add to a folder that it lists
                    continue
                raise _CannotResumeError(
                    f"{path} changed while the job was running, so its results would mix two versions of that file"
                )
            self._files[path] = digest
            self._append(_FILE_PREFIX + path, digest)

    def refusal(self, reason: str) -> InputError:
        """Return the error which says that the job cannot be resumed, and why."""
        return _refusal(self._where, reason)

    def save(self, key: str, value: Any) -> None:
        """Append a result to the file at once, if there is a file. This does not add it to `done`."""
        self._append(key, value)
        self.has_results = True

    def _append(self, key: str, value: Any) -> None:
        if self._file:
            _write_line(self._file, [key, value])


def _write_line(file: IO[str], entry: object) -> None:
    """Append a line of JSON at once, or raise `WriteError`."""
    with writing_to(Path(file.name)):
        try:
            file.write(json.dumps(entry) + "\n")
            file.flush()
        except OSError:
            file.close()  # or else closing it later would fail again, and hide this error
            raise


@contextmanager
def open_checkpoint(folder: Path | None, kind: str, subject: Subject, overwrite: bool) -> Iterator[Checkpoint]:
    """Open the checkpoint of a job, and resume from it if the same job wrote it.

    Args:
        folder: The job's output folder. With `None`, nothing is read or saved.
        kind: The kind of job, which names the checkpoint and the result file.
        subject: What decides the job's results.
        overwrite: Whether to discard any earlier checkpoint and result, and start again.

    Raises:
        InputError: The folder is not writable, or holds a job that cannot be resumed and `overwrite` is false.
    """
    if folder is None:
        yield Checkpoint({})
        return
    check_writable(folder)
    path = folder / f"{kind}-progress.jsonl"
    result_path = folder / f"{kind}.json"
    where = f"--out {folder}: its {kind}"
    parts = {name: hashlib.sha256(ascii(text).encode()).hexdigest()[:24] for name, text in subject.parts.items()}
    header = {"kind": kind, "format": FORMAT, "sartwin": sartwin_identity(), "subject": parts}

    is_resuming = not overwrite and (result_path.exists() or (path.exists() and path.stat().st_size > 0))
    entries = {}
    if is_resuming:
        _check_header(path, header, where)
        entries = _read_entries(path)
        if changed := changed_files(_files_in(entries)):
            raise _refusal(where, f"the procedure's files have changed ({_some_of(changed)})")
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("a" if is_resuming else "w", encoding="utf-8") as file:
        checkpoint = Checkpoint(entries, file, where)
        try:
            if not is_resuming:
                _write_line(file, header)
                records.discard(folder, kind)
            checkpoint.note_files(subject.files)
            if checkpoint.has_results:
                logging.getLogger(__name__).warning("resuming the %s in %s", kind, folder)
            yield checkpoint
        except BaseException as error:
            if not is_resuming and not checkpoint.has_results:  # there is nothing to resume from
                path.unlink()
            elif not isinstance(error, _CannotResumeError):
                error.add_note(f"The work so far is saved; the same command with --out {folder} resumes it")
            raise


@cache
def sartwin_identity() -> str:
    """Return sartwin's version and a hash of its code and tables, which also tells the builds of one version apart."""
    code = hashlib.sha256()
    for folder in OWN_FOLDERS:
        for path in sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".toml")):
            code.update(path.read_bytes())
    return f"{metadata.version('sartwin')}+{code.hexdigest()[:12]}"


class _CannotResumeError(InputError):
    """The saved results are not those of the job that was asked for."""


def _refusal(where: str, reason: str) -> InputError:
    return _CannotResumeError(f"{where} cannot be resumed, because {reason}; choose another folder, or add --overwrite")


def _check_header(path: Path, header: dict[str, Any], where: str) -> None:
    """Raise `InputError`, with the reason, unless the checkpoint has this header."""
    saved = None
    with suppress(FileNotFoundError, ValueError, RecursionError), path.open("rb") as file:
        line = file.readline()
        saved = json.loads(line) if line.endswith(b"\n") else None
    if not isinstance(saved, dict):
        raise _refusal(where, f"{path.name} is missing or damaged")
    if any(saved.get(key) != header[key] for key in ("format", "sartwin")) or not isinstance(
        saved.get("subject"), dict
    ):
        raise _refusal(where, "another version of sartwin wrote it")
    now, then = header["subject"], saved["subject"]
    if changed := [name for name in now | then if now.get(name) != then.get(name)]:
        raise _refusal(where, f"it is of another scenario or procedure, which differs in {_some_of(changed)}")


def _some_of(names: list[str]) -> str:
    others = len(names) - _MAX_NAMED_CHANGES
    return ", ".join(names[:_MAX_NAMED_CHANGES]) + (f" and {others} more" if others > 0 else "")


def _files_in(entries: dict[str, Any]) -> Digests:
    return {key.removeprefix(_FILE_PREFIX): value for key, value in entries.items() if key.startswith(_FILE_PREFIX)}


def _read_entries(path: Path) -> dict[str, Any]:
    """Return the entries that follow a checkpoint's header.

    A line that an interruption left unfinished is cut off the file, so that new entries can be appended.
    """
    entries = {}
    with path.open("rb+") as file:
        file.readline()
        valid_size = file.tell()
        for line in file:
            if not line.endswith(b"\n"):
                break
            try:
                key, value = json.loads(line)
            except (ValueError, TypeError, RecursionError):
                break
            entries[str(key)] = value
            valid_size += len(line)
        file.truncate(valid_size)
    return entries
