"""The Meep engine: agreement with the yee engine, MPI, and cleaning up after an interruption."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from sartwin.fdtd import InputError, Scene, solve
from sartwin.fdtd.solver.meep import locate

SMALL = {"quality": "draft", "margin_mm": 30}
SCENES = {
    "reference dipole": {"frequency_mhz": 2450},
    "body liquid, custom dipole": {
        "frequency_mhz": 2150,
        "liquid": {"permittivity": 53.1, "conductivity_s_per_m": 1.66},
        "phantom": {"shell_mm": 3.1, "shell_permittivity": 4.5},
        "source": {"length_mm": 55, "diameter_mm": 2.6, "spacing_mm": 14.3, "offset_x_mm": 9, "balun": False},
    },
    "tilted": {"frequency_mhz": 2450, "source": {"tilt_deg": 8}},
    "calibration guide": {"frequency_mhz": 1800, "source": {"kind": "calibration-guide"}},
    "mismatched guide": {"frequency_mhz": 2300, "source": {"kind": "calibration-guide", "slab_mm": 7}},
    "dipole at SAM": {"frequency_mhz": 1900, "phantom": {"kind": "sam"}, "source": {"offset_x_mm": 55, "balun": False}},
    "waveguide": {"frequency_mhz": 5200, "source": {"kind": "waveguide"}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_meep_and_yee_agree(meep, name):
    yee_field = solve(Scene(**SCENES[name]))
    meep_field = solve(Scene(**SCENES[name], solver=SMALL | {"engine": "meep", "ranks": 2}))
    assert meep_field.provenance.engine == "meep"
    assert meep_field.peak_sar() == pytest.approx(yee_field.peak_sar(), rel=0.05)
    assert meep_field.peak_cube(1).x_mm == pytest.approx(yee_field.peak_cube(1).x_mm, abs=1)
    assert meep_field.port.reflection == pytest.approx(yee_field.port.reflection, abs=0.03)
    assert meep_field.port.impedance_ohm == pytest.approx(yee_field.port.impedance_ohm, abs=12)


@pytest.mark.slow
def test_two_ranks_give_the_one_rank_answer(meep):
    one, two = (solve(Scene(frequency_mhz=2450, solver=SMALL | {"engine": "meep", "ranks": n})) for n in (1, 2))
    assert (one.provenance.threads, two.provenance.threads) == (1, 2)
    assert np.abs(two.e_v_per_m - one.e_v_per_m).max() < 1e-5 * np.abs(one.e_v_per_m).max()


def worker_ids(folder):
    """Return the IDs of the live processes that are working on a job in this folder."""
    process_ids = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if f"{folder}/sartwin-meep-".encode() in (process / "cmdline").read_bytes():
                process_ids.append(int(process.name))
        except OSError:
            pass
    return process_ids


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("event", ["ctrl-c", "worker dies", "sartwin is killed"])
def test_an_interrupted_solve_leaves_no_process_or_cache_entry(meep, command, tmp_path, ranks, event):
    environment = os.environ | {"SARTWIN_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    arguments = ["field", "system-check-2450", "--engine", "meep", "--ranks", str(ranks)]
    with subprocess.Popen([*command, *arguments], env=environment, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: len(worker_ids(tmp_path)) == (1 if ranks == 1 else 3))  # mpirun and its two ranks
        if event == "worker dies":
            os.kill(max(worker_ids(tmp_path)), signal.SIGKILL)
        else:
            process.send_signal(signal.SIGINT if event == "ctrl-c" else signal.SIGKILL)
        message = process.communicate(timeout=60)[1]
    wait_until(lambda: not worker_ids(tmp_path))
    assert not list(tmp_path.glob("cache/*"))
    assert "Traceback" not in message
    if event != "sartwin is killed":
        assert process.returncode == (130 if event == "ctrl-c" else 1)
        assert not list(tmp_path.glob("sartwin-meep-*"))


def test_missing_meep_gives_installation_instructions(monkeypatch):
    monkeypatch.delenv("SARTWIN_MEEP_PYTHON", raising=False)
    monkeypatch.setattr(locate, "_candidates", lambda: iter(["/no/such/python3"]))
    with pytest.raises(InputError, match=r'conda-forge "pymeep=\*=mpi_mpich_\*"'):
        solve(Scene(frequency_mhz=2450), engine="meep", cache=False)


def test_an_interpreter_without_meep_is_named_in_the_error(monkeypatch):
    monkeypatch.setenv("SARTWIN_MEEP_PYTHON", "/no/such/python3")
    with pytest.raises(InputError, match="SARTWIN_MEEP_PYTHON: /no/such/python3"):
        solve(Scene(frequency_mhz=2450), engine="meep", cache=False)
