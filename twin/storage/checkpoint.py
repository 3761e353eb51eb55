"""Work that is saved as it is done, a line of JSON to each piece, so that a long job can resume."""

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
    """`done` holds what an earlier attempt left, by key."""

    def __init__(self, done: dict[str, Any], file: IO[str] | None = None) -> None:
        self.done, self._file = done, file

    def save(self, key: str, value: Any) -> None:
        if self._file:
            self._file.write(json.dumps([key, value]) + "\n")
            self._file.flush()


@contextmanager
def open_checkpoint(folder: Path | None, kind: str, subject: str, overwrite: bool) -> Iterator[Checkpoint]:
    """Yield a folder's journal of some kind of work. `subject` is any text that changes whenever the results would."""
    if folder is None:
        yield Checkpoint({})
        return
    check_writable(folder)
    path, versions = folder / f"{kind}-progress.jsonl", f"{metadata.version('sartwin')}/{SOLVER_VERSION}"
    header = {"kind": kind, "format": FORMAT, "subject": hashlib.sha256(f"{versions}/{subject}".encode()).hexdigest()}
    earlier = path.exists() or (folder / f"{kind}.json").exists()
    done = _read(path, header) if earlier and not overwrite else None
    if earlier and done is None and not overwrite:
        held = f"it holds the {kind} of another scenario, other settings, another procedure or another sartwin"
        raise InputError(f"--out {folder}: {held}; choose another, or add --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    with path.open("w" if done is None else "a") as file:
        if done is None:
            (folder / f"{kind}.json").unlink(missing_ok=True)
            print(json.dumps(header), file=file, flush=True)
        empty = file.tell() if done is None else None
        try:
            yield Checkpoint(done or {}, file)
        except BaseException as error:
            if file.tell() == empty:
                path.unlink()
            else:
                error.add_note(f"The work until then is saved; the same command with --out {folder} resumes it")
            raise


def _read(path: Path, header: dict[str, Any]) -> dict[str, Any] | None:
    """Return a journal's entries if it has this header, after cutting off any line that was left unfinished."""
    if not path.exists():
        return None
    done = {}
    with path.open("rb+") as file:
        if file.readline().strip() != json.dumps(header).encode():
            return None
        whole = file.tell()
        for line in file:
            try:
                key, value = json.loads(line if line.endswith(b"\n") else b"")
            except (ValueError, TypeError):
                break
            done[key], whole = value, whole + len(line)
        file.truncate(whole)
    return done
