"""The Meep engine: agreement with yee, MPI, and what it leaves behind."""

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
    "body liquid, own dipole": {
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


@pytest.mark.parametrize("name", SCENES)
def test_engines_agree(meep, name):
    ours = solve(Scene(**SCENES[name]))
    theirs = solve(Scene(**SCENES[name], solver=SMALL | {"engine": "meep", "ranks": 2}))
    assert theirs.provenance.engine == "meep"
    assert theirs.peak_sar() == pytest.approx(ours.peak_sar(), rel=0.05)
    assert theirs.peak_cube(1).x_mm == pytest.approx(ours.peak_cube(1).x_mm, abs=1)
    assert theirs.port.reflection == pytest.approx(ours.port.reflection, abs=0.03)
    assert theirs.port.impedance_ohm == pytest.approx(ours.port.impedance_ohm, abs=12)


def test_two_ranks_give_the_one_rank_answer(meep):
    one, two = (solve(Scene(frequency_mhz=2450, solver=SMALL | {"engine": "meep", "ranks": n})) for n in (1, 2))
    assert (one.provenance.threads, two.provenance.threads) == (1, 2)
    assert np.abs(two.e_v_per_m - one.e_v_per_m).max() < 1e-5 * np.abs(one.e_v_per_m).max()


def workers(folder):
    """Return the live processes that are working on a job in this folder."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if f"{folder}/sartwin-meep-".encode() in (process / "cmdline").read_bytes():
                found.append(int(process.name))
        except OSError:
            pass
    return found


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("event", ["ctrl-c", "worker dies", "sartwin is killed"])
def test_nothing_is_left_behind(meep, command, tmp_path, ranks, event):
    environment = os.environ | {"SARTWIN_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    arguments = ["field", "system-check-2450", "--engine", "meep", "--ranks", str(ranks)]
    with subprocess.Popen([*command, *arguments], env=environment, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: len(workers(tmp_path)) == (1 if ranks == 1 else 3))
        if event == "worker dies":
            os.kill(max(workers(tmp_path)), signal.SIGKILL)
        else:
            process.send_signal(signal.SIGINT if event == "ctrl-c" else signal.SIGKILL)
        message = process.communicate(timeout=60)[1]
    wait_until(lambda: not workers(tmp_path))
    assert not list(tmp_path.glob("cache/*"))
    assert "Traceback" not in message
    if event != "sartwin is killed":
        assert process.returncode == (130 if event == "ctrl-c" else 1)
        assert not list(tmp_path.glob("sartwin-meep-*"))


def test_without_meep_it_says_how_to_get_it(monkeypatch):
    monkeypatch.delenv("SARTWIN_MEEP_PYTHON", raising=False)
    monkeypatch.setattr(locate, "_candidates", lambda: iter(["/no/such/python3"]))
    with pytest.raises(InputError, match="conda-forge pymeep"):
        solve(Scene(frequency_mhz=2450), engine="meep", cache=False)


def test_a_wrong_interpreter_is_named(monkeypatch):
    monkeypatch.setenv("SARTWIN_MEEP_PYTHON", "/no/such/python3")
    with pytest.raises(InputError, match="SARTWIN_MEEP_PYTHON: /no/such/python3"):
        solve(Scene(frequency_mhz=2450), engine="meep", cache=False)
