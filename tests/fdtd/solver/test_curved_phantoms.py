"""Curved phantoms: against the Mie series, against the flat phantom, and from imperfect mesh files."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from scipy.special import spherical_jn, spherical_yn

from sartwin.fdtd import InputError, Scene, load_field, save_field, solve
from sartwin.fdtd.base.constants import cube_side_mm
from sartwin.fdtd.field import cube_curved
from sartwin.fdtd.phantom import sam

SAMPLE_HEAD = Path(__file__).parents[4] / "shared" / "data" / "sam-shaped-head.stl"


def sphere(radius=50.0):
    return pyvista.Sphere(radius=radius, theta_resolution=160, phi_resolution=160, direction=(1, 0, 0))


def mesh_scene(mesh, path, mhz=1900, source=None, solver=None, **phantom):
    mesh.save(path)
    phantom = {"kind": "mesh", "path": str(path)} | phantom
    return Scene(frequency_mhz=mhz, phantom=phantom, source=source or {}, solver=solver or {})


def mie_e_squared(k, index, radius, distance, r, theta, phi, terms=45):
    """Return |E|² in (V/m)² inside a sphere, per watt emitted by a Hertzian dipole along x at z = distance.

    Lengths are in metres. The coefficients a, b, c and d, and the angular functions pi and tau, have their usual names.
    """
    n = np.arange(1, terms + 1)[:, None]

    def riccati(x, outgoing):
        value, slope = (spherical_jn(n, x, d) + (1j * spherical_yn(n, x, d) if outgoing else 0) for d in (False, True))
        return x * value, value + x * slope

    psi, dpsi = riccati(k * radius, outgoing=False)
    xi, dxi = riccati(k * radius, outgoing=True)
    inner, dinner = riccati(index * k * radius, outgoing=False)
    te, tm = inner * dxi - index * xi * dinner, index * inner * dxi - xi * dinner
    a, b = (index * inner * dpsi - psi * dinner) / tm, (inner * dpsi - index * psi * dinner) / te
    c, d = 1j * index / te, 1j * index / tm
    source, dsource = (value / (k * distance) for value in riccati(k * distance, outgoing=True))
    emitted = 1 - 0.75 * ((2 * n + 1) * (b * source**2 + a * dsource**2)).sum().real  # relative to free space

    rho = index * k * r
    mu = np.cos(theta)
    pi = np.zeros((terms + 1, len(r)))
    pi[1] = 1
    for m in range(2, terms + 1):
        pi[m] = ((2 * m - 1) * mu * pi[m - 1] - m * pi[m - 2]) / (m - 1)
    tau, pi = n * mu * pi[1:] - (n + 1) * pi[:-1], pi[1:]
    radial, dradial = (value / rho for value in riccati(rho, outgoing=False))
    m_weights, n_weights = ((2 * n + 1) / (n * (n + 1)) * weight for weight in (c * source, d * dsource))
    e_r = np.cos(phi) * np.sin(theta) * (n_weights * n * (n + 1) * pi * radial / rho).sum(axis=0)
    e_theta = np.cos(phi) * (m_weights * pi * radial + n_weights * tau * dradial).sum(axis=0)
    e_phi = np.sin(phi) * (m_weights * tau * radial + n_weights * pi * dradial).sum(axis=0)
    return 3 * 376.73 * k**2 / (8 * np.pi * emitted) * (abs(e_r) ** 2 + abs(e_theta) ** 2 + abs(e_phi) ** 2)


@pytest.fixture(scope="module")
def sphere_field(tmp_path_factory):
    short_dipole = {
        "length_mm": 16,
        "diameter_mm": 1.5,
        "gap_mm": 1,
        "spacing_mm": 30,
        "balun": False,
        "rotation_deg": 30,
    }
    path = tmp_path_factory.mktemp("sphere") / "sphere.ply"
    return solve(mesh_scene(sphere(), path, 1900, short_dipole, surface="inner", shell_permittivity=1))


@pytest.mark.slow
@pytest.mark.parametrize("mass_g", [1, 10])
def test_sar_of_a_dipole_near_a_sphere_matches_the_mie_series(sphere_field, mass_g):
    cube = sphere_field.peak_cube(mass_g)
    liquid = sphere_field.scene.liquid
    points = cube_curved.cube_points(sphere_field.shell.inner, cube, cube_side_mm(mass_g), (np.arange(10) + 0.5) / 10)
    x, y, z = (points.reshape(-1, 3) - [0, 0, 50]).T / 1e3
    r = np.sqrt(x**2 + y**2 + z**2)
    index = np.sqrt(liquid.complex_permittivity(1900)).conjugate()
    e_squared = mie_e_squared(
        2 * np.pi * 1900 / 299.792458, index, 0.05, 0.08, r, np.arccos(-z / r), np.arctan2(y, x) - np.pi / 6
    )
    assert np.hypot(cube.x_mm, cube.y_mm) < 3
    assert cube.sar_w_per_kg == pytest.approx(liquid.conductivity_s_per_m * e_squared.mean() / 1000, rel=0.05)


@pytest.mark.parametrize("mass_g", [1, 10])
def test_conforming_cube_keeps_its_mass_and_lies_on_the_shell(mass_g):
    face = Scene(frequency_mhz=1900, phantom={"kind": "sam"}).shell.inner
    lattice = cube_curved.cube_points(
        face, cube_curved.Cube(0, 85, 20, 25), cube_side_mm(mass_g), np.linspace(0, 1, 15)
    )
    volume_mm3 = abs(pyvista.StructuredGrid(*np.moveaxis(lattice, -1, 0)).volume)
    assert volume_mm3 == pytest.approx(1000 * mass_g, rel=0.005)
    assert np.abs(face.depth(lattice[:, :, 0], 5)[0]).max() < 0.02
    assert np.ptp(lattice[:, :, 0] @ face.above([85, 20])[1]) > 0.2  # the cube's face really is curved


@pytest.mark.slow
def test_a_box_mesh_gives_the_flat_phantoms_sar(tmp_path):
    tank = mesh_scene(pyvista.Box((-200, 200, -150, 150, 7, 160)), tmp_path / "tank.stl")
    assert solve(tank).peak_sar() == pytest.approx(solve(Scene(frequency_mhz=1900)).peak_sar(), rel=0.02)


@pytest.mark.slow
def test_curved_field_is_zero_outside_the_liquid_and_opens_without_its_mesh(sphere_field, tmp_path):
    assert sphere_field.sar_at([[30, 0, 9], [30, 0, 11]]).astype(bool).tolist() == [False, True]
    save_field(sphere_field, tmp_path / "field.h5")
    mesh = Path(sphere_field.scene.phantom.path)
    hidden = mesh.rename(mesh.with_suffix(".gone"))
    assert load_field(tmp_path / "field.h5").peak_sar() == sphere_field.peak_sar()
    hidden.rename(mesh)


def error_from_sphere(shell, radius):
    """Return the largest error in mm of the height of a shell's inner surface, against a sphere of this radius."""
    x, y = np.mgrid[-25:26, -25:26]
    return np.abs(shell.inner.above(np.stack([x, y], -1))[0][..., 2] - radius + np.sqrt(radius**2 - x**2 - y**2)).max()


@pytest.mark.parametrize("suffix", ["stl", "ply", "obj", "vtk"])
def test_open_seams_and_mixed_winding_are_repaired(tmp_path, suffix):
    ball = sphere()
    faces = ball.regular_faces.copy()
    faces[::3] = faces[::3, ::-1]
    rough = pyvista.PolyData.from_regular_faces(ball.points / 1000, faces[np.arange(len(faces)) % 211 > 0])
    shell = mesh_scene(rough, tmp_path / f"ball.{suffix}", units="m").shell
    assert error_from_sphere(shell, 48) < 0.1
    assert "gaps closed" in shell.note


def test_wall_with_two_faces_is_recognised(tmp_path):
    shell = mesh_scene(sphere(53) + sphere(50), tmp_path / "flask.stl").shell
    assert error_from_sphere(shell, 50) < 0.05
    assert shell.outer.above([0, 0])[0][2] == pytest.approx(-3, abs=0.05)


def whole_head():
    half = (
        pyvista.StructuredGrid(*np.moveaxis(sam.outer_surface()[::2, ::2], -1, 0))
        .extract_surface(algorithm=None)
        .triangulate()
    )
    return half + half.reflect((0, 0, 1), point=(0, 0, 0))


@pytest.mark.slow
@pytest.mark.parametrize("side", ["left", "right"])
def test_a_head_is_recognised_in_any_orientation(tmp_path, side):
    imported = mesh_scene(
        whole_head().rotate_x(90).rotate_z(180).translate((5, 600, -40)), tmp_path / "head.stl", side=side
    ).shell
    built_in = Scene(frequency_mhz=1900, phantom={"kind": "sam", "side": side}).shell
    xy = np.random.default_rng(0).uniform([-40, -45], [90, 45], (300, 2))
    assert imported.has_ear
    assert imported.outer.above(xy)[0] == pytest.approx(built_in.outer.above(xy)[0], abs=2.5)


@pytest.mark.slow
def test_the_users_reference_points_set_the_frame(tmp_path):
    keys = {"up": "+z", "ear": [*sam.EAR, -70], "mouth": [*sam.STOMION, 0]}
    imported = mesh_scene(whole_head(), tmp_path / "head.stl", **keys).shell
    xy = np.random.default_rng(0).uniform([-40, -45], [90, 45], (300, 2))
    built_in = Scene(frequency_mhz=1900, phantom={"kind": "sam"}).shell
    assert imported.outer.above(xy)[0] == pytest.approx(built_in.outer.above(xy)[0], abs=0.1)


@pytest.mark.skipif(not SAMPLE_HEAD.exists(), reason="the external sample head is not available")
def test_an_external_head_mesh_is_placed_like_the_built_in_sam():
    imported = Scene(frequency_mhz=1900, phantom={"kind": "mesh", "path": str(SAMPLE_HEAD)}).shell
    built_in = Scene(frequency_mhz=1900, phantom={"kind": "sam"}).shell
    xy = np.random.default_rng(0).uniform([-20, -25], [90, 25], (300, 2))
    assert "liquid towards +x" in imported.note
    # This head has a different shape, so only its placement is checked.
    assert np.abs(imported.inner.above(xy)[0] - built_in.inner.above(xy)[0]).mean(axis=0)[2] < 6


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (sphere(0.05), r'phantom.units: in mm, bad.stl is 0.1 mm long.*try "m"'),
        (sphere().clip_box((-12, 12, -12, 12, -60, 0)).extract_surface(algorithm=None), "hole about 2[3-6] mm wide"),
        (pyvista.Plane(direction=(1, 0, 0), i_size=200, j_size=200), "phantom.up"),
    ],
)
def test_an_unusable_mesh_is_refused_with_its_cause(tmp_path, mesh, message):
    with pytest.raises(InputError, match=message):
        solve(mesh_scene(mesh, tmp_path / "bad.stl"))


@pytest.mark.parametrize("name", ["junk.stl", "junk.ply", "junk.obj", "junk.vtk", "junk.step", "missing.stl"])
def test_a_damaged_file_is_refused_by_name(tmp_path, name, capfd):
    if name != "missing.stl":
        (tmp_path / name).write_bytes(b"solid junk\n facet \xff\x00 normal")
    with pytest.raises(InputError, match=f"phantom.path: .*{name}"):
        solve(Scene(frequency_mhz=1900, phantom={"kind": "mesh", "path": str(tmp_path / name)}))
    assert capfd.readouterr() == ("", "")


def test_scene_digest_depends_on_the_mesh_files_content_and_not_its_name(tmp_path):
    first = mesh_scene(sphere(), tmp_path / "a.stl").digest()
    assert (
        mesh_scene(sphere(), tmp_path / "b.stl").digest()
        == first
        != mesh_scene(sphere(51), tmp_path / "a.stl").digest()
    )
