"""The extrapolation to the surface, when all the readings of a layer share an error."""

import numpy as np
import pytest
from scipy.integrate import quad_vec

from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import Volume
from sartwin.twin.measurement.evaluation.extrapolation import DepthModel

ACROSS = 5.0 * np.arange(-3, 4)
X, Y = np.meshgrid(ACROSS, ACROSS, indexing="ij")
FROM_4_MM = 4 + 5.0 * np.arange(7)
TRIALS = 200


def spreading_beam(x, y, z):
    """Like a dipole's field, this widens with depth, so each column has a decay of its own."""
    return np.exp(-(x**2 / 400 + y**2 / 100) / (1 + z / 20) - z / 10) / (1 + z / 20)


def standing_wave(x, y, z):
    """A weak wave from the far side ripples the deepest layers, as it does in a head."""
    wave = np.exp(-z / 24 - 2j * np.pi * z / 24)
    return np.exp(-(x**2 + y**2) / 400) * np.abs(wave + 0.002 / wave) ** 2


DISTRIBUTIONS = {name: FUNCTIONS[name] for name in ("part1-f1", "part1-f2", "part1-f3", "part2-f1-one-peak")}
DISTRIBUTIONS["spreading beam"] = spreading_beam


def readings(function, z):
    return function(X[:, :, None], Y[:, :, None], z)


def errors(function, z, scans):
    """Return each scan's relative error in the mean SAR of the 3 × 3 central columns, to a 1 g cube's depth."""
    true = quad_vec(lambda depth: function(X, Y, depth), 0, 10)[0] / 10
    found = np.array([DepthModel(Volume(ACROSS, ACROSS, z, scan)).column_means(10) for scan in scans])
    return found[:, 2:5, 2:5].mean(axis=(1, 2)) / true[2:5, 2:5].mean() - 1


def with_layer_errors(function, z, size):
    return readings(function, z) * np.random.default_rng(1).normal(1, size, (TRIALS, 1, 1, len(z)))


@pytest.mark.parametrize("z", [FROM_4_MM, FROM_4_MM + 1, 4 + 2.0 * np.arange(16)], ids=["4 mm", "5 mm", "fine"])
@pytest.mark.parametrize("function", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_layer_errors_of_1_percent_move_the_result_by_less_than_2_percent(function, z):
    found = errors(function, z, with_layer_errors(function, z, 0.01))
    assert found.std() < 0.02
    assert abs(found.mean()) < 0.015


@pytest.mark.parametrize("size", [0.003, 0.03, 0.1])
def test_smaller_and_larger_layer_errors_are_not_doubled_either(size):
    assert errors(spreading_beam, FROM_4_MM, with_layer_errors(spreading_beam, FROM_4_MM, size)).std() < 2 * size


def test_an_error_in_the_height_of_each_layer_is_not_doubled():
    """SAR falls by about 13 % a millimetre here, so 0.075 mm is an error of 1 %."""
    shifts = np.random.default_rng(2).normal(0, 0.075, (TRIALS, 7))
    assert errors(spreading_beam, FROM_4_MM, [readings(spreading_beam, FROM_4_MM + s) for s in shifts]).std() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-5, 1e-4, 1e-3, 1e-2])
def test_layer_errors_add_no_bias_to_that_of_readout_noise(noise):
    scans = with_layer_errors(spreading_beam, FROM_4_MM, 0.01)
    readout = np.random.default_rng(3).normal(0, noise, scans.shape)
    with_both = errors(spreading_beam, FROM_4_MM, scans + readout)
    with_readout_only = errors(spreading_beam, FROM_4_MM, readings(spreading_beam, FROM_4_MM) + readout)
    assert with_both.std() < 0.02
    assert with_both.mean() == pytest.approx(with_readout_only.mean(), abs=0.005)


def test_a_ripple_deep_in_the_liquid_is_not_magnified_at_the_surface():
    assert abs(errors(standing_wave, FROM_4_MM + 1, [readings(standing_wave, FROM_4_MM + 1)])[0]) < 0.02


@pytest.mark.parametrize("function", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_a_true_bend_is_not_taken_for_layer_errors(function):
    clean = readings(function, FROM_4_MM)
    assert DepthModel(Volume(ACROSS, ACROSS, FROM_4_MM, clean)).at(FROM_4_MM) == pytest.approx(clean, rel=1e-3)


def test_a_fit_that_does_not_magnify_layer_errors_still_follows_the_readings():
    z = 1.4 + 5.0 * np.arange(7)
    scan = with_layer_errors(spreading_beam, z, 0.01)[0]
    assert DepthModel(Volume(ACROSS, ACROSS, z, scan)).at(z) == pytest.approx(scan, rel=2e-3)


def test_the_readings_are_left_as_they_were():
    scan = with_layer_errors(spreading_beam, FROM_4_MM, 0.01)[0]
    volume = Volume(ACROSS, ACROSS, FROM_4_MM, scan.copy())
    DepthModel(volume)
    assert (volume.sar_w_per_kg == scan).all()
