"""Describe everything that decides a job's results, so that its checkpoint can tell whether it may be resumed."""

import inspect
import marshal
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from sartwin.twin.config.scenario import Scenario
from sartwin.twin.measurement.procedures.file_watch import Digests, is_users
from sartwin.twin.measurement.procedures.registry import BUILT_IN, NamedProcedure, Procedure
from sartwin.twin.storage.checkpoint import Subject
from sartwin.twin.storage.run_folder import scenario_text
from sartwin.twin.studies.user_files import UserFiles, functions_of

_WORDING_KEYS = ("description", "report")


def subject_of(scenarios: Iterable[Scenario], procedures: Iterable[Procedure]) -> Subject:
    """Return the subject of a job that runs each of these scenarios with the procedure at the same position."""
    parts: defaultdict[str, str] = defaultdict(str)
    files: Digests = {}
    scanned = set()
    for n, (scenario, procedure) in enumerate(zip(scenarios, procedures, strict=True)):
        for key, value in tomllib.loads(scenario_text(scenario)).items():  # which holds the small files that it names
            if key not in _WORDING_KEYS:
                parts[key] += f"{n}:{value!r}\n"
        parts["the field or a file that it is made from"] += scenario.scene.digest()
        parts["the procedure's function"] += repr(list(_describe(procedure)))
        options = scenario.procedure.options
        if procedure not in BUILT_IN.values() and (use := (id(procedure), repr(options))) not in scanned:
            scanned.add(use)
            files |= UserFiles(procedure, options).digests()
    return Subject(dict(parts), files)


def _describe(procedure: Procedure) -> Iterator[object]:
    """Yield which function a procedure is, its code if no file of the user's holds that, and its bound values."""
    for function in functions_of(procedure):
        yield function.__module__, function.__qualname__
        file = getattr(function, "__globals__", {}).get("__file__")
        if file and is_users(file):
            yield file
        if isinstance(procedure, NamedProcedure):  # whose state follows from its files
            return
        yield _code_of(function)
        if inspect.isfunction(function):
            yield _plain([function.__defaults__, *(function.__kwdefaults__ or {}).items()])
            for cell in function.__closure__ or ():
                with suppress(ValueError):  # an empty cell
                    yield _plain([cell.cell_contents])
    if isinstance(procedure, partial):
        yield _plain([*procedure.args, *procedure.keywords.items()])
    else:
        yield _plain(getattr(getattr(procedure, "__self__", procedure), "__dict__", {}).items())


def _code_of(function: Any) -> object:
    try:
        return inspect.getsource(inspect.getmodule(function) or function)
    except (OSError, TypeError):  # as for a function that was typed at the prompt
        code = getattr(function, "__code__", None)
        return code and marshal.dumps((code.co_code, code.co_consts, code.co_names), 0)


def _plain(values: Iterable[object]) -> list[object]:
    """Return the numbers and texts among some values. Other objects have no text that is the same in every process."""
    return [
        _plain(value) if isinstance(value, tuple) else value
        for value in values
        if isinstance(value, tuple | str | int | float)
    ]
