"""Finding out whether a Meep has MPI, with stand-ins for Meep and for mpirun."""

import sys

import pytest

from sartwin.fdtd import InputError
from sartwin.fdtd.solver.meep import locate


def install_meep(folder, *, has_mpi, ranks):
    """Return an interpreter whose `meep` gives these answers, with an `mpirun` beside it that leaves a mark."""
    (folder / "meep.py").write_text(f"with_mpi = lambda: {has_mpi}\ncount_processors = lambda: {ranks}\n")
    scripts = {
        "python3": f'PYTHONPATH="{folder}" exec "{sys.executable}" "$@"',
        "mpirun": f'touch "{folder}/launched"; shift 2; exec "$@"',
    }
    for name, line in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{line}\n")
        (folder / name).chmod(0o755)
    return str(folder / "python3")


def test_a_build_without_mpi_is_never_started_under_mpirun(tmp_path):
    python = install_meep(tmp_path, has_mpi=False, ranks=1)
    assert locate.launcher(python, 1) == [python]
    with pytest.raises(InputError, match=r"built without MPI.*pymeep=\*=mpi_mpich_\*"):
        locate.try_two_ranks(python)
    assert not (tmp_path / "launched").exists()


def test_an_mpirun_whose_ranks_do_not_find_each_other_is_named(tmp_path):
    with pytest.raises(InputError, match="mpirun belongs to another MPI"):
        locate.try_two_ranks(install_meep(tmp_path, has_mpi=True, ranks=1))


def test_a_build_with_mpi_uses_the_mpirun_beside_it(tmp_path):
    assert locate.try_two_ranks(install_meep(tmp_path, has_mpi=True, ranks=2)) == str(tmp_path / "mpirun")
