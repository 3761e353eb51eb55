"""The parametric head has the standard's dimensions, and handsets are positioned on it as the standard says."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree

from sartwin.fdtd import InputError, Scene, solve
from sartwin.fdtd.phantom import sam
from sartwin.fdtd.scene import placement
from sartwin.fdtd.sources import handset, holder

HEAD = sam.outer_surface()


def section(point, normal):
    """Return where the half head's mesh crosses a plane that is square to its middle plane, as (u, v, w)."""
    side = (HEAD[..., :2] - point) @ normal
    crossings = []
    for points, sides in ((HEAD, side), (HEAD.swapaxes(0, 1), side.T)):
        crosses = sides[:-1] * sides[1:] < 0
        share = (sides[:-1][crosses] / (sides[:-1] - sides[1:])[crosses])[:, None]
        crossings.append(points[:-1][crosses] * (1 - share) + points[1:][crosses] * share)
    return np.vstack(crossings)


def tape_length(start, towards, whole=False):
    """Return the length of a taut tape in the plane through two (u, v): from ear to ear, or right round."""
    along = np.subtract(towards, start) / np.linalg.norm(np.subtract(towards, start))
    points = section(start, [-along[1], along[0]])
    ahead, out = (points[:, :2] - start) @ along, points[:, 2]
    if not whole:
        edge = np.interp(0, *np.array(sorted(zip(ahead, out, strict=True))).T)
        ahead, out = np.append(ahead[ahead > 0], 0), np.append(out[ahead > 0], edge)
    outline = np.column_stack([np.tile(ahead, 2), np.append(out, -out)])
    return ConvexHull(outline).area - (0 if whole else 2 * out[-1])


def breadth_at(u, v):
    return 2 * HEAD.reshape(-1, 3)[KDTree(HEAD[..., :2].reshape(-1, 2)).query([u, v])[1], 2]


DIMENSIONS = {
    "head breadth": (158.4, lambda: 2 * HEAD[..., 2].max()),
    "bitragion breadth": (152.7, lambda: breadth_at(*sam.TRAGION)),
    "bigonial breadth": (130.0, lambda: breadth_at(122, 207)),  # the standard does not locate the gonion
    "head length": (206.0, lambda: np.ptp(section([0, 104.4], [0, 1])[:, 0])),
    "head circumference": (594.8, lambda: tape_length([0, 95.1], [1, 95.1], whole=True)),
    "neck circumference": (395.4, lambda: tape_length([0, 275.1], [1, 275.1], whole=True)),
    "chin arc": (329.3, lambda: tape_length(sam.TRAGION, [206.5, 220.4])),
    "coronal arc": (367.3, lambda: tape_length(sam.TRAGION, [106.4, 0])),
    "frontal arc": (314.1, lambda: tape_length(sam.TRAGION, [207, 90])),  # just above the brows
    "submandibular arc": (333.5, lambda: tape_length(sam.TRAGION, [166, 256])),  # where the jaw meets the neck
    "subnasale arc": (305.3, lambda: tape_length(sam.TRAGION, [213, 177.6])),
}


@pytest.mark.parametrize("name", DIMENSIONS)
def test_head_has_the_standards_dimension(name):
    expected, measure = DIMENSIONS[name]
    assert measure() == pytest.approx(expected, rel=0.03)


def at_the_ear(side="right", mhz=1900, **source):
    return Scene(frequency_mhz=mhz, phantom={"kind": "sam", "side": side}, source={"kind": "handset"} | source)


@pytest.mark.slow
def test_shell_is_2_mm_and_6_mm_at_the_ear():
    shell = at_the_ear().shell
    points, normals = shell.inner.above(np.random.default_rng(0).uniform([-100, -130], [130, 170], (4000, 2)))
    points = points[
        np.isfinite(points[:, 2]) & (normals[:, 2] > 0.45) & (np.hypot(points[:, 0] + 10, points[:, 1]) > 44)
    ]
    # Measured to the head's own mesh, made sixteen times denser, and not to the height map.
    dense = HEAD
    for _ in range(4):
        dense = np.insert(dense, np.arange(1, len(dense)), (dense[1:] + dense[:-1]) / 2, axis=0).swapaxes(0, 1)
    along, across = sam.TOWARDS_MOUTH, np.array([-sam.TOWARDS_MOUTH[1], sam.TOWARDS_MOUTH[0]])
    uv = sam.EAR + points[:, :1] * along + points[:, 1:2] * across
    tree = KDTree(dense.reshape(-1, 3))
    surface_at_ear = dense.reshape(-1, 3)[KDTree(dense[..., :2].reshape(-1, 2)).query(sam.EAR)[1], 2]
    thickness = tree.query(np.column_stack([uv, surface_at_ear - 2 - points[:, 2]]))[0]
    assert len(points) > 1000
    assert np.abs(thickness - 2).max() < 0.2
    assert shell.outer.depth(points, 9)[0] == pytest.approx(2, abs=0.2)
    assert shell.outer.above([[0, 0], [0, 29], [0, -29], [-25, 0]])[0][:, 2] == pytest.approx(-6)
    assert shell.inner.above([0, 0])[0][2] == pytest.approx(0)


def test_cheek_has_no_s_shape_near_the_reference_plane():
    x, y = np.mgrid[12:100:4, -30:31:10]
    assert np.diff(at_the_ear().shell.outer.above(np.stack([x, y], axis=-1))[0][..., 2], 2, axis=0).min() > -0.02


def gaps_to_shell(scene):
    """Return the handset's surface in its own frame, and each point's distance from the shell."""
    surface = np.vstack(
        [holder.surface_points(box) for box in handset.parts_of(scene.source, scene.frequency_mhz).envelope]
    )
    return surface, -scene.shell.outer.depth(placement.place(scene).to_phantom(surface), 20)[0]


@pytest.mark.parametrize("source", [{}, {"model": "slider", "state": "open"}])
def test_cheek_touches_at_the_ear_and_on_the_cheek(source):
    scene = at_the_ear(mhz=835, **source)
    surface, gap = gaps_to_shell(scene)
    frame = placement.place(scene)
    assert frame.origin == pytest.approx((0, 0, -6), abs=0.01)
    assert frame.axes[1] == pytest.approx([0, 1, 0])  # N-F lies in the face
    assert gap.min() > -0.05
    assert gap[surface[:, 0] > 25].min() < 0.05


def test_tilt_is_15_degrees_from_the_cheek_and_touches_the_ear():
    cheek, tilt = (at_the_ear(mhz=835, position=position) for position in ("cheek", "tilt"))
    between = np.degrees(np.arccos(placement.place(cheek).axes[0] @ placement.place(tilt).axes[0]))
    surface, gap = gaps_to_shell(tilt)
    assert between == pytest.approx(15)
    assert placement.place(tilt).origin[:2] == (0, 0)
    assert abs(gap.min()) < 0.05
    assert gap[surface[:, 0] > 25].min() > 3


def test_tilt_is_reduced_where_the_antenna_would_touch_first(monkeypatch):
    monkeypatch.setattr(holder, "_TILT_DEG", 45.0)
    cheek, tilt = (at_the_ear(mhz=836, position=position) for position in ("cheek", "tilt"))
    surface, gap = gaps_to_shell(tilt)
    assert 15 < np.degrees(np.arccos(placement.place(cheek).axes[0] @ placement.place(tilt).axes[0])) < 44
    assert abs(gap[surface[:, 0] < -15].min()) < 0.2


@pytest.mark.parametrize("position", ["cheek", "tilt"])
def test_left_side_mirrors_right_side(position):
    left, right = (at_the_ear(side, position=position) for side in ("left", "right"))
    xy = np.random.default_rng(0).uniform(-45, 45, (200, 2))
    assert left.shell.inner.above(xy)[0][:, 2] == pytest.approx(
        right.shell.inner.above(xy * [1, -1])[0][:, 2], abs=0.01
    )
    assert placement.place(left).axes == pytest.approx(placement.place(right).axes, abs=1e-4)
    assert placement.place(left).origin == pytest.approx(placement.place(right).origin, abs=0.01)


def test_holder_error_moves_the_handset_and_keeps_it_touching():
    scene = at_the_ear(holder={"pitch_deg": 1, "roll_deg": -1, "x_mm": 2})
    assert placement.place(scene).origin[2] < -6.3
    assert abs(gaps_to_shell(scene)[1].min()) < 0.05


@pytest.mark.parametrize(
    ("face", "outline"),
    [
        ("front", (110, 48)),
        ("back", (110, 48)),
        ("left", (110, 16)),
        ("right", (110, 16)),
        ("top", (48, 16)),
        ("bottom", (48, 16)),
    ],
)
def test_any_face_goes_under_the_flat_phantom(face, outline):
    scene = Scene(frequency_mhz=1900, source={"kind": "handset", "face": face, "separation_mm": 10, "offset_x_mm": 5})
    corners = np.vstack([box.corners() for box in handset.parts_of(scene.source, 1900).envelope])
    assert placement.place(scene).to_phantom(corners)[:, 2].max() == pytest.approx(-12)
    assert placement.footprint(scene) == ((5, 0), outline)


def test_dipole_inside_the_ear_is_refused():
    with pytest.raises(InputError, match=r"source\.spacing_mm: 6 mm puts the dipole .* inside the shell"):
        placement.place(Scene(frequency_mhz=1900, phantom={"kind": "sam"}, source={"spacing_mm": 6}))


@pytest.mark.slow
def test_a_resonant_source_settles_where_the_shell_crosses_the_absorbing_layers():
    source = {"kind": "handset", "model": "slider", "position": "tilt", "tuned_mhz": 836.5}
    scene = Scene(
        frequency_mhz=848.8, phantom={"kind": "sam", "side": "left"}, source=source, solver={"quality": "draft"}
    )
    assert solve(scene).port.balance == pytest.approx(1, abs=0.02)
