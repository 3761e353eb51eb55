"""Find a Python interpreter that has Meep, and build the command that starts it on a number of MPI ranks."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from sartwin.fdtd.base.spec import InputError

_INSTALL_COMMANDS = (
    '`conda create -n meep -c conda-forge "pymeep=*=mpi_mpich_*"` or `apt-get install python3-meep-openmpi '
    "python3-mpi4py python3-scipy python3-matplotlib openmpi-bin`"
)
_INSTALL_HINT = (
    f"Install it with {_INSTALL_COMMANDS} (the `meep` on PyPI is an unrelated package), "
    "and if it is still not found, set SARTWIN_MEEP_PYTHON to its interpreter"
)
# This avoids importing Meep, which would start MPI. The unrelated `meep` on PyPI has no simulation.py.
_DETECTION_SCRIPT = (
    "import importlib.util, os, sys; spec = importlib.util.find_spec('meep'); "
    "sys.exit(not (spec and os.path.exists(os.path.join(os.path.dirname(spec.origin), 'simulation.py'))))"
)
_RANKS_SCRIPT = "import meep; print('sartwin mpi', int(meep.with_mpi()), meep.count_processors(), flush=True)"
_PROBE_TIMEOUT_S = 120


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
    """Return the start of a command line that runs a script on this many ranks.

    Raises:
        InputError: More than one rank is asked for, and this Meep has no MPI or there is no mpirun.
    """
    if ranks == 1:
        return [python]
    if not _has_mpi(python):
        raise InputError(
            f"solver.ranks: the Meep of {python} was built without MPI, so it runs on one rank only. "
            f"Get a build with MPI from {_INSTALL_COMMANDS}"
        )
    mpirun = shutil.which("mpirun", path=Path(python).parent) or shutil.which("mpirun")  # conda brings its own
    if mpirun is None:
        raise InputError("solver.ranks: more than one rank needs mpirun; get it with `apt-get install openmpi-bin`")
    return [mpirun, "-np", str(ranks), python]


def try_two_ranks(python: str) -> str:
    """Start Meep on two ranks and return the path of mpirun. Raise `InputError` unless the ranks find each other."""
    command = launcher(python, 2)
    _, ranks = _ask_meep(command, OMPI_MCA_rmaps_base_oversubscribe="1")  # the machine may have only one core
    if ranks != 2:
        raise InputError(f"solver.ranks: {command[0]} belongs to another MPI than the one that Meep was built with")
    return command[0]


def meep_environment() -> dict[str, str]:
    """Return the environment variables with which Meep is started."""
    defaults = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OMPI_MCA_ess_singleton_isolated": "1"}
    if os.geteuid() == 0:  # as in a container, where Open MPI would refuse to start
        defaults |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return defaults | dict(os.environ)


@cache
def _has_mpi(python: str) -> bool:
    has_mpi, _ = _ask_meep([python])
    return has_mpi


def _ask_meep(command: list[str], **variables: str) -> tuple[bool, int]:
    """Import Meep under this command, and return whether it was built with MPI and how many ranks it sees."""
    try:
        done = subprocess.run(
            [*command, "-c", _RANKS_SCRIPT],
            env=variables | meep_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_TIMEOUT_S,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"solver.ranks: Meep does not start under {command[0]} ({error})") from error
    if answer := re.search(r"sartwin mpi ([01]) (\d+)", done.stdout):
        return answer[1] == "1", int(answer[2])
    *_, last_line = ["no message", *(line for line in done.stderr.splitlines() if line.strip("- "))]
    raise InputError(f"solver.ranks: Meep does not start under {command[0]} ({last_line})")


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
