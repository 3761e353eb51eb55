"""Find a Python interpreter that has Meep, and build the command that starts it on a number of MPI ranks."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from sartwin.fdtd.base.spec import InputError

_INSTALL_HINT = (
    "Install it with `conda create -n meep -c conda-forge pymeep` or `apt-get install python3-meep-openmpi "
    "python3-mpi4py python3-scipy python3-matplotlib` (the `meep` on PyPI is an unrelated package), "
    "and if it is still not found, set SARTWIN_MEEP_PYTHON to its interpreter"
)
# This avoids importing Meep, which would start MPI. The unrelated `meep` on PyPI has no simulation.py.
_DETECTION_SCRIPT = (
    "import importlib.util, os, sys; spec = importlib.util.find_spec('meep'); "
    "sys.exit(not (spec and os.path.exists(os.path.join(os.path.dirname(spec.origin), 'simulation.py'))))"
)


def find_python() -> str:
    """Return `SARTWIN_MEEP_PYTHON`, or the first interpreter found that has Meep."""
    if configured := os.environ.get("SARTWIN_MEEP_PYTHON"):
        if _has_meep(configured):
            return os.path.abspath(shutil.which(configured) or configured)  # noqa: PTH100  # keeps a venv's symlink
        raise InputError(f"SARTWIN_MEEP_PYTHON: {configured} is not a Python that has Meep. {_INSTALL_HINT}")
    for candidate in dict.fromkeys(_candidates()):
        if _has_meep(candidate):
            return candidate
    raise InputError(f"solver.engine: Meep was not found. {_INSTALL_HINT}")


def launcher(python: str, ranks: int) -> list[str]:
    """Return the start of a command line that runs a script on this many ranks."""
    if ranks == 1:
        return [python]
    mpirun = shutil.which("mpirun", path=Path(python).parent) or shutil.which("mpirun")  # conda brings its own
    if mpirun is None:
        raise InputError("solver.ranks: more than one rank needs mpirun; get it with `apt-get install openmpi-bin`")
    return [mpirun, "-np", str(ranks), python]


def _candidates() -> Iterator[str]:
    """Yield this interpreter, then each `python3` on the path, in the system's folders and in conda environments."""
    yield sys.executable
    folders = [*os.get_exec_path(), *os.defpath.split(os.pathsep)]
    conda = Path("~/.conda/environments.txt").expanduser()
    if conda.is_file():
        folders += [str(Path(prefix) / "bin") for prefix in os.fsdecode(conda.read_bytes()).splitlines()]
    for folder in filter(os.path.isabs, folders):
        if python := shutil.which("python3", path=folder):
            yield python


def _has_meep(python: str) -> bool:
    try:
        return (
            subprocess.run([python, "-c", _DETECTION_SCRIPT], capture_output=True, timeout=60, check=False).returncode
            == 0
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
