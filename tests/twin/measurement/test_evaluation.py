"""Post-processing against the standards' reference functions, and against quadrature of other distributions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError, Liquid
from sartwin.fdtd.field.cube_flat import peak_cube
from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import Volume, evaluate
from sartwin.twin.measurement.evaluation import corrections
from sartwin.twin.measurement.evaluation.peaks import find_peaks

# Zoom grids in mm: one lateral axis for below 3 GHz, and a lateral axis with graded layers for above.
UNIFORM = 5.0 * np.arange(-3, 4)
GRADED = 4.0 * np.arange(-3.5, 4), 1.4 + np.append(0, np.cumsum(1.4 * 1.4 ** np.arange(6)))


def sampler(function):
    return lambda x, y, z: function(*np.meshgrid(x, y, z, indexing="ij"))


def zoom(function, x, y, z):
    return Volume(x, y, z, sampler(function)(x, y, z))


def peak_sar_by_quadrature(function):
    nodes = np.arange(-40.0, 41)
    return [peak_cube(sampler(function), (nodes, nodes, nodes), mass).sar_w_per_kg for mass in (1, 10)]


def worst_error_over_offsets(function, expected, lateral, z, centre_x=0.0):
    """Return the largest relative error as the scan is shifted along x and y (IEC 62209-2, 7.2.5.3.2)."""
    errors = []
    for n, side in enumerate((10, 21.544)):
        reach = int((np.ptp(lateral) - side) / 2)
        for offset in range(-reach, reach + 1):
            for dx, dy in ((offset, 0), (0, offset)):
                cube = evaluate(zoom(function, lateral + centre_x + dx, lateral + dy, z))[n]
                errors.append(cube.sar_w_per_kg / expected[n] - 1)
    return np.abs(errors).max()


@pytest.mark.slow
@pytest.mark.parametrize("first_mm", [1.4, 5.0])
@pytest.mark.parametrize(
    ("name", "centre_x", "published"),
    [
        ("part1-f1", 0, (0.881, 0.759)),
        ("part1-f2", 0, (1.796, 1.375)),
        ("part1-f3", 0, (3.049, 1.385)),
        ("part2-f1-one-peak", 0, (0.791, 0.494)),
        ("part2-f1-two-peaks", -30.2, (0.796, 0.503)),
        ("part2-f1-two-peaks", 30.2, (0.686, 0.438)),
        ("part2-f2", 0, (1.796, 1.375)),
    ],
)
def test_reference_functions_give_the_published_sar_within_1_percent(name, centre_x, published, first_mm):
    assert worst_error_over_offsets(FUNCTIONS[name], published, UNIFORM, first_mm + 5 * np.arange(7), centre_x) < 0.01


@pytest.mark.parametrize("grid", [GRADED, (4.0 * np.arange(-3, 4), 2.0 * np.arange(1, 13))], ids=["graded", "uniform"])
def test_the_steep_function_is_within_1_percent_on_the_grids_for_above_3_ghz(grid):
    assert worst_error_over_offsets(FUNCTIONS["part2-f3"], (0.1797, 0.0369), *grid) < 0.01


@given(
    widths=st.tuples(st.floats(7, 30), st.floats(7, 30)),
    decays=st.tuples(st.floats(4, 25), st.floats(4, 25)),
    share=st.floats(0, 0.6),
    shift=st.floats(-3, 3),
    level=st.sampled_from([1e-6, 1, 1e4]),
)
def test_other_smooth_distributions_agree_with_quadrature(widths, decays, share, shift, level):
    def function(x, y, z):
        spreading = np.exp(-(x**2 / widths[0] ** 2 + y**2 / widths[1] ** 2) / (2 + z / 20) - z / decays[0])
        return level * (spreading + share * np.exp(-z / decays[1]) / (1 + ((x - 2) ** 2 + y**2) / 300))

    cubes = evaluate(zoom(function, UNIFORM + shift, UNIFORM, 2.5 + 5 * np.arange(7)))
    assert [cube.sar_w_per_kg for cube in cubes] == pytest.approx(peak_sar_by_quadrature(function), rel=0.01)


def test_a_null_inside_the_scan_does_not_ring():
    def function(x, y, z):
        return np.cos(np.pi * x / 30) ** 2 * np.exp(-(y**2) / 400 - z / 10)

    cubes = evaluate(zoom(function, UNIFORM, UNIFORM, 2.5 + 5 * np.arange(7)))
    assert [cube.sar_w_per_kg for cube in cubes] == pytest.approx(peak_sar_by_quadrature(function), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "max_bias", "max_std"), [(0.001, 0.002, 0.004), (0.01, 0.008, 0.025), (0.05, 0.03, 0.08)]
)
def test_readings_below_the_noise_add_little_bias(noise, max_bias, max_std):
    lateral, z = GRADED
    clean = sampler(FUNCTIONS["part2-f3"])(lateral, lateral, z)
    generator = np.random.default_rng(1)
    scans = [Volume(lateral, lateral, z, clean + generator.normal(0, noise, clean.shape)) for _ in range(100)]
    assert (scans[0].sar_w_per_kg < 0).mean() > 0.2
    errors = np.array([[cube.sar_w_per_kg for cube in evaluate(scan)] for scan in scans]) / (0.1797, 0.0369) - 1
    assert np.abs(errors.mean(axis=0)).max() < max_bias
    assert errors.std(axis=0).max() < max_std


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_scan_of_pure_noise_gives_a_result_at_the_noise_level(noise):
    for seed in range(40):
        values = np.random.default_rng(seed).normal(0, noise, (7, 7, 7))
        for cube in evaluate(Volume(UNIFORM, UNIFORM, 2.5 + 5 * np.arange(7), values)):
            assert abs(cube.sar_w_per_kg) <= 4 * noise


def test_cube_at_the_edge_is_flagged():
    cubes = evaluate(zoom(FUNCTIONS["part1-f3"], UNIFORM + 7, UNIFORM, 2 + 5 * np.arange(7)))
    assert [cube.touches_edge for cube in cubes] == [False, True]


def test_scan_too_small_for_the_cube_is_refused():
    with pytest.raises(InputError, match="x_mm: the scan spans 15 mm"):
        evaluate(zoom(FUNCTIONS["part1-f1"], UNIFORM / 2, UNIFORM, 2 + 5 * np.arange(7)))


@pytest.mark.parametrize("shift", range(0, 11, 2))
def test_area_scan_finds_both_peaks(shift):
    x, y = 20.0 * np.arange(-4, 5) + shift, 20.0 * np.arange(-2, 3) + shift
    peaks = find_peaks(zoom(FUNCTIONS["part2-f1-two-peaks"], x, y, np.zeros(1)))
    assert np.array(peaks)[:, 1:] == pytest.approx(np.array([[-30.2, 0], [29, 0]]), abs=3)


@pytest.mark.parametrize(
    ("mhz", "expected"),
    [
        (900, (-0.220, 0.747, -0.143, 0.585)),
        (2450, (-0.225, 0.480, -0.159, 0.259)),
        (5800, (-0.199, -0.045, -0.254, -0.032)),
    ],
)
def test_liquid_sensitivities_match_annex_f(mhz, expected):
    coefficients = corrections.liquid_sensitivities(mhz, 1) + corrections.liquid_sensitivities(mhz, 10)
    assert coefficients == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("conductivity", "rule", "factor"),
    [
        (1.71, "upward", 1 / 0.976),
        (1.89, "upward", 1),
        (1.89, "both-ways", 1 / 1.024),
        (1.71, "never", 1),
        (1.5, "both-ways", 1),
    ],
)
def test_the_liquid_correction_follows_its_rule(conductivity, rule, factor):
    liquid = Liquid(permittivity=39.2, conductivity_s_per_m=conductivity)
    assert corrections.liquid_factor(liquid, 2450, 1, rule) == pytest.approx(factor, abs=1e-4)


@pytest.mark.parametrize(
    ("drift_db", "rule", "factor"),
    [
        (-0.2, "beyond-5-percent", 1),
        (-0.25, "beyond-5-percent", 1.0593),
        (-0.2, "always", 1.0471),
        (0.4, "always", 1),
        (-1, "never", 1),
    ],
)
def test_the_drift_correction_follows_its_rule(drift_db, rule, factor):
    assert corrections.drift_factor(drift_db, rule) == pytest.approx(factor, abs=1e-4)


def test_rounding_does_not_move_the_result_on_four_symmetric_nodes():
    across, depths = np.array([-15.0, -5, 5, 15]), np.arange(2.5, 33, 7.5)
    x, y, z = np.meshgrid(across, across, depths, indexing="ij")
    sar = np.exp(-(x**2 + y**2) / 300 - z / 9)
    rounding = 1 + 1e-12 * np.random.default_rng(0).standard_normal((20, *sar.shape))
    results = [evaluate(Volume(across, across, depths, sar * factor))[0].sar_w_per_kg for factor in rounding]
    assert results == pytest.approx([11.43 / 20] * 20, rel=0.01)
