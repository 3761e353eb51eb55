"""Runs at the SAM head, runs of handsets under the flat phantom, and their 3-D views."""

import os
from pathlib import Path

import numpy as np
import pytest
import pyvista

from sartwin.fdtd import InputError, Scene, solve
from sartwin.instruments import CollisionError, Pose
from sartwin.twin import load_scenario, run
from sartwin.twin.reports.view3d.screen import can_render

AT_SAM = ["sam-cheek-835", "sam-cheek-1900", "sam-tilt-1900", "sam-dipole-1900"]
AIR = {
    "liquid": {"permittivity": 1, "conductivity_s_per_m": 0.01},
    "phantom": {"shell_permittivity": 1, "depth_mm": 40},
}


def run_without_errors(name, **overrides):
    return run(load_scenario(name, {"errors.all": False} | overrides))


def angles_from_normal(outcome):
    """Return the angle in degrees between the probe and the shell's normal, at each reading within 4 mm of it."""
    poses = [logged.pose for logged in outcome.readings]
    face, sensors = outcome.scenario.shell.inner, np.array([pose.advanced(-1).point for pose in poses])
    depth, roughly = face.depth(sensors, 4)
    normals = face.above(sensors - depth[:, None] * roughly)[1]
    cosines = (normals * [pose.axis for pose in poses]).sum(axis=1)[depth < 4]
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("name", AT_SAM)
def test_scan_at_sam_is_accurate_and_follows_the_normal(name):
    ideal, real = run_without_errors(name), run(name)
    assert np.abs(ideal.error_percent).max() < 3
    assert all(0.01 < abs(error) < 12 for error in real.error_percent)
    assert ideal.result.passed
    assert real.result.passed
    assert np.median(angles_from_normal(ideal)) < 1


@pytest.mark.slow
def test_probe_kept_upright_stays_within_its_angle():
    outcome = run_without_errors("sam-cheek-1900", procedure={"follow_normal": False, "probe_angle_deg": 20})
    assert 15 < angles_from_normal(outcome).max() < 21
    assert np.abs(outcome.error_percent).max() < 3


@pytest.mark.slow
def test_gantry_scans_only_the_bottom_of_the_bowl():
    outcome = run_without_errors("sam-cheek-835", robot={"kind": "gantry"})
    assert np.abs(outcome.error_percent).max() < 3
    assert "short of the source's outline" in outcome.result.warnings[0]
    with pytest.raises(InputError, match=r"procedure\.probe_angle_deg: the probe cannot reach"):
        run_without_errors("sam-cheek-835", robot={"kind": "gantry"}, procedure={"probe_angle_deg": 2})


@pytest.mark.slow
def test_surface_detection_corrects_a_badly_taught_frame():
    errors = {"all": False, "frame_teaching": True}
    for seed in range(3):
        outcome = run(load_scenario("sam-cheek-1900", {"errors": errors, "robot.teaching_mm": 0.4, "seed": seed}))
        assert np.abs(outcome.error_percent).max() < 3


def test_flat_scan_at_the_head_collides():
    def naive(bench, settings):
        bench.robot.move_to(Pose(0, 0, 2))
        bench.robot.move_to(Pose(60, 0, 2))

    with pytest.raises(CollisionError, match="tip hit the phantom"):
        run("sam-cheek-1900", procedure=naive)


@pytest.mark.slow
@pytest.mark.parametrize("mhz", [835, 1900])
@pytest.mark.parametrize(
    "source", [{"model": "monopole"}, {"model": "inverted-f"}, {"model": "slider", "state": "open"}]
)
def test_handsets_resonate_in_free_space(source, mhz):
    port = solve(Scene(frequency_mhz=mhz, source={"kind": "handset", "separation_mm": 40} | source, **AIR)).port
    assert abs(port.impedance_ohm.imag) < 12
    assert port.return_loss_db > 6
    assert port.balance == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("face", ["back", "left"])
def test_scan_of_a_handset_under_the_flat_phantom_is_accurate(face):
    source = {"position": "body", "face": face, "separation_mm": 5}
    keys = load_scenario("sam-cheek-1900").model_dump(exclude_unset=True) | {"phantom": {}, "errors": {"all": False}}
    outcome = run(load_scenario("sam-cheek-1900").model_validate(keys | {"source": keys["source"] | source}))
    assert np.abs(outcome.error_percent).max() < 1.5


def test_holder_scatter_is_seeded_and_can_be_switched_off():
    def holder(seed, **keys):
        return load_scenario("sam-cheek-1900", {"seed": seed, "holder.angle_deg": 1.0} | keys).scene.source.holder

    assert holder(1) == holder(1) != holder(2)
    assert np.std([holder(seed).pitch_deg for seed in range(100)]) == pytest.approx(1, rel=0.2)
    assert holder(1, errors={"holder": False}).pitch_deg == 0


@pytest.mark.slow
def test_export_for_paraview_holds_every_part(sartwin):
    sartwin("run", "sam-cheek-1900", "--out", "run")
    assert sartwin("view", "run", "--export", "parts.vtm").returncode == 0
    parts = pyvista.read("parts.vtm")
    assert {"surface", "slices", "cube", "shell", "source", "points", "path", "probe", "arm", "liquid"} == set(
        parts.keys()
    )
    assert parts["points"].n_points == len(Path("run/readings.csv").read_text().splitlines()) - 1
    hottest = parts["surface"].points[parts["surface"]["SAR, W/kg for 1 W"].argmax()]
    assert np.linalg.norm(hottest - parts["cube"].center) < 25
    assert sartwin("view", "run", "--export", "parts.vtm").returncode == 2


@pytest.mark.slow
@pytest.mark.skipif(not can_render() and not os.environ.get("CI"), reason="needs a screen or libosmesa6")
@pytest.mark.parametrize("target", ["run", "field/field.h5", "waveguide-5200"])
def test_picture_shows_sar(sartwin, target):
    sartwin("run", "system-check-2450", "--out", "run")
    sartwin("field", "sam-tilt-1900", "--out", "field")
    assert sartwin("view", target, "--out", "seen.png").returncode == 0
    red, _, blue = pyvista.read("seen.png").active_scalars[:, :3].astype(int).T
    assert (red - blue > 40).mean() > 0.03  # SAR's colours, and not a blank page
