"""Atomic file writes, so that an interruption never leaves half a file, and hashes of file contents."""

import hashlib
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sartwin.fdtd.base.spec import InputError


class WriteError(OSError):
    """A file or folder could not be written, for example because the disk is full."""

    def __str__(self) -> str:
        return f"{self.filename}: cannot be written ({self.strerror})"


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an `OSError` into a `WriteError` that names `path`, and not a temporary file that the user never sees."""
    try:
        yield
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from error


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`. That file replaces `path` only if the `with` block ends without error."""
    temporary = path.parent / f".{uuid.uuid4().hex}.part"
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def draft_folder(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder inside `folder`, in which several files are completed before any is moved into place."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            yield Path(draft)


def fingerprint(key: str, path: str) -> str:
    """Return the SHA-256 hash of a file's contents. An error message names `key`, the scenario key of the path."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{key}: {path} cannot be read ({error.strerror})") from error
    except ValueError as error:  # a null character, or one that the locale lacks
        raise InputError(f"{key}: {path!r} cannot be the name of a file on this system") from error
