"""Target liquids, scene hashes, field files, the cache of solved fields, and interpolation."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError, Liquid, Scene, load_field, save_field, solve
from sartwin.fdtd.field import hdf5, interpolation
from sartwin.fdtd.solver import solve as solve_module

SCENE = Scene(frequency_mhz=2450, solver={"quality": "draft"})


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SARTWIN_CACHE", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(("mhz", "delta_mm"), [(300, 46.1), (835, 38.9), (2450, 18.7), (4000, 9.6), (5800, 6.1)])
def test_target_liquids_have_the_penetration_depths_of_table_m1(mhz, delta_mm):
    assert Liquid.target(mhz).penetration_depth_mm(mhz) == pytest.approx(delta_mm, abs=0.1)


def test_scene_hash_depends_on_values_and_not_on_how_they_are_written():
    explicit = Scene(frequency_mhz=2450.0, source={"length_mm": 51.5, "spacing_mm": 10}, solver={"engine": "yee"})
    assert explicit.digest() == Scene(frequency_mhz=2450).digest()
    assert len({Scene(frequency_mhz=2450), Scene(frequency_mhz=2450.0)}) == 1
    assert Scene(frequency_mhz=2450, source={"spacing_mm": 10.01}).digest() != explicit.digest()


def test_saved_field_loads_unchanged(tmp_path):
    field = solve(Scene(frequency_mhz=2450, source={"balun": False}), cache=False)
    save_field(field, tmp_path / "field.h5")
    loaded = load_field(tmp_path / "field.h5")
    assert (loaded.scene, loaded.port, loaded.provenance) == (field.scene, field.port, field.provenance)
    assert np.array_equal(loaded.e_v_per_m, field.e_v_per_m)
    assert all(map(np.array_equal, loaded.provenance.mesh_mm, field.provenance.mesh_mm))


def test_cache_key_includes_the_solver_version(cache, monkeypatch):
    assert [solve(SCENE).provenance.from_cache for _ in range(2)] == [False, True]
    monkeypatch.setattr(solve_module, "SOLVER_VERSION", solve_module.SOLVER_VERSION + 1)
    assert not solve(SCENE).provenance.from_cache


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b.replace(b"accepted", b"accepteD"),
        lambda b: b[: len(b) // 2],
        lambda b: b[:-9000] + b"\xff" * 64 + b[-8936:],
    ],
)
def test_damaged_entry_is_refused_and_solved_again(cache, damage, caplog):
    expected = solve(SCENE).peak_sar()
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    with pytest.raises(InputError, match="not a readable field"):
        load_field(entry)
    assert solve(SCENE).peak_sar() == expected
    assert "solving it again" in caplog.text
    assert solve(SCENE).provenance.from_cache


def test_newer_file_format_is_refused(cache):
    solve(SCENE)
    (entry,) = cache.iterdir()
    with h5py.File(entry, "r+") as file:
        file.attrs["format"] = 99
    with pytest.raises(InputError, match="format 99 is newer"):
        load_field(entry)


def test_interrupted_write_leaves_no_entry(cache, monkeypatch):
    def interrupt(image):
        assert list(cache.iterdir())
        raise KeyboardInterrupt

    monkeypatch.setattr(hdf5, "_trailer", interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(SCENE)
    assert not list(cache.iterdir())


def test_unwritable_cache_still_gives_the_field(cache, monkeypatch, caplog):
    (cache / "file").touch()
    monkeypatch.setenv("SARTWIN_CACHE", str(cache / "file" / "cache"))
    assert solve(SCENE).peak_sar()[0] > 50
    assert "cannot write to the cache" in caplog.text


@given(
    st.lists(st.floats(0.3, 2), min_size=4, max_size=12),
    st.floats(0, 1),
    st.lists(st.floats(-1, 1), min_size=4, max_size=4),
)
def test_interpolation_is_exact_for_cubics(steps, fraction, coefficients):
    nodes = np.cumsum(steps)
    position = np.array([nodes[0] + fraction * np.ptp(nodes)])
    values = np.polyval(coefficients, nodes)
    assert interpolation.matrix(nodes, position) @ values == pytest.approx(
        np.polyval(coefficients, position), abs=1e-5 * (1 + np.abs(values).max())
    )
