"""Take a user's procedure, with its modules and data files, to another process or another machine."""

import inspect
import os
import sys
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import chdir
from dataclasses import dataclass, field
from pathlib import Path

import cloudpickle

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.measurement.bench import Bench
from sartwin.twin.measurement.procedures.file_watch import Digests
from sartwin.twin.measurement.procedures.registry import NamedProcedure, Procedure
from sartwin.twin.measurement.procedures.settings import Settings
from sartwin.twin.measurement.procedures.user_modules import IMPORT_STATE_LOCK, UserModules
from sartwin.twin.measurement.results import Result
from sartwin.twin.studies.user_files import functions_of

_MAX_SENT_BYTES = 100 * 2**20  # of one file
_MAX_UNPACKED = 4  # procedures in one worker, which may serve many studies


@dataclass(frozen=True, eq=False)
class PortableProcedure:
    """A user's procedure in a form that can be pickled, and that loads its modules where it is first called.

    A worker that does not have `contents` at their own paths gets a copy of them in a temporary folder.

    Attributes:
        code: The `module:function` to import, or else the pickled procedure.
        folders: The folders from which its modules are imported.
        current_folder: The folder from which its relative paths start.
        contents: The content of the files that it needs, by their full paths.
    """

    code: str | bytes
    folders: tuple[Path, ...]
    current_folder: Path
    contents: dict[Path, bytes]
    _id: uuid.UUID = field(default_factory=uuid.uuid4)

    def __call__(self, bench: Bench, settings: Settings) -> Result:
        with IMPORT_STATE_LOCK:
            unpacked = self.unpack()
            with chdir(unpacked.current_folder), unpacked.modules.active():
                return unpacked.procedure(bench, settings)

    def unpack(self) -> "_Unpacked":
        """Load the procedure in this process, unless that has been done."""
        with IMPORT_STATE_LOCK:
            if self._id not in _unpacked:
                if len(_unpacked) >= _MAX_UNPACKED:
                    _unpacked.pop(next(iter(_unpacked))).close()
                _unpacked[self._id] = _Unpacked(self)
            return _unpacked[self._id]


class _Unpacked:
    """A portable procedure as it is loaded in one worker."""

    def __init__(self, portable: PortableProcedure) -> None:
        self._copy: tempfile.TemporaryDirectory[str] | None = None
        has_files = all(_read(path) == content for path, content in portable.contents.items())
        if not (has_files and os.path.isdir(portable.current_folder)):  # noqa: PTH112  # never raises
            self._copy = tempfile.TemporaryDirectory(prefix="sartwin-procedure-")
            for folder in (portable.current_folder, *(path.parent for path in portable.contents)):
                self._here(folder).mkdir(parents=True, exist_ok=True)
            for path, content in portable.contents.items():
                self._here(path).write_bytes(content)
        self.current_folder = self._here(portable.current_folder)
        self.modules = UserModules([self._here(folder) for folder in portable.folders], share_imported=False)
        try:
            with chdir(self.current_folder), self.modules.active():
                if isinstance(portable.code, str):
                    self.procedure: Procedure = NamedProcedure(portable.code, self.modules).function
                else:
                    self.procedure = cloudpickle.loads(portable.code)
        except Exception as error:  # the user's modules run here, and may raise anything
            self.close()
            raise InputError(
                f"a worker cannot load the procedure ({error}); the workers need the same packages installed, and "
                "every file that the procedure opens by its full path"
            ) from error

    def without_copies(self, files: Digests) -> Digests:
        """Return the files that are not in the temporary copy, whose originals the sender knows."""
        copy = self._copy and Path(self._copy.name).resolve()
        return {path: known for path, known in files.items() if not (copy and Path(path).is_relative_to(copy))}

    def close(self) -> None:
        if self._copy:
            self._copy.cleanup()

    def _here(self, path: Path) -> Path:
        return Path(self._copy.name).resolve() / path.relative_to(path.anchor) if self._copy else path


_unpacked: dict[uuid.UUID, _Unpacked] = {}


def pack(procedure: Procedure, folders: Iterable[Path], files: Iterable[Path] = ()) -> PortableProcedure:
    """Return a procedure in portable form, with the content of those `files` that exist and are not too large."""
    contents = {path: content for path in files if (content := _read(path)) is not None}
    code = procedure.name if isinstance(procedure, NamedProcedure) else _pickle_by_value(procedure)
    return PortableProcedure(code, tuple(folders), Path.cwd(), contents)


def _pickle_by_value(procedure: Procedure) -> bytes:
    """Pickle a procedure with the code and state of its own module, which a worker may be unable to import."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = {
        module
        for module in map(inspect.getmodule, functions_of(procedure))
        if module and module.__name__ in sys.modules and module.__name__ not in already
        if module.__name__.partition(".")[0] not in ("sartwin", "__main__", *sys.stdlib_module_names)
    }
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(procedure)
    except Exception as error:  # each object that cannot be pickled fails in its own way
        raise InputError(
            f"procedure: it cannot be sent to the workers ({error}); name it in procedure.kind, or use one process"
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() and path.stat().st_size <= _MAX_SENT_BYTES else None
    except OSError:
        return None
