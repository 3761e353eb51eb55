"""Bad readings are found wherever they are, and noise and real features are not taken for them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.fdtd.sources.reference_functions import FUNCTIONS
from sartwin.twin import Volume, evaluate
from sartwin.twin.measurement.evaluation.bad_readings import find_bad_readings, replace_bad_readings
from sartwin.twin.measurement.procedures.checks import reading_checks

AXES = np.arange(-15.0, 16, 5), np.arange(-15.0, 16, 5), np.arange(2.0, 33, 5)
X, Y, Z = np.meshgrid(*AXES, indexing="ij")
SOUND = 10 * np.exp(-(X**2 + Y**2) / (400 + 4 * Z) - Z / 14)  # the peak widens with depth


def spoilt(where, value):
    sar = SOUND.copy()
    sar[where] = value
    return sar


def found(sar):
    return {reading.index for reading in find_bad_readings(AXES, sar)}


@given(
    index=st.tuples(*[st.integers(0, 6)] * 3),
    fault=st.sampled_from([(0, 0), (3, 0), (100, 0), (0, -1), (0, 9999), (0, 9.9e37), (0, np.nan)]),
)
def test_one_bad_reading_is_found_anywhere_and_replaced(index, fault):
    factor, marker = fault
    sar = spoilt(index, SOUND[index] * factor + marker)
    assert found(sar) == {index}
    assert replace_bad_readings(AXES, sar, find_bad_readings(AXES, sar))[0] == pytest.approx(SOUND, rel=0.06)


@pytest.mark.parametrize("factor", [0, 10])
@pytest.mark.parametrize("where", [np.s_[3, 3, :2], np.s_[3, 3:5, 0], np.s_[3, 3], np.s_[0, 0]])
def test_adjacent_bad_readings_and_whole_columns_are_found_and_replaced(where, factor):
    sar = spoilt(where, SOUND[where] * factor)
    assert found(sar) == set(map(tuple, np.argwhere(sar != SOUND).tolist()))
    assert replace_bad_readings(AXES, sar, find_bad_readings(AXES, sar))[0] == pytest.approx(SOUND, rel=0.03)


@pytest.mark.parametrize("where", [np.s_[:, :, 0], np.s_[3], np.s_[5:]])
def test_a_dropout_of_a_layer_or_of_whole_rows_is_too_large_to_replace(where):
    sar = spoilt(where, 0)
    with pytest.raises(InputError, match="At most 5 %"):
        replace_bad_readings(AXES, sar, find_bad_readings(AXES, sar))


@given(
    name=st.sampled_from(sorted(FUNCTIONS)),
    noise=st.sampled_from([(0, 0), (0.03, 0.001), (0.1, 0.05), (0, 10)]),
    seed=st.integers(0, 99),
)
def test_noise_on_a_reference_function_is_no_bad_reading(name, noise, seed):
    rng = np.random.default_rng(seed)
    sar = FUNCTIONS[name](X + rng.uniform(-3, 3), Y, Z)
    assert not found(sar * rng.normal(1, noise[0], X.shape) + rng.normal(0, noise[1] * sar.max(), X.shape))


@pytest.mark.parametrize(
    "sar",
    [
        SOUND + 12 * np.exp(-((X - 10) ** 2 + (Y + 10) ** 2) / 40 - Z / 4),
        np.exp(-Z / 5) * (np.exp(-((X - 15) ** 2 + Y**2) / 32) + np.exp(-((X + 15) ** 2 + Y**2) / 32)),
        SOUND * np.sin(X / 8) ** 2,
        (SOUND / 50).round(2),
    ],
    ids=["a hot spot that decays quickly", "a deep valley", "a null", "rounded readings"],
)
def test_a_real_feature_is_no_bad_reading(sar):
    assert not found(sar)


def test_evaluate_warns_refuses_or_replaces():
    spiked = Volume(*AXES, spoilt((3, 3, 0), 90))
    with pytest.warns(UserWarning, match=r"90 at \(0, 0, 2\) mm"):
        assert evaluate(spiked) == evaluate(spiked, bad_readings="keep")
    with pytest.raises(InputError, match="a bad reading"):
        evaluate(spiked, bad_readings="refuse")
    with pytest.raises(InputError, match="9999 at"):
        evaluate(Volume(*AXES, spoilt((3, 3, 0), 9999)))
    right = evaluate(Volume(*AXES, SOUND))[0].sar_w_per_kg
    assert evaluate(spiked, bad_readings="replace")[0].sar_w_per_kg == pytest.approx(right, rel=0.002)


@pytest.mark.parametrize(("value", "name"), [(0, "dropout"), (90, "readings")])
def test_a_bad_reading_in_a_zoom_scan_fails_a_check(value, name):
    (check,) = reading_checks({"zoom-1": Volume(*AXES, SOUND), "zoom-2": Volume(*AXES, spoilt((3, 3, 0), value))})
    assert (check.name, check.passed) == (name, False)
    assert f"zoom-2 has {value} at (0, 0, 2) mm" in check.detail
