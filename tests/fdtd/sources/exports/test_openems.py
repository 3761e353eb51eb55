"""Import the dumps that openEMS itself writes, with their arbitrary power, air and shell."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from sartwin.fdtd import InputError, Scene, solve

pytestmark = pytest.mark.slow

SYSTEM_PYTHON = "/usr/bin/python3"  # for which Debian installs python3-openems


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    """The folder that openEMS wrote, and the accepted power in W that openEMS's own post-processing finds."""
    probe = [SYSTEM_PYTHON, "-I", "-c", "import importlib.util as u; assert u.find_spec('openEMS')"]
    if not shutil.which(SYSTEM_PYTHON) or subprocess.run(probe, capture_output=True).returncode:
        if os.environ.get("CI"):
            pytest.fail("openEMS is not installed, and CI needs Debian's python3-openems")
        pytest.skip("openEMS is not installed (Debian's python3-openems)")
    folder = tmp_path_factory.mktemp("openems")
    script = Path(__file__).with_name("openems_dipole.py")
    output = subprocess.run([SYSTEM_PYTHON, "-I", script, folder], capture_output=True, text=True, check=True).stdout
    return folder, float(output.split()[-1])


@pytest.fixture(scope="module")
def our_sar():
    dipole = {"gap_mm": 2.0, "balun": False}  # as in openems_dipole.py
    return solve(Scene.model_validate({"frequency_mhz": 2450, "source": dipole})).peak_sar()


@pytest.mark.parametrize("dump", ["e.h5", "e-nodes.h5", "sar.h5"])
def test_a_dump_is_normalised_by_its_port_and_agrees_with_our_solver(simulation, our_sar, load, dump):
    folder, _ = simulation
    field = load(folder / dump, surface_z_mm=10.0)
    assert field.peak_sar() == pytest.approx(our_sar, rel=0.08)  # openEMS has a coarse mesh, and square arms
    assert (field.port.normalisation, field.provenance.warnings) == ("accepted", ())


def test_a_dump_without_its_port_needs_its_power(simulation, load, tmp_path):
    folder, accepted_w = simulation
    alone = Path(shutil.copy(folder / "e.h5", tmp_path))
    with pytest.raises(InputError, match=r"its power is another; set source\.file_power_w"):
        load(alone, surface_z_mm=10.0)
    from_port = load(folder / "e.h5", surface_z_mm=10.0).peak_sar()
    assert load(alone, surface_z_mm=10.0, file_power_w=accepted_w).peak_sar() == pytest.approx(from_port, rel=1e-5)


@pytest.mark.parametrize("dump", ["e.h5", "e-nodes.h5", "sar.h5"])
@pytest.mark.parametrize("surface_z_mm", [None, 8.0, 9.0, 11.0, 12.0])
def test_a_misplaced_surface_is_refused(simulation, load, dump, surface_z_mm):
    with pytest.raises(InputError, match=r"set source\.surface_z_mm"):
        load(simulation[0] / dump, surface_z_mm=surface_z_mm)
